"""riff rollback"""

from argparse import Namespace

from riff_spark.settings.registry import ModelSettings

SETTINGS = ModelSettings
POSITIONALS: dict[str, str] = {}


def run(arguments: Namespace, settings: ModelSettings) -> None:
    from riff_spark.pipelines.rollback import rollback
    from riff_spark.report.changes import print_handover

    handover = rollback(settings.model_name)
    print_handover(settings.model_name, handover.old_version, handover.new_version, handover.changes)
