"""Columns that tell whose event a row is, as a card does, judged from how their values repeat and arrive."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.values import as_doubles
from riff_spark.features import names
from riff_spark.features.codes import are_round
from riff_spark.features.profile import LIKE_AN_ID, Duties, Use

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MOST_KEYS = 4
_LEAST_VALUES = 30
_LEAST_REPEATS = 20
_MOST_IN_RUNS = 0.8  # of the events, those that follow one with their value: a batch's number is no key
_COMMON = 0.02  # a value with this share of the rows, such as 0, says nothing of the others
_LEAST_ROUGHNESS = 1.25
_LEAST_FLAT_VALUES = 200
_MOST_UNEVEN = 1.5
_LEAST_Z = 6.0


def find_keys(sample: pa.RecordBatch | pa.Table, uses: Mapping[str, Use], duties: Duties) -> list[str]:
    """The likeliest first. `sample` holds random rows in a random order; the labels have no say."""
    time = time_of(uses, duties)
    if time is None:
        return []
    times = as_doubles(sample[time])
    habits = [times, *([np.log1p(np.abs(as_doubles(sample[duties.amount])))] if duties.amount else [])]
    found = {}
    for name, use in uses.items():
        if name in (duties.amount, *duties.as_number) or not (name == duties.entity or _may_be_key(name, use)):
            continue
        codes = _codes(sample[name])
        if name == duties.entity or (
            _repeats_among_others(codes, times) and _names_things(name, sample[name], use, habits)
        ):
            found[name] = codes
    keys: list[str] = []
    for name in sorted(found, key=lambda name: _rank(name, found[name], duties)):
        if not any(_are_twins(found[name], found[key]) for key in keys):
            keys.append(name)
    return keys[:MOST_KEYS]


def time_of(uses: Mapping[str, Use], duties: Duties) -> str | None:
    return duties.time or next((name for name, use in uses.items() if use.kind == "time"), None)


def _may_be_key(name: str, use: Use) -> bool:
    if names.names_a_code(name) and not names.names_a_person(name):
        return False
    return use.kind == "category" or use.reason.startswith(LIKE_AN_ID) or use.may_be_code


def _codes(array: pa.Array | pa.ChunkedArray) -> Integers:
    """From 0 in the order of the values, and -1 where missing."""
    missing = np.asarray(pc.is_null(array, nan_is_null=True))
    return np.where(missing, -1, np.asarray(pc.rank(array, tiebreaker="dense")).astype(np.int64) - 1)


def _repeats_among_others(codes: Integers, times: Floats) -> bool:
    in_time = codes[np.argsort(times, kind="stable")]
    in_time = in_time[in_time >= 0]
    values = int(codes.max()) + 1
    if values < _LEAST_VALUES or len(in_time) - values < _LEAST_REPEATS:
        return False
    by_chance = np.square(np.bincount(in_time) / len(in_time)).sum()
    return bool(np.mean(in_time[1:] == in_time[:-1]) - by_chance < _MOST_IN_RUNS * (1 - by_chance))


def _names_things(name: str, array: pa.Array | pa.ChunkedArray, use: Use, habits: list[Floats]) -> bool:
    """Text does. To a quantity the next number is much like its own; to an id it is a stranger."""
    if not use.may_be_code or names.names_an_id(name):
        return True
    numbers = as_doubles(array)
    distinct, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    if are_round(distinct):
        return False
    rare = counts < _COMMON * counts.sum()
    numbers = np.where(np.isin(numbers, distinct[rare]), numbers, np.nan)
    distinct, counts = distinct[rare], counts[rare].astype(np.float64)
    if len(distinct) < _LEAST_VALUES:
        return use.kind == "category"
    return _are_rough(distinct, counts) or _are_flat(distinct, counts) or any(_shows(numbers, each) for each in habits)


def _are_rough(distinct: Floats, counts: Floats) -> bool:
    """Whether two rows share a number more often than they hold neighbours."""
    gaps = np.diff(distinct).astype(np.int64)
    equal, neighbours = counts @ (counts - 1), (counts[1:] * counts[:-1]) @ (gaps == np.gcd.reduce(gaps))
    return bool(equal > _LEAST_ROUGHNESS * neighbours + _LEAST_Z * np.sqrt(2 * equal))


def _are_flat(distinct: Floats, counts: Floats) -> bool:
    """Numbers that were dealt out in turn fill their range evenly, as hardly any quantity does."""
    tenths = np.histogram(distinct, 10, weights=counts)[0]
    return bool(len(distinct) >= _LEAST_FLAT_VALUES and tenths.max() < _MOST_UNEVEN * tenths.min())


def _shows(numbers: Floats, habit: Floats) -> bool:
    """Whether rows with one number are closer in the habit than rows with neighbouring numbers: bursts, or a budget."""
    rows = np.flatnonzero(np.isfinite(numbers) & np.isfinite(habit))
    rows = rows[np.argsort(numbers[rows], kind="stable")]
    steps, same = np.abs(np.diff(habit[rows])), np.diff(numbers[rows]) == 0
    if min(same.sum(), (~same).sum()) < _LEAST_REPEATS:
        return False
    error = steps.std() * np.sqrt(1 / same.sum() + 1 / (~same).sum())
    return bool(steps[~same].mean() - steps[same].mean() > _LEAST_Z * error)


def _rank(name: str, codes: Integers, duties: Duties) -> tuple[bool, bool, float]:
    """Many values that each come again make the best key."""
    return name != duties.entity, not names.names_an_id(name), -float((np.bincount(codes[codes >= 0]) > 1).sum())


def _are_twins(first: Integers, second: Integers) -> bool:
    """As a merchant's id and its name are."""
    pairs = len(np.unique((first + 1) * (second.max() + 2) + second + 1))
    return pairs <= 1.01 * min(len(np.unique(first)), len(np.unique(second)))
