"""What the algorithms ask of an engine. Each step is a pure function of a batch or block, and its results add up."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import pyarrow as pa

T = TypeVar("T")
U = TypeVar("U")
Item = TypeVar("Item", covariant=True)

# Columns that `Rows.keyed` adds: int64 values spread evenly over [0, KEY_RANGE).
ROW_KEY = "_riff_row_key"
SPLIT_KEY = "_riff_split_key"
KEY_RANGE = 1 << 53


@dataclass(frozen=True)
class Keying:
    """How rows get keys that depend on their values alone, never on their order or partition."""

    columns: tuple[str, ...]
    seed: int
    entity: str | None = None  # the split key follows this column, so an entity's rows stay together
    number_repeats: bool = False  # equal rows get distinct keys through their occurrence number
    tie_breakers: tuple[str, ...] = ()  # further columns in which rows must agree to count as equal
    spread: tuple[int, ...] = ()  # numbered rows still share a split key, unless it would be one of these


@dataclass(frozen=True)
class Thinning:
    """Keep rows whose row key is under a rate: `rare_rate` where `column` has a rare value, else `rate`."""

    rate: float
    column: str | None = None
    rare_values: tuple[Any, ...] = ()
    rare_rate: float = 1.0


@dataclass(frozen=True)
class Sweep:
    """New columns whose values depend on a row's keys and time, and on the rows of those keys shortly before it."""

    keys: tuple[str, ...]
    time: str
    reach: float  # how long before, in the unit of the bounds of `Rows.between`
    columns: tuple[str, ...]  # all that `compute` reads
    schema: pa.Schema
    compute: Callable[[pa.Table], list[pa.Array]]  # for rows in any order; NULL where a key or the time is missing


class Blocks(Protocol[Item]):
    """Python objects that stay where the engine keeps them, each under a small integer tag."""

    def only(self, tags: Iterable[int]) -> "Blocks[Item]":
        """The blocks with one of these tags."""

    def fold(self, step: Callable[[Item], T], merge: Callable[[T, T], T]) -> T | None:
        """Merge the steps' results, in any order. None when there is no block."""

    def derive(self, step: Callable[[Item], U]) -> "Blocks[U]":
        """Keep one new object for each block, under the same tag."""

    def regroup(
        self, deal: Callable[[Item], Iterable[tuple[int, U]]], work: Callable[[int, list[U]], T], groups: int
    ) -> dict[int, T]:
        """Deal parts of each block to groups 0 to `groups` - 1, and work on each group in a task of its own."""

    def release(self) -> None:
        """Free the storage."""


class Rows(Protocol):
    """A table of typed rows. Steps get Arrow batches that hold the columns asked for, under their own names."""

    @property
    def engine(self) -> str:
        """`local` or `spark`."""

    @property
    def names(self) -> list[str]:
        """The column names."""

    def fold(self, columns: Sequence[str], step: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T]) -> T | None:
        """One pass: merge the steps' results, in any order. None when there is no row.

        Batches are never empty. Results must be bounded in size, and `merge` may change its first argument.
        """

    def keyed(self, keying: Keying) -> "Rows":
        """The same rows with ROW_KEY and SPLIT_KEY. Both engines give equal keys."""

    def thinned(self, thinning: Thinning) -> "Rows":
        """A sample of keyed rows, taken before they leave the engine."""

    def between(self, column: str, start: Any, end: Any) -> "Rows":
        """Rows with start <= column < end. A bound is None, a number or, for times, microseconds since 1970."""

    def selected(self, columns: Iterable[str]) -> "Rows":
        """Just these columns."""

    def looked_up(self, column: str, table: pa.Table) -> "Rows":
        """With the other columns of a small table, whose first holds distinct values of `column`.

        They replace columns of the same name, and are NULL where `column` has no match, Booleans false.
        """

    def without(self, other: "Rows", column: str) -> "Rows":
        """The rows whose value of `column` is not in `other`, which has the same engine."""

    def swept(self, sweeps: Sequence[Sweep], events: Sequence["Rows"]) -> "Rows":
        """With the sweeps' columns, computed from `events`, in each of which an absent column is NULL.

        The first of `events` are these rows, perhaps with fewer columns; the others only feed the sweeps.
        """

    def kept(self) -> AbstractContextManager["Rows"]:
        """The same rows, computed once for all the passes inside the context."""

    def blocks(
        self, columns: Sequence[str], build: Callable[[Iterator[pa.RecordBatch]], Iterator[tuple[int, T]]]
    ) -> Blocks[T]:
        """Keep the (tag, object) pairs that `build` makes from each partition's batches."""
