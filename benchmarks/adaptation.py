"""Adapted rules against copied and retrained ones, on the Handbook data cut into two markets.

    python -m benchmarks.adaptation DATA_FOLDER [benefit|pruning]

Even customers are the source. Odd ones are the target, whose money and clock are changed. The benefit is frauds
caught less false alerts, on the target's latest fifth.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.datasets import HANDBOOK
from riff_spark import RuleSet, train
from riff_spark.pipelines.adapt import adapt_rules
from riff_spark.pipelines.steps.adapt_inputs import profile_source
from riff_spark.report.console import print_table, say
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.settings.adapt import AdaptSettings

RATE, HOURS = 5.2, 6
DRAWS = 5
LABEL, TIME = HANDBOOK.label, HANDBOOK.time
LEARNING = HANDBOOK.settings | {"test_fraction": 0}


def money_columns(table: pa.Table) -> list[str]:
    return [name for name in table.column_names if "AMOUNT" in name]


def abroad(table: pa.Table) -> pa.Table:
    changed = {name: pc.round(pc.multiply(table[name], RATE), 2) for name in money_columns(table)}
    changed[TIME] = pc.add(table[TIME], pa.scalar(HOURS * 3600, pa.duration("s")))
    return pa.table({name: changed.get(name, table[name]) for name in table.column_names})


def markets(folder: str) -> tuple[pa.Table, pa.Table, pa.Table]:
    """The source's and the target's earlier rows, and the target's test rows, all still in the source's units."""
    table = HANDBOOK.read(folder, keep=("CUSTOMER_ID",))
    is_source, times = table["CUSTOMER_ID"].to_numpy() % 2 == 0, table[TIME].cast(pa.int64()).to_numpy()
    is_late = times >= np.quantile(times, 0.8)
    table = table.drop_columns(["CUSTOMER_ID", "TX_DURING_NIGHT", "TX_DURING_WEEKEND"])  # on the source's clock
    return table.filter(is_source & ~is_late), table.filter(~is_source & ~is_late), table.filter(~is_source & is_late)


def with_frauds(table: pa.Table, frauds: int, seed: int) -> pa.Table:
    """Random rows, until they hold so many frauds."""
    order = np.random.default_rng(seed).permutation(len(table))
    return table.take(order[: np.flatnonzero(table[LABEL].to_numpy()[order])[frauds - 1] + 1])


def benefit(rules: RuleSet, test: pa.Table) -> int:
    return int((2 * test[LABEL].to_numpy() - 1)[fired(rules, test).any(axis=0)].sum())


def spread(values: list[int]) -> str:
    return f"{np.mean(values):,.0f}" + (f" ({min(values):,} to {max(values):,})" if len(values) > 1 else "")


def main(folder: str, part: str | None = None) -> None:
    source, target, test_at_home = markets(folder)
    target, test = abroad(target), abroad(test_at_home)
    bare = AdaptSettings(label=LABEL, source="", target="", out="unused")
    declared = bare.model_copy(
        update={"rate": [f"{name}={RATE}" for name in money_columns(target)], "shift": [f"{TIME}={HOURS}"]}
    )
    rules = train(source, **LEARNING).rules
    say(f"{len(rules)} source rules. Benefit if the target had the source's units: {benefit(rules, test_at_home):,}")
    if part != "pruning":
        benefits(rules, source, target, test, declared, bare)
    if part != "benefit":
        pruning(rules, source, target, declared)


def benefits(rules, source, target, test, declared, bare) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        profile = Path(scratch) / "source_profile.json"
        profile.write_text(profile_source(rules, source, bare)[1].to_json())
        for frauds in (20, 100, None):
            known = [with_frauds(target, frauds, seed) for seed in range(DRAWS)] if frauds else [target]
            sets = [
                [adapt_rules(rules, profile, each, settings).rules for each in known] for settings in (declared, bare)
            ]
            sets += [[rules], [train(each, **LEARNING).rules for each in known]]
            name = str(frauds or f"all {pc.sum(target[LABEL]).as_py():,}")
            rows.append([name, *(spread([benefit(each, test) for each in drawn]) for drawn in sets)])
    print_table(["Labelled frauds", "Adapted", "Adapted, no rate or shift given", "Copied", "Retrained"], rows)


def pruning(rules, source, target, declared) -> None:
    many = train(
        source, **LEARNING | {"selector": "plain", "max_rules": 40, "max_conditions": 4, "max_fpr": 0.01}
    ).rules
    rows = []
    for each, k in ((rules, 3), (rules, 5), (many, 5), (many, 10)):
        metrics = adapt_rules(each, source, target, declared.model_copy(update={"k": k})).metrics
        runs, unpruned = metrics["solver_runs"], metrics["solver_runs_unpruned"]
        rows.append([str(len(each)), str(k), str(runs), str(unpruned), f"{1 - runs / unpruned:.0%}"])
    print_table(["Rules", "k", "Solver runs", "Without pruning", "Saved"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
