"""Counting what 5,000 candidates cover of 1M rows: bitmaps on Spark against Spark SQL, in one session.

python -m benchmarks.coverage_sums WORK_FOLDER
"""

import argparse
import os
import signal
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from pyspark.sql import SparkSession

from benchmarks.tables import LABEL, write_wide
from riff_spark.engines.session import start_session
from riff_spark.features.split import FIT_ROLES
from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.rules.export.queries import rule_conditions
from riff_spark.selection.coverage import count_coverage
from riff_spark.settings.train import TrainSettings
from riff_spark.trees.bagging import BagGrower
from riff_spark.trees.growth import TreeOptions

CHECKED_RULES = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--candidates", type=int, default=5000)
    parser.add_argument("--patience", type=int, default=120, help="seconds after which the SQL is stopped")
    arguments = parser.parse_args()
    path = write_wide(arguments.folder.absolute(), arguments.rows)
    spark = start_session(None, delta=False, overrides={"spark.driver.memory": "8g"})
    settings = TrainSettings(label=LABEL, engine="spark", derive=False, test_fraction=0)
    with prepare(open_table(path, settings), settings) as prepared:
        fit = prepared.blocks.only(FIT_ROLES), *prepared.totals(*FIT_ROLES)[:2]
        nodes = BagGrower(*fit, prepared.space.layout, False).bagged_nodes(["cart"], TreeOptions(100, 4, 5), 60, 0)
        candidates = prepared.space.union(nodes)[: arguments.candidates]
        start = time.perf_counter()
        ours = count_coverage(prepared.blocks, candidates)
        bitmaps = time.perf_counter() - start
    print(
        f"{len(candidates):,} candidates: bitmaps {bitmaps:.2f} s, binning {prepared.seconds['bin']:.1f} s", flush=True
    )

    frame = spark.read.parquet(str(path)).cache()
    frame.count()
    frame.createOrReplaceTempView("payments")
    conditions = rule_conditions(prepared.space.rules(candidates), "spark")
    checked = slice(None, None, max(1, len(candidates) // CHECKED_RULES))
    if not np.array_equal(counts_by_sql(spark, conditions[checked]), ours[checked, :2]):
        raise SystemExit("The counts differ.")
    print(f"SQL gives the same counts for {len(conditions[checked])} of the rules", flush=True)

    signal.signal(signal.SIGALRM, partial(give_up, arguments.patience, bitmaps))
    signal.alarm(arguments.patience)
    start = time.perf_counter()
    theirs = counts_by_sql(spark, conditions)
    sql = time.perf_counter() - start
    signal.alarm(0)
    if not np.array_equal(theirs, ours[:, :2]):
        raise SystemExit("The counts differ.")
    print(f"SQL {sql:.0f} s, with equal counts: bitmaps are {sql / bitmaps:.0f}× faster")
    print(f"With the binning of the table: {sql / (bitmaps + prepared.seconds['bin']):.0f}× faster")


def counts_by_sql(spark: SparkSession, conditions: list[str]) -> np.ndarray:
    # One sum a rule carries both counts, frauds in the high half, so that each rule is evaluated once.
    weight = f"IF({LABEL} = 1, {1 << 32}L, 1L) AS weight"
    sums = ", ".join(f"SUM(IF({condition}, weight, 0L))" for condition in conditions)
    row = spark.sql(f"SELECT {sums} FROM (SELECT *, {weight} FROM payments)").collect()[0]
    return np.column_stack(np.divmod(row, 1 << 32))


def give_up(seconds: int, bitmaps: float, *_: object) -> None:
    print(f"SQL is unfinished after {seconds} s: bitmaps are over {seconds / bitmaps:.0f}× faster", flush=True)
    for jvm in psutil.Process().children():
        jvm.kill()
    os._exit(0)  # an orderly exit would wait for Spark to finish planning the query


if __name__ == "__main__":
    main()
