"""Algorithm 1 of the RIFF paper: take the most precise rule on the uncovered rows until the budget is spent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.dataflow import Blocks
from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import Block, Candidate
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums
from riff_spark.selection.coverage import pick_greedily

_GUESS_BITS = 400_000_000
_STEPS_GUESSED = 4


@dataclass(frozen=True)
class PlainSelection:
    picks: list[Candidate]  # r_1 to r_l; the last may pass the budget
    added: list[Sums]  # by each pick, on the selection rows
    rho: float = 1.0  # the probability of the last pick at which the expected spending meets the budget

    @property
    def published(self) -> list[Candidate]:
        """The prefix that fits the budget."""
        return self.picks if self.rho == 1 else self.picks[:-1]

    def expected(self, without_last: float, with_last: float) -> float:
        return (1 - self.rho) * without_last + self.rho * with_last


@dataclass(frozen=True)
class PlainSelector:
    """`totals` are the class counts of `blocks`. `sample` only serves to guess the next picks."""

    blocks: Blocks[Block]
    totals: Sums
    sample: Block
    budget: Budget
    kept: Candidate | None = None
    max_rules: int | None = None
    min_precision: float = 0.0

    def select(self, candidates: Sequence[Candidate]) -> PlainSelection:
        if not candidates:
            return PlainSelection([], [])
        pool, taken = ([*candidates, self.kept], [len(candidates)]) if self.kept else (list(candidates), [])
        program = Program.of(pool)
        bitmaps = self.blocks.derive(lambda block: Bitmaps.of(program, block))
        try:
            alone = bitmaps.fold(Bitmaps.sums, add)
            if alone is None:
                return PlainSelection([], [])
            allowance = self.budget.allowance(self.totals) - self.budget.spent(alone[taken]).sum()
            eligible = alone[:, 0] >= self.min_precision * (alone[:, 0] + alone[:, 1]) - 1e-9

            def choose(added: list[Sums], sums: Sums) -> int | None:
                is_done = self._spent(added) >= allowance or len(added) == self.max_rules
                return None if is_done else _most_precise(sums, eligible)

            picks, added = pick_greedily(bitmaps, choose, taken, self._guesser(program, eligible))
        finally:
            bitmaps.release()
        excess = self._spent(added) - allowance
        rho = float(1 - excess / self._spent(added[-1:])) if picks and excess > 0 else 1.0
        return PlainSelection([pool[pick] for pick in picks], added, rho)

    def _spent(self, added: list[Sums]) -> int:
        return sum(int(self.budget.spent(sums)) for sums in added)

    def _guesser(self, program: Program, eligible: NDArray[np.bool_]) -> Callable[[list[int]], list[int]]:
        sample = self.sample.take(np.arange(min(len(self.sample), _GUESS_BITS // len(eligible))))
        bitmaps, weights = Bitmaps.of(program, sample), [self.sample.fraud_weight, 1, 1]

        def guess(picks: list[int]) -> list[int]:
            ahead: list[int] = []
            while len(ahead) < _STEPS_GUESSED:
                if (pick := _most_precise(bitmaps.sums(picks + ahead) * weights, eligible)) is None:
                    break
                ahead.append(pick)
            return ahead

        return guess


def _most_precise(sums: NDArray[Any], eligible: NDArray[np.bool_]) -> int | None:
    """Ties go to the rule with more frauds, then to the earlier. A rule that adds no fraud is never picked."""
    frauds = np.where(eligible, sums[:, 0], 0)
    if not frauds.any():
        return None
    precision = frauds / np.maximum(frauds + sums[:, 1], 1e-9)
    return int(np.argmax(np.where(precision == precision.max(), frauds, -1)))
