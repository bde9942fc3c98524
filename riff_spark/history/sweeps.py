"""History values of a table of events: sorted once for each set of keys, then swept once for each value."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import Sweep
from riff_spark.base.values import as_doubles
from riff_spark.columns import Column
from riff_spark.errors import InputError
from riff_spark.history import kernels
from riff_spark.history.clock import Clock, Reporting
from riff_spark.history.kernels import MILLION, NEVER, Floats, Integers
from riff_spark.rules.expression import Node, column, column_names
from riff_spark.rules.history import HistoryValue
from riff_spark.rules.meaning.evaluate import Evaluator
from riff_spark.rules.syntax.text import to_text

LARGEST_VALUE, LARGEST_SUM = 10**15, 10**18


def plan_sweeps(
    values: Iterable[HistoryValue], columns: Mapping[str, Column], clock: Clock, reporting: Reporting | None
) -> list[Sweep]:
    """`reporting` is needed for `frauds` alone."""
    by_keys = defaultdict(list)
    for value in values:
        by_keys[tuple(sorted(set(value.keys)))].append(value)
    sweeps = []
    for keys, own in by_keys.items():
        names = [name for value in own for name in column_names(value.expression())]
        reported = reporting.columns if reporting and any(value.function == "frauds" for value in own) else []
        compute = partial(_compute, own, keys, {name: columns[name] for name in names}, clock, reporting)
        reach = max(value.seconds for value in own) * MILLION / clock.tick
        inputs = tuple(dict.fromkeys([*keys, clock.column.name, *names, *reported]))
        sweeps.append(Sweep(keys, clock.column.name, reach, inputs, schema_of(own), compute))
    return sweeps


def schema_of(values: Iterable[HistoryValue]) -> pa.Schema:
    return pa.schema((value.name, pa.int64() if value.column.type == "integer" else pa.float64()) for value in values)


def _compute(
    values: Sequence[HistoryValue],
    keys: Sequence[str],
    columns: Mapping[str, Column],
    clock: Clock,
    reporting: Reporting | None,
    events: pa.Table,
) -> list[pa.Array]:
    ordered = KeyedEvents(events, keys, columns, clock, reporting)
    return [ordered.in_table_order(ordered.values(value)) for value in values]


class KeyedEvents:
    """The events that have a time and all of `keys`, sorted by those. `rows` are their places in the table."""

    def __init__(
        self,
        events: pa.Table,
        keys: Sequence[str],
        columns: Mapping[str, Column],
        clock: Clock,
        reporting: Reporting | None,
    ) -> None:
        self._events, self._evaluator = events, Evaluator(events, columns)
        self._clock, self._reporting = clock, reporting
        codes, key_count = self._key_codes(keys)
        times = clock.micros(events)
        rows = np.flatnonzero((codes >= 0) & (times != NEVER))
        if np.any(np.diff(timed := times[rows]) < 0):
            rows = rows[np.argsort(timed)]
        self.rows = kernels.by_key(rows, codes, key_count)
        self.keys, self.times = codes[self.rows], times[self.rows]
        self._starts: dict[int, Integers] = {}
        self._numbers: dict[Node, Floats] = {}

    def values(self, value: HistoryValue) -> NDArray[Any]:
        """In the order of `rows`, with NaN for NULL."""
        starts, ends = self._window_starts(value.seconds), self._window_starts(0)
        passes = np.ones(len(starts), np.bool_) if value.where is None else self._passes(value.where)
        match value.function:
            case "count" if value.where is None:
                return ends - starts
            case "count":
                before = np.append(0, passes.cumsum())
                return before[ends] - before[starts]
            case "seconds_since_last":
                latest = np.append(-1, np.maximum.accumulate(np.where(passes, np.arange(len(passes)), -1)))[ends]
                return np.where(latest >= starts, (self.times - self.times[latest]) / MILLION, np.nan)
            case "frauds":
                assert self._reporting is not None
                known = self._reporting.known(self._events, self._clock)[self.rows]
                return kernels.known_counts(np.where(passes, known, NEVER), self.times, starts)
        assert value.value is not None
        if value.function == "distinct":
            codes, count = _codes(self._evaluator.values(value.value))
            return kernels.distinct_counts(np.where(passes, codes[self.rows], -1), count, starts, ends)
        numbers = self._finite(value.value)
        numbers = numbers if value.where is None else np.where(passes, numbers, np.nan)
        if value.function == "max":
            return kernels.maxima(numbers, starts, ends)
        if value.function == "min":
            return -kernels.maxima(-numbers, starts, ends)
        return _summed(value, numbers, starts, ends)

    def in_table_order(self, values: NDArray[Any]) -> pa.Array:
        """NULL for the events without a key or a time."""
        placed, missing = np.zeros(len(self._events), values.dtype), np.ones(len(self._events), np.bool_)
        placed[self.rows] = values
        missing[self.rows if len(self.rows) < len(missing) else slice(None)] = False
        return pa.array(placed, mask=missing | np.isnan(placed))

    def _key_codes(self, keys: Sequence[str]) -> tuple[Integers, int]:
        codes, count = _codes(self._evaluator.values(column(keys[0])))
        for key in keys[1:]:
            more, more_count = _codes(self._evaluator.values(column(key)))
            codes, count = _codes(pa.array(codes * more_count + more, mask=(codes < 0) | (more < 0)))
        return codes, count

    def _window_starts(self, seconds: int) -> Integers:
        if seconds not in self._starts:
            self._starts[seconds] = kernels.window_starts(self.keys, self.times, seconds * MILLION)
        return self._starts[seconds]

    def _passes(self, where: Node) -> NDArray[np.bool_]:
        return self._evaluator.holds(where)[self.rows]

    def _finite(self, node: Node) -> Floats:
        if node not in self._numbers:
            number = Node("cast", (node,), "double") if node.op == "literal" else node  # which may be in quotes
            numbers = as_doubles(self._evaluator.values(number))[self.rows]
            self._numbers[node] = np.where(np.isfinite(numbers), numbers, np.nan)
        return self._numbers[node]


def _codes(values: pa.Array) -> tuple[Integers, int]:
    """A code from 0 for each distinct value and -1 for NULL, and the number of codes."""
    encoded = pc.dictionary_encode(pc.add(values, 0.0) if pa.types.is_floating(values.type) else values)  # -0 is 0
    return np.asarray(encoded.indices.fill_null(-1)).astype(np.int64), len(encoded.dictionary)


def _summed(value: HistoryValue, numbers: Floats, starts: Integers, ends: Integers) -> Floats:
    if not np.any(np.abs(numbers) >= LARGEST_VALUE):
        sums = kernels.exact_sums(numbers, starts, ends, value.function == "avg", LARGEST_SUM)
        if not np.isinf(sums[:1]).any():
            return sums
    raise InputError(
        f"{to_text(value.expression())} is out of range: sums are exact for values under {LARGEST_VALUE:.0e} that "
        f"add up to under {LARGEST_SUM:.0e}. Leave such rows out with WHERE, or sum a larger unit, as in amount / 1000."
    )
