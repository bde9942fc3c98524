"""Whether a group of rows differs from the rest by more than a search would find in noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from riff_spark.features.block import MISSING_BIT, Block, Candidate
from riff_spark.features.feature import Feature
from riff_spark.features.labels import FRAUD
from riff_spark.features.space import FeatureSpace
from riff_spark.methods.refine.plainness import plainness
from riff_spark.selection.bitmaps import Words
from riff_spark.selection.gain import BENEFIT, COST, Prices
from riff_spark.selection.sample import SearchSample

Counts = tuple[int, int]  # frauds, legitimate rows

MOST_CONDITIONS = 3
_DOUBT = 2.0  # nats of evidence that a finding needs beyond the cost of naming it
_DISTINCT_CUTS = 30  # neighbouring thresholds select nearly the same rows, so they count as one try
_NATS_A_CONDITION = 3.0  # while proposing; what is proposed is then charged in full


def evidence(inside: Counts, whole: Counts) -> float:
    """The log-likelihood ratio of two fraud rates against one; negative when the inside has the lower rate."""
    outside = whole[0] - inside[0], whole[1] - inside[1]
    ratio = max(0.0, _likelihood(inside) + _likelihood(outside) - _likelihood(whole))
    return math.copysign(ratio, inside[0] * outside[1] - inside[1] * outside[0])


def _likelihood(counts: Counts) -> float:
    return sum(count * math.log(count / sum(counts)) for count in counts if count)


def _choices(feature: Feature, mask: int) -> float:
    """The logarithm of the number of conditions on this feature that are as simple as this one."""
    named, bounds = len(feature.named(mask)), len(feature.bounds(mask))
    nats = math.log(2) * (1 + (0 < mask & ~MISSING_BIT < mask))
    nats += math.log(math.comb(feature.bins - 1, named) * max(named, 1))
    return nats + bounds * math.log(min(feature.bins, _DISTINCT_CUTS)) + (bounds == 2)


class Cases:
    """A sample that was thinned by class. Evidence rests on the rows it has, and estimates on what they stand for."""

    def __init__(self, sample: Block, space: FeatureSpace, seeking_frauds: bool) -> None:
        is_fraud = sample.classes == FRAUD
        self.space, self._seeking_frauds = space, seeking_frauds
        self.weights = [float(sample.weights[kind].max(initial=1)) for kind in (is_fraud, ~is_fraud)]
        sought, ones = is_fraud == seeking_frauds, np.ones(len(sample), np.float32)
        lanes = np.column_stack([sought, ~sought, ones, 0 * ones]).astype(np.float64)
        usable = np.flatnonzero(space.layout.usable)
        self.sample = SearchSample(replace(sample, weights=ones), lanes, space, usable, MOST_CONDITIONS, None)

    def counts(self, rows: Words, candidate: Candidate = ()) -> Counts:
        sums = self.sample.sums(rows & self.sample.bits(candidate))
        sought, others = int(sums[BENEFIT]), int(sums[COST])
        return (sought, others) if self._seeking_frauds else (others, sought)

    def surplus(self, candidate: Candidate, inside: Counts, whole: Counts) -> float:
        """Evidence that the candidate is rich in the class sought, less the cost of having picked it among so many."""
        choices = sum(_choices(self.space.features[position], mask) for position, mask in candidate)
        cost = _DOUBT + choices + len(candidate) * math.log(len(self.sample.features))
        return evidence(inside, whole) * (1 if self._seeking_frauds else -1) * plainness(candidate, self.space) - cost

    def completions(self, stem: Candidate, rows: Words, prices: Sequence[Prices], count: int) -> Iterator[Candidate]:
        for each in prices:
            yield from filter(self.sample.is_readable, self.sample.completions(stem, rows, each, count))

    def prices(self, whole: Counts, odds_ratios: Sequence[float]) -> list[Prices]:
        """For each ratio, prices that make a gain the evidence for so many times the odds of the sought class."""
        sought, others = whole if self._seeking_frauds else whole[::-1]
        prices = []
        for ratio in odds_ratios:
            cost = math.log((ratio * sought + others) / (sought + others))
            benefit = math.log(ratio) - cost
            prices.append(Prices(cost / benefit, _NATS_A_CONDITION / benefit, average_gain=0.0, prior_rows=0.0))
        return prices
