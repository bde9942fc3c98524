"""The models that the rules are compared with, each trained on the rules' own learning rows."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from lightgbm import Dataset, early_stopping, train
from sklearn.metrics import roc_curve

from riff_spark.features.prepared import Prepared
from riff_spark.features.split import Role

# The defaults overshoot on rare fraud, which would flatter the rules.
_BOOSTING = {"learning_rate": 0.05, "lambda_l2": 5, "feature_fraction": 0.8, "max_delta_step": 1}


@dataclass(frozen=True)
class Rows:
    inputs: pd.DataFrame
    is_fraud: np.ndarray
    roles: np.ndarray

    @classmethod
    def of(cls, table: pa.Table, prepared: Prepared, later: pa.Table | None = None) -> "Rows":
        """`prepared` comes from the in-process engine, which keeps the order. `later` replaces the test rows."""
        roles = prepared.split.roles(prepared.rows.table.combine_chunks().to_batches()[0])
        if later:
            table = pa.concat_tables([table.filter(roles != Role.TEST), later])
            roles = np.append(roles[roles != Role.TEST], np.full(len(later), Role.TEST))
        inputs = table.drop_columns([name for name in (prepared.labels.column, prepared.split.time) if name])
        inputs = inputs.rename_columns([f"x{at}" for at in range(inputs.num_columns)]).to_pandas()
        inputs = inputs.astype(dict.fromkeys(inputs.select_dtypes(object), "category"))
        return cls(inputs, table[prepared.labels.column].to_numpy() == 1, roles)

    @property
    def test(self) -> np.ndarray:
        return self.roles == Role.TEST

    def curve(self, scores: np.ndarray) -> "Curve":
        return Curve.of(self.is_fraud[self.test], scores)


@dataclass(frozen=True)
class Curve:
    fprs: np.ndarray
    recalls: np.ndarray

    @classmethod
    def of(cls, is_fraud: np.ndarray, scores: np.ndarray) -> "Curve":
        return cls(*roc_curve(is_fraud, scores)[:2])

    def recall_at(self, fpr: float) -> float:
        return float(np.interp(fpr, self.fprs, self.recalls))


def boosted_scores(inputs: pd.DataFrame, is_fraud: np.ndarray, later: pd.DataFrame, seed: int) -> np.ndarray:
    """LightGBM's scores for the rows of `later`. It stops early on a tenth of the learning rows."""
    held = np.random.default_rng(seed).random(len(inputs)) < 0.1
    settings = _BOOSTING | {"objective": "binary", "seed": seed, "verbose": -1, "num_threads": 1}
    fitted, check = (Dataset(inputs[part], is_fraud[part]) for part in (~held, held))
    return train(settings, fitted, 2000, [check], callbacks=[early_stopping(50, verbose=False)]).predict(later)


def lightgbm(rows: Rows, seed: int) -> Curve:
    return rows.curve(boosted_scores(rows.inputs[~rows.test], rows.is_fraud[~rows.test], rows.inputs[rows.test], seed))


def fasterrisk(rows: Rows, items: int, python: str) -> tuple[Curve, float]:
    """Its best score and its CPU seconds, from categories, missing values and 15 thresholds of each number."""
    numbers = rows.inputs.select_dtypes("number")
    shares = [0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995]
    tests = [numbers[name] > cut for name in numbers for cut in numbers[name][~rows.test].quantile(shares).unique()]
    categories = [pd.get_dummies(rows.inputs[name]) for name in rows.inputs.select_dtypes("category")]
    columns = pd.concat([*tests, numbers.isna(), *categories], axis=1).to_numpy(bool)
    columns = columns[:, columns[~rows.test].any(axis=0) & ~columns[~rows.test].all(axis=0)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.npz")
        np.savez(path, items=columns[~rows.test], is_fraud=rows.is_fraud[~rows.test])
        subprocess.run([python, Path(__file__).with_name("fasterrisk_peer.py"), path, str(items)], check=True)
        result = np.load(path)
        return rows.curve(columns[rows.test] @ result["points"]), float(result["seconds"])


def iguanas(rows: Rows, budget: float, seed: int) -> dict[str, float]:
    """At most 10 rules of depth 4 from its grid search, chosen by its budgeted cover with the FPR as the budget."""
    import polars as pl
    from iguanas.rule_combination import combine_rules_budgeted
    from iguanas.rule_evaluation import apply_rules
    from iguanas.rule_generation import rule_grid_search
    from xgboost import XGBClassifier

    inputs = pl.from_pandas(pd.get_dummies(rows.inputs).astype(float).fillna(-1).rename(columns=_plain_name))
    random, learning = np.random.default_rng(seed), np.flatnonzero(~rows.test)
    growing = np.sort(random.permutation(learning)[:300_000])
    trees = XGBClassifier(n_estimators=30, max_depth=4, subsample=0.8, colsample_bytree=0.8, random_state=seed)
    grid = rule_grid_search(
        trees,
        inputs[growing],
        pl.Series(rows.is_fraud[growing]),
        [0.1, 0.3, 1, 3],
        n_jobs=1,
        leaf_selection="all_positive",
    )
    hits, is_fraud = apply_rules(inputs[learning], sorted(set(grid["rule"]))), rows.is_fraud[learning]
    # With frauds weighing next to nothing, its budget of weight is a budget of false positives.
    weights = pl.Series(np.where(is_fraud, 1e-6, 1.0))
    best = None
    for floor in (0.0, 0.25, 0.5, 0.65, 0.75):
        precise = [
            name for name in hits.columns if hits[name].sum() and is_fraud[hits[name].to_numpy()].mean() >= floor
        ]
        chosen = combine_rules_budgeted(hits[precise], pl.Series(is_fraud), budget, 10, weights) if precise else None
        if chosen is not None and chosen.width:
            best = max(best or (0, ""), (is_fraud[chosen.to_series().to_numpy()].sum(), chosen.columns[0]))
    alerts = apply_rules(inputs[np.flatnonzero(rows.test)], [best[1]]).to_series().to_numpy()
    is_fraud, rules = rows.is_fraud[rows.test], best[1].split(" | ")
    conditions = sum(len({part.split('"')[0] for part in rule.split('X["')[1:]}) for rule in rules)
    return {
        "recall": alerts[is_fraud].mean(),
        "fpr": alerts[~is_fraud].mean(),
        "rules": len(rules),
        "conditions": conditions,
    }


def _plain_name(name: str) -> str:
    return "".join(character if character.isalnum() else "_" for character in name)
