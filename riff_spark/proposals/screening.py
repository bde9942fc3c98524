"""Which features help on later rows, judged by small boosted models that are grown on the earlier ones."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import MISSING, Layout
from riff_spark.trees.histogram import best_split, build_histogram, partition

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.int32]

BINS = 96
_EARLIER = 0.6  # of the frauds
_ROUNDS, _DEPTH, _LEARNING_RATE = 20, 4, 0.5
_MOST_ODDS = 200.0  # legitimate rows to one fraud, by weight; with rarer frauds Newton's steps overshoot
_LEAST_CURVATURE, _RIDGE, _LONGEST_STEP = 0.5, 2.0, 4.0
_LEAST_SPLIT_GAIN = 8.0
_LEAST_OTHER_SIDE = 0.25
_SHORTLIST = 10
_SHORT_WARM_UP = 0.15
_PERIODS = 16  # of the later rows; a burst of fraud lies in one, and so is one piece of evidence
_PRICE, _WARM_UP_PRICE = 2.0, 100.0  # in log likelihood: of a feature, and of all the rows
_TAIL = 0.02 * 0.5 ** np.arange(7)


def coarse_codes(values: Floats, is_fraud: Mask) -> NDArray[np.uint8]:
    """Under BINS codes, cut at quantiles of all rows and of the frauds."""
    present = ~np.isnan(values)
    shares = np.concatenate([np.arange(1, 32) / 32, _TAIL, 1 - _TAIL])
    samples = (np.sort(values[among]) for among in (present, present & is_fraud))
    cuts = np.unique(np.concatenate([each[(shares * len(each)).astype(int)] if len(each) else [] for each in samples]))
    return np.where(present, cuts.searchsorted(values), MISSING).astype(np.uint8)


@dataclass(frozen=True)
class Screening:
    codes: NDArray[np.uint8]  # [features, rows]
    layout: Layout
    is_fraud: Mask
    weights: Floats
    times: Floats

    def survivors(self, handicaps: Floats, warm_ups: Floats) -> dict[int, int]:
        """Of the first features, those that the later rows would miss, each with its direction. The others always stay.

        A feature's gains count times its handicap until it has been used, so that the plainest of near twins is taken.
        Its warm-up is the share of the rows that it leaves without a value.
        """
        given = list(range(len(handicaps), len(self.codes)))

        def shortlist(longest: float) -> tuple[list[int], Floats]:
            tried = np.flatnonzero(warm_ups <= longest)
            support = self.fit([*tried, *given], np.append(handicaps[tried], np.ones(len(given))))[1].sum(axis=1)
            ranked = np.argsort(-support[: len(tried)], kind="stable")[:_SHORTLIST]
            best = [int(tried[each]) for each in ranked if support[each] > 0]
            return best, self.fit([*best, *given])[0]

        kept, likelihoods = shortlist(1.0)
        # A long window must gain, beyond one standard error, more than its warm-up loses.
        while (longest := warm_ups[kept].max(initial=0)) > _SHORT_WARM_UP:
            shorter, without = shortlist(longest / 2)
            gains = likelihoods - without
            if gains.sum() - gains.std() * np.sqrt(_PERIODS) > _WARM_UP_PRICE * longest / 2:
                break
            kept, likelihoods = shorter, without
        for feature in kept[::-1]:
            others = [each for each in kept if each != feature]
            if (without := self.fit([*others, *given])[0]).sum() + _PRICE > likelihoods.sum():
                kept, likelihoods = others, without
        support = self.fit([*kept, *given])[1]
        return {feature: _direction(*sides) for feature, sides in zip(kept, support, strict=False)}

    def fit(self, features: Sequence[int], handicaps: Floats | None = None) -> tuple[Floats, Floats]:
        """Each later period's log likelihood, and how well they bear out each feature's [falling, rising] splits."""
        is_fraud, chosen = self.is_fraud, np.array(features, np.intp)
        support, handicaps = np.zeros((len(chosen), 2)), np.ones(len(chosen)) if handicaps is None else handicaps.copy()
        if is_fraud.all() or not is_fraud.any():
            return np.zeros(_PERIODS), support
        weights = self.weights / self.weights[is_fraud].mean()
        weights = np.where(is_fraud, weights, weights * min(1, _MOST_ODDS * is_fraud.sum() / weights[~is_fraud].sum()))
        is_later = self.times > np.quantile(self.times[is_fraud], _EARLIER, method="lower")
        earlier, later = (np.flatnonzero(part).astype(np.int32) for part in (~is_later, is_later))
        scores = np.full(len(is_fraud), np.log(is_fraud.sum() / weights[~is_fraud].sum()))
        codes, layout = self.codes[chosen], Layout(*(each[chosen] for each in astuple(self.layout)))
        by_row = np.ascontiguousarray(codes.T)
        for _ in range(_ROUNDS if len(chosen) else 0):
            chances = 1 / (1 + np.exp(-scores))
            slopes, curvatures = weights * (is_fraud - chances), weights * chances * (1 - chances)
            _Tree(codes, by_row, layout, slopes, curvatures, handicaps, scores, support).grow(earlier, later, _DEPTH)
        losses, times = (weights * np.logaddexp(0, np.where(is_fraud, -scores, scores)))[later], self.times[later]
        periods = np.sort(times).searchsorted(times) * _PERIODS // max(len(times), 1)
        return -np.bincount(periods, losses, _PERIODS).astype(np.float64), support


def _direction(falling: float, rising: float) -> int:
    """1 if later rows bear out only that more is riskier, -1 if only that less is, else 0."""
    return 0 if min(falling, rising) >= _LEAST_OTHER_SIDE * max(falling, rising) else 1 if rising > falling else -1


@dataclass(frozen=True)
class _Tree:
    """One round of Newton boosting. It changes `handicaps`, `scores` and `support`."""

    codes: NDArray[np.uint8]
    by_row: NDArray[np.uint8]
    layout: Layout
    slopes: Floats
    curvatures: Floats
    handicaps: Floats
    scores: Floats
    support: Floats

    def grow(self, earlier: Positions, later: Positions, depth: int) -> None:
        feature, goes_left = self._best_split(earlier) if depth else (-1, None)
        if goes_left is None:
            step = self.slopes[earlier].sum() / (self.curvatures[earlier].sum() + _RIDGE)
            self.scores[np.concatenate([earlier, later])] += _LEARNING_RATE * np.clip(
                step, -_LONGEST_STEP, _LONGEST_STEP
            )
            return
        self.handicaps[feature] = 1
        earlier_sides, later_sides = (partition(self.codes[feature], rows, goes_left) for rows in (earlier, later))
        rises = self._contrast(*earlier_sides) > 0
        self.support[feature, int(rises)] += self._contrast(*later_sides) * (1 if rises else -1)
        for its_earlier, its_later in zip(earlier_sides, later_sides, strict=True):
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

    def _contrast(self, left: Positions, right: Positions) -> float:
        """How much riskier the right side is than the model expects, in standard errors."""
        sums = np.array([[each[rows].sum() for each in (self.slopes, self.curvatures)] for rows in (left, right)])
        slopes, curvatures = sums[:, 0], sums[:, 1] + _RIDGE
        return float(np.diff(slopes / curvatures)[0] / np.sqrt((1 / curvatures).sum()))
