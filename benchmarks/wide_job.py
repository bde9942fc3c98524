"""The whole `riff train` process on the wide table, against MLlib's forest and against one bare scan.

python -m benchmarks.wide_job WORK_FOLDER
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.processes import RIFF, Measured, run
from benchmarks.tables import LABEL, write_wide

MODELS = 48


def peer(kind: str, path: str) -> None:
    """Runs in a process of its own. The forest's session has the memory that it needs to cache its rows."""
    from pyspark.ml.classification import RandomForestClassifier
    from pyspark.ml.feature import VectorAssembler
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[*]").config("spark.driver.memory", "8g")
    frame = builder.config("spark.ui.enabled", "false").getOrCreate().read.parquet(path)
    start = time.perf_counter()
    if kind == "scan":
        frame.write.format("noop").mode("overwrite").save()
    else:
        assembler = VectorAssembler(inputCols=[name for name in frame.columns if name != LABEL], outputCol="features")
        RandomForestClassifier(labelCol=LABEL, numTrees=MODELS, seed=0).fit(assembler.transform(frame.sample(0.6, 0)))
    print(time.perf_counter() - start)


def through_sparks_reader(path: str) -> None:
    """A DataFrame is read as a Delta table is, and as anything is on a cluster."""
    from riff_spark import train
    from riff_spark.engines.session import start_session

    frame = start_session(None, delta=False).read.parquet(path)
    print(train(frame, LABEL, bags=MODELS, out="out").metrics["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=3_500_000)
    parser.add_argument("--part", choices=["scan", "forest", "frame"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    table = write_wide(arguments.folder.absolute(), arguments.rows)
    if arguments.part == "frame":
        through_sparks_reader(str(table))
    elif arguments.part:
        peer(arguments.part, str(table))
    else:
        compare(table, arguments.rows)


def compare(table: Path, rows: int) -> None:
    def part(name: str) -> Measured:
        with tempfile.TemporaryDirectory() as work:
            command = [sys.executable, "-m", "benchmarks.wide_job", table.parent, "--rows", rows, "--part", name]
            return run(command, Path(work), PYTHONPATH=str(Path(__file__).parents[1]))

    with tempfile.TemporaryDirectory() as work:
        flags = ["--label", LABEL, "--engine", "spark", "--bags", MODELS, "--out", "out"]
        riff = run([*RIFF, "train", table, *flags], Path(work))
        seconds = json.loads(Path(work, "out", "metrics.json").read_text())["seconds"]
    print(f"{riff.output}\nriff train {riff.seconds:.1f} s, by stage {seconds}", flush=True)
    frame, scan, forest = map(part, ("frame", "scan", "forest"))
    print(f"From a DataFrame {frame.seconds:.1f} s, by stage {frame.output}")
    peers = {"MLlib": forest.seconds, "A process that only scans": scan.seconds, "That scan alone": float(scan.output)}
    for name, taken in peers.items():
        print(f"{name} {taken:.1f} s: ratio {riff.seconds / taken:.2f}, from a DataFrame {frame.seconds / taken:.2f}")


if __name__ == "__main__":
    main()
