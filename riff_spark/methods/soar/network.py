"""The built-in oracle: a rebalanced perceptron on the literals, whose hidden layer grows until it stops helping."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import average_precision_score
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from riff_spark.methods.soar.fields import Examples, Field

_WIDTHS = (1, 2, 4, 8, 16, 32, 64)
_MOST_ROWS_A_CLASS = 25_000
_ITERATIONS = 80
_PENALTIES = (16.0, 3.0)
_WIDTH_FOR_PENALTY = 4
_LEAST_GAIN = 0.005  # of the average precision
_PATIENCE = 2


@dataclass(frozen=True)
class Network:
    """The first layer is kept as one vector for each literal, so a row costs a look-up for each field."""

    name = "neural network"

    tables: list[NDArray[np.float64]]  # for each field, [literals, hidden]
    biases: NDArray[np.float64]
    outputs: NDArray[np.float64]
    intercept: float

    def scores(self, examples: Examples, donors: NDArray[np.intp] | None = None) -> NDArray[np.float64]:
        literals = examples.literals if donors is None else np.take_along_axis(examples.literals, donors[:-1], 1)
        return self.log_odds(literals)

    def log_odds(self, literals: NDArray[np.uint8]) -> NDArray[np.float64]:
        hidden = np.tile(self.biases, (literals.shape[1], 1))
        for table, each in zip(self.tables, literals, strict=True):
            hidden += table.take(each, axis=0)
        return np.asarray((expit(hidden) * self.outputs).sum(axis=1) + self.intercept)


def grow_network(fields: Sequence[Field], examples: Examples, seed: int) -> Network:
    """Double the hidden layer while the average precision on an unseen quarter of the rows rises."""
    classes = [np.flatnonzero(examples.is_fraud == kind) for kind in (True, False)]
    checked, taught = [rows[::4] for rows in classes], [np.delete(rows, np.s_[::4]) for rows in classes]
    size = min(max(map(len, taught)), _MOST_ROWS_A_CLASS)
    rows = np.concatenate([np.resize(each, size) for each in taught])  # repeats the scarcer class
    codings = list(map(_coding, fields))
    inputs = np.hstack([coding[each] for coding, each in zip(codings, examples.literals[:, rows], strict=True)])
    held_out = np.concatenate(checked)

    @cache
    def tried(width: int, penalty: float) -> tuple[float, Network]:
        # scikit-learn's penalty is not scaled by the rows, and would flatten a network on a small table.
        network = _fit(inputs, examples.is_fraud[rows], codings, width, penalty * min(1.0, size / 1000), seed)
        scores, truth = network.log_odds(examples.literals[:, held_out]), examples.is_fraud[held_out]
        return average_precision_score(truth, scores, sample_weight=examples.weights[held_out]), network

    penalty = max(_PENALTIES, key=lambda penalty: tried(_WIDTH_FOR_PENALTY, penalty)[0])
    best, failures = tried(_WIDTHS[0], penalty), 0
    for width in _WIDTHS[1:]:
        if tried(width, penalty)[0] > (1 + _LEAST_GAIN) * best[0]:
            best, failures = tried(width, penalty), 0
        elif (failures := failures + 1) == _PATIENCE:
            break
    return best[1]


def _coding(field: Field) -> NDArray[np.float32]:
    """[literals, inputs]. A range also switches on the inputs of those below it, so that neighbours learn together."""
    coding = np.eye(field.size, dtype=np.float32)
    coding[: field.ranges, : field.ranges] = np.tri(field.ranges)
    return coding[:, 1:] if field.ranges else coding


def _fit(
    inputs: NDArray[np.float32],
    is_fraud: NDArray[np.bool_],
    codings: list[NDArray[np.float32]],
    width: int,
    penalty: float,
    seed: int,
) -> Network:
    model = MLPClassifier(
        (width,), "logistic", solver="lbfgs", alpha=penalty, max_iter=_ITERATIONS, random_state=seed % 2**32
    )
    # One thread, since the order of a sum would otherwise depend on the machine's cores.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(inputs, is_fraud)
    parts = np.split(model.coefs_[0].astype(float), np.cumsum([coding.shape[1] for coding in codings])[:-1])
    tables = [coding @ part for coding, part in zip(codings, parts, strict=True)]
    return Network(tables, model.intercepts_[0].astype(float), model.coefs_[1][:, 0], float(model.intercepts_[1][0]))
