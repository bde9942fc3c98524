"""The Taiwan column of the RIFF paper's Tables 2 and 3: recall at 1% FPR, and the number of rules.

python -m benchmarks.paper_tables DATA_FOLDER [--seeds 10]
"""

import argparse
import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd
from imodels import FIGSRegressor
from sklearn.metrics import roc_curve
from sklearn.tree import DecisionTreeRegressor

from benchmarks import peers
from benchmarks.datasets import TAIWAN
from riff_spark.features.split import Role
from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.learn import PAPER_SPLITS, learn
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.settings.train import TrainSettings

PUBLISHED = {
    "LightGBM": (0.084, None),
    "CART": (0.063, None),
    "CART + RIFF": (0.139, 5.2),
    "FIGS": (0.067, None),
    "FIGS + RIFF": (0.136, 7.6),
    "FIGU + RIFF": (0.104, 1.0),
}
TREES = {
    "CART": lambda splits: DecisionTreeRegressor(max_leaf_nodes=splits + 1, random_state=0),
    "FIGS": lambda splits: FIGSRegressor(max_rules=splits),
}


def tuned_tree(rows: peers.Rows, kind: str) -> peers.Curve:
    """Fitted to the induction rows, with the splits that do best on the validation rows."""
    inputs, induction, validation = (
        rows.inputs.to_numpy(float),
        rows.roles == Role.INDUCTION,
        rows.roles == Role.HOLDOUT,
    )

    def validation_recall(model) -> float:
        curve = roc_curve(rows.is_fraud[validation], model.predict(inputs[validation]).ravel())
        return peers.Curve(*curve[:2]).recall_at(TAIWAN.budget)

    models = [TREES[kind](splits).fit(inputs[induction], rows.is_fraud[induction] * 1.0) for splits in PAPER_SPLITS]
    return rows.curve(max(models, key=validation_recall).predict(inputs[rows.test]).ravel())


def trial(table, seed: int) -> Iterator[dict]:
    settings = TrainSettings(seed=seed, engine="local", method="paper", derive=False, **TAIWAN.settings)
    with prepare(open_table(table, settings), settings) as prepared:
        rows = peers.Rows.of(table, prepared)
        curves = {"LightGBM": peers.lightgbm(rows, seed)} | {kind: tuned_tree(rows, kind) for kind in TREES}
        for name, curve in curves.items():
            # A tree has few distinct scores, so its last threshold within the budget may lie well under it.
            stepped = curve.recalls[np.searchsorted(curve.fprs, TAIWAN.budget, side="right") - 1]
            yield {"model": name, "recall": curve.recall_at(TAIWAN.budget), "fpr": TAIWAN.budget, "no coin": stepped}
        for model in ("cart", "figs", "figu"):
            metrics = learn(prepared, settings.model_copy(update={"model": (model,)})).metrics
            last = metrics["last_rule"]
            yield {
                "model": f"{model.upper()} + RIFF",
                "recall": last["expected_test"]["recall"],
                "fpr": last["expected_test"]["fpr"],
                "rules": last["picked"],
                "no coin": metrics["test"]["recall"],
                "on selection rows": last["expected_selection"]["recall"],
                "LightGBM at that fpr": curves["LightGBM"].recall_at(last["expected_test"]["fpr"]),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    table = TAIWAN.read(arguments.folder)
    trials = pd.DataFrame([record for seed in range(arguments.seeds) for record in trial(table, seed)]).groupby("model")
    published = pd.DataFrame(PUBLISHED, index=["published recall", "published rules"]).T
    print(published.join(trials.mean()).assign(deviation=trials["recall"].std()).round(4).to_string(na_rep=""))


if __name__ == "__main__":
    main()
