"""The weeks and segments by which a back-test breaks its figures down."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.base.epochs import PER_DAY, is_dated
from riff_spark.base.values import MICROS_PER_DAY, as_doubles, as_micros
from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.rules.expression import normal_number
from riff_spark.rules.meaning.times import wall_clock
from riff_spark.rules.syntax.text import number_text

MAX_SEGMENTS = 2_000
MISSING = "(missing)"

_SLICES = 12
_MOST_PLAIN_NUMBERS = 24
_BANDS = 8


@dataclass(frozen=True)
class Calendar:
    """Turns a time column into days. Numbers of unknown unit have no days, and are cut into equal periods."""

    column: Column
    per_day: float = MICROS_PER_DAY
    dated: bool = True
    slices: tuple[float, float] | None = None  # the start and the width of the equal periods

    @classmethod
    def of(cls, rows: Rows, column: Column, unit: str | None) -> "Calendar":
        if column.type in TIME_TYPES:
            return cls(column)
        if column.type not in NUMBER_TYPES:
            raise InputError(f"The --time column {column.name!r} holds neither times nor numbers; see riff inspect.")
        found = rows.fold([column.name], lambda batch: finite_range(as_doubles(batch[column.name])), widest)
        low, high = found if found and found[0] <= found[1] else (0.0, 0.0)
        for candidate in [unit] if unit else ["seconds", "milliseconds"]:
            if is_dated(low, candidate) and is_dated(high, candidate):
                return cls(column, PER_DAY[candidate])
        if unit:
            return cls(column, PER_DAY[unit], dated=False)
        return cls(column, 1, dated=False, slices=(low, (high / _SLICES - low / _SLICES) or 1.0))

    @property
    def has_days(self) -> bool:
        return self.slices is None

    def days(self, array: pa.Array) -> NDArray[np.float64]:
        """Days with their fraction, on the column's wall clock. NaN where the time is missing."""
        if self.column.type == "timestamp":
            array = wall_clock(as_micros(array).cast(pa.timestamp("us", "UTC")), self.column.zone or "UTC")
        days = as_doubles(array) / self.per_day
        return np.where(np.isfinite(days), days, np.nan)

    def periods(self, days: NDArray[np.float64]) -> NDArray[np.float64]:
        """Weeks start on Monday; 1970 began on a Thursday."""
        if self.slices:
            return np.minimum(np.floor((days - self.slices[0]) / self.slices[1]), _SLICES - 1)
        return np.floor((np.floor(days) + 3 * self.dated) / 7)

    def period_name(self, period: float) -> str:
        if self.slices:
            return f"from {self.slices[0] + period * self.slices[1]:.6g}"
        return self.day_name(period * 7 - 3 * self.dated)

    def day_name(self, day: float) -> str:
        if self.dated and -719_162 <= day <= 2_932_896:  # the years 1 to 9999
            return (date(1970, 1, 1) + timedelta(days=math.floor(day))).isoformat()
        return f"day {math.floor(day)}"


def finite_range(values: NDArray[np.float64]) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))


def widest(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return min(one[0], other[0]), max(one[1], other[1])


@dataclass(frozen=True)
class Segments:
    """A column's values, or bands of about equal size when it holds many numbers."""

    column: Column
    edges: tuple[float, ...] = ()

    @classmethod
    def of(cls, rows: Rows, column: Column) -> "Segments":
        if column.type not in NUMBER_TYPES:
            return cls(column)
        found = rows.fold([column.name], lambda batch: _survey(batch[column.name]), _merge_surveys)
        if found is None or len(found[0]) <= _MOST_PLAIN_NUMBERS:
            return cls(column)
        floors = sorted(found[1])
        before = np.cumsum([0, *(found[1][floor] for floor in floors)])
        cuts = np.searchsorted(before[:-1], before[-1] * np.arange(1, _BANDS) / _BANDS)
        return cls(column, tuple(sorted({floors[min(cut, len(floors) - 1)] for cut in cuts})))

    def codes(self, array: pa.Array) -> tuple[list[Any], NDArray[np.intp]]:
        """The keys that occur, and each row's position among them."""
        if self.edges:
            values = as_doubles(array)
            array = pa.array(np.searchsorted(self.edges, values, side="right"), mask=np.isnan(values))
        elif pa.types.is_floating(array.type):
            array = pa.array(as_doubles(array) + 0.0, from_pandas=True)  # NaN is missing, and -0 is 0
        elif pa.types.is_timestamp(array.type):
            array = as_micros(array).cast(pa.timestamp("us"))
        encoded = pc.dictionary_encode(array, null_encoding="encode")
        self.check_count(len(encoded.dictionary))
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)

    def check_count(self, count: int) -> None:
        if count > MAX_SEGMENTS:
            raise InputError(
                f"The --by column {self.column.name!r} has more than {MAX_SEGMENTS:,} values. "
                "Name a column with fewer, such as a country or a channel."
            )

    def name(self, key: Any) -> str:
        if key is None:
            return MISSING
        if not self.edges:
            return _number(key) if isinstance(key, float) else str(key).lower() if isinstance(key, bool) else str(key)
        if key == 0:
            return f"under {_number(self.edges[0])}"
        low = _number(self.edges[key - 1])
        return f"{low} and over" if key == len(self.edges) else f"{low} to under {_number(self.edges[key])}"


def _number(value: float) -> str:
    return number_text(normal_number(value)) if math.isfinite(value) else str(value)


def _survey(array: pa.Array) -> tuple[set[float], Counter[float]]:
    """A few distinct values, and counts of the values cut to three digits: bounded, and enough for round edges."""
    values, counts = np.unique(as_doubles(array), return_counts=True)
    values, counts = values[np.isfinite(values)], counts[np.isfinite(values)]
    exponents = np.floor(np.log10(np.maximum(np.abs(values), 1e-100))) - 2
    # Years and postal codes need their fourth digit.
    exponents[(exponents == 1) & (values == np.floor(values))] = 0
    cut, positions = np.unique(
        np.column_stack([np.floor(values / 10**exponents + 1e-9), exponents]), axis=0, return_inverse=True
    )
    floors: Counter[float] = Counter()
    for (digits, exponent), count in zip(cut, np.bincount(positions.ravel(), counts), strict=True):
        floors[float(f"{digits:.0f}e{exponent:.0f}")] += int(count)
    return set(values[: _MOST_PLAIN_NUMBERS + 1].tolist()), floors


def _merge_surveys(
    total: tuple[set[float], Counter[float]], more: tuple[set[float], Counter[float]]
) -> tuple[set[float], Counter[float]]:
    return set(sorted(total[0] | more[0])[: _MOST_PLAIN_NUMBERS + 1]), total[1] + more[1]
