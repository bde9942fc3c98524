"""The greedy picks by gain, from sums over all selection rows."""

from dataclasses import dataclass

import numpy as np

from riff_spark.base.dataflow import Blocks
from riff_spark.features.block import Block, Candidate
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums
from riff_spark.selection.coverage import pick_greedily
from riff_spark.selection.gain import Floats, Prices
from riff_spark.selection.search import Search, Solution
from riff_spark.selection.teacher import Teacher

_FIXED_POINT = 1 << 20
_RIVALS = 32


def pick_by_gain(
    blocks: Blocks[Block], kept: Candidate | None, search: Search, solution: Solution, teacher: Teacher
) -> list[Candidate]:
    """The refined rules go first, as they were shaped to work together; tree nodes may take the places left.

    A rule that does not gain on all rows, whatever it did on the sample, is not picked.
    """
    sample, goal, prices = search.sample, search.goal, solution.prices
    left = sample.left_by(solution.rules)
    promising = search.promising(left, prices, _RIVALS)
    rivals = [rule for rule in promising if search.lasts(rule, left) and search.fits(rule, solution.rules)]
    pool = list(dict.fromkeys([*solution.rules, *rivals, *([kept] if kept else [])]))
    if not pool:
        return []
    lengths = np.array([sample.length(rule) for rule in pool])
    chooser = _Chooser(prices, lengths, len(solution.rules), search.max_rules)

    # The frauds that a rule really adds must be beyond chance, unless it is live or there for their size.
    exempt = np.array([goal.amount_unit is not None or rule in search.incumbents for rule in pool])

    def guess(picks: list[int]) -> list[int]:
        ahead: list[int] = []
        while True:
            rows = sample.left_by(pool[at] for at in picks + ahead)
            pick = chooser.best(
                len(picks + ahead) - bool(kept), np.array([sample.sums(sample.bits(r) & rows) for r in pool])
            )
            if pick is None:
                return ahead
            ahead.append(pick)

    def choose(added: list[Sums], sums: Sums) -> int | None:
        is_real = exempt | search.chance.is_beaten(sums[:, 0], sums[:, 1])
        return chooser.best(len(added), sums[:, 3:] / _FIXED_POINT * is_real[:, None])

    program, with_kept = Program.of(pool), bool(kept)

    def cover(block: Block) -> Bitmaps:
        # Rows that no rule of the pool covers never count, so the teacher is not asked about them.
        block = block.take(program.any(block.codes))
        lanes = goal.lanes(block, teacher.soft_labels(block))
        return Bitmaps.of(program, block, np.rint(lanes * _FIXED_POINT).astype(np.int64))

    bitmaps = blocks.derive(cover)
    try:
        picks, _ = pick_greedily(bitmaps, choose, [len(pool) - 1] * with_kept, guess)
    finally:
        bitmaps.release()
    return [pool[pick] for pick in picks]


@dataclass(frozen=True)
class _Chooser:
    prices: Prices
    lengths: Floats
    refined: int  # the first so many of the pool
    max_rules: int

    def best(self, picked: int, sums: Floats) -> int | None:
        gains = np.where(sums.any(axis=1), self.prices.gain(sums, floor=False) - self.prices.length * self.lengths, 0)
        gains[self.refined :][np.isinf(self.prices.gain(sums[self.refined :]))] = 0
        for tier in (gains[: self.refined], gains):
            if picked < self.max_rules and np.any(tier > 0):
                return int(np.argmax(tier))
        return None
