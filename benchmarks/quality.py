"""Default rules against LightGBM, the paper's method and Iguanas, on the four public data sets.

python -m benchmarks.quality DATA_FOLDER [--seeds 10] [--sets Taiwan] [--small] [--paper] [--iguanas] [--ablations]
    [--points 12 [--fasterrisk PYTHON]]
"""

import argparse
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks import peers
from benchmarks.datasets import CLUSTERS, DATA_SETS, WEAK_SIGNS, DataSet
from riff_spark.features.prepared import Prepared
from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.learn import learn
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.selection import calibration, sample, search, teacher
from riff_spark.settings.train import TrainSettings

SMALL_ROWS = 8000
RIVALS = {f"paper, {model}": {"method": "paper", "model": (model,)} for model in ("cart", "figs", "figu")}
OTHER_SETTINGS = {"no derived values": {}, "plain selector": {"selector": "plain"}}
# Each switches one part of the search off.
ABLATIONS = {
    "no teacher": [(teacher.Teacher, "soft_labels", lambda self, block, log_odds=None: 1.0 * (block.classes == 1))],
    "no refinement": [(sample.Refiner, "refine", lambda self, rule: rule)],
    "no shrinkage": [(search, "PRIOR_ROWS", 0.0)],
    "no price on length": [(search.Search, "length_price", 1e-6)],
    "no held-out budget": [(calibration, "expected_rates", lambda spent, rows, *_: spent[0] / rows[0])],
}


def trial(
    data: DataSet, table: pa.Table, later: pa.Table | None, seed: int, arguments: argparse.Namespace
) -> Iterator[dict[str, Any]]:
    """Measured on the `later` rows, or else on the table's own test rows."""
    settings = TrainSettings(seed=seed, engine="local", **data.settings)
    opened, results = open_table(table, settings), {}

    def figures(prepared: Prepared, settings: TrainSettings) -> dict[str, float]:
        started = time.process_time()
        result = learn(prepared, settings)
        seconds, test = time.process_time() - started + preparing, result.metrics["test"]
        if later:
            alerts, is_fraud = result.rules.apply(later)["riff_alert"].to_numpy(), later[data.label].to_numpy() == 1
            test = {"recall": alerts[is_fraud].mean(), "fpr": alerts[~is_fraud].mean()}
        counts = {"rules": len(result.rules), "conditions": result.rules.condition_count, "cpu seconds": seconds}
        return {"recall": test["recall"], "fpr": test["fpr"]} | counts

    preparing = -time.process_time()
    with prepare(opened, settings) as prepared:
        preparing += time.process_time()
        rows = peers.Rows.of(table, prepared, later)
        results["default"] = figures(prepared, settings)
        if arguments.points:
            results["points"] = figures(prepared, settings.model_copy(update={"points": arguments.points}))
        for name, changes in ABLATIONS.items() if arguments.ablations else ():
            with ExitStack() as patches:
                for change in changes:
                    patches.enter_context(patch.object(*change))
                results[name] = figures(prepared, settings)
    for name, changes in (OTHER_SETTINGS if arguments.ablations else RIVALS if arguments.paper else {}).items():
        other = settings.model_copy(update=changes | {"derive": False})
        with prepare(opened, other) as prepared:
            results[name] = figures(prepared, other)
    if arguments.iguanas:
        results["Iguanas"] = peers.iguanas(rows, data.budget, seed)
    if arguments.fasterrisk:
        curve, seconds = peers.fasterrisk(rows, arguments.points, arguments.fasterrisk)
        fpr = max(data.budget, results["points"]["fpr"])
        results["FasterRisk"] = {"recall": curve.recall_at(fpr), "fpr": fpr, "cpu seconds": seconds}
    boosted = peers.lightgbm(rows, seed)
    for name, result in results.items():
        yield (
            {"data": data.name, "method": name}
            | result
            | {
                "fpr": result["fpr"] / data.budget,
                "lightgbm": boosted.recall_at(max(data.budget, result["fpr"])),
                "lightgbm_same_fpr": boosted.recall_at(result["fpr"]),
            }
        )


def main() -> None:
    sets = {data.name: data for data in (*DATA_SETS, CLUSTERS, WEAK_SIGNS)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--sets", nargs="+", choices=list(sets), help="default: the public ones")
    parser.add_argument("--small", action="store_true", help=f"learn on {SMALL_ROWS} rows, and test on the others")
    parser.add_argument("--points", type=int, help="with a points rule of up to so many items too")
    parser.add_argument("--fasterrisk", metavar="PYTHON", help="with --points: a Python that has fasterrisk")
    parser.add_argument("--paper", action="store_true", help="the paper's method too")
    parser.add_argument("--iguanas", action="store_true", help="needs pip install iguanas")
    parser.add_argument("--ablations", action="store_true", help="instead of the paper's method")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    records = []
    usual = [*(data for data in DATA_SETS if not data.time), CLUSTERS] if arguments.small else DATA_SETS
    for data in map(sets.__getitem__, arguments.sets) if arguments.sets else usual:
        table = data.read(arguments.folder)
        for seed in range(1 if data.time else arguments.seeds):
            parts = table, None
            if arguments.small:
                shuffled = table.take(np.random.default_rng(seed).permutation(len(table)))
                parts = shuffled[:SMALL_ROWS], shuffled[SMALL_ROWS:]
            records.extend(trial(data, *parts, seed, arguments))
    means = pd.DataFrame(records).groupby(["data", "method"], sort=False).mean().rename(columns={"fpr": "fpr/budget"})
    means["ratio"] = means["recall"] / means["lightgbm"]
    means["ratio at equal fpr"] = means["recall"] / means.pop("lightgbm_same_fpr")
    print(means.round(3).to_string(), "\n\nMean of the data sets")
    print(means.groupby("method", sort=False).mean().drop(columns=["recall", "lightgbm"]).round(3).to_string())


if __name__ == "__main__":
    main()
