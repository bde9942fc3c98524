"""Where the search looks: the promising candidates, their features, and a sample rich in the rows they cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.dataflow import Blocks
from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import Block, Candidate, gathered, stride
from riff_spark.features.labels import FRAUD, UNLABELLED
from riff_spark.selection.bitmaps import Program, Sums, unpacked

_PRIOR_ROWS = 20
_MOST_CANDIDATES = 2000
_MOST_FEATURES = 48
_WIDEST_CANDIDATE = 15  # budgets
_HOT_REGION = 8  # budgets
_HOT_CANDIDATES = 400
# Most sample rows for each stratum: [legitimate or unlabelled, fraud] × [outside, inside the hot region].
_STRATUM_ROWS = np.array([[20_000, 20_000], [8_000, 12_000]])


def shortlist(candidates: Sequence[Candidate], counts: Sums, totals: Sums, budget: Budget) -> list[Candidate]:
    """The candidates that beat the base rate, by falling precision shrunken toward it."""
    base_rate = totals[0] / (totals[0] + totals[1])
    precision = (counts[:, 0] + _PRIOR_ROWS * base_rate) / (counts[:, 0] + counts[:, 1] + _PRIOR_ROWS)
    narrow = counts[:, 1] <= _WIDEST_CANDIDATE * budget.allowance(totals) + _PRIOR_ROWS
    order = np.argsort(-precision - narrow, kind="stable")
    return [candidates[at] for at in order[precision[order] > base_rate][:_MOST_CANDIDATES]]


def leading_features(ranked: Sequence[Candidate], usable: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The features that the best candidates lean on most."""
    votes = np.zeros(len(usable))
    for rank, candidate in enumerate(ranked):
        votes[[feature for feature, _ in candidate]] += 1 / (rank + 100)
    order = np.argsort(-votes, kind="stable")
    return np.sort(order[usable[order]][:_MOST_FEATURES])


@dataclass(frozen=True)
class Focus:
    """A budget of 0.1% rests on one legitimate row in a thousand; sampling where the candidates fire keeps those."""

    hot: Program
    strides: NDArray[np.int64]
    with_unlabelled: bool

    @classmethod
    def of(cls, ranked: Sequence[Candidate], pilot: Block, totals: Sums, budget: Budget) -> "Focus":
        """`pilot` is a weighted sample of the rows whose class counts are `totals`."""
        is_fraud = pilot.classes == FRAUD
        members: list[Candidate] = []
        inside = np.zeros(len(pilot), np.bool_)
        for candidate, bits in zip(ranked, Program.of(ranked).cover(pilot.codes), strict=True):
            wider = inside | unpacked(bits, len(pilot))
            if wider.sum() > inside.sum() and len(members) < _HOT_CANDIDATES:
                if pilot.weights[wider & ~is_fraud].sum() > _HOT_REGION * budget.allowance(totals):
                    break
                members.append(candidate)
                inside = wider
        with_unlabelled = budget.kind == "alert_rate"
        sizes = np.array([totals[1] + with_unlabelled * totals[2], totals[0]])
        shares = np.array([(inside[kind].sum() + 1) / (kind.sum() + 2) for kind in (~is_fraud, is_fraud)])
        expected = sizes[:, None] * np.column_stack([1 - shares, shares])
        return cls(Program.of(members), np.vectorize(stride)(expected, _STRATUM_ROWS), with_unlabelled)

    def sample(self, blocks: Blocks[Block]) -> Block | None:
        hot, strides, with_unlabelled = self.hot, self.strides, self.with_unlabelled

        def step(block: Block) -> list[Block]:
            by_row = strides[(block.classes == FRAUD).astype(int), hot.any(block.codes).astype(int)]
            return [block.thinned(by_row * (with_unlabelled | (block.classes != UNLABELLED)), salt=1)]

        parts = blocks.fold(step, list.__iadd__)
        return gathered(parts) if parts else None
