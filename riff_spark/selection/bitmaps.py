"""Coverage as packed bitmaps, one bit a row, and the sums over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.intrinsics import codes_within, lowest_bit, popcount
from riff_spark.features.block import Block, Candidate, Checklist, codes_of
from riff_spark.features.labels import FRAUD, LEGITIMATE, UNLABELLED

Words = NDArray[np.uint64]
Sums = NDArray[np.int64]

_TILE_WORDS = 32  # the conditions' bitmaps for this many words stay in the processor's cache


@dataclass(frozen=True)
class Program:
    """Candidates as arrays. A condition that several share is tested once."""

    features: NDArray[np.int64]  # of each distinct condition
    run_starts: NDArray[np.int64]  # condition c is the union of runs[run_starts[c]:run_starts[c + 1]]
    runs: NDArray[np.uint8]  # (first code, last code - first code)
    term_starts: NDArray[np.int64]  # candidate k is the AND of conditions terms[term_starts[k]:term_starts[k + 1]]
    terms: NDArray[np.int64]
    checklists: tuple[tuple[int, Checklist, list[int]], ...]  # each one's place, and the places of its items
    count: int  # of the candidates; the items of checklists follow them as candidates of one term

    @classmethod
    def of(cls, candidates: Sequence[Candidate]) -> "Program":
        count = len(candidates)
        lists = {at: each for at, each in enumerate(candidates) if isinstance(each, Checklist)}
        items = {term: at for at, term in enumerate(dict.fromkeys(chain(*lists.values())), count)}
        candidates = [*candidates, *((term,) for term in items)]
        positions = {term: at for at, term in enumerate(sorted({term for each in candidates for term in each}))}
        passes = np.array([codes_of(mask) for _, mask in positions], np.int8).reshape(-1, 256)
        owners, borders = np.nonzero(np.diff(passes, axis=1, prepend=0, append=0))
        return cls(
            np.array([feature for feature, _ in positions], np.int64),
            np.searchsorted(owners[::2], np.arange(len(positions) + 1)),
            np.column_stack([borders[::2], borders[1::2] - borders[::2] - 1]).astype(np.uint8),
            np.cumsum([0, *map(len, candidates)]),
            np.array([positions[term] for each in candidates for term in each], np.int64),
            tuple((at, each, [items[term] for term in each]) for at, each in lists.items()),
            count,
        )

    def cover(self, codes: NDArray[np.uint8]) -> Words:
        """[candidates, words] for codes of [features, rows]. Bits past the last row are 0."""
        codes = _plain(codes)
        bits = _cover(codes, self.features, self.run_starts, self.runs, self.term_starts, self.terms)
        for at, checklist, items in self.checklists:
            bits[at] = reaching(bits[items], checklist.points, checklist.threshold)[-1]
        return bits[: self.count]

    def any(self, codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """For each row, whether a candidate covers it."""
        return unpacked(union(self.cover(codes)), codes.shape[1])


@dataclass(frozen=True)
class Bitmaps:
    """One block's coverage. Sums have a column each for frauds, legitimate and unlabelled rows, then for each value."""

    bits: Words  # [candidates, words]
    classes: Words  # [3, words]
    values: Sums  # [rows, values], in fixed point

    @classmethod
    def of(cls, program: Program, block: Block, values: Sums | None = None) -> "Bitmaps":
        classes = np.array([packed(block.classes == kind) for kind in (FRAUD, LEGITIMATE, UNLABELLED)])
        values = np.empty((len(block), 0), np.int64) if values is None else np.ascontiguousarray(values)
        return cls(program.cover(block.codes), classes, values)

    def sums(self, taken: Sequence[int] = ()) -> Sums:
        """For each candidate, over the rows that the taken candidates leave."""
        return self.sums_of(self.bits, ~union(self.bits[list(taken)]))

    def sums_of(self, bits: Words, within: Words | None = None) -> Sums:
        classes = self.classes if within is None else self.classes & within
        return _sums(_plain(bits), _plain(classes), _plain(self.values))


def _plain(array: NDArray[Any]) -> NDArray[Any]:
    """The kernels address memory directly, and a read-only array would have them compiled a second time."""
    return np.require(array, requirements=["C", "W"])


def union(bits: Words) -> Words:
    return np.bitwise_or.reduce(bits, axis=0)


def reaching(items: Words, points: Sequence[int], threshold: int) -> Words:
    """For each total from 0 to the threshold, the rows that have at least so many points."""
    totals, rows = np.arange(threshold + 1), np.zeros((threshold + 1, items.shape[1]), np.uint64)
    rows[0] = ~rows[0]
    for item, worth in zip(items, points, strict=True):
        rows |= rows[np.maximum(totals - worth, 0)] & item
    return rows


def packed(flags: NDArray[np.bool_]) -> Words:
    octets = np.zeros(-(-len(flags) // 64) * 8, np.uint8)
    octets[: -(-len(flags) // 8)] = np.packbits(flags, bitorder="little")
    return octets.view(np.uint64)


def unpacked(words: Words, rows: int) -> NDArray[np.bool_]:
    return np.unpackbits(words.view(np.uint8), count=rows, bitorder="little").view(np.bool_)


@kernel
def _cover(
    codes: NDArray[np.uint8],
    features: NDArray[np.int64],
    run_starts: NDArray[np.int64],
    runs: NDArray[np.uint8],
    term_starts: NDArray[np.int64],
    terms: NDArray[np.int64],
) -> Words:
    rows = codes.shape[1]
    words = (rows + 63) // 64
    bits = np.empty((len(term_starts) - 1, words), np.uint64)
    tile = np.empty((len(features), _TILE_WORDS), np.uint64)
    for start in range(0, words, _TILE_WORDS):
        width = min(_TILE_WORDS, words - start)
        whole = min(width, rows // 64 - start)
        for condition in range(len(features)):
            passing, offset = tile[condition], features[condition] * rows + start * 64
            passing[:] = 0
            for run in range(run_starts[condition], run_starts[condition + 1]):
                first, span = runs[run, 0], runs[run, 1]
                for word in range(whole):
                    passing[word] |= codes_within(codes, offset + word * 64, first, span)
                for row in range((start + whole) * 64, min(rows, (start + width) * 64)):
                    if first <= codes[features[condition], row] <= first + span:
                        passing[whole] |= np.uint64(1) << np.uint64(row % 64)
        for candidate in range(len(bits)):
            covered, passing = bits[candidate, start : start + width], tile[terms[term_starts[candidate]]]
            for word in range(width):
                covered[word] = passing[word]
            for term in range(term_starts[candidate] + 1, term_starts[candidate + 1]):
                passing = tile[terms[term]]
                for word in range(width):
                    covered[word] &= passing[word]
    return bits


@kernel
def _sums(bits: Words, classes: Words, values: Sums) -> Sums:
    sums = np.zeros((len(bits), 3 + values.shape[1]), np.int64)
    for candidate in range(len(bits)):
        covered = bits[candidate]
        for kind in range(3):
            members, count = classes[kind], 0
            for word in range(len(covered)):
                count += popcount(covered[word] & members[word])
            sums[candidate, kind] = count
        for word in range(len(covered) if values.shape[1] else 0):
            remaining = covered[word] & (classes[0, word] | classes[1, word] | classes[2, word])
            while remaining:
                row = word * 64 + lowest_bit(remaining)
                remaining &= remaining - np.uint64(1)
                for value in range(values.shape[1]):
                    sums[candidate, 3 + value] += values[row, value]
    return sums
