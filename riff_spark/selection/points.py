"""A first points rule: yes/no items chosen by logistic loss, forward and then by swaps, with their weights rounded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from riff_spark.features.block import MISSING, MISSING_BIT, Checklist, Term, codes_of, mask_of
from riff_spark.features.feature import Feature
from riff_spark.selection.bitmaps import Words, unpacked
from riff_spark.selection.gain import BENEFIT, COST, OR_MISSING, Floats, Prices, edge_lengths, value_length
from riff_spark.selection.sample import SearchSample
from riff_spark.trees.histogram import LONGEST_SET

# A row's case for an alert and its case against cancel by this share, which aims the fit at the threshold.
_CANCELLED = 0.8
_RIDGE = 1.0  # in frauds
_FINALISTS = 8
_LENGTH_DISCOUNT = 0.3
_TOP_POINTS = range(2, 8)


def fit_checklist(sample: SearchSample, rows: Words, prices: Prices, most_items: int) -> Checklist | None:
    """For the rows of a bitmap. None if fewer than two items help."""
    with threadpool_limits(1):  # sums over several threads round differently
        regression = _Regression(sample, rows, prices)
        fit = regression.fitted([], np.zeros(1))
        for _ in range(most_items):
            fit = regression.extended(fit)
        for item in fit.items:
            if item in fit.items:
                fit = min(fit, regression.extended(regression.without(fit, item)), key=lambda each: each.loss)
        return max(_rounded(sample, rows, prices, fit), key=lambda each: sample.score(each, rows, prices), default=None)


@dataclass(frozen=True)
class _Fit:
    items: list[Term]
    weights: Floats  # the intercept, and then one for each item
    design: Floats  # [weights, rows]
    gradient: Floats  # by row, as is the curvature
    curvature: Floats
    hessian: Floats
    loss: float


class _Regression:
    """The odds are those of a row's benefit to its cost at λ, so an alert pays where they are over 1."""

    def __init__(self, sample: SearchSample, rows: Words, prices: Prices) -> None:
        self._sample, self._rows = sample, rows
        self._at = np.flatnonzero(unpacked(rows, len(sample.block)))
        pro, con = sample.lanes[self._at, BENEFIT], prices.spending * sample.lanes[self._at, COST]
        cancelled = _CANCELLED * np.minimum(pro, con)
        self._pro, self._both = pro - cancelled, pro + con - 2 * cancelled

    def fitted(self, items: list[Term], weights: Floats) -> _Fit:
        """By Newton's method from `weights`. An item that would take points away is left out."""
        design = np.array([np.ones(len(self._at)), *map(self._column, items)])
        for _ in range(20):
            log_odds = weights @ design
            share = expit(log_odds)
            gradient, curvature = self._pro - self._both * share, self._both * share * (1 - share)
            ridge = _RIDGE * np.append(1e-6, np.ones(len(items)))
            hessian = (design * curvature) @ design.T + np.diag(ridge)
            step = np.linalg.solve(hessian, design @ gradient - ridge * weights)
            if np.abs(step).max() < 0.02:
                break
            weights = weights + step / max(1.0, np.abs(step).max() / 1.5)
        loss = self._both @ np.logaddexp(0, log_odds) - self._pro @ log_odds + ridge @ weights**2 / 2
        fit = _Fit(items, weights, design, gradient, curvature, hessian, float(loss))
        return self.without(fit, items[np.argmin(weights[1:])]) if (weights[1:] < 0).any() else fit

    def without(self, fit: _Fit, item: Term) -> _Fit:
        at = fit.items.index(item)
        weights = np.delete(fit.weights, at + 1)
        weights[0] += fit.weights[at + 1] * fit.hessian[0, at + 1] / fit.hessian[0, 0]
        return self.fitted(fit.items[:at] + fit.items[at + 1 :], weights)

    def extended(self, fit: _Fit) -> _Fit:
        """With the item that lowers the loss most, once all weights have made room for it."""
        sample, lanes = self._sample, np.zeros((len(self._sample.block), 4))
        lanes[self._at, 0], lanes[self._at, 1] = fit.gradient, fit.curvature
        histograms = zip(sample.features.tolist(), sample.histogram(self._rows, lanes=lanes), strict=True)
        offers = [_best_item(sample.space.features[at], at, sums[:, :2]) for at, sums in histograms]
        best = sorted(offers, reverse=True)[:_FINALISTS]
        finalists = [(discount, item) for gain, discount, item in best if gain > 0 and item not in fit.items]
        if not finalists:
            return fit
        discounts, items = zip(*finalists, strict=True)
        columns = np.array(list(map(self._column, items)))
        shared = (columns * fit.curvature) @ fit.design.T
        explained = np.einsum("ij,ji->i", shared, np.linalg.solve(fit.hessian, shared.T))
        gains = np.maximum(columns @ fit.gradient, 0) ** 2 / (shared[:, 0] - explained + _RIDGE) * discounts
        return self.fitted([*fit.items, items[np.argmax(gains)]], np.append(fit.weights, 0))

    def _column(self, item: Term) -> Floats:
        return codes_of(item[1]).astype(np.float64)[self._sample.block.codes[item[0], self._at]]


def _best_item(feature: Feature, position: int, sums: Floats) -> tuple[float, float, Term]:
    """Its gain, the discount for its length that is part of that, and the item. `sums` is [codes, 2]."""
    ranks, steps = np.arange(feature.bins), np.arange(feature.bins + 1)
    if feature.ordered:
        lengths = np.concatenate([[0], edge_lengths(feature)[: feature.bins - 1], [0]])
        orders = [(ranks[::step], lengths[::step]) for step in (1, -1) if step != feature.direction]
    else:
        named = np.minimum(steps, feature.bins - steps)
        lengths = np.where(named <= LONGEST_SET, value_length(feature) * np.maximum(named - 1, 0), np.inf)
        orders = [(np.argsort(-sums[ranks, 0] / (sums[ranks, 1] + _RIDGE), kind="stable"), lengths)]
    best, total = (0.0, 0.0, (position, 0)), sums.sum(axis=0)
    for order, lengths in orders:
        taken = np.concatenate([np.zeros((1, 2)), sums[order].cumsum(axis=0)])
        for missing in range(1 + feature.has_missing):
            gradient, curvature = (taken + missing * sums[MISSING]).T
            discounts = 1 / (1 + _LENGTH_DISCOUNT * (lengths + OR_MISSING * missing * (steps > 0)))
            spread = curvature * (1 - curvature / (total[1] + 1e-9))  # what the intercept does not explain
            gains = np.maximum(gradient, 0) ** 2 / (spread + _RIDGE) * discounts
            count = int(np.argmax(gains))
            mask = feature.tidy(mask_of(np.isin(np.arange(256), order[:count])) | MISSING_BIT * missing)
            is_readable = mask not in (0, feature.every_code) and len(feature.named(mask)) <= LONGEST_SET
            if gains[count] > best[0] and is_readable:
                best = float(gains[count]), float(discounts[count]), (position, mask)
    return best


def _rounded(sample: SearchSample, rows: Words, prices: Prices, fit: _Fit) -> Iterator[Checklist]:
    """The weights on each scale of whole points, with the threshold that gains most."""
    lanes = sample.lanes[unpacked(rows, len(sample.block))]
    for top in _TOP_POINTS if fit.weights[1:].any() else ():
        points = np.rint(top * fit.weights[1:] / fit.weights[1:].max()).astype(int)
        scores = (points @ fit.design[1:]).astype(int)
        sums = np.column_stack([np.bincount(scores, lane, points.sum() + 1) for lane in lanes.T])[::-1].cumsum(axis=0)
        threshold = points.sum() - np.argmax(prices.gain(sums[:-1]))
        if sample.is_readable(checklist := Checklist(fit.items, points.tolist(), int(threshold))):
            yield checklist
