"""Which rows are for what, decided from their keys and times alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import KEY_RANGE, ROW_KEY, SPLIT_KEY, Keying, Rows
from riff_spark.base.values import MICROS_PER_DAY, as_doubles
from riff_spark.columns import TIME_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.features.block import uniform
from riff_spark.features.census import Census, take_census
from riff_spark.features.repeats import equal_by_chance

HOLDOUT_SHARE = 0.25  # of the learning rows: the paper's 60 / 20 / 20 at the default test fraction
RECENT_PERIODS = 3
LEAN_HOLDOUT_SHARE = 0.15  # enough to set an average budget, and small tables need the rows
# Hashing few columns keeps the first and the last pass narrow. Types with many distinct values come first.
_KEY_COLUMNS = 12
_KEY_RANK = {"timestamp": 0, "timestamp_ntz": 0, "date": 0, "string": 2, "boolean": 2}
_TIME_BLOCKS, _LEAST_TIME_BLOCKS = 48, 12
_GOLDEN = (5**0.5 - 1) / 2  # steps of this size spread any share of the blocks evenly, and follow no week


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
    blocks_from: tuple[float, ...] = ()  # cuts the learning rows into blocks of time
    block_keys: tuple[int, ...] = ()

    @property
    def columns(self) -> list[str]:
        return [ROW_KEY, SPLIT_KEY, *([self.time] if self.time else [])]

    def keys(self, batch: pa.RecordBatch) -> NDArray[np.int64]:
        """The high bits give a row's role and the low ones its fold. A time block has one key, so a burst has too."""
        keys = batch[SPLIT_KEY].to_numpy()
        if not self.block_keys:
            return np.asarray(keys)
        times = as_doubles(batch[self.time])
        return np.where(
            np.isnan(times), keys, np.take(self.block_keys, np.searchsorted(self.blocks_from, times, "right"))
        )

    def roles(self, batch: pa.RecordBatch) -> NDArray[np.int8]:
        roles = np.searchsorted(self._limits(), self.keys(batch), side="right").astype(np.int8)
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
        return keyed if self.block_keys else keyed.between(SPLIT_KEY, None, self._limits()[Role.SELECTION])

    def in_time_blocks(self, times: NDArray[np.float64], is_dated: bool, seed: int) -> "Split":
        """Blocks with about equal shares of the sample `times`, of whole days if there are enough of those."""
        times = times[times < (np.inf if self.test_from is None else self.test_from)]
        cuts = np.quantile(times, np.arange(1, _TIME_BLOCKS) / _TIME_BLOCKS, method="lower")
        for moments in [np.rint(cuts / MICROS_PER_DAY) * MICROS_PER_DAY] * is_dated + [cuts]:
            starts = np.unique(moments[(moments > times.min()) & (moments <= times.max())])
            if len(starts) + 1 >= _LEAST_TIME_BLOCKS:
                places = (uniform(np.zeros(1, np.int64), seed) + _GOLDEN * np.arange(len(starts) + 1)) % 1
                keys = (places * KEY_RANGE).astype(np.int64) & ~0xFF
                keys += np.cumsum(keys < self._limits()[Role.SELECTION])  # the fitted blocks take turns in the folds
                return replace(self, blocks_from=tuple(starts.tolist()), block_keys=tuple(keys.tolist()))
        return self

    def _limits(self) -> list[int]:
        learning = (1 - self.test_share) * KEY_RANGE
        return [int(learning * share) for share in ((1 - self.holdout_share) / 2, 1 - self.holdout_share, 1)]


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
    keyed, census = _key_rows(rows, keying, columns, label, split)
    first = split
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
    if time and split.periods_from and not keying.entity:
        split = split.in_time_blocks(census.times, columns[time].type in TIME_TYPES, keying.seed)
    return keyed, split, census if split == first else _census(keyed, split, label)


def _key_rows(
    rows: Rows, keying: Keying, columns: Mapping[str, Column], label: str, split: Split
) -> tuple[Rows, Census]:
    """A constant must not change the split, and a running number must not hide that a row is a copy."""
    names = sorted(keying.columns, key=lambda name: (_KEY_RANK.get(columns[name].type, 1), name.casefold(), name))
    width, counters = _KEY_COLUMNS, list[str]()
    while True:
        keying = replace(keying, columns=tuple(names[:width]))
        keyed = rows.keyed(keying)
        census = _census(keyed, split, label, keying.columns)
        integers = [name for name in keying.columns if columns[name].type == "integer" and name != split.time]
        counters += filter(census.counts_rows, integers)
        varying = [name for name in names if name not in keying.columns or not census.is_constant(name)]
        if (telling := [name for name in varying if name not in counters] or varying or names) != names:
            names = telling
        elif census.repeats_are_common and width < len(names):
            width = len(names)
        else:
            break
    if not census.repeats_are_common:
        return keyed, census
    # Rows may swap occurrence numbers only if nothing tells them apart, their label included.
    numbered = replace(keying, number_repeats=True, tie_breakers=(label, *counters))
    if not (spread := equal_by_chance(rows, numbered, label, census)):
        return keyed, census
    keyed = rows.keyed(replace(numbered, spread=spread))
    return keyed, _census(keyed, split, label)


def _census(keyed: Rows, split: Split, label: str, surveyed: Sequence[str] = ()) -> Census:
    def parts(batch: pa.RecordBatch) -> list[NDArray[np.bool_]]:
        return list(split.roles(batch) == np.array(list(Role))[:, None])

    return take_census(keyed, label, split.time, parts, split.columns, surveyed)


def _latest_share(times: NDArray[np.float64], share: float) -> float:
    """The time from which about `share` of the rows lie. Rows with one time stay together."""
    moments, counts = np.unique(times[np.isfinite(times)], return_counts=True)
    later = counts[::-1].cumsum()[::-1] / counts.sum()
    return float(moments[1:][np.argmin(np.abs(later[1:] - share))])
