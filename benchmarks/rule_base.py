"""`riff prune` on generated rule bases for the Handbook data, and a budget of alerts a day there.

python -m benchmarks.rule_base DATA_FOLDER [--only quality|speed|daily] [--seeds N] [--runs N]
"""

import argparse
import statistics
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from benchmarks.datasets import HANDBOOK
from benchmarks.processes import RIFF, run
from riff_spark import RuleSet, prune, train
from riff_spark.report.console import print_table, say

SOUND = (
    ("TX_AMOUNT", 220),
    ("TX_AMOUNT / CUSTOMER_ID_AVG_AMOUNT_30DAY_WINDOW", 3),
    ("TERMINAL_ID_RISK_1DAY_WINDOW", 0.6),
    ("TERMINAL_ID_RISK_7DAY_WINDOW", 0.5),
)
NARROWINGS = (
    "TX_DURING_NIGHT = 0",
    "TX_DURING_WEEKEND = 0",
    "TX_DURING_WEEKEND = 1",
    "CUSTOMER_ID_NB_TX_1DAY_WINDOW >= 3",
    "TERMINAL_ID_NB_TX_7DAY_WINDOW >= 5",
)
IRRELEVANT = (
    *(f"{key}_ID_NB_TX_{days}DAY_WINDOW" for key in ("CUSTOMER", "TERMINAL") for days in (1, 7, 30)),
    "hour(TX_DATETIME)",
)
ALERTS_A_DAY = 30


def rule_base(size: int, table: pa.Table, seed: int) -> str:
    """Two fifths are near copies of the sound rules, half test irrelevant values, and a tenth can never fire."""
    random, lines = np.random.default_rng(seed), []
    rows = duckdb.from_arrow(table.take(random.integers(len(table), size=size)))
    examples = rows.project(", ".join(["TX_AMOUNT", *IRRELEVANT])).fetchall()
    for number, (amount, *values) in enumerate(examples):
        if number % 10 < 4:
            subject, threshold = SOUND[number % 10]
            tests = [f"{subject} > {threshold * random.uniform(0.75, 1.25):.3g}"]
            tests += [random.choice(NARROWINGS)] * (random.random() < 0.6)
        elif number % 10 < 9:
            tests = [f"TX_AMOUNT BETWEEN {amount - random.uniform(0, 2):.2f} AND {amount + random.uniform(0, 2):.2f}"]
            tests += [f"{IRRELEVANT[at]} = {values[at]:g}" for at in random.choice(len(values), 2, replace=False)]
        else:
            tests = [f"TX_AMOUNT > {random.integers(5, 100) * 1000}", random.choice(NARROWINGS)]
        lines.append(f"rule {number}: {' AND '.join(tests)}")
    return "\n".join(random.permutation(lines))


def later_rows(table: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Cut at the midnight before the last fifth."""
    times = table[HANDBOOK.time].to_numpy()
    is_later = times >= np.sort(times)[len(times) * 4 // 5].astype("datetime64[D]")
    return table.filter(~is_later), table.filter(is_later)


def alerts_by_duckdb(rules: RuleSet, table: pa.Table) -> duckdb.DuckDBPyRelation:
    return duckdb.from_arrow(table).filter(rules.to_sql("duckdb"))


def quality(table: pa.Table, seeds: int) -> None:
    """`prune` never sees the later rows, on which DuckDB measures both sets."""
    (earlier, later), lines = later_rows(table), []
    for seed in range(seeds):
        base = RuleSet.from_text(rule_base(200, earlier, seed))
        kept = prune(base, earlier, HANDBOOK.label, time=HANDBOOK.time, test_fraction=0, tracking=False).rules
        sums = f"sum({HANDBOOK.label}), sum(1 - {HANDBOOK.label})"
        before, after = (alerts_by_duckdb(rules, later).aggregate(sums).fetchall()[0] for rules in (base, kept))
        compared = (f"{new:,} of {old:,} ({new / old:.1%})" for old, new in zip(before, after, strict=True))
        lines.append([str(seed), str(len(kept)), *compared])
    print_table(["Seed", "Kept of 200", "Later frauds", "Later false alerts"], lines)


def speed(table: pa.Table, runs: int, engine: str) -> None:
    """Whole processes, with their reports and MLflow. The first pair warms the caches and is not counted."""
    with tempfile.TemporaryDirectory() as name:
        folder, pairs = Path(name), []
        parquet.write_table(table, folder / "data.parquet")
        (folder / "base.txt").write_text(rule_base(2000, table, 0))
        flags = ["data.parquet", "--label", HANDBOOK.label, "--time", HANDBOOK.time, "--engine", engine, "--out", "out"]
        for _ in range(runs + 1):
            pruned = run([*RIFF, "prune", "base.txt", *flags], folder)
            pairs.append((pruned.seconds, run([*RIFF, "train", *flags, "--max-fpr", HANDBOOK.budget], folder).seconds))
    say("\n".join(pruned.output.splitlines()[-3:-1]))
    ours, theirs = map(statistics.median, zip(*pairs[1:], strict=True))
    ratio = statistics.median(one / other for one, other in pairs[1:])
    say(f"2,000 rules, {engine}: prune {ours:.1f} s, train {theirs:.1f} s, median ratio {ratio:.2f}")


def daily(table: pa.Table, seeds: int) -> None:
    (earlier, later), lines = later_rows(table), []
    days = len(np.unique(later[HANDBOOK.time].to_numpy().astype("datetime64[D]")))
    settings = HANDBOOK.settings | {"max_fpr": None, "max_alerts_per_day": ALERTS_A_DAY, "test_fraction": 0}
    for seed in range(seeds):
        result = train(earlier, seed=seed, **settings)
        by_day = alerts_by_duckdb(result.rules, later).aggregate("count(*)", f"{HANDBOOK.time}::DATE").fetchall()
        expected = result.metrics["budget"]["per_day"]["expected_busiest_day"]
        lines.append([str(seed), f"{np.sum(by_day) / days:.1f}", f"{expected:.0f}", str(np.max(by_day))])
    print_table(["Seed", f"Alerts a day, on {days} later days", "Expected busiest day", "Busiest later day"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="the public data sets")
    parser.add_argument("--only", choices=["quality", "speed", "daily"])
    parser.add_argument("--seeds", type=int, default=5, help="generated bases, and trainings")
    parser.add_argument("--runs", type=int, default=3, help="timed pairs")
    parser.add_argument("--engine", choices=["local", "spark"], default="local", help="of the timed pairs")
    arguments = parser.parse_args()
    handbook = HANDBOOK.read(arguments.folder)
    if arguments.only in (None, "quality"):
        quality(handbook, arguments.seeds)
    if arguments.only in (None, "daily"):
        daily(handbook, arguments.seeds)
    if arguments.only in (None, "speed"):
        speed(handbook, arguments.runs, arguments.engine)
