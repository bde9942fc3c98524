"""Logistic regression on counts."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from riff_spark.methods.scorecard.card import Numbers, Regression


def fit_regression(inputs: NDArray[Any], counts: NDArray[Any], lowering: Collection[int] = ()) -> Regression:
    """`inputs` is [inputs, patterns], `counts` is [patterns, (frauds, legitimate)].

    The `lowering` inputs get no positive weight. scikit-learn's default penalty pulls the weights to 0.
    """
    frauds, legitimate = counts.sum(axis=0)
    weights, used = np.zeros(len(inputs)), np.ones(len(inputs), bool)
    while frauds and legitimate and used.any():
        patterns, kinds = np.nonzero(counts)
        model = LogisticRegression(solver="newton-cholesky", tol=1e-10)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(sparse.csr_array(inputs[used].T).astype(float)[patterns], kinds == 0, counts[patterns, kinds])
        weights[used] = model.coef_[0]
        if not (wrong := [place for place in lowering if weights[place] > 0]):
            return Regression(intercept=float(model.intercept_[0]), weights=weights.tolist())
        used[wrong], weights[wrong] = False, 0
    return Regression(intercept=float(logit((frauds + 0.5) / (frauds + legitimate + 1))), weights=[0.0] * len(inputs))


def log_losses(log_odds: Numbers, counts: NDArray[Any]) -> Numbers:
    """Summed over each pattern's rows, in nats."""
    return np.asarray(counts[..., 0] * np.logaddexp(0, -log_odds) + counts[..., 1] * np.logaddexp(0, log_odds))
