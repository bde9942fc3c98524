"""riff explain RULES DATA --where CONDITION"""

from argparse import Namespace

from riff_spark.cli import apply
from riff_spark.settings.explain import ExplainSettings

SETTINGS = ExplainSettings
POSITIONALS = apply.POSITIONALS


def run(arguments: Namespace, settings: ExplainSettings) -> None:
    from riff_spark.pipelines.explain import run_explanation
    from riff_spark.report.console import say
    from riff_spark.report.source_text import print_source

    explanation = run_explanation(arguments.rules, arguments.data, settings)
    if settings.as_json:
        print_source(explanation.to_json())
    else:
        say(explanation.to_text())
