"""riff demo"""

import argparse

from riff_spark.settings.demo import DemoSettings

SETTINGS = DemoSettings
POSITIONALS: dict[str, str] = {}


def run(arguments: argparse.Namespace, settings: DemoSettings) -> None:
    from riff_spark.pipelines.demo import demo
    from riff_spark.report.console import print_table, say
    from riff_spark.report.training import print_training

    result = demo(settings)
    print_training(result.training.metrics, settings.out)
    say("\nThe planted patterns, and how much of their fraud the rules catch on fresh payments\n")
    rows = [(pattern.name, pattern.condition, f"{caught:.0%}") for pattern, caught in result.found.items()]
    print_table(["Pattern", "Planted as", "Caught"], rows, (0, 1))
