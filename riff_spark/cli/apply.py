"""riff apply RULES DATA --out PATH"""

from argparse import Namespace

from riff_spark.report.console import say
from riff_spark.settings.writing import WriteSettings

SETTINGS = WriteSettings
POSITIONALS = {
    "rules": "a rules.json, a text file of rules, or models:/NAME@champion",
    "data": "a file, a folder or pattern of files, a Delta folder, or a catalog table",
}


def run(arguments: Namespace, settings: WriteSettings) -> None:
    from riff_spark.io.writing import out_format
    from riff_spark.pipelines.apply import apply_and_write
    from riff_spark.pipelines.steps.rule_files import load_rules

    tally = apply_and_write(load_rules(arguments.rules), arguments.data, settings)
    if tally:
        share = f" ({tally.true / tally.rows:.2%})" if tally.rows else ""
        say(f"{tally.true:,} of {tally.rows:,} rows alert{share}.")
    say(f"Wrote {settings.out} ({out_format(settings.out)}).")
