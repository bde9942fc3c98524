"""riff show RULES"""

from argparse import Namespace

from riff_spark.settings.common import Settings

SETTINGS = Settings
POSITIONALS = {"rules": "a rules.json, a text file of rules, or models:/NAME@champion"}


def run(arguments: Namespace, settings: Settings) -> None:
    from riff_spark.pipelines.steps.rule_files import load_rules
    from riff_spark.report.source_text import print_source

    print_source(load_rules(arguments.rules).to_text())
