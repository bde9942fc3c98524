"""`riff train --engine spark` on ever more rows and on awkward shapes: time, stages and peak memory.

python -m benchmarks.scale WORK_FOLDER [CASE...] [--master URL] [--plain-session]
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from benchmarks.processes import RIFF, run
from benchmarks.tables import LABEL, wide_table, write_wide

COLUMNS = 20
IN_PLAIN_SESSION = """
import sys, riff_spark
from pyspark.sql import SparkSession
spark = SparkSession.builder.master(sys.argv[3]).config("spark.driver.memory", "4g").getOrCreate()
riff_spark.train(spark.read.parquet(sys.argv[1]), sys.argv[2], out="out")
"""


def million_values(path: Path) -> None:
    """Five of a million merchants are busy and risky."""
    table, random = wide_table(2_000_000, COLUMNS), np.random.default_rng(1)
    merchant = np.where(
        random.random(len(table)) < 0.004, random.integers(5, size=len(table)), random.integers(10**6, size=len(table))
    )
    is_fraud = random.random(len(table)) < np.where(merchant < 5, 0.7, 0.002)
    table = table.drop_columns([LABEL]).append_column("merchant", pa.array(merchant).cast(pa.string()))
    parquet.write_table(table.append_column(LABEL, pa.array(is_fraud)), path, row_group_size=250_000)


def rare_fraud(path: Path) -> None:
    table, random = wide_table(3_000_000, COLUMNS), np.random.default_rng(1)
    risky = (table["x000"].to_numpy() > 3) & (table["x004"].to_numpy() > 2)
    is_fraud = random.random(len(table)) < np.where(risky, 0.4, 1 / 15_000 - 0.4 * risky.mean())
    parquet.write_table(table.drop_columns([LABEL]).append_column(LABEL, pa.array(is_fraud)), path, 250_000)


def one_row_group(path: Path) -> None:
    parquet.write_table(wide_table(5_000_000, COLUMNS), path, row_group_size=5_000_000)


def tiny_files(path: Path) -> None:
    """Every third is empty."""
    table = wide_table(300_000, COLUMNS)
    path.mkdir()
    for number in range(3000):
        parquet.write_table(table.slice(100 * number, 100 * bool(number % 3)), path / f"{number}.parquet")


def written(write: Callable[[Path], None]) -> Callable[[Path], Path]:
    def make(folder: Path) -> Path:
        path = folder / f"{write.__name__}.parquet"
        if not path.exists():
            write(path)
        return path

    return make


CASES: dict[str, Callable[[Path], Path]] = {
    "2M": lambda folder: write_wide(folder, 2_000_000, COLUMNS),
    "20M": lambda folder: write_wide(folder, 20_000_000, COLUMNS),
    "1000-columns": lambda folder: write_wide(folder, 200_000, 1000),
    "1000-unscreened": lambda folder: write_wide(folder, 140_000, 1000),
    "million-values": written(million_values),
    "rare-fraud": written(rare_fraud),
    "one-row-group": written(one_row_group),
    "tiny-files": written(tiny_files),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument(
        "--master", default="local[*]", help="local-cluster[2,1,2048] parts the driver's JVM from the executors'"
    )
    parser.add_argument("--plain-session", action="store_true", help="a DataFrame in a session with Spark's defaults")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases:
        path = CASES[name](arguments.folder.absolute())
        with tempfile.TemporaryDirectory() as work:
            command = [*RIFF, "train", path, "--label", LABEL, "--master", arguments.master, "--out", "out"]
            if arguments.plain_session:
                command = [sys.executable, "-c", IN_PLAIN_SESSION, path, LABEL, arguments.master]
            measured = run(command, Path(work), memory=True, PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
            metrics = json.loads(Path(work, "out", "metrics.json").read_text())
        memory = ", ".join(f"{kind} {peak:.0f} MB" for kind, peak in measured.peak_mb.items())
        print(f"{name}: {measured.seconds:.0f} s; {memory}; recall {metrics['test']['recall']:.3f}", end=" ")
        print(
            f"at {metrics['test']['fpr']:.3%} FPR with {metrics['rule_count']} rules\n  {metrics['seconds']}",
            flush=True,
        )


if __name__ == "__main__":
    main()
