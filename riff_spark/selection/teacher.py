"""A boosted model whose out-of-fold probabilities stand in for the 0/1 labels, which are far noisier."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from riff_spark.features.block import MISSING, Block, Layout
from riff_spark.features.labels import FRAUD, UNLABELLED

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_SAFE_BELOW = 0.15
LEAST_TRUST = 0.15
_SKILL_FOR_TRUST = (0.2, 0.6)  # over this range of explained variance, the trust in raw labels rises to 1
_MOST_ODDS = 19.0  # legitimate rows to one fraud, by weight
_FEW_FRAUDS = 2000
_LARGE_SAMPLE = 40_000
_GROUPS = np.arange(256)


@dataclass(frozen=True)
class Teacher:
    """Model k never saw fold k, and is the only one asked about its rows."""

    models: list[Any]
    features: NDArray[np.intp]
    folds: NDArray[np.intp]  # of each group
    slope: float = 1.0  # with `intercept`, calibrates the log odds
    intercept: float = 0.0
    label_trust: float = 0.0

    def log_odds(self, block: Block) -> Floats:
        scores, folds = np.zeros(len(block)), self.folds[block.groups]
        with threadpool_limits(1, "openmp"):
            for fold, model in enumerate(self.models):
                if len(rows := np.flatnonzero(folds == fold)):
                    scores[rows] = _predict(model, _matrix(block, self.features, rows))
        return scores

    def average_log_odds(self, block: Block) -> Floats:
        """For rows that no model saw."""
        matrix = _matrix(block, self.features, np.arange(len(block)))
        with threadpool_limits(1, "openmp"):
            return np.mean([_predict(model, matrix) for model in self.models], axis=0)

    def soft_labels(self, block: Block, log_odds: Floats | None = None) -> Floats:
        """0 for rows without a label: they are not learned from."""
        probabilities = _logistic(
            self.slope * (self.log_odds(block) if log_odds is None else log_odds) + self.intercept
        )
        # A stray fraud among safe rows is noise, however clean the labels are elsewhere.
        trust = self.label_trust * np.minimum(1, probabilities / _SAFE_BELOW)
        blended = probabilities + trust * ((block.classes == FRAUD) - probabilities)
        return np.where(block.classes == UNLABELLED, 0.0, blended)

    def calibrated(self, sample: Block, trust: float | None = None) -> tuple["Teacher", Floats]:
        """This teacher with true probabilities on the sample, and its soft labels there."""
        labelled, is_fraud = sample.classes != UNLABELLED, sample.classes == FRAUD
        weights = sample.weights.astype(np.float64) / sample.weights[is_fraud].min()
        log_odds = self.log_odds(sample)
        slope, intercept, skill = _calibrate(log_odds[labelled], is_fraud[labelled], weights[labelled])
        # Where the labels are nearly certain they hold little noise, and they mend what the teacher gets wrong.
        trust = trust or float(np.interp(skill, _SKILL_FOR_TRUST, (LEAST_TRUST, 1.0)))
        teacher = replace(self, slope=slope, intercept=intercept, label_trust=trust)
        return teacher, teacher.soft_labels(sample, log_odds)


def teach(sample: Block, features: NDArray[np.intp], layout: Layout, seed: int) -> tuple[Teacher, Floats]:
    """The teacher, and its soft labels for the sample."""
    # More folds show each model more of the frauds, which matters where they are few.
    n_folds = 3 if len(sample) >= _LARGE_SAMPLE else 6 if (sample.classes == FRAUD).sum() < _FEW_FRAUDS else 4
    folds = _GROUPS % n_folds
    parts = [folds[sample.groups] != fold for fold in range(n_folds)]
    return Teacher(_models(sample, parts, features, layout, seed), features, folds).calibrated(sample)


def blind_teachers(
    sample: Block, features: NDArray[np.intp], layout: Layout, seed: int
) -> Iterator[tuple[Mask, Teacher]]:
    """Each third of the sample, with a teacher for the other two that never saw it.

    Time blocks are numbered in order, so a third is one stretch: a card's or terminal's run of days seldom spans two.
    """
    folds = np.searchsorted(np.quantile(np.unique(sample.groups), [1 / 3, 2 / 3]), _GROUPS)
    thirds = [folds[sample.groups] == fold for fold in range(3)]
    models = _models(sample, thirds, features, layout, seed)
    for aside, rows in enumerate(thirds):
        # A fold is judged by the model of the third that is neither itself nor set aside.
        yield rows, Teacher([models[-(aside + fold) % 3] for fold in range(3)], features, folds)


def _models(sample: Block, parts: list[Mask], features: NDArray[np.intp], layout: Layout, seed: int) -> list[Any]:
    labelled, is_fraud = sample.classes != UNLABELLED, sample.classes == FRAUD
    weights = sample.weights.astype(np.float64) / sample.weights[is_fraud].min()
    # With very rare frauds the first Newton steps overshoot and boosting never recovers; calibration undoes this.
    lightened = min(1.0, _MOST_ODDS * weights[is_fraud].sum() / weights[labelled & ~is_fraud].sum())
    balanced = np.where(is_fraud, weights, weights * lightened)
    return [
        _fit(_matrix(sample, features, rows), is_fraud[rows], balanced[rows], layout.unordered[features], seed)
        for rows in (np.flatnonzero(labelled & part) for part in parts)
    ]


def _fit(matrix: Floats, is_fraud: NDArray[np.bool_], weights: Floats, unordered: NDArray[np.bool_], seed: int) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier

    if is_fraud.all() or not is_fraud.any():
        return None
    matrix[:, np.isnan(matrix).all(axis=0)] = 0
    model = HistGradientBoostingClassifier(
        learning_rate=0.15,
        max_iter=50,
        max_leaf_nodes=int(np.clip(is_fraud.sum() // 12, 6, 12)),
        max_features=0.5,
        min_samples_leaf=int(np.clip(is_fraud.sum() // 10, 2, 20)),
        l2_regularization=1.0,
        categorical_features=unordered if unordered.any() else None,
        early_stopping=False,
        random_state=seed % 2**32,
    )
    # One thread each: sums over several threads round differently, and the rules must not depend on the cores.
    with threadpool_limits(1, "openmp"):
        return model.fit(matrix, is_fraud, sample_weight=weights)


def _predict(model: Any, matrix: Floats) -> Floats:
    return np.zeros(len(matrix)) if model is None else model.decision_function(matrix)


def _matrix(block: Block, features: NDArray[np.intp], rows: NDArray[np.intp]) -> Floats:
    codes = block.codes[features][:, rows].T
    return np.where(codes == MISSING, np.nan, codes)


def _calibrate(log_odds: Floats, is_fraud: NDArray[np.bool_], weights: Floats) -> tuple[float, float, float]:
    """Platt scaling, and the share of the labels' variance that the result explains."""
    from sklearn.linear_model import LogisticRegression

    with threadpool_limits(1):
        fitted = LogisticRegression(solver="newton-cholesky").fit(log_odds[:, None], is_fraud, sample_weight=weights)
    base_rate = float(np.average(is_fraud, weights=weights))
    slope, intercept = round(float(fitted.coef_[0, 0]), 4), round(float(fitted.intercept_[0]), 4)
    if slope <= 0:
        return 0.0, float(np.log(base_rate / (1 - base_rate))), 0.0
    error = np.average((is_fraud - _logistic(slope * log_odds + intercept)) ** 2, weights=weights)
    return slope, intercept, max(0.0, float(1 - error / (base_rate * (1 - base_rate))))


def _logistic(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(log_odds, -40, 40)))
