"""Short descriptions of the fraud in rows that no rule flags: trees propose them, and the sample settles them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from riff_spark.features.block import MISSING, Block, Candidate, codes_of, mask_of
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.features.prepared import Prepared
from riff_spark.features.space import FeatureSpace
from riff_spark.features.split import Role
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums
from riff_spark.trees.bagging import BagGrower
from riff_spark.trees.growth import TreeOptions

_MOST_DESCRIPTIONS = 5
_TREES = TreeOptions(30, 3, 5, 0.5)
_BAGS = 6
_POLISHED = 10  # candidates, for each description
_NATS_A_CONDITION = 8.0  # about what the best of a few thousand conditions gains by chance
_LEAST_SHARE = 0.02  # of the missed frauds


def describe_missed(prepared: Prepared, seed: int) -> list[Candidate]:
    """`prepared` leaves out the flagged rows. Each description is chosen on the rows that the earlier ones leave."""
    space, left = prepared.space, prepared.sample
    frauds, legitimate, _ = map(int, prepared.totals(*Role) - prepared.left_out.sum(axis=0))
    grower = BagGrower(prepared.blocks, frauds, legitimate, space.layout, False)
    candidates = space.union(grower.bagged_nodes(("cart", "figs"), _TREES, _BAGS, seed))
    least = _LEAST_SHARE * np.count_nonzero(left.classes == FRAUD)
    found: list[Candidate] = []
    while candidates and len(found) < _MOST_DESCRIPTIONS and np.any(left.classes == FRAUD):
        leading = np.argsort(-_gains(candidates, left, least), kind="stable")[:_POLISHED]
        pool = space.union(_polished(candidates[place], left, space) for place in leading)
        if not pool or (gains := _gains(pool, left, least)).max() <= 0:
            break
        found.append(pool[gains.argmax()])
        left = left.take(~Program.of(found[-1:]).any(left.codes))
    return found


def _gains(candidates: list[Candidate], rows: Block, least_frauds: float) -> NDArray[np.float64]:
    """Weighted rows say which is best, but only the sample's own rows are evidence against chance."""
    weights, price = _weights(rows), _NATS_A_CONDITION * np.array(list(map(len, candidates)))
    sums = Bitmaps.of(Program.of(candidates), rows, weights).sums()
    is_real = (_evidence(sums[:, :2], np.count_nonzero(weights, axis=0)) > price) & (sums[:, 0] >= least_frauds)
    return np.where(is_real, _evidence(sums[:, 3:], weights.sum(axis=0)) - price, 0.0)


def _polished(candidate: Candidate, rows: Block, space: FeatureSpace) -> Candidate:
    """A tree sets a threshold before it knows the conditions below it, so each is set again, or dropped."""
    terms, weights = dict(candidate), _weights(rows)
    for feature in [*terms] * 2:
        if feature not in terms:
            continue
        inside = np.ones(len(rows), bool)
        for other in terms.keys() - {feature}:
            inside &= codes_of(terms[other])[rows.codes[other]]
        by_code = np.column_stack([np.bincount(rows.codes[feature, inside], each, 256) for each in weights[inside].T])
        kind = space.features[feature]
        options = np.array([*_variants(codes_of(terms[feature]), by_code, kind.ordered)])
        gains = _evidence(options @ by_code, weights.sum(axis=0))
        has_two_bounds = kind.ordered & ~options[:, 0] & ~options[:, kind.bins - 1]
        terms[feature] = mask_of(options[np.argmax(gains - _NATS_A_CONDITION * has_two_bounds)])
        if (
            len(terms) > 1
            and gains.max() - _evidence(by_code.sum(axis=0)[None], weights.sum(axis=0)) < _NATS_A_CONDITION
        ):
            del terms[feature]
    return tuple(sorted(terms.items()))


def _variants(passes: NDArray[np.bool_], by_code: NDArray[Any], is_ordered: bool) -> Iterator[NDArray[np.bool_]]:
    """A range with one of its bounds moved or gone, or a set with one category less."""
    yield passes
    codes, own = np.arange(256), np.flatnonzero(passes[:MISSING])
    if not is_ordered:
        yield from (passes & (codes != code) for code in own)
    elif len(own):
        seen, missing = np.flatnonzero(by_code[:MISSING].any(axis=1)), passes & (codes == MISSING)
        lows, highs = [0, *seen[seen <= own[-1]]], [MISSING - 1, *seen[seen >= own[0]]]
        for low, high in [*((low, own[-1]) for low in lows), *((own[0], high) for high in highs)]:
            yield (codes >= low) & (codes <= high) | missing


def _weights(rows: Block) -> Sums:
    return np.asarray((rows.classes[:, None] == [FRAUD, LEGITIMATE]) * rows.weights[:, None], np.int64)


def _evidence(sums: NDArray[Any], totals: NDArray[Any]) -> NDArray[np.float64]:
    """The log-likelihood that is gained when these frauds and legitimate rows have a higher fraud rate of their own."""
    parts = np.array([sums, totals - sums])
    expected = parts.sum(axis=2, keepdims=True) * totals / totals.sum()
    return np.where(sums[:, 0] > expected[0, :, 0], rel_entr(parts, expected).sum(axis=(0, 2)), 0.0)
