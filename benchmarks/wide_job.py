"""The whole `riff train` process on wide tables, from each kind of input, against MLlib's forest.

python -m benchmarks.wide_job WORK_FOLDER

The tables are written into WORK_FOLDER once. In each round, one run of MLlib is the pair of every input.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.processes import RIFF, run
from benchmarks.tables import LABEL, patterns_table, wide_table, write_wide

MODELS = 48
TABLES = {"patterns": patterns_table, "wide": wide_table}
INPUTS = ("parquet", "delta", "frame")


def forest(path: str) -> None:
    """It reads its rows several times, so they are cached, in a session with the memory for that."""
    from pyspark.ml.classification import RandomForestClassifier
    from pyspark.ml.feature import VectorAssembler
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[*]").config("spark.driver.memory", "8g")
    frame = builder.config("spark.ui.enabled", "false").getOrCreate().read.parquet(path)
    assembler = VectorAssembler(inputCols=[name for name in frame.columns if name != LABEL], outputCol="features")
    rows = assembler.transform(frame.sample(0.6, 0)).select("features", LABEL).cache()
    RandomForestClassifier(labelCol=LABEL, numTrees=MODELS, seed=0).fit(rows)


def from_frame(path: str) -> None:
    """A DataFrame goes through Spark's own reader, as anything does on a cluster."""
    from riff_spark import spark_session, train

    train(spark_session().read.parquet(path), LABEL, bags=MODELS, out="out")


def copy_to_delta(path: str) -> None:
    from riff_spark import spark_session

    spark_session(delta=True).read.parquet(path).write.format("delta").mode("overwrite").save(f"{path}_delta")


def in_own_process(function: Any, table: Path) -> list[object]:
    root, name = str(Path(__file__).parents[1]), function.__name__
    script = f"import sys; sys.path.append({root!r}); from benchmarks.wide_job import {name}; {name}(sys.argv[1])"
    return [sys.executable, "-c", script, table]


def timed(command: list[object]) -> tuple[float, dict[str, Any]]:
    """Seconds, and the metrics if it wrote any. A fresh folder gives it a fresh MLflow store."""
    with tempfile.TemporaryDirectory() as work:
        seconds, metrics = run(command, Path(work)).seconds, Path(work, "out", "metrics.json")
        return seconds, json.loads(metrics.read_text()) if metrics.exists() else {}


def compare(table: Path, inputs: list[str], pairs: int) -> None:
    flags = ["--label", LABEL, "--engine", "spark", "--bags", MODELS, "--out", "out"]
    commands = {
        "parquet": [*RIFF, "train", table, *flags],
        "delta": [*RIFF, "train", f"{table}_delta", *flags],
        "frame": in_own_process(from_frame, table),
    }
    ratios: dict[str, list[float]] = {name: [] for name in inputs}
    for _ in range(pairs):
        peer, _ = timed(in_own_process(forest, table))
        print(f"{table.name}: MLlib {peer:.1f} s", flush=True)
        for name in inputs:
            seconds, metrics = timed(commands[name])
            ratios[name].append(seconds / peer)
            test, stages = metrics["test"], metrics["seconds"]
            stages |= {"start-up, report, MLflow": seconds - sum(stages.values())}
            print(f"  {name} {seconds:.1f} s, ratio {seconds / peer:.2f}", end=", ")
            print(f"recall {test['recall']:.4f} at {test['fpr']:.2%} FPR")
            print("   ", ", ".join(f"{stage} {taken:.1f}" for stage, taken in stages.items()), flush=True)
    for name, each in ratios.items():
        if each:
            print(f"{table.name}, {name}: median {median(each):.2f} of {pairs}, {min(each):.2f} to {max(each):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=3_500_000)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    parser.add_argument("--pairs", type=int, default=3, help="0 only writes the tables")
    arguments = parser.parse_args()
    for name in arguments.tables:
        table = write_wide(arguments.folder.absolute(), arguments.rows, make=TABLES[name])
        if "delta" in arguments.inputs and not any(Path(f"{table}_delta", "_delta_log").glob("*.json")):
            timed(in_own_process(copy_to_delta, table))
        compare(table, arguments.inputs, arguments.pairs)


if __name__ == "__main__":
    main()
