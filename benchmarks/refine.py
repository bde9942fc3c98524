"""What `riff refine` finds with no hint: on generated payments with a planted rule, and on public data.

python -m benchmarks.refine [DATA_FOLDER] [--seeds N]
"""

import argparse
import time
from typing import Any

import duckdb
import pyarrow as pa

from benchmarks.datasets import HANDBOOK, VEHICLE
from benchmarks.planted import LABEL, PLANTED_RULE, planted_payments
from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.refinement import RefineResult, refine_table
from riff_spark.report.console import print_table, say
from riff_spark.report.refinement import print_refinement
from riff_spark.settings.refine import RefineSettings

FRESH_SEED = 1000


def refined(table: pa.Table, **keys: Any) -> tuple[RefineResult, float]:
    settings, start = RefineSettings.checked({"out": "unused", "engine": "local"} | keys), time.perf_counter()
    return refine_table(open_table(table, settings), settings), time.perf_counter() - start


def precision_and_recall(table: pa.Table, condition: str) -> tuple[float, float]:
    payments = duckdb.from_arrow(table)
    caught, alerts = payments.filter(condition).aggregate(f"sum({LABEL}), count(*)").fetchall()[0]
    return caught / alerts, caught / payments.aggregate(f"sum({LABEL})").fetchall()[0][0]


def planted(seeds: int) -> None:
    """Both rules are measured by DuckDB on a second table, drawn with another seed."""
    rows, close = [], 0
    for seed in range(seeds):
        result, seconds = refined(planted_payments(seed=seed), label=LABEL, time="paid_at", amount="amount")
        fresh = planted_payments(seed=FRESH_SEED + seed)
        rates = [
            *precision_and_recall(fresh, result.rules.to_sql("duckdb")),
            *precision_and_recall(fresh, PLANTED_RULE),
        ]
        close += abs(rates[0] - rates[2]) <= 0.02 and abs(rates[1] - rates[3]) <= 0.02
        found = "; unless ".join(step["text"] for step in result.metrics["steps"])
        rows.append([str(seed), found, *(f"{rate:.1%}" for rate in rates), f"{seconds:.1f}"])
    print_table(["Seed", "Found", "Precision", "Recall", "Planted precision", "Planted recall", "Seconds"], rows, (1,))
    say(f"{close} of {seeds} seeds come within two points of the planted precision and recall.")


def public(folder: str) -> None:
    for data in (HANDBOOK, VEHICLE):
        result, seconds = refined(data.read(folder), label=data.label, time=data.time)
        say(f"\n{data.name}, in {seconds:.1f} s")
        print_refinement(result.metrics)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="the public data sets (default: the generated table alone)")
    parser.add_argument("--seeds", type=int, default=5, help="generated tables")
    arguments = parser.parse_args()
    planted(arguments.seeds)
    if arguments.folder:
        public(arguments.folder)
