"""The sums of many sets of rules at once: all that are one step from a given set, or all subsets of a few rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.intrinsics import lowest_bit
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.methods.pruning.hits import Hits
from riff_spark.selection.bitmaps import Sums, Words, union, unpacked

# The last axis of a set's sums. CAUGHT and DECLINED are the worth of frauds; only a decline rule adds to DECLINED.
CAUGHT, FALSE_ALERTS, SPENT, DECLINED = range(4)

Mask = NDArray[np.bool_]  # of rules


@dataclass(frozen=True)
class Sets:
    """Every set holds the `fixed` rules, and some of the `free` ones."""

    fixed: Mask
    free: Mask
    declines: Mask
    spending: Sums  # of the budget, by a fraud, a legitimate and an unlabelled row

    def neighbours(self, hits: Hits, chosen: Sequence[int]) -> Sums:
        """[rule put in, place in `chosen` taken out, sums]. The last of each axis is none. They add up over blocks."""
        bits, lanes = np.require(hits.bits, requirements=["C", "W"]), []
        for counted, values in self._tiers(hits):
            settled = union(bits[self.fixed & counted])
            lanes.append(_neighbours(bits, values, self.free & counted, np.array(chosen, np.int64), settled))
        return np.concatenate(lanes, axis=-1)

    def subsets(self, hits: Hits, staying: Sequence[int], pool: Sequence[int]) -> Sums:
        """[subset, sums], where bit i of a subset's number says whether `pool[i]` joins the `staying` rules."""
        rows, lanes, settled = len(hits.keys), [], self.fixed.copy()
        settled[list(staying)] = True
        for counted, values in self._tiers(hits):
            patterns = np.zeros(rows, np.int32)
            for place in np.flatnonzero(counted[list(pool)]).tolist():
                patterns |= unpacked(hits.bits[pool[place]], rows).astype(np.int32) << place
            open_rows = ~unpacked(union(hits.bits[settled & counted]), rows)
            lanes.append(values.sum(axis=0) - _within(patterns[open_rows], values[open_rows], len(pool))[::-1])
        return np.concatenate(lanes, axis=-1)

    def _tiers(self, hits: Hits) -> Iterator[tuple[Mask, Sums]]:
        spent = np.select([hits.classes == FRAUD, hits.classes == LEGITIMATE], self.spending[:2], self.spending[2])
        values = np.column_stack([hits.worth, hits.classes == LEGITIMATE, spent]) * hits.weights[:, None]
        yield np.ones_like(self.declines), values
        yield self.declines, values[:, [CAUGHT]].copy()


@kernel
def _within(patterns: NDArray[np.int32], values: Sums, width: int) -> Sums:
    """For each subset, the sums of the rows on which no rule outside it fires."""
    sums = np.zeros((1 << width, values.shape[1]), np.int64)
    for row in range(len(patterns)):
        for lane in range(values.shape[1]):
            sums[patterns[row], lane] += values[row, lane]
    for place in range(width):
        for subset in range(len(sums)):
            if subset >> place & 1:
                for lane in range(values.shape[1]):
                    sums[subset, lane] += sums[subset ^ 1 << place, lane]
    return sums


@kernel
def _neighbours(bits: Words, values: Sums, counted: Mask, chosen: NDArray[np.int64], settled: Words) -> Sums:
    """A step changes only the rows that one chosen rule covers alone, and those that none covers."""
    none, lanes = len(chosen), values.shape[1]
    covered, safe, owners = settled.copy(), settled.copy(), np.full(len(values), none)
    for place in range(none):
        for word in range(len(covered) if counted[chosen[place]] else 0):
            own = bits[chosen[place], word]
            remaining = own & ~covered[word]
            safe[word] |= own & covered[word]
            covered[word] |= own
            while remaining:
                owners[word * 64 + lowest_bit(remaining)] = place
                remaining &= remaining - np.uint64(1)
    sums = np.zeros((len(bits) + 1, none + 1, lanes), np.int64)
    for rule in range(len(bits)):
        for word in range(len(covered) if counted[rule] else 0):
            remaining = bits[rule, word] & ~safe[word]
            while remaining:
                row = word * 64 + lowest_bit(remaining)
                remaining &= remaining - np.uint64(1)
                for lane in range(lanes):
                    sums[rule, owners[row], lane] += values[row, lane]
    for lane in range(lanes):
        total = 0
        for row in range(len(values)):
            if covered[row >> 6] >> np.uint64(row & 63) & np.uint64(1):
                total += values[row, lane]
        alone = np.zeros(none, np.int64)
        for place in range(none):
            alone[place] = sums[chosen[place], place, lane]
        for rule in range(len(sums)):
            sums[rule, none, lane] += total
            for place in range(none):
                sums[rule, place, lane] += sums[rule, none, lane] - alone[place]
    return sums
