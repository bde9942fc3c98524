"""The whole `riff train` process on the wide table, against MLlib's forest and against one bare scan.

python benchmarks/wide_job.py WORK_FOLDER
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from processes import RIFF, run
from tables import LABEL, write_wide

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=3_500_000)
    parser.add_argument("--peer", choices=["scan", "forest"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    table = write_wide(arguments.folder.absolute(), arguments.rows)
    if arguments.peer:
        return peer(arguments.peer, str(table))
    with tempfile.TemporaryDirectory() as name:
        work, again = Path(name), [sys.executable, Path(__file__).absolute(), table.parent, "--rows", arguments.rows]
        riff = run(
            [*RIFF, "train", table, "--label", LABEL, "--engine", "spark", "--bags", MODELS, "--out", "out"], work
        )
        metrics = json.loads((work / "out" / "metrics.json").read_text())
        scan, forest = (run([*again, "--peer", kind], work) for kind in ("scan", "forest"))
    print(riff.output)
    print("Seconds by stage:", metrics["seconds"])
    print(f"riff {riff.seconds:.1f} s, MLlib {forest.seconds:.1f} s: ratio {riff.seconds / forest.seconds:.2f}")
    print(f"A process that only scans {scan.seconds:.1f} s: ratio {riff.seconds / scan.seconds:.1f}")
    print(f"That scan without its start-up {float(scan.output):.1f} s: ratio {riff.seconds / float(scan.output):.1f}")
    return None


if __name__ == "__main__":
    main()
