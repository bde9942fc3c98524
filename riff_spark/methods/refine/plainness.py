"""Plainer forms of a condition, and what plainness is worth: an analyst writes 0.7, not 0.68015."""

from collections.abc import Iterator

from riff_spark.features.block import MISSING_BIT, Candidate
from riff_spark.features.feature import Feature, code_range
from riff_spark.features.space import FeatureSpace

_PLAIN_DIGITS = 2
_A_DIGIT_MORE = 0.99
_A_SECOND_BOUND = 0.97
_NEAR_EDGES = 8


def plainness(candidate: Candidate, space: FeatureSpace) -> float:
    """A factor for the candidate's score: 1 when every number has one round bound, else a little less."""
    factor = 1.0
    for position, mask in candidate:
        feature = space.features[position]
        lengths = [feature.edge_digits[edge] for edge in feature.bounds(mask)]
        factor *= _A_DIGIT_MORE ** sum(max(count - _PLAIN_DIGITS, 0) for count in lengths)
        factor *= _A_SECOND_BOUND if len(lengths) == 2 else 1
    return factor


def plainer(candidate: Candidate, space: FeatureSpace) -> Iterator[Candidate]:
    """The candidate with one listed value fewer, one bound fewer, or one bound rounder."""
    for at, (position, mask) in enumerate(candidate):
        for other in _plainer_masks(space.features[position], mask):
            if tidied := space.tidy((*candidate[:at], (position, other), *candidate[at + 1 :])):
                yield tidied


def _plainer_masks(feature: Feature, mask: int) -> Iterator[int]:
    yield from (mask ^ (1 << code) for code in feature.named(mask))
    if feature.ordered and mask & ~MISSING_BIT:
        first, last = code_range(mask & ~MISSING_BIT)
        ranges = [(0, last), (first, feature.bins - 1)]
        ranges += [(edge + 1, last) for edge in _rounder_edges(feature, first - 1)]
        ranges += [(first, edge) for edge in _rounder_edges(feature, last)]
        yield from (((2 << high) - (1 << low)) | (mask & MISSING_BIT) for low, high in ranges if low <= high)


def _rounder_edges(feature: Feature, edge: int) -> list[int]:
    if not 0 <= edge < feature.bins - 1 or (length := feature.edge_digits[edge]) <= _PLAIN_DIGITS:
        return []
    near = range(max(edge - _NEAR_EDGES, 0), min(edge + _NEAR_EDGES + 1, feature.bins - 1))
    return [other for other in near if feature.edge_digits[other] < length]
