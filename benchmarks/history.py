"""History values against window functions, on a busy key and on ever more rows; and the time to learn them.

python -m benchmarks.history DATA_FOLDER [CASE...] [--pairs N]
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from benchmarks.datasets import HANDBOOK
from benchmarks.processes import RIFF, run
from riff_spark import RuleSet, spark_session

DAY = 86_400
RAW_COLUMNS = ["TX_DATETIME", "CUSTOMER_ID", "TERMINAL_ID", "TX_AMOUNT", "TX_FRAUD"]
# riff's text, the keys, the window, and the same as a window function
VALUES = (
    ("count(", "card", 3600, "count(*)"),
    ("count(", "card", 7 * DAY, "count(*)"),
    ("count(", "shop", DAY, "count(*)"),
    ("count(", "card, shop", 90 * DAY, "count(*)"),
    ("sum(amount ", "card", DAY, "sum(amount)"),
    ("sum(amount ", "shop", 7 * DAY, "sum(amount)"),
    ("avg(amount ", "card", 30 * DAY, "avg(amount)"),
    ("max(amount ", "card", 7 * DAY, "max(amount)"),
    ("min(amount ", "shop", DAY, "min(amount)"),
    ("count(DISTINCT shop ", "card", DAY, "count(DISTINCT shop)"),
    ("seconds_since_last(", "card", DAY, "t - max(t)"),
    ("frauds(", "shop", 30 * DAY, "sum(fraud)"),
)
RULES = RuleSet.from_text("\n".join(f"{text}BY {keys} LAST {span} SECONDS) > 0" for text, keys, span, _ in VALUES))
FLAGS = {"time": "t", "time_unit": "seconds", "label": "fraud", "report_delay_days": 7}


def window_query(on_spark: bool) -> str:
    columns = []
    for (text, keys, span, sql), value in zip(VALUES, RULES.history, strict=True):
        newest = 7 * DAY + 1 if text == "frauds(" else 1
        sql += f" OVER (PARTITION BY {keys} ORDER BY t RANGE BETWEEN {span} PRECEDING AND {newest} PRECEDING)"
        if on_spark and "DISTINCT" in sql:
            sql = f"size({sql.replace('count(DISTINCT ', 'collect_set(')})"
        columns.append(f"{sql} AS {value.name}")
    return f"SELECT *, {', '.join(columns)} FROM events"


def handbook(folder: Path) -> pa.Table:
    table = parquet.read_table(folder / HANDBOOK.file, columns=RAW_COLUMNS).replace_schema_metadata()
    table = table.set_column(0, "t", table[0].cast(pa.timestamp("s")).cast(pa.int64()))
    return table.rename_columns(["t", "card", "shop", "amount", "fraud"])


def generated(rows: int, busy: bool = False) -> pa.Table:
    """A year of events in no order. If `busy`, half of them are on one card."""
    random = np.random.default_rng(0)
    cards = random.integers(1, rows // 200, rows)
    return pa.table(
        {
            "t": 1_700_000_000 + random.integers(365 * DAY, size=rows),
            "card": cards * (random.random(rows) < 0.5) if busy else cards,
            "shop": random.integers(rows // 200, size=rows),
            "amount": random.lognormal(4, 1, rows).round(2),
            "fraud": (random.random(rows) < 0.01).astype(np.int64),
        }
    )


def stored(table: pa.Table, path: Path) -> str:
    parquet.write_table(table, path, row_group_size=250_000)
    return str(path)


def on_spark(path: str) -> None:
    RULES.with_history(spark_session().read.parquet(path), **FLAGS).write.format("noop").mode("overwrite").save()


def paired(name: str, own: Callable[[], object], peer: Callable[[], object], pairs: int) -> None:
    def seconds(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    runs = [(seconds(own), seconds(peer)) for _ in range(pairs)]
    own_seconds, peer_seconds = map(statistics.median, zip(*runs, strict=True))
    ratio = statistics.median(first / second for first, second in runs)
    print(f"{name}: {own_seconds:.2f} s against {peer_seconds:.2f} s, ratio {ratio:.2f}", flush=True)


def duckdb_case(folder: Path, work: Path, pairs: int) -> None:
    import duckdb

    events, database = handbook(folder), duckdb.connect()
    database.from_arrow(events).create("events")

    def own() -> pa.Table:
        return RULES.with_history(events, **FLAGS)

    def peer() -> pa.Table:
        return database.sql(window_query(False)).to_arrow_table()

    totals = [[np.nansum(table[value.name].cast(pa.float64())) for value in RULES.history] for table in (own(), peer())]
    assert np.allclose(*totals), totals
    paired("In process, against DuckDB", own, peer, pairs)


def spark_case(folder: Path, work: Path, pairs: int) -> None:
    spark, path = spark_session(), stored(handbook(folder), work / "handbook.parquet")

    def peer(path: str) -> None:
        spark.read.parquet(path).createOrReplaceTempView("events")
        spark.sql(window_query(True)).write.format("noop").mode("overwrite").save()

    for warm_up in (on_spark, peer):
        warm_up(stored(generated(100_000), work / "small.parquet"))
    paired("On Spark, against its window functions", lambda: on_spark(path), lambda: peer(path), pairs)


def busy_case(folder: Path, work: Path, pairs: int) -> None:
    busy, even = generated(5_000_000, busy=True), generated(5_000_000)
    RULES.with_history(even[:1000], **FLAGS)
    paired(
        "A busy key, in process",
        lambda: RULES.with_history(busy, **FLAGS),
        lambda: RULES.with_history(even, **FLAGS),
        pairs,
    )
    paths = stored(busy, work / "busy.parquet"), stored(even, work / "even.parquet")
    on_spark(stored(even[:100_000], work / "small.parquet"))
    paired("A busy key, on Spark", lambda: on_spark(paths[0]), lambda: on_spark(paths[1]), pairs)


def growth_case(folder: Path, work: Path, pairs: int) -> None:
    large, small = generated(5_000_000), generated(500_000)
    RULES.with_history(small, **FLAGS)
    paired(
        "Ten times the rows, in process",
        lambda: RULES.with_history(large, **FLAGS),
        lambda: RULES.with_history(small, **FLAGS),
        pairs,
    )
    script = "import sys, time, benchmarks.history as own; own.spark_session(); start = time.time(); "
    script += "own.on_spark(sys.argv[1]); print(time.time() - start)"
    for table in (small, large):
        measured = run([sys.executable, "-c", script, stored(table, work / "growth.parquet")], Path.cwd(), memory=True)
        print(
            f"{len(table):,} rows on Spark: {float(measured.output):.1f} s, driver {measured.peak_mb['driver']:.0f} MB"
        )


def learning_case(folder: Path, work: Path, pairs: int) -> None:
    ready = folder.absolute() / HANDBOOK.file
    raw = stored(parquet.read_table(ready, columns=RAW_COLUMNS), work / "raw.parquet")
    flags = [
        "--label",
        "TX_FRAUD",
        "--time",
        "TX_DATETIME",
        "--amount",
        "TX_AMOUNT",
        "--max-fpr",
        "0.001",
        "--out",
        "out",
    ]
    own = [*RIFF, "train", raw, *flags, "--history", "auto", "--report-delay-days", "7"]
    peer = [*RIFF, "train", ready, *flags, *(word for name in HANDBOOK.left_out for word in ("--drop", name))]
    run(own, work)  # makes MLflow's store
    paired("--history auto, against ready-made columns", lambda: run(own, work), lambda: run(peer, work), pairs)


CASES = {
    "learning": learning_case,
    "duckdb": duckdb_case,
    "growth": growth_case,
    "spark": spark_case,
    "busy": busy_case,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--pairs", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        for name in arguments.cases:
            CASES[name](arguments.folder, Path(work), arguments.pairs)


if __name__ == "__main__":
    main()
