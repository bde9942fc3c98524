"""Add history values to a table's rows. What would make them too low is an error or a warning."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.base.dataflow import Rows
from riff_spark.base.values import MICROS_PER_DAY, as_doubles
from riff_spark.engines.local import LocalRows
from riff_spark.errors import InputError, require_column
from riff_spark.evaluation.grouping import finite_range, widest
from riff_spark.features.labels import count_values, interpret_labels, merge_counts
from riff_spark.history.clock import Clock, Reporting
from riff_spark.history.kernels import MILLION, NEVER
from riff_spark.history.sweeps import plan_sweeps
from riff_spark.io.tables import Table
from riff_spark.pipelines.steps.reports import report_clock
from riff_spark.rules.expression import column_names
from riff_spark.rules.history import HistoryValue, Timeline
from riff_spark.rules.meaning.timeline import event_time, refuse_hindsight, require_report_time, short_fraud_windows
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import in_units, to_text
from riff_spark.settings.events import REPORTED

logger = logging.getLogger(__name__)

_NEARLY = 0.95  # a past that was cut one window back starts with the first event after that


@dataclass(frozen=True)
class _Census:
    span: tuple[float, float]  # the first and the last time, in the unit of `Rows.between`
    labels: Counter[Any]
    timeless_labels: Counter[Any]  # of the rows without a report's time

    @property
    def is_labelled(self) -> bool:
        return any(value is not None for value in self.labels)


@dataclass(frozen=True)
class History:
    """A table's clock, its reports and its past, ready to compute any history value."""

    table: Table
    clock: Clock
    reporting: Reporting | None  # None where the labels or the time of the reports are not known
    own: _Census
    before: _Census | None

    @classmethod
    def of(cls, table: Table, with_frauds: bool) -> "History":
        """One narrow pass over the table, and one over its past."""
        timeline = table.timeline
        if table.stored and getattr(table.stored.data, "isStreaming", False):
            raise InputError("History values need the earlier events, which a stream does not hold. Use riff stream.")
        require_column(time := event_time(timeline), table.columns, "--time")
        clock = Clock.of(table.rows, table.columns[time], timeline.time_unit, "--time")
        label, reported = _label_of(table) if with_frauds else None, report_clock(table, clock) if with_frauds else None
        own = _census(table, clock, label, reported)
        before = _census(table.past, clock, label, reported) if table.past else None
        reporting = None
        if label and (reported or timeline.report_delay_days is not None):
            labels = own.labels + (before.labels if before else Counter())
            frauds = _fraud_values(label, labels, timeline.positive if label != REPORTED else None)
            delay = round((timeline.report_delay_days or 0) * MICROS_PER_DAY)
            reporting = Reporting(label, frauds, reported, delay)
        return cls(table, clock, reporting, own, before)

    @property
    def timeline(self) -> Timeline:
        """What rules that are learned here store."""
        timeline, columns = self.table.timeline, self.table.columns
        read = tuple(columns[name] for name in (timeline.time, timeline.reported_at) if name in columns)
        return timeline.model_copy(update={"time_unit": self.clock.unit, "columns": read})

    @property
    def first(self) -> float:
        """The time of the first event that feeds a window."""
        return min(self.own.span[0], self.before.span[0] if self.before else np.inf)

    def added(self, table: Table, values: Sequence[HistoryValue]) -> Table:
        """`table` is this history's own, perhaps with other values already added."""
        self._check(values)
        frauds = [value for value in values if value.function == "frauds" and not self.own.is_labelled]
        # Where the labels are in the past alone, its copy of an event is the one that knows of the fraud.
        for some, labels_from_past in (([value for value in values if value not in frauds], False), (frauds, True)):
            if some:
                table = table.then(self._sweeping(some, labels_from_past))
        return table

    def earlier_rows(self, reach: float, columns: Iterable[str], keep_shared: bool = False) -> list[Rows]:
        """The rows of the past, if there is one, that lie within `reach` of the table's."""
        past, (first, last) = self.table.past, self.own.span
        if past is None or first > last:
            return []
        rows = past.rows.between(self.clock.column.name, np.floor(first - reach), last + 1 if self._id else first)
        if rows.engine != self.table.rows.engine:
            names = [name for name in (*columns, self._id) if name in rows.names]
            if not (batches := rows.fold(names, lambda batch: [batch], list.__iadd__)):
                return []
            rows = LocalRows(pa.Table.from_batches(batches))
        return [rows.without(self.table.rows, self._id) if self._id and not keep_shared else rows]

    def warnings(self, values: Sequence[HistoryValue]) -> Iterator[str]:
        longest, (first, last) = max(values, key=lambda value: value.seconds), self.own.span
        needed, window = _NEARLY * longest.seconds * MILLION / self.clock.tick, _length(longest.seconds)
        if first > last:
            return
        if self.before is None and last - first < needed:
            yield (
                f"The table spans less than the longest window, {window}, so counts and sums are too low. "
                "Give the earlier events with --past."
            )
        if self.before and (first - self.before.span[0] < needed or first - self.before.span[1] > needed):
            yield (
                f"The past does not cover the {window} before the first event, so counts and sums are too low. "
                "Give a longer past."
            )
        if self.before and not self._id and self.before.span[1] >= first:
            yield (
                "--past overlaps the table, and only its rows before the table's first time are used. "
                "To use the others too, name the column that tells events apart with --id."
            )
        yield from self._about_frauds([value for value in values if value.function == "frauds"])

    def _about_frauds(self, values: list[HistoryValue]) -> Iterator[str]:
        if not values or self.reporting is None:
            return
        yield from short_fraud_windows(self.table.timeline, values)
        counted = (each.timeless_labels for each in (self.own, self.before) if each)
        if timeless := sum(counts[value] for counts in counted for value in self.reporting.fraud_values):
            yield (
                f"{timeless:,} frauds have no time in {self.table.timeline.reported_at!r}, so frauds(...) never counts "
                "them. Fill it in, or use --report-delay-days."
            )

    @property
    def _id(self) -> str | None:
        name, past = self.table.timeline.id, self.table.past
        return name if past and name in self.table.columns and name in past.columns else None

    def _check(self, values: Sequence[HistoryValue]) -> None:
        timeline = self.table.timeline
        refuse_hindsight(timeline, values)
        for value in values:
            text, inputs = to_text(value.expression()), column_names(value.expression())
            for name in inputs:
                require_column(name, self.table.columns, text)
            if value.function != "frauds":
                continue
            require_report_time(timeline, value)
            is_labelled = self.own.is_labelled or (self.before and self.before.is_labelled)
            if self.reporting is None or not (is_labelled or self.own.span[0] > self.own.span[1]):
                where = f"No row has a label in {timeline.label!r}." if timeline.label else "Give --label or --reports."
                raise InputError(f"{text} needs to know the frauds. {where} The labels may be in --past alone.")

    def _sweeping(self, values: list[HistoryValue], labels_from_past: bool) -> Callable[[Rows], Rows]:
        sweeps = plan_sweeps(values, self.table.columns, self.clock, self.reporting)
        columns = [name for sweep in sweeps for name in sweep.columns]
        earlier = self.earlier_rows(max(sweep.reach for sweep in sweeps), columns, keep_shared=labels_from_past)
        blank = self.reporting.columns if self.reporting and labels_from_past and earlier else []

        def step(rows: Rows) -> Rows:
            own = rows.selected(name for name in rows.names if name not in blank) if blank else rows
            return rows.swept(sweeps, [own, *earlier])

        return step


def with_history(table: Table, rules: Iterable[RuleSet], reuse: bool = False) -> Table:
    """The table with the rules' history values among its rows. With `reuse`, those that it came with are taken."""
    there = set(table.rows.names) - (set() if reuse and table.past is None else set(table.columns))
    values = dict.fromkeys(value for each in rules for value in each.history)
    return with_values(table, [value for value in values if value.name not in there])


def with_values(table: Table, values: Sequence[HistoryValue], history: History | None = None) -> Table:
    if not values:
        return table
    history = history or History.of(table, any(value.function == "frauds" for value in values))
    table, warnings = history.added(table, values), tuple(history.warnings(values))
    for warning in warnings:
        logger.warning("%s", warning)
    return replace(table, timeline=history.timeline, warnings=table.warnings + warnings)


@contextmanager
def kept_history(table: Table, rules: Iterable[RuleSet]) -> Iterator[Table]:
    """`with_history` for a command that makes several passes."""
    extended = with_history(table, rules)
    if extended is table:
        yield table
        return
    with extended.rows.kept() as rows:
        yield replace(extended, rows=rows)


def _fraud_values(label: str, counts: Counter[Any], positive: bool | str | None) -> tuple[Any, ...]:
    """Unlike rows to learn from, these may all be of one class, so both classes are added before they are judged."""
    present = [value for value in counts if value is not None]
    if positive is None or len(present) < 2:
        with suppress(InputError):
            both = interpret_labels(
                label, [*present, "fraud" if positive is None else positive, "legitimate"], positive
            )
            return tuple(value for value in present if value in both.fraud_values)
    return interpret_labels(label, present, positive).fraud_values


def _label_of(table: Table) -> str | None:
    name = REPORTED if REPORTED in table.columns and table.timeline.label is None else table.timeline.label
    return name if any(name in each.columns for each in (table, table.past) if each) else None


def _census(table: Table, clock: Clock, label: str | None, reported: Clock | None) -> _Census:
    time, label = clock.column.name, label if label in table.rows.names else None
    if reported and label and reported.column.name not in table.rows.names:
        if _census(table, clock, label, None).is_labelled:
            require_column(reported.column.name, table.rows.names, "--reported-at")
        label = None

    def step(batch: pa.RecordBatch) -> _Census:
        labels = batch[label] if label else pa.nulls(0, pa.bool_())
        timeless = labels.filter(reported.micros(batch) == NEVER) if reported and label else labels[:0]
        return _Census(finite_range(as_doubles(batch[time])), count_values(labels), count_values(timeless))

    def merge(total: _Census, more: _Census) -> _Census:
        timeless = merge_counts(total.timeless_labels, more.timeless_labels)
        return _Census(widest(total.span, more.span), merge_counts(total.labels, more.labels), timeless)

    names = [time, *([label] if label else []), *([reported.column.name] if reported and label else [])]
    return table.rows.fold(names, step, merge) or _Census((np.inf, -np.inf), Counter(), Counter())


def _length(seconds: int) -> str:
    count, unit = in_units(seconds)
    return f"{count} {unit.lower()}{'s' * (count > 1)}"
