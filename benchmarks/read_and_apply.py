"""Reading CSV against pandas, and applying rules on Spark against a hand-written SELECT.

python -m benchmarks.read_and_apply
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from pyarrow import csv

from benchmarks import processes
from benchmarks.tables import wide_table, write_wide
from riff_spark import RuleSet
from riff_spark.engines.session import spark_session
from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings

COLUMNS = 25
CONDITIONS = [f"x{2 * n + 1:03} > 150 AND x{[0, 4, 6, 8, 10][n % 5]:03} > 0.9 AND x012 < 3" for n in range(9)]
CONDITIONS += ["x009 = 1 AND x002 > 12"]


def best_of(repeats: int, **work: Callable[[], object]) -> dict[str, float]:
    """In turn, so that warming up and other load fall on all alike."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(repeats):
        for name, task in work.items():
            start = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def report(what: str, seconds: dict[str, float]) -> None:
    (ours, our_time), (peer, peer_time) = seconds.items()
    print(f"{what}: {ours} {our_time:.2f} s, {peer} {peer_time:.2f} s, ratio {our_time / peer_time:.2f}", flush=True)


def read_small(folder: Path) -> None:
    path = folder / "small.csv"
    csv.write_csv(wide_table(30_000, COLUMNS - 1), path)
    seconds = best_of(5, riff=lambda: open_table(path, ReadSettings()), pandas=lambda: pd.read_csv(path))
    report(f"Read 30,000 x {COLUMNS} CSV", seconds)


def read_large(folder: Path) -> None:
    """The driver's memory must not grow with the file."""
    piece = wide_table(500_000, COLUMNS - 1)
    for pieces in (1, 4):
        path = folder / "large.csv"
        with csv.CSVWriter(path, piece.schema) as writer:
            for _ in range(pieces):
                writer.write_table(piece)
        (folder / "rules.txt").write_text("\n".join(CONDITIONS))
        command = [*processes.RIFF, "apply", "rules.txt", path, "--engine", "spark", "--out", "flagged.parquet"]
        measured = processes.run(command, folder, memory=True)
        peaks = ", ".join(f"{process} {peak:.0f} MiB" for process, peak in measured.peak_mb.items())
        print(
            f"riff apply on Spark, {path.stat().st_size >> 20} MiB of CSV: {measured.seconds:.0f} s, {peaks}",
            flush=True,
        )


def apply_on_spark(folder: Path, rows: int = 1_000_000) -> None:
    frame = spark_session(ReadSettings()).read.parquet(str(write_wide(folder, rows, COLUMNS - 1)))
    rules = RuleSet.from_text("\n".join(CONDITIONS))
    alert = " OR ".join(f"({condition})" for condition in CONDITIONS)
    ids = ", ".join(f"if({sql}, '{rule.id}', NULL)" for sql, rule in zip(CONDITIONS, rules, strict=True))
    by_hand = frame.selectExpr("*", f"{alert} AS riff_alert", f"array_compact(array({ids})) AS riff_rules")
    assert rules.apply(frame).where("riff_alert").count() == by_hand.where("riff_alert").count() > 0

    def write(result):
        result.write.mode("overwrite").parquet(str(folder / "flagged"))

    seconds = best_of(3, riff=lambda: write(rules.apply(frame)), select=lambda: write(by_hand))
    report(f"Write {rows:,} flagged rows", seconds)
    seconds = best_of(
        5,
        riff=lambda: rules.apply(frame).where("riff_alert").count(),
        select=lambda: frame.where(alert).count(),
    )
    report("Count their alerts", seconds)


def main() -> None:
    parts = {"small": read_small, "apply": apply_on_spark, "large": read_large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    for name in parser.parse_args().only or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
