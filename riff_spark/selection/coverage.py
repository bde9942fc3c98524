"""Sums over all rows, taken where the blocks are. Only counts come back."""

from collections.abc import Callable, Sequence
from operator import add

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.dataflow import Blocks
from riff_spark.features.block import Block, Candidate
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import Role
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums, packed, union

_ROWS_AT_ONCE_TIMES_CANDIDATES = 256_000_000  # bits: 32 MB
_STEPS_A_ROUND = 16

Parts = Callable[[Block], Sequence[NDArray[np.bool_]]]
# Names the next candidate, from what each pick has added and every candidate's sums on the rows left; None to stop.
Chooser = Callable[[list[Sums], Sums], int | None]


def count_coverage(blocks: Blocks[Block], candidates: Sequence[Candidate]) -> Sums:
    """[candidates, 3]: the frauds, legitimate and unlabelled rows that each covers."""
    program, most_rows = Program.of(candidates), max(64, _ROWS_AT_ONCE_TIMES_CANDIDATES // max(1, len(candidates)))

    def step(block: Block) -> Sums:
        parts = np.array_split(np.arange(len(block)), -(-len(block) // most_rows))
        return np.sum([Bitmaps.of(program, block.take(part) if len(parts) > 1 else block).sums() for part in parts], 0)

    return _or_zeros(blocks.fold(step, add), len(candidates), 3)


def count_sets_by_role(prepared: Prepared, sets: Sequence[list[Candidate]], roles: Sequence[Role]) -> Sums:
    """[role, sets, 3]: what each set covers together with the kept rules; 0 for the roles not asked for."""
    return count_sets(prepared, sets, roles, lambda block: [block.roles == role for role in Role])[:, :-1]


def count_sets(prepared: Prepared, sets: Sequence[list[Candidate]], roles: Sequence[Role], parts: Parts) -> Sums:
    """[parts, sets + 1, 3]: what each set covers of each part of the rows, and last the part's own counts."""
    sets = [prepared.with_kept(each) for each in sets]
    positions = {candidate: at for at, candidate in enumerate({candidate for each in sets for candidate in each})}
    program, members = Program.of(list(positions)), [[positions[candidate] for candidate in each] for each in sets]

    def step(block: Block) -> Sums:
        bitmaps = Bitmaps.of(program, block)
        unions = np.array([*(union(bitmaps.bits[each]) for each in members), union(bitmaps.classes)])
        return np.array([bitmaps.sums_of(unions, packed(rows)) for rows in parts(block)])

    sums = prepared.blocks.only(roles).fold(step, add)
    return np.zeros_like(step(prepared.sample.take(np.arange(1)))) if sums is None else sums


def pick_greedily(
    bitmaps: Blocks[Bitmaps], choose: Chooser, taken: Sequence[int], guess: Callable[[list[int]], list[int]]
) -> tuple[list[int], list[Sums]]:
    """The picks that follow `taken`, and the sums that each adds.

    A round also takes the sums that would follow if the next picks were those of `guess`, and uses them for as long
    as the guess proves right. So a good guess saves rounds, and a bad one changes nothing.
    """
    picks = list(taken)
    added: list[Sums] = []
    while True:
        plan = picks + guess(picks)[:_STEPS_A_ROUND]
        rounds = bitmaps.fold(_sums_along(plan, len(picks)), add)
        if rounds is None:
            return [], []
        for sums in rounds:
            pick = choose(added, sums)
            if pick is None:
                return picks[len(taken) :], added
            picks.append(pick)
            added.append(sums[pick])
            if picks != plan[: len(picks)]:
                break


def _sums_along(plan: list[int], start: int) -> Callable[[Bitmaps], Sums]:
    return lambda block: np.array([block.sums(plan[:end]) for end in range(start, len(plan) + 1)])


def _or_zeros(sums: Sums | None, *shape: int) -> Sums:
    return np.zeros(shape, np.int64) if sums is None else sums
