"""What SOAR asks of a black box, and a user's classifier in that role."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.errors import InputError
from riff_spark.evaluation.budget import Budget
from riff_spark.features.labels import Labels
from riff_spark.features.prepared import Prepared
from riff_spark.methods.soar.fields import Examples

_METHODS = ("predict_proba", "decision_function", "predict")


class Oracle(Protocol):
    @property
    def name(self) -> str: ...

    def scores(self, examples: Examples, donors: NDArray[np.intp] | None = None) -> NDArray[np.float64]:
        """Higher is more like fraud. Of the examples, or of made-up rows.

        `donors` is [fields + 1, rows]: the example that gives each field its value, and the one that gives the rest.
        """


@dataclass(frozen=True)
class Classifier:
    """A fitted classifier, or a function from a pandas table to scores."""

    model: Any
    columns: list[str]
    field_columns: Sequence[str]
    labels: Labels

    @property
    def name(self) -> str:
        return type(self.model).__name__

    def scores(self, examples: Examples, donors: NDArray[np.intp] | None = None) -> NDArray[np.float64]:
        table = pa.table(examples.raw.select(self.columns))
        if donors is not None:
            own = dict(zip(self.field_columns, donors, strict=False))
            table = pa.table({name: table[name].take(own.get(name, donors[-1])) for name in self.columns})
        method = next((name for name in _METHODS if hasattr(self.model, name)), "__call__")
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "X has feature names")
                scores = self._of_fraud(np.asarray(getattr(self.model, method)(self._frame(table))), method)
        except Exception as error:  # whatever the user's model raises
            raise InputError(
                f"The oracle failed on a pandas table with the columns {self.columns}: {error} "
                "It must be fitted. If it needs other input, pass a function that takes this table and returns scores."
            ) from error
        if scores.shape != (len(table),) or np.isnan(scores).any():
            raise InputError(f"The oracle must give one number for each of {len(table):,} rows, and no NaN.")
        return scores

    def _frame(self, table: pa.Table) -> Any:
        """LightGBM wants the columns that were pandas categories to be so again. It recodes them by value."""
        frame, booster = table.to_pandas(), getattr(self.model, "booster_", self.model)
        if not getattr(booster, "pandas_categorical", None):
            return frame
        texts = [name for name in self.columns if table[name].type == pa.string()]
        places = booster.params.get("categorical_column") or booster.params.get("categorical_feature") or ()
        return frame.astype(dict.fromkeys([*texts, *(self.columns[at] for at in places)], "category"))

    def _of_fraud(self, answer: NDArray[Any], method: str) -> NDArray[np.float64]:
        classes = [_spelling(each) for each in getattr(self.model, "classes_", ())]
        frauds = set(map(_spelling, self.labels.fraud_values))
        fraud_places = [place for place, each in enumerate(classes) if each in frauds] or [len(classes) - 1]
        if answer.ndim == 2:
            return np.asarray(answer[:, fraud_places].sum(axis=1), float)
        if method == "predict" and classes:
            return np.isin(answer, np.asarray(self.model.classes_)[fraud_places]).astype(float)
        return answer.astype(float) * (-1 if method == "decision_function" and fraud_places == [0] else 1)


def oracle_columns(model: Any, prepared: Prepared) -> list[str]:
    """Those that it was fitted on, by name; else the table's own, in order, without the label and the dropped ones."""
    if not callable(model) and not any(hasattr(model, name) for name in _METHODS):
        raise InputError(f"The oracle must be a fitted classifier or a function, given from Python, not {model!r}.")
    offered = [
        name for name in prepared.rows.names if name in prepared.uses and name in prepared.raw_sample.schema.names
    ]
    offered.remove(prepared.labels.column)
    # LightGBM writes _ for a space, and invents names when it is fitted on an array.
    known = {name.replace(" ", "_"): name for name in offered} | {name: name for name in offered}
    names = model.feature_name() if hasattr(model, "feature_name") else list(getattr(model, "feature_names_in_", ()))
    if names and names[0] != "Column_0":
        if absent := [name for name in names if name not in known]:
            raise InputError(f"The oracle needs the column {absent[0]!r}, which is absent, dropped or the label.")
        return [known[name] for name in names]
    if (wanted := getattr(model, "n_features_in_", len(offered))) != len(offered):
        raise InputError(
            f"The oracle was fitted on {wanted} unnamed columns, and the table has {len(offered)}. "
            "Drop the others, or fit it on a pandas table."
        )
    return offered


def threshold_within(budget: Budget, scores: NDArray[np.float64], examples: Examples) -> float:
    """The lowest score of a fraud from which the oracle's alerts fit the budget; the highest, if none do."""
    levels, places = np.unique(-scores, return_inverse=True)
    spent = np.bincount(places, examples.weights * (~examples.is_fraud if budget.kind == "fpr" else 1)).cumsum()
    of_frauds = np.unique(places[examples.is_fraud])
    return float(-levels[of_frauds[spent[of_frauds] <= budget.rate * spent[-1]].max(initial=of_frauds[0])])


def recall_at(fpr: float, scores: NDArray[np.float64], examples: Examples) -> float:
    places = np.unique(-scores, return_inverse=True)[1] + 1
    frauds, legitimate = (
        np.bincount(places, examples.weights * (examples.is_fraud == kind)).cumsum() for kind in (1, 0)
    )
    return float(np.interp(fpr * legitimate[-1], legitimate, frauds / max(frauds[-1], 1)))


def _spelling(value: Any) -> str:
    word = str(value).strip().casefold().removesuffix(".0")
    return {"true": "1", "yes": "1", "false": "0", "no": "0"}.get(word, word)
