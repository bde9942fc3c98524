"""riff prune RULES DATA --label COL --out DIR"""

from argparse import Namespace

from riff_spark.cli import backtest
from riff_spark.settings.prune import PruneSettings

SETTINGS = PruneSettings
POSITIONALS = backtest.POSITIONALS


def run(arguments: Namespace, settings: PruneSettings) -> None:
    from riff_spark.pipelines.prune import run_pruning
    from riff_spark.pipelines.steps.publish import to_json
    from riff_spark.report.console import say
    from riff_spark.report.pruning import print_pruning
    from riff_spark.report.source_text import print_source

    metrics = run_pruning(arguments.rules, arguments.data, settings).metrics
    if settings.as_json:
        print_source(to_json(metrics))
        return
    print_pruning(metrics)
    say(f"Files: {settings.out}")
