"""The learner as a scikit-learn classifier."""

import logging
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import validation
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from riff_spark.errors import InputError, TooLittleDataError
from riff_spark.features.labels import interpret_labels
from riff_spark.pipelines.train import train
from riff_spark.rules.ruleset import RuleSet

logger = logging.getLogger(__name__)

_LABEL = "the target y"
_RARE = 0.4  # of the rows; nearer to a half, the folds of a cross-validation might disagree


class RiffClassifier(ClassifierMixin, BaseEstimator):
    """Learns rules in process from an array or a pandas frame, which may hold categories, times and missing values.

    The parameters are those of `train`; `random_state` is its seed. The fraud class is `positive`, else the one whose
    name says so, else the rare one. After `fit`, `rules_` is the rule set and `metrics_` its figures.

    >>> X = demo_payments(40_000).to_pandas()
    >>> y = X.pop("is_fraud")
    >>> alerts = RiffClassifier(max_fpr=0.01, bags=4).fit(X, y).predict(X)
    >>> bool(alerts[y].mean() > 0.5)
    True
    """

    def __init__(
        self,
        max_fpr: float | None = None,
        *,
        max_alert_rate: float | None = None,
        max_rules: int | None = None,
        max_conditions: int | None = None,
        min_precision: float = 0.0,
        confidence: float | None = None,
        method: str = "bagged",
        bags: int = 24,
        positive: Any = None,
        random_state: int | None = 0,
    ) -> None:
        self.max_fpr = max_fpr
        self.max_alert_rate = max_alert_rate
        self.max_rules = max_rules
        self.max_conditions = max_conditions
        self.min_precision = min_precision
        self.confidence = confidence
        self.method = method
        self.bags = bags
        self.positive = positive
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True  # it keeps a budget; accuracy is not its aim
        return tags

    def _more_tags(self) -> dict[str, bool]:  # the same, before scikit-learn 1.6
        return {"allow_nan": True, "binary_only": True, "poor_score": True}

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from all rows; none is set aside for a test."""
        frame, labels = self._frame(X, reset=True), self._checked_labels(y)
        check_consistent_length(frame, labels)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise InputError("y holds one class only. Both frauds and legitimate rows are needed.")
        self._fraud_index = self._find_fraud_index(labels)
        settings = {key: value for key, value in self.get_params().items() if key != "random_state"}
        frame = frame.assign(**{_LABEL: labels == self.classes_[self._fraud_index]})
        settings |= {"test_fraction": 0, "engine": "local", "tracking": False, "seed": self.random_state or 0}
        settings["positive"] = None if self.positive is None else True
        try:
            result = train(frame, _LABEL, **settings)
            self.rules_, self.metrics_ = result.rules, result.metrics
        except TooLittleDataError as error:  # scikit-learn expects any sound table to fit, a small fold too
            warnings.warn(f"No rules were learned. {error}", stacklevel=2)
            self.rules_, self.metrics_ = RuleSet(), {}
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """The fraud class where a rule fires, and the other class elsewhere."""
        check_is_fitted(self)
        alerts = self.rules_.apply(self._frame(X, reset=False))["riff_alert"].to_numpy(bool)
        return np.asarray(self.classes_[np.where(alerts, self._fraud_index, 1 - self._fraud_index)])

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if reset:
            self._columns = list(X.columns) if isinstance(X, pd.DataFrame) else []
        if isinstance(X, pd.DataFrame):
            # scikit-learn compares only names that are strings, and would take columns 2, 1, 0 for 0, 1, 2.
            known = getattr(self, "_columns", [])
            if not hasattr(self, "feature_names_in_") and X.columns.is_unique and set(X.columns) == set(known):
                X = X[known]
            self._validated(X, reset, as_array=False)
        else:
            X = pd.DataFrame(self._validated(X, reset, as_array=True))
        return X.set_axis(getattr(self, "feature_names_in_", [f"x{at}" for at in range(X.shape[1])]), axis=1)

    def _validated(self, X: Any, reset: bool, as_array: bool) -> Any:
        if not hasattr(validation, "validate_data"):  # before scikit-learn 1.6
            return self._validate_data(X, reset=reset, cast_to_ndarray=as_array, force_all_finite=False)
        return validation.validate_data(self, X, reset=reset, skip_check_array=not as_array, ensure_all_finite=False)

    def _checked_labels(self, y: Any) -> NDArray[Any]:
        if y is None:
            raise InputError("RiffClassifier requires y to be passed, but the target y is None.")
        labels = column_or_1d(y, warn=True)
        check_classification_targets(labels)
        if (kind := type_of_target(labels, input_name="y")) != "binary":
            raise InputError(f"Only binary classification is supported. The type of the target is {kind}.")
        return np.asarray(labels)

    def _find_fraud_index(self, labels: NDArray[Any]) -> int:
        values = self.classes_.tolist()
        try:
            return int(values.index(interpret_labels("y", values, self.positive).fraud_values[0]))
        except InputError:
            if self.positive is not None:
                raise
        first_share = np.mean(labels == self.classes_[0])
        if _RARE <= first_share <= 1 - _RARE:
            logger.warning("Neither class of y is rare, so %r is taken for fraud. If not, give `positive`.", values[1])
        return int(first_share >= _RARE)
