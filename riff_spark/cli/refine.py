"""riff refine"""

import argparse

from riff_spark.settings.refine import RefineSettings

SETTINGS = RefineSettings
POSITIONALS = {"data": "a CSV, Parquet or Delta path, or a catalog table"}


def run(arguments: argparse.Namespace, settings: RefineSettings) -> None:
    from riff_spark.pipelines.refine import run_refinement

    result = run_refinement(arguments.data, settings)

    from riff_spark.report.console import say
    from riff_spark.report.refinement import print_refinement

    print_refinement(result.metrics)
    say(f"Files: {settings.out}")
