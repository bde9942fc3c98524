"""riff train"""

import argparse

from riff_spark.errors import InputError
from riff_spark.settings.train import TrainSettings

SETTINGS = TrainSettings
POSITIONALS = {"data": "a CSV, Parquet or Delta path, or a catalog table"}


def run(arguments: argparse.Namespace, settings: TrainSettings) -> None:
    if not settings.out:
        raise InputError("--out is required: the folder for the rules and their figures.")
    if settings.sweep:
        from riff_spark.pipelines.sweep import sweep
        from riff_spark.report.comparison import print_sweep

        print_sweep(sweep(arguments.data, settings))
        return

    from riff_spark.pipelines.train import run_training
    from riff_spark.report.training import print_training

    print_training(run_training(arguments.data, settings).metrics, settings.out)
