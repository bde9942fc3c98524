"""riff export RULES --to sql|case|query|text|json|python"""

from argparse import Namespace

from riff_spark.cli import show
from riff_spark.settings.export import ExportSettings

SETTINGS = ExportSettings
POSITIONALS = show.POSITIONALS


def run(arguments: Namespace, settings: ExportSettings) -> None:
    from riff_spark.pipelines.export import export
    from riff_spark.report.source_text import print_source

    print_source(export(arguments.rules, settings))
