"""Which features help on later rows: boosted trees grow on the earlier ones, and each split is judged on the later."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import MISSING, Layout
from riff_spark.trees.histogram import best_split, build_histogram, partition

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.int32]

BINS = 96
_EARLIER = 0.6  # of the frauds
_ROUNDS, _DEPTH, _LEARNING_RATE = 30, 4, 0.3
_MOST_ODDS = 200.0  # legitimate rows to one fraud, by weight; with rarer frauds Newton's steps overshoot
_LEAST_CURVATURE, _RIDGE, _LONGEST_STEP = 0.5, 2.0, 4.0
_LEAST_SPLIT_GAIN = 8.0
_LEAST_OTHER_SIDE = 0.2
_TAIL = 0.02 * 0.5 ** np.arange(7)


def coarse_codes(values: Floats, is_fraud: Mask) -> NDArray[np.uint8]:
    """Under BINS codes, cut at quantiles of all rows and of the frauds."""
    present = ~np.isnan(values)
    shares = np.concatenate([np.arange(1, 32) / 32, _TAIL, 1 - _TAIL])
    samples = (np.sort(values[among]) for among in (present, present & is_fraud))
    cuts = np.unique(np.concatenate([each[(shares * len(each)).astype(int)] if len(each) else [] for each in samples]))
    return np.where(present, cuts.searchsorted(values), MISSING).astype(np.uint8)


def later_gains(
    codes: NDArray[np.uint8], layout: Layout, is_fraud: Mask, weights: Floats, times: Floats, handicaps: Floats
) -> Floats:
    """The log likelihood that each feature's splits gain on the later rows. `codes` is [features, rows].

    The result is [feature, (splits whose lower side is riskier, those whose upper side is)].
    Until a feature has been used, its gains count times its handicap, so that near twins do not share the credit.
    """
    gains = np.zeros((len(codes), 2))
    if not is_fraud.any() or is_fraud.all():
        return gains
    weights = weights / weights[is_fraud].mean()
    weights = np.where(is_fraud, weights, weights * min(1, _MOST_ODDS * is_fraud.sum() / weights[~is_fraud].sum()))
    is_later = times > np.quantile(times[is_fraud], _EARLIER, method="lower")
    scores = np.full(len(is_fraud), np.log(is_fraud.sum() / weights[~is_fraud].sum()))
    earlier, later = (np.flatnonzero(part).astype(np.int32) for part in (~is_later, is_later))
    by_row, handicaps = np.ascontiguousarray(codes.T), handicaps.copy()
    for _ in range(_ROUNDS):
        chances = 1 / (1 + np.exp(-scores))
        slopes, curvatures = weights * (is_fraud - chances), weights * chances * (1 - chances)
        _Tree(codes, by_row, layout, slopes, curvatures, handicaps, scores, gains).grow(earlier, later, _DEPTH)
    return gains


def direction(gains: Floats) -> int:
    """1 if later rows bear out only that more is riskier, -1 if only that less is, else 0."""
    falling, rising = gains
    return 0 if min(falling, rising) > _LEAST_OTHER_SIDE * max(falling, rising) else 1 if rising > falling else -1


@dataclass(frozen=True)
class _Tree:
    """One round of Newton boosting. It changes `handicaps`, `scores` and `gains`."""

    codes: NDArray[np.uint8]
    by_row: NDArray[np.uint8]
    layout: Layout
    slopes: Floats
    curvatures: Floats
    handicaps: Floats
    scores: Floats
    gains: Floats

    def grow(self, earlier: Positions, later: Positions, depth: int) -> None:
        feature, goes_left = self._best_split(earlier) if depth else (-1, None)
        if goes_left is None:
            self.scores[np.concatenate([earlier, later])] += self._step(earlier)
            return
        self.handicaps[feature] = 1
        sides = list(zip(*(partition(self.codes[feature], rows, goes_left) for rows in (earlier, later)), strict=True))
        rises = self._step(sides[1][0]) > self._step(sides[0][0])
        self.gains[feature, int(rises)] += sum(self._gain(*side) for side in sides) - self._gain(earlier, later)
        for its_earlier, its_later in sides:
            self.grow(its_earlier, its_later, depth - 1)

    def _best_split(self, rows: Positions) -> tuple[int, Mask | None]:
        histogram, layout = build_histogram(self.by_row, rows, self.curvatures, self.slopes), self.layout
        best: tuple[float, int, Mask | None] = (_LEAST_SPLIT_GAIN, -1, None)
        for handicap in np.unique(self.handicaps)[::-1]:
            allowed = self.handicaps == handicap
            gain, feature, goes_left = best_split(histogram, layout.bins, layout.unordered, allowed, _LEAST_CURVATURE)
            if gain * handicap > best[0]:
                best = (gain * handicap, feature, goes_left)
        return best[1:]

    def _step(self, rows: Positions) -> float:
        step = self.slopes[rows].sum() / (self.curvatures[rows].sum() + _RIDGE)
        return float(_LEARNING_RATE * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))

    def _gain(self, earlier: Positions, later: Positions) -> float:
        step = self._step(earlier)
        return float(step * self.slopes[later].sum() - step**2 / 2 * self.curvatures[later].sum())
