"""riff inspect DATA"""

from argparse import Namespace

from riff_spark.settings.inspect import InspectSettings

SETTINGS = InspectSettings
POSITIONALS = {"data": "a file, a folder or pattern of files, a Delta folder, or a catalog table"}


def run(arguments: Namespace, settings: InspectSettings) -> None:
    from riff_spark.pipelines.inspect import run_inspection
    from riff_spark.report.inspection import print_inspection

    print_inspection(run_inspection(arguments.data, settings))
