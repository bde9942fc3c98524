"""riff rollback"""

from argparse import Namespace

from riff_spark.settings.registry import RollbackSettings

SETTINGS = RollbackSettings
POSITIONALS: dict[str, str] = {}


def run(arguments: Namespace, settings: RollbackSettings) -> None:
    from riff_spark.pipelines.rollback import lift_rollbacks, rollback
    from riff_spark.report.changes import print_handover, print_lifted
    from riff_spark.report.console import say

    if settings.lift:
        print_lifted(lift_rollbacks(settings.model_name))
        return
    handover = rollback(settings.model_name)
    print_handover(settings.model_name, handover.old_version, handover.new_version, handover.changes)
    say("\nNo night will promote rules like the removed ones, until riff promote or riff rollback --lift.")
