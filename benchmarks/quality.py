"""Default rules against LightGBM, the paper's method and Iguanas, on the four public data sets.

python -m benchmarks.quality DATA_FOLDER [--seeds 10] [--iguanas] [--ablations]
"""

import argparse
import logging
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import pandas as pd

from benchmarks import peers
from benchmarks.datasets import DATA_SETS, DataSet
from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.learn import learn
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.selection import calibration, sample, search, teacher
from riff_spark.settings.train import TrainSettings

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


def figures(metrics: dict[str, Any]) -> dict[str, float]:
    counts = {"rules": metrics["rule_count"], "conditions": metrics["condition_count"]}
    return {"recall": metrics["test"]["recall"], "fpr": metrics["test"]["fpr"]} | counts


def trial(data: DataSet, table: Any, seed: int, arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    settings = TrainSettings(seed=seed, engine="local", **data.settings)
    opened, results = open_table(table, settings), {}
    with prepare(opened, settings) as prepared:
        rows = peers.Rows.of(table, prepared)
        results["default"] = figures(learn(prepared, settings).metrics)
        for name, changes in ABLATIONS.items() if arguments.ablations else ():
            with ExitStack() as patches:
                for change in changes:
                    patches.enter_context(patch.object(*change))
                results[name] = figures(learn(prepared, settings).metrics)
    for name, changes in (OTHER_SETTINGS if arguments.ablations else RIVALS).items():
        other = settings.model_copy(update=changes | {"derive": False})
        with prepare(opened, other) as prepared:
            results[name] = figures(learn(prepared, other).metrics)
    if arguments.iguanas:
        results["Iguanas"] = peers.iguanas(rows, data.budget, seed)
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--iguanas", action="store_true", help="needs pip install iguanas")
    parser.add_argument("--ablations", action="store_true", help="instead of the paper's method")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    records = []
    for data in DATA_SETS:
        table = data.read(arguments.folder)
        for seed in range(1 if data.time else arguments.seeds):
            records.extend(trial(data, table, seed, arguments))
    means = pd.DataFrame(records).groupby(["data", "method"], sort=False).mean().rename(columns={"fpr": "fpr/budget"})
    means["ratio"] = means["recall"] / means["lightgbm"]
    means["ratio at equal fpr"] = means["recall"] / means.pop("lightgbm_same_fpr")
    print(means.round(3).to_string(), "\n\nMean of the data sets")
    print(means.groupby("method", sort=False).mean().drop(columns=["recall", "lightgbm"]).round(3).to_string())


if __name__ == "__main__":
    main()
