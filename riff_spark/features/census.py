"""One narrow pass over keyed rows: what the split must know of a table."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import KEY_RANGE, ROW_KEY, Rows
from riff_spark.base.values import as_doubles
from riff_spark.errors import InputError
from riff_spark.features.labels import count_values, merge_counts

Keys = NDArray[np.int64]

_SKETCH_ROWS = 65_536
_CLASS_SKETCH_ROWS = 16_384  # counts a class's distinct rows to within 0.8%
_MOST_REPEATS = 0.03


@dataclass(frozen=True)
class Census:
    """The rows with the smallest keys are a sample that any partitioning agrees on."""

    labels: list[Counter[Any]]  # by role
    rows: int
    keys: Keys
    times: NDArray[np.float64]  # of those rows
    class_keys: dict[Any, Keys]  # the smallest for each value of the label
    extremes: dict[str, set[Any]]  # a column's least and greatest value, and None if one is missing

    @property
    def class_rows(self) -> Counter[Any]:
        return sum(self.labels, Counter())

    @property
    def repeats_are_common(self) -> bool:
        """In any one class: frauds are too few to show among all rows."""
        rows = self.class_rows
        return any(_distinct(keys) < (1 - _MOST_REPEATS) * rows[value] for value, keys in self.class_keys.items())

    def is_constant(self, name: str) -> bool:
        return len(self.extremes[name]) == 1

    def counts_rows(self, name: str) -> bool:
        """Whether a column of integers has just the range of a running number."""
        ends = self.extremes[name]
        return None not in ends and bool(max(ends) - min(ends) + 1 == self.rows)


def take_census(
    keyed: Rows,
    label: str,
    time: str | None,
    parts: Callable[[pa.RecordBatch], Sequence[NDArray[np.bool_]]],
    columns: Sequence[str],
    surveyed: Sequence[str],
) -> Census:
    """`parts` gives each role's rows from `columns`; the extremes are those of `surveyed`."""

    def step(batch: pa.RecordBatch) -> Census:
        labels, keys = batch[label], batch[ROW_KEY].to_numpy()
        counts = [count_values(labels.filter(pa.array(part))) for part in parts(batch)]
        class_keys = {
            value: _smallest_keys(keys[pc.is_in(labels, pa.array([value], labels.type)).to_numpy(False)])
            for value in set().union(*counts) - {None}
        }
        times = as_doubles(batch[time]) if time else np.zeros(len(batch))
        extremes = {name: _extremes(batch[name]) for name in surveyed}
        return Census(counts, len(batch), *_smallest(keys, times), class_keys, extremes)

    census = keyed.fold([label, *columns, *surveyed], step, _merge)
    if census is None:
        raise InputError("The table has no rows.")
    return census


def _merge(total: Census, more: Census) -> Census:
    labels = list(map(merge_counts, total.labels, more.labels))
    keys, times = np.concatenate([total.keys, more.keys]), np.concatenate([total.times, more.times])
    class_keys = {
        value: _smallest_keys(np.concatenate([each.class_keys.get(value, keys[:0]) for each in (total, more)]))
        for value in set().union(*labels) - {None}
    }
    extremes = {name: _ends(values | more.extremes[name]) for name, values in total.extremes.items()}
    return Census(labels, total.rows + more.rows, *_smallest(keys, times), class_keys, extremes)


def _smallest(keys: Keys, times: NDArray[np.float64]) -> tuple[Keys, NDArray[np.float64]]:
    order = np.argsort(keys, kind="stable")  # merging sorted runs is the stable sort's fast case
    keys, times = keys[order], times[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[firsts][:_SKETCH_ROWS], np.fmin.reduceat(times, firsts)[:_SKETCH_ROWS]


def _smallest_keys(keys: Keys) -> Keys:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0][:_CLASS_SKETCH_ROWS]


def _distinct(keys: Keys) -> float:
    return len(keys) * (KEY_RANGE / int(keys[-1]) if len(keys) == _CLASS_SKETCH_ROWS else 1)


def _extremes(array: pa.Array) -> set[Any]:
    if not pa.types.is_string(array.type) and not pa.types.is_large_string(array.type):
        array = pa.array(as_doubles(array), from_pandas=True)
    return set(pc.min_max(array).as_py().values()) | ({None} if array.null_count else set())


def _ends(values: set[Any]) -> set[Any]:
    present = sorted(values - {None})
    return values.difference(present[1:-1])
