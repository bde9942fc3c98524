"""Rows as one-byte codes: the form in which everything is learned."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel

MISSING = 255  # the code of a missing value; present values take 0 to 254
MISSING_BIT = 1 << MISSING
EVERY_CODE = (1 << 256) - 1

# A condition on codes: a feature's position, and a 256-bit mask of the codes that pass.
Term = tuple[int, int]
# A rule on codes: at most one term a feature, in the order of the features.
Candidate = tuple[Term, ...]

_PER_ROW = ("classes", "roles", "periods", "keys", "groups", "weights", "amounts")


class Checklist(tuple[Term, ...]):
    """A points rule on codes: a candidate that needs only as many of its terms as have `threshold` points together."""

    points: tuple[int, ...]
    threshold: int

    def __new__(cls, terms: Iterable[Term], points: Iterable[int], threshold: int) -> "Checklist":
        """Equal terms are merged, and those without points left out. The most points come first."""
        merged = Counter[Term]()
        for term, worth in zip(terms, points, strict=True):
            merged[term] += worth
        items = sorted((+merged).items(), key=lambda item: (-item[1], item[0]))
        checklist = super().__new__(cls, (term for term, _ in items))
        checklist.points, checklist.threshold = tuple(worth for _, worth in items), threshold
        return checklist

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self.points, self.threshold

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Checklist) and self.__getnewargs__() == other.__getnewargs__()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.__getnewargs__())

    def changed(self, at: int, term: Term | None = None, more_points: int = 0, higher: int = 0) -> "Checklist":
        """With another term or other points in one place, or another threshold."""
        terms, points = list(self), list(self.points)
        terms[at], points[at] = term or terms[at], points[at] + more_points
        return Checklist(terms, points, self.threshold + higher)


@dataclass(frozen=True)
class Layout:
    """What a kernel knows of the features."""

    bins: NDArray[np.int64]  # codes in use, not counting MISSING
    unordered: NDArray[np.bool_]
    usable: NDArray[np.bool_]


@dataclass(frozen=True)
class Block:
    codes: NDArray[np.uint8]  # [features, rows]
    classes: NDArray[np.int8]  # see labels.py
    roles: NDArray[np.int8]  # see split.py
    periods: NDArray[np.int8]  # see split.py
    keys: NDArray[np.int64]  # the row keys, from which every random draw is made
    groups: NDArray[np.uint8]  # equal for the rows of one entity or time block; folds are cut from it
    weights: NDArray[np.float32]  # the number of rows that each row stands for: whole numbers, so sums are exact
    amounts: NDArray[np.float32]  # not negative; 1 when there is no amount column

    def __len__(self) -> int:
        return len(self.classes)

    @property
    def fraud_weight(self) -> float:
        """What a fraud of this sample weighs, in legitimate rows."""
        return float(self.weights[self.classes == 1].mean() / self.weights[self.classes == 0].mean())

    def take(self, rows: NDArray[Any]) -> "Block":
        """The rows at these positions, or where this mask is true."""
        positions = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return Block(self.codes.take(positions, axis=1), *(getattr(self, name)[positions] for name in _PER_ROW))

    def thinned(self, strides: NDArray[Any], salt: int) -> "Block":
        """Keep one row in `strides` (one whole number a row; 0 drops it), with its weight raised to match."""
        kept = np.flatnonzero((strides > 0) & (uniform(self.keys, salt) * strides < 1))
        block = self.take(kept)
        return replace(block, weights=(block.weights * strides[kept]).astype(np.float32))

    def by_row(self) -> NDArray[np.uint8]:
        """The codes as [rows, features], the layout that histograms are built from."""
        return np.ascontiguousarray(self.codes.T)

    def order(self) -> NDArray[np.intp]:
        """An order of the rows that depends on their content alone."""
        return np.lexsort(
            (self.weights, self.amounts, self.classes, self.roles, self.groups, _digest(self.codes), self.keys)
        )


def joined(blocks: Sequence[Block]) -> Block:
    per_row = (np.concatenate([getattr(block, name) for block in blocks]) for name in _PER_ROW)
    return Block(np.concatenate([block.codes for block in blocks], axis=1), *per_row)


def gathered(blocks: Sequence[Block]) -> Block:
    """Parts of a sample as one block that is the same however the parts were cut."""
    block = joined(blocks)
    return block.take(block.order())


def stride(count: float, most: float) -> int:
    """Keep one row in this many, so that about `most` of `count` remain."""
    return max(1, int(np.ceil(count / most)))


def uniform(keys: NDArray[np.int64], salt: int) -> NDArray[np.float64]:
    """A draw in [0, 1) for each key, independent from salt to salt (the SplitMix64 finaliser)."""
    state = keys.view(np.uint64) + np.uint64((salt + 1) * 0x9E3779B97F4A7C15 % 2**64)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((state ^ (state >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def mask_of(passes: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(passes, bitorder="little").tobytes(), "little")


def codes_of(mask: int) -> NDArray[np.bool_]:
    """For each of the 256 codes, whether it passes."""
    return np.unpackbits(np.frombuffer(mask.to_bytes(32, "little"), np.uint8), bitorder="little").view(np.bool_)


def narrowed(candidate: Candidate, feature: int, mask: int) -> Candidate:
    """The candidate with one more condition, merged with any on the same feature."""
    terms = dict(candidate)
    terms[feature] = terms.get(feature, EVERY_CODE) & mask
    return tuple(sorted(terms.items()))


@kernel
def _digest(codes: NDArray[np.uint8]) -> NDArray[np.uint32]:
    digest = np.zeros(codes.shape[1], np.uint32)
    for feature in range(codes.shape[0]):
        for row in range(codes.shape[1]):
            digest[row] = (digest[row] ^ codes[feature, row]) * np.uint32(16777619)
    return digest
