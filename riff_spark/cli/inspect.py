"""riff inspect DATA"""

from argparse import Namespace

from riff_spark.report.console import say
from riff_spark.settings.inspect import InspectSettings

SETTINGS = InspectSettings
POSITIONALS = {"data": "a file, a folder or pattern of files, a Delta folder, or a catalog table"}


def run(arguments: Namespace, settings: InspectSettings) -> None:
    from riff_spark.pipelines.inspect import inspect
    from riff_spark.report.inspection import print_columns

    found = inspect(arguments.data, settings)
    table, source = found.table, found.table.source
    form = [source.kind, table.stored.facts.description if table.stored else None]
    form.append(None if source.version is None else f"version {source.version}")
    say(f"{found.rows:,} rows, {len(table.columns) + len(table.skipped):,} columns ({', '.join(filter(None, form))})\n")
    print_columns(table.columns, found.uses, found.missing, found.ranges, found.sample, table.skipped)
    if len(found.sample) < found.rows:
        say(f"\nCategories and uses are judged from a sample of {len(found.sample):,} rows.")
