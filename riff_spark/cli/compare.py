"""riff compare"""

from argparse import Namespace

from riff_spark.settings.registry import CompareSettings

SETTINGS = CompareSettings
POSITIONALS: dict[str, str] = {}


def run(arguments: Namespace, settings: CompareSettings) -> None:
    from riff_spark.report.comparison import comparison_json, print_comparison
    from riff_spark.report.source_text import print_source
    from riff_spark.tracking.comparison import experiment_runs

    runs = experiment_runs(settings.experiment, settings.limit)
    if settings.as_json:
        print_source(comparison_json(runs))
    else:
        print_comparison(runs)
