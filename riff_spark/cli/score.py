"""riff score SCORECARD DATA --out PATH"""

from argparse import Namespace

from riff_spark.cli import apply
from riff_spark.report.console import say
from riff_spark.settings.writing import WriteSettings

SETTINGS = WriteSettings
POSITIONALS = {"scorecard": "a scorecard.json, or the folder that holds it", "data": apply.POSITIONALS["data"]}


def run(arguments: Namespace, settings: WriteSettings) -> None:
    from riff_spark.io.writing import out_format
    from riff_spark.methods.scorecard.card import Scorecard
    from riff_spark.pipelines.score import score_and_write

    score_and_write(Scorecard.load(arguments.scorecard), arguments.data, settings)
    say(f"Wrote {settings.out} ({out_format(settings.out)}) with riff_probability and riff_score.")
