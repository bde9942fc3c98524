"""Rows reduced to counters, one for each distinct pattern of true and false. A pattern may have any length."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Patterns:
    """Distinct patterns in an order that depends on their content alone."""

    width: int
    words: NDArray[np.uint64]  # [patterns, words]
    counts: NDArray[np.int64]  # [patterns, counters]

    @classmethod
    def count(cls, bits: NDArray[np.bool_], counters: NDArray[Any], size: int) -> "Patterns":
        """`bits` is [width, rows]; each row adds 1 to the one of `size` counters that `counters` names."""
        words, places = _distinct(_packed(bits))
        counts = np.bincount(places * size + counters, minlength=len(words) * size)
        return cls(len(bits), words, counts.reshape(-1, size))

    @classmethod
    def add_up(cls, bits: NDArray[np.bool_], counts: NDArray[np.int64]) -> "Patterns":
        """`bits` is [width, rows] and `counts` is [rows, counters]."""
        return cls(len(bits), *_summed(_packed(bits), counts))

    def __len__(self) -> int:
        return len(self.words)

    def __add__(self, other: "Patterns") -> "Patterns":
        words, counts = np.concatenate([self.words, other.words]), np.concatenate([self.counts, other.counts])
        return Patterns(self.width, *_summed(words, counts))

    @property
    def bits(self) -> NDArray[np.bool_]:
        """[width, patterns]"""
        octets = np.ascontiguousarray(self.words).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=self.width, bitorder="little").view(np.bool_).T


def grouped(bits: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For [width, rows]: one row of each distinct pattern, and each row's place among those."""
    words, places = _distinct(_packed(bits))
    examples = np.empty(len(words), np.intp)
    examples[places] = np.arange(len(places))
    return examples, places


def sum_by(places: NDArray[np.intp], counts: NDArray[np.int64]) -> NDArray[np.int64]:
    totals = np.zeros((places.max(initial=-1) + 1, *counts.shape[1:]), np.int64)
    np.add.at(totals, places, counts)
    return totals


def _packed(bits: NDArray[np.bool_]) -> NDArray[np.uint64]:
    """[width, rows] as [rows, words]."""
    words = np.zeros((max(1, -(-len(bits) // 64)), bits.shape[1]), np.uint64)
    for position, bit in enumerate(bits):
        words[position // 64] |= bit.astype(np.uint64) << np.uint64(position % 64)
    return words.T


def _distinct(words: NDArray[np.uint64]) -> tuple[NDArray[np.uint64], NDArray[np.intp]]:
    """The distinct rows, sorted, and each row's place among them. Many times faster than np.unique along an axis."""
    order = np.lexsort(words.T)
    ordered = words[order]
    is_first = np.ones(len(words), bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    places = np.empty(len(words), np.intp)
    places[order] = is_first.cumsum() - 1
    return ordered[is_first], places


def _summed(words: NDArray[np.uint64], counts: NDArray[np.int64]) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    words, places = _distinct(words)
    return words, sum_by(places, counts)
