"""riff scorecard RULES DATA --label COL --out DIR"""

from argparse import Namespace

from riff_spark.cli import apply
from riff_spark.settings.scorecard import ScorecardSettings

SETTINGS = ScorecardSettings
POSITIONALS = apply.POSITIONALS


def run(arguments: Namespace, settings: ScorecardSettings) -> None:
    from riff_spark.pipelines.scorecard import run_scorecard
    from riff_spark.report.scorecard import print_scorecard

    print_scorecard(run_scorecard(arguments.rules, arguments.data, settings).metrics, settings.out)
