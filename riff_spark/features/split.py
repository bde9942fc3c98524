"""Which rows are for what, decided from their keys and times alone."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import KEY_RANGE, ROW_KEY, SPLIT_KEY, Keying, Rows
from riff_spark.base.values import as_doubles
from riff_spark.columns import Column
from riff_spark.errors import InputError
from riff_spark.features.labels import count_values, merge_counts

HOLDOUT_SHARE = 0.25  # of the learning rows: the paper's 60 / 20 / 20 at the default test fraction
RECENT_PERIODS = 3
LEAN_HOLDOUT_SHARE = 0.15  # enough to set an average budget, and small tables need the rows
_SKETCH_ROWS = 65_536
_MOST_REPEATS = 0.05
# Hashing few columns keeps the first and the last pass narrow. Types with many distinct values come first.
_KEY_COLUMNS = 12
_KEY_RANK = {"timestamp": 0, "timestamp_ntz": 0, "date": 0, "string": 2, "boolean": 2}


class Role(IntEnum):
    INDUCTION = 0
    SELECTION = 1
    HOLDOUT = 2  # validates the paper's line search and sets the search's budget
    TEST = 3


FIT_ROLES = (Role.INDUCTION, Role.SELECTION)


@dataclass(frozen=True)
class Split:
    holdout_share: float
    test_share: float = 0.0  # by key
    time: str | None = None
    test_from: float | None = None  # by time
    periods_from: tuple[float, ...] = ()

    @property
    def columns(self) -> list[str]:
        return [ROW_KEY, SPLIT_KEY, *([self.time] if self.time else [])]

    def roles(self, batch: pa.RecordBatch) -> NDArray[np.int8]:
        roles = np.searchsorted(self._limits(), batch[SPLIT_KEY].to_numpy(), side="right").astype(np.int8)
        if self.test_from is not None:
            roles[as_doubles(batch[self.time]) >= self.test_from] = Role.TEST
        return roles

    def periods(self, batch: pa.RecordBatch) -> NDArray[np.int8]:
        """1 to RECENT_PERIODS for the latest eighths of the learning rows; 0 for earlier rows, or without a time."""
        if not self.periods_from:
            return np.zeros(len(batch), np.int8)
        return np.sum([as_doubles(batch[self.time]) >= start for start in self.periods_from], axis=0, dtype=np.int8)

    def test_rows(self, keyed: Rows) -> Rows:
        if self.time is not None and self.test_from is not None:
            return keyed.between(self.time, self.test_from, None)
        return keyed.between(SPLIT_KEY, self._limits()[Role.HOLDOUT], None)

    def around_fit_rows(self, keyed: Rows) -> Rows:
        """Drops, inside the engine, the rows whose key rules them out of fitting."""
        return keyed.between(SPLIT_KEY, None, self._limits()[Role.SELECTION])

    def _limits(self) -> list[int]:
        learning = (1 - self.test_share) * KEY_RANGE
        return [int(learning * share) for share in ((1 - self.holdout_share) / 2, 1 - self.holdout_share, 1)]


@dataclass(frozen=True)
class Census:
    """Label counts by role, and the rows with the smallest keys: a sample that any partitioning agrees on."""

    labels: list[Counter[Any]]
    rows: int
    keys: NDArray[np.int64]
    times: NDArray[np.float64]

    @property
    def repeats_are_common(self) -> bool:
        distinct: float = len(self.keys)
        if distinct == _SKETCH_ROWS:
            distinct *= KEY_RANGE / self.keys[-1]
        return distinct < (1 - _MOST_REPEATS) * self.rows


def split_rows(
    rows: Rows,
    keying: Keying,
    columns: Mapping[str, Column],
    label: str,
    time: str | None,
    test_fraction: float,
    holdout_share: float = HOLDOUT_SHARE,
) -> tuple[Rows, Split, Census]:
    """Key the rows on as few of `keying.columns` as tell them apart, and set the test rows aside."""
    split = Split(holdout_share, time=time) if time else Split(holdout_share, test_fraction)
    for attempt in _keyings(keying, columns, label):
        keyed = rows.keyed(attempt)
        census = _census(keyed, split, label)
        if not census.repeats_are_common:
            break
    if time and len(np.unique(census.times[np.isfinite(census.times)])) > 1:
        shares = test_fraction + (1 - test_fraction) * np.arange(1, RECENT_PERIODS + 1) / 8
        split = replace(split, periods_from=tuple(_latest_share(census.times, share) for share in shares))
    if time and test_fraction:
        if not split.periods_from:
            raise InputError(
                f"The time column {time!r} has fewer than two values, so no rows are the latest. "
                "Leave out --time to split at random."
            )
        split = replace(split, test_from=_latest_share(census.times, test_fraction))
        census = _census(keyed, split, label)
    return keyed, split, census


def _keyings(keying: Keying, columns: Mapping[str, Column], label: str) -> Sequence[Keying]:
    names = sorted(keying.columns, key=lambda name: (_KEY_RANK.get(columns[name].type, 1), name.casefold(), name))
    every = replace(keying, columns=tuple(names))
    few = [replace(keying, columns=tuple(names[:_KEY_COLUMNS]))] if len(names) > _KEY_COLUMNS else []
    # Rows may swap occurrence numbers only if nothing tells them apart, their label included.
    return [*few, every, replace(every, number_repeats=True, tie_breakers=(label,))]


def _census(keyed: Rows, split: Split, label: str) -> Census:
    def step(batch: pa.RecordBatch) -> Census:
        roles = split.roles(batch)
        labels = [count_values(batch[label].filter(pa.array(roles == role))) for role in Role]
        times = as_doubles(batch[split.time]) if split.time else np.zeros(len(batch))
        return Census(labels, len(batch), *_smallest(batch[ROW_KEY].to_numpy(), times))

    census = keyed.fold([label, *split.columns], step, _merge)
    if census is None:
        raise InputError("The table has no rows.")
    return census


def _merge(total: Census, more: Census) -> Census:
    labels = list(map(merge_counts, total.labels, more.labels))
    keys, times = np.concatenate([total.keys, more.keys]), np.concatenate([total.times, more.times])
    return Census(labels, total.rows + more.rows, *_smallest(keys, times))


def _smallest(keys: NDArray[np.int64], times: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    order = np.argsort(keys, kind="stable")  # merging sorted runs is the stable sort's fast case
    keys, times = keys[order], times[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[firsts][:_SKETCH_ROWS], np.fmin.reduceat(times, firsts)[:_SKETCH_ROWS]


def _latest_share(times: NDArray[np.float64], share: float) -> float:
    """The time from which about `share` of the rows lie. Rows with one time stay together."""
    moments, counts = np.unique(times[np.isfinite(times)], return_counts=True)
    later = counts[::-1].cumsum()[::-1] / counts.sum()
    return float(moments[1:][np.argmin(np.abs(later[1:] - share))])
