"""riff adapt RULES --source DATA --target DATA --label COL --out DIR"""

from argparse import Namespace

from riff_spark.cli import show
from riff_spark.settings.adapt import AdaptSettings

SETTINGS = AdaptSettings
POSITIONALS = show.POSITIONALS


def run(arguments: Namespace, settings: AdaptSettings) -> None:
    from riff_spark.pipelines.adapt import run_adaptation
    from riff_spark.report.adaptation import print_adaptation

    print_adaptation(run_adaptation(arguments.rules, settings.source, settings.target, settings).metrics, settings.out)
