"""When events happened, and when their frauds became known."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.dataflow import Rows
from riff_spark.base.epochs import TimeUnit, is_dated, micros_in
from riff_spark.base.values import as_doubles, as_micros
from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.history.kernels import NEVER, Integers
from riff_spark.rules.meaning.times import wall_clock

_LATEST = 2.0**62
_EPOCH_UNITS: tuple[TimeUnit, ...] = ("seconds", "milliseconds", "microseconds")


@dataclass(frozen=True)
class Clock:
    """A column of times, or of plain numbers that count `unit`s."""

    column: Column
    unit: TimeUnit | None = None

    @classmethod
    def of(cls, rows: Rows, column: Column, unit: TimeUnit | None, flag: str) -> "Clock":
        """Numbers without a unit take a pass, and must be recent times counted from 1970."""
        if column.type in TIME_TYPES:
            return cls(column)
        if column.type not in NUMBER_TYPES:
            raise InputError(f"The {flag} column {column.name!r} holds neither times nor numbers; see riff inspect.")
        if (unit := unit or epoch_unit(rows, column.name)) is None:
            raise InputError(
                f"The {flag} column {column.name!r} holds numbers that are no times since 1970, so a window has no "
                "length. Give their unit with --time-unit."
            )
        return cls(column, unit)

    @property
    def tick(self) -> int:
        """The microseconds in one unit of the bounds that `Rows.between` takes."""
        return micros_in(self.unit) if self.unit else 1

    def micros(self, events: pa.Table | pa.RecordBatch, beside: Column | None = None) -> Integers:
        """NEVER where the time is missing. Given another time column, instants and wall clocks are read like it."""
        times = events[self.column.name]
        if self.unit:
            micros = np.round(as_doubles(times) * self.tick)
            is_time = np.abs(micros) < _LATEST
            return np.where(is_time, np.where(is_time, micros, 0).astype(np.int64), NEVER)
        if beside and beside.type == "timestamp" != self.column.type:
            naive = as_micros(times).cast(pa.timestamp("us"))
            times = pc.assume_timezone(naive, beside.zone or "UTC", ambiguous="latest", nonexistent="latest")
        elif beside and beside.type in ("date", "timestamp_ntz") and self.column.type == "timestamp":
            times = wall_clock(as_micros(times).cast(pa.timestamp("us", "UTC")), self.column.zone or "UTC")
        return np.asarray(as_micros(times).fill_null(NEVER))


@dataclass(frozen=True)
class Reporting:
    """A fraud is known from its report's time, or else `delay` microseconds after the event."""

    label: str
    fraud_values: tuple[Any, ...]
    reported: Clock | None
    delay: int = 0

    @property
    def columns(self) -> list[str]:
        return [self.label, *([self.reported.column.name] if self.reported else [])]

    def is_fraud(self, events: pa.Table | pa.RecordBatch) -> Any:
        labels = events[self.label]
        return np.asarray(pc.is_in(labels, pa.array(self.fraud_values).cast(labels.type)))

    def known(self, events: pa.Table | pa.RecordBatch, clock: Clock) -> Integers:
        """NEVER for all but the frauds."""
        times = self.reported.micros(events, clock.column) if self.reported else clock.micros(events)
        return np.where(self.is_fraud(events) & (times != NEVER), times + self.delay, NEVER)


def epoch_unit(rows: Rows, column: str) -> TimeUnit | None:
    """The unit in which most of a column's numbers are dates of our time, so that a stray 0 changes nothing."""

    def step(batch: pa.RecordBatch) -> Integers:
        numbers = as_doubles(batch[column])
        return np.array([*(is_dated(numbers, unit).sum() for unit in _EPOCH_UNITS), np.isfinite(numbers).sum()])

    counts = rows.fold([column], step, operator.add)
    if counts is None or not counts[-1]:
        return _EPOCH_UNITS[0]
    return _EPOCH_UNITS[int(counts[:-1].argmax())] if 2 * counts[:-1].max() > counts[-1] else None
