"""riff promote"""

from argparse import Namespace

from riff_spark.settings.registry import PromoteSettings

SETTINGS = PromoteSettings
POSITIONALS: dict[str, str] = {}


def run(arguments: Namespace, settings: PromoteSettings) -> None:
    from riff_spark.pipelines.rollback import promote
    from riff_spark.report.changes import print_handover, print_lifted

    handover = promote(settings.model_name, settings.model_version)
    print_handover(settings.model_name, handover.old_version, handover.new_version, handover.changes)
    if handover.lifted:
        print_lifted(handover.lifted)
