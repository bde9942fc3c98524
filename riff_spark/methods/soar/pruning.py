"""Which extracted rules stay, judged by their counts on all the fitting rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add

import numpy as np

from riff_spark.base.dataflow import Blocks
from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import Candidate
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums
from riff_spark.selection.coverage import pick_greedily

_LEAST_ADDED_FRAUDS = 3
_LEAST_ADDED_SHARE = 0.002  # of all frauds
_DOUBT_SHARE = 0.02  # of all frauds: legitimate rows that each rule is charged with, so that broad rules come first


@dataclass(frozen=True)
class Pruner:
    prepared: Prepared
    budget: Budget
    least_precision: float
    most_rules: int | None

    def prune(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Take the most precise rule on the rows left, while one fits the budget, adds frauds and is precise enough."""
        if not candidates:
            return []
        pool = self.prepared.with_kept(list(candidates))
        program, taken = Program.of(pool), list(range(len(pool) - len(candidates)))
        bitmaps = self.prepared.blocks.only(FIT_ROLES).derive(lambda block: Bitmaps.of(program, block))
        try:
            allowance = self.budget.allowance(self._totals)
            allowance -= self.budget.spent(_added_by_each(bitmaps, taken, [])).sum() if taken else 0

            def choose(added: list[Sums], sums: Sums) -> int | None:
                left = allowance - sum(map(self.budget.spent, added))
                return None if len(added) == self.most_rules else self._best(sums, left)

            picks, _ = pick_greedily(bitmaps, choose, taken, self._guesser(program, allowance))
            # Later rules may have made an earlier one needless.
            while len(picks) > 1 and (frauds := _added_by_each(bitmaps, picks, taken)[:, 0]).min() < self._least_frauds:
                del picks[int(frauds.argmin())]
        finally:
            bitmaps.release()
        return [pool[pick] for pick in picks]

    @property
    def _totals(self) -> Sums:
        return self.prepared.totals(*FIT_ROLES)

    @property
    def _least_frauds(self) -> float:
        return float(max(_LEAST_ADDED_FRAUDS, _LEAST_ADDED_SHARE * self._totals[0]))

    def _best(self, sums: Sums, allowance: float) -> int | None:
        frauds, alerts = sums[:, 0], sums[:, 0] + sums[:, 1]
        eligible = (frauds >= self._least_frauds) & (frauds >= self.least_precision * alerts)
        eligible &= self.budget.spent(sums) <= allowance
        return int(np.argmax(eligible * frauds / (alerts + _DOUBT_SHARE * self._totals[0]))) if eligible.any() else None

    def _guesser(self, program: Program, allowance: float) -> Callable[[list[int]], list[int]]:
        sample = self.prepared.sample
        bitmaps = Bitmaps.of(program, sample)
        weights = [sample.weights[sample.classes == kind].mean() for kind in (FRAUD, LEGITIMATE)]

        def guess(picks: list[int]) -> list[int]:
            ahead: list[int] = []
            while (pick := self._best(bitmaps.sums(picks + ahead) * [*weights, 0], allowance)) is not None:
                ahead.append(pick)
            return ahead

        return guess


def _added_by_each(bitmaps: Blocks[Bitmaps], picks: list[int], taken: list[int]) -> Sums:
    """[picks, 3]: the rows that no other pick covers, nor a taken rule."""

    def step(block: Bitmaps) -> Sums:
        return np.array([block.sums([*taken, *set(picks) - {pick}])[pick] for pick in picks])

    return np.asarray(bitmaps.fold(step, add))
