"""Short descriptions of the fraud in rows that no rule flags."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from riff_spark.features.block import Candidate
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import Role
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums
from riff_spark.selection.coverage import pick_greedily
from riff_spark.trees.bagging import BagGrower
from riff_spark.trees.growth import TreeOptions

MOST_DESCRIPTIONS = 5
_TREES = TreeOptions(30, 3, 5, 0.5)
_BAGS = 12
_NATS_A_CONDITION = 8.0  # about what the best of a few thousand conditions gains by chance
_LEAST_SHARE = 0.02  # of the missed frauds


def describe_missed(prepared: Prepared, seed: int) -> list[Candidate]:
    """`prepared` leaves out the flagged rows. Each description is chosen on the rows that the earlier ones leave."""
    totals = prepared.totals(*Role) - prepared.left_out.sum(axis=0)
    grower = BagGrower(prepared.blocks, int(totals[0]), int(totals[1]), prepared.space.layout, False)
    candidates = prepared.space.union(grower.bagged_nodes(("cart", "figs"), _TREES, _BAGS, seed))
    if not candidates:
        return []
    program, lengths = Program.of(candidates), np.array(list(map(len, candidates)))

    def choose(added: list[Sums], sums: Sums) -> int | None:
        gains = _evidence(sums, totals - sum(added)) - _NATS_A_CONDITION * lengths
        gains[sums[:, 0] < _LEAST_SHARE * totals[0]] = 0
        return int(gains.argmax()) if gains.max() > 0 and len(added) < MOST_DESCRIPTIONS else None

    bitmaps = prepared.blocks.derive(lambda block: Bitmaps.of(program, block))
    try:
        return [candidates[pick] for pick in pick_greedily(bitmaps, choose, [], lambda _: [])[0]]
    finally:
        bitmaps.release()


def _evidence(sums: Sums, totals: Sums) -> NDArray[np.float64]:
    """The log-likelihood that is gained when a candidate's rows have a fraud rate of their own, if that is higher."""
    rates = totals[:2] / max(totals[:2].sum(), 1)
    parts = np.array([sums[:, :2], totals[:2] - sums[:, :2]])
    expected = parts.sum(axis=2, keepdims=True) * rates
    return np.where(sums[:, 0] > expected[0, :, 0], rel_entr(parts, expected).sum(axis=(0, 2)), 0.0)
