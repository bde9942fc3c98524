"""riff stream"""

from argparse import Namespace

from riff_spark.settings.stream import StreamSettings

SETTINGS = StreamSettings
POSITIONALS = {
    "rules": "a rules.json, a file of hand-written rules or models:/NAME@champion",
    "data": "a Delta folder or a catalog table's name",
}


def run(arguments: Namespace, settings: StreamSettings) -> None:
    from riff_spark.pipelines.steps.rule_files import load_rules
    from riff_spark.pipelines.stream import flag_new_rows
    from riff_spark.report.console import say

    flag_new_rows(load_rules(arguments.rules), arguments.data, settings)
    say(f"{settings.out} is up to date with {arguments.data}.")
