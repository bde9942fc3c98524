"""riff backtest RULES DATA --label COL"""

from argparse import Namespace

from riff_spark.cli import show
from riff_spark.settings.backtest import BacktestSettings

SETTINGS = BacktestSettings
POSITIONALS = show.POSITIONALS | {"data": "a CSV, Parquet or Delta path, or a catalog table"}


def run(arguments: Namespace, settings: BacktestSettings) -> None:
    from riff_spark.pipelines.backtest import run_backtest
    from riff_spark.pipelines.steps.publish import to_json
    from riff_spark.report.backtesting import print_backtest
    from riff_spark.report.console import say
    from riff_spark.report.source_text import print_source

    figures = run_backtest(arguments.rules, arguments.data, settings).metrics
    if settings.as_json:
        print_source(to_json(figures))
        return
    print_backtest(figures)
    if settings.out:
        say(f"\nFiles: {settings.out}")
