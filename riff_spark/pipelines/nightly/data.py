"""The night's window of the table, checked before anything is learned from it."""

from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from typing import Any

import pyarrow as pa

from riff_spark.base.dataflow import Rows
from riff_spark.base.epochs import TimeUnit, micros_in
from riff_spark.base.values import MICROS_PER_DAY
from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column
from riff_spark.errors import InputError, require_column
from riff_spark.features.labels import Labels, count_values, interpret_labels, merge_counts
from riff_spark.history.clock import epoch_unit
from riff_spark.history.kernels import MILLION
from riff_spark.io.tables import Table
from riff_spark.monitoring.window import Window
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.history import kept_history
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.rules.history import Timeline
from riff_spark.rules.meaning.resolve import kind_of
from riff_spark.rules.meaning.times import zone_info
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings

_SPELLABLE = (-719_160 * MICROS_PER_DAY, 2_932_895 * MICROS_PER_DAY)  # the years 1 to 9999, in any zone


@dataclass
class WindowRows:
    """Its rows gain history values as rules ask for them, each computed once. `close` frees them."""

    window: Window
    whole: Table
    time: str
    rows: Rows
    labels: Labels
    has_unlabelled: bool
    timeline: Timeline | None = None  # of the history values
    _held: ExitStack = field(default_factory=ExitStack)

    def rows_for(self, *rules: RuleSet) -> Rows:
        reach = max((value.seconds * MILLION for each in rules for value in each.history), default=0)
        table = replace(self.whole, rows=self.rows, past=self._before(self.window.start, reach))
        extended = self._held.enter_context(kept_history(table, rules))
        if extended is not table:
            self.rows, self.timeline = extended.rows, extended.timeline
        return self.rows

    def learning_table(self, first_day: int, *rules: RuleSet) -> Table:
        """The days before the holdout, with the values of `rules` and a past from which to learn others."""
        window, start = self.window, self.window.edges[first_day]
        rows = window.cut(self.rows_for(*rules), self.time, start, window.holdout_start)
        past = self._before(start, window.end - window.start)
        return replace(self.whole, rows=rows, past=past, timeline=self.timeline or self.whole.timeline)

    def close(self) -> None:
        self._held.close()

    def _before(self, start: int, reach: int) -> Table:
        return replace(self.whole, rows=self.window.cut(self.whole.rows, self.time, start - reach, start))


@dataclass
class _Census:
    newest: int
    learning: Counter[Any]
    holdout: Counter[Any]


def open_for_champion(data: Any, champion: RuleSet, settings: NightlySettings) -> tuple[Table, list[str]]:
    """The table, with the champion's columns read as it has learned them, and those of them that it has lost.

    Left to itself, the reader might take one odd cell as the sign of another type.
    """
    kept = [load_rules(settings.keep)] if settings.keep else []
    lost = [name for name in champion.column_names if name in settings.unusable]
    while True:
        expected = _without(champion, lost)
        try:
            table = open_events(data, settings.with_report_time(), [*kept, expected])
        except InputError as error:
            changed = [name for name in expected.column_names if f"Column {name!r} has changed kind" in str(error)]
            if not changed:
                raise
            lost += changed
        else:
            return table, list(dict.fromkeys([*lost, *lost_columns(champion, table)]))


def lost_columns(rules: RuleSet, table: Table) -> list[str]:
    """The columns that are gone, or are read as another kind."""
    kinds = {column.name: kind_of(column.type) for column in rules.columns}
    found = {name: kind_of(column.type) for name, column in table.columns.items()}
    return [name for name in rules.column_names if name not in found or kinds.get(name, found[name]) != found[name]]


def runnable(rules: RuleSet, table: Table, lost: Collection[str]) -> RuleSet:
    return _without(rules, lost).bind(table.columns)


def _without(rules: RuleSet, lost: Collection[str]) -> RuleSet:
    return RuleSet((rule for rule in rules if not set(rule.columns).intersection(lost)), rules.columns)


def night_window(table: Table, settings: NightlySettings) -> tuple[date, Window]:
    """The night's date and its window. Days begin at midnight in the time column's zone."""
    settings = table.spelled(settings)
    require_column(settings.label, table.columns, "--label")
    require_column(settings.time, table.columns, "--time")
    column = table.columns[settings.time]
    tick = None if column.type in TIME_TYPES else _tick_of(table.rows, column, settings.time_unit)
    given = settings.of_column(column.name).zone
    zone = zone_info((given if tick or column.zone else None) or column.zone or "UTC")
    as_of = settings.as_of or datetime.combine(datetime.now(zone).date(), time())
    as_of = (as_of.astimezone(zone) if as_of.tzinfo else as_of).replace(tzinfo=None)
    end = as_of - timedelta(days=settings.label_delay_days)
    return as_of.date(), Window.ending(end, settings.window_days, settings.holdout_days, zone, tick)


def _tick_of(rows: Rows, column: Column, unit: TimeUnit | None) -> int:
    if column.type in NUMBER_TYPES and (unit := unit or epoch_unit(rows, column.name)):
        return micros_in(unit)
    if rows.fold([column.name], len, int.__add__) is None:
        raise InputError("The table has no rows.")
    raise InputError(
        f"riff nightly cuts its window by date, and --time {column.name!r} holds {column.type} values that are no "
        "dates. Give a date or timestamp column, or one of numbers since 1970, whose unit --time-unit may name."
    )


def checked_rows(table: Table, window: Window, settings: NightlySettings) -> WindowRows:
    """Raises when the window is empty or stale, or when either part lacks frauds or legitimate rows."""
    rows = window.cut(table.rows, settings.time, window.start, window.end)
    census = _census(rows, settings.time, settings.label, window)
    span = f"from {window.spelled(window.start)} up to {window.spelled(window.end)}"
    if census is None:
        raise InputError(f"The table has no rows {span}. {_where_rows_are(table, window, settings.time)}")
    if window.end - census.newest > settings.max_stale_days * MICROS_PER_DAY + _clock_change(window):
        raise InputError(
            f"The data is stale: the window runs {span}, and its newest row is from {window.spelled(census.newest)}. "
            "Check the job that fills the table, or change --as-of or --max-stale-days."
        )
    try:
        labels = interpret_labels(settings.label, census.learning + census.holdout, settings.positive)
    except InputError as error:
        raise InputError(f"In the window {span}: {error}") from error
    holdout_start = window.spelled(window.holdout_start)
    _require_both(labels, census.learning, f"The window before {holdout_start}", "--window-days")
    _require_both(labels, census.holdout, f"The holdout, from {holdout_start},", "--label-delay-days or --holdout-days")
    return WindowRows(window, table, settings.time, rows, labels, census.learning[None] + census.holdout[None] > 0)


def _clock_change(window: Window) -> int:
    return max(0, window.end - window.edges[-2] - MICROS_PER_DAY)


def _census(rows: Rows, time_column: str, label: str, window: Window) -> _Census | None:
    def step(batch: pa.RecordBatch) -> _Census:
        times = window.micros(batch[time_column])
        held = times >= window.holdout_start
        return _Census(int(times.max()), *(count_values(batch[label].filter(mask)) for mask in (~held, held)))

    def merge(total: _Census, more: _Census) -> _Census:
        learning, holdout = merge_counts(total.learning, more.learning), merge_counts(total.holdout, more.holdout)
        return _Census(max(total.newest, more.newest), learning, holdout)

    return rows.fold([time_column, label], step, merge)


def _require_both(labels: Labels, counts: Counter[Any], part: str, flag: str) -> None:
    for values, name in ((labels.fraud_values, "frauds"), (labels.legitimate_values, "legitimate rows")):
        if not any(counts[value] for value in values):
            raise InputError(
                f"{part} has no {name} among its {counts.total():,} rows. "
                f"Check that the labels have arrived, or raise {flag}."
            )


def _where_rows_are(table: Table, window: Window, time_column: str) -> str:
    def step(batch: pa.RecordBatch) -> tuple[int, int]:
        times = window.micros(batch[time_column])
        return int(times.min()), int(times.max())

    timed = window.cut(table.rows, time_column, *_SPELLABLE)
    extremes = timed.fold([time_column], step, lambda a, b: (min(a[0], b[0]), max(a[1], b[1])))
    if extremes is None:
        return f"It is empty, or {time_column!r} is."
    first, last = map(window.spelled, extremes)
    return f"Its rows run from {first} to {last}: the data is stale, or --as-of is wrong."
