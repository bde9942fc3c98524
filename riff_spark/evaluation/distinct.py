"""Count distinct things in bounded memory: exactly up to a capacity, and from the smallest hashes beyond it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True)
class DistinctCount:
    hashes: NDArray[np.uint64]  # the smallest seen, sorted
    capacity: int

    @classmethod
    def of(cls, hashes: NDArray[np.uint64], capacity: int) -> "DistinctCount":
        return cls(np.unique(hashes)[:capacity], capacity)

    def __add__(self, other: "DistinctCount") -> "DistinctCount":
        both = np.sort(np.concatenate([self.hashes, other.hashes]), kind="stable")  # fast on two sorted runs
        firsts = np.append(True, both[1:] != both[:-1])[: len(both)]
        return DistinctCount(both[firsts][: self.capacity], self.capacity)

    @property
    def exact(self) -> bool:
        return len(self.hashes) < self.capacity

    @property
    def count(self) -> int:
        """Beyond the capacity, the relative error is about 1 / sqrt(capacity)."""
        return len(self.hashes) if self.exact else round((self.capacity - 1) * 2**64 / int(self.hashes[-1]))


def hash_pairs(entities: pa.Array, days: NDArray[np.float64]) -> NDArray[np.uint64]:
    """A hash of each entity on each whole day, the same in every process."""
    from pandas.util import hash_array

    texts = entities.cast(pa.string()).to_numpy(zero_copy_only=False)
    return np.asarray(hash_array(hash_array(texts, categorize=False) + hash_array(np.floor(days) + 0.0)))
