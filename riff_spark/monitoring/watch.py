"""One pass over a window: each rule's hits and inputs day by day, and two rule sets side by side on the holdout."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.columns import TIME_TYPES
from riff_spark.evaluation.counts import Confusion
from riff_spark.features.labels import FRAUD, LEGITIMATE, Labels
from riff_spark.features.money import to_units
from riff_spark.monitoring import drift
from riff_spark.monitoring.paired import Disagreement
from riff_spark.monitoring.window import Window
from riff_spark.rules.meaning.actions import ALLOW, actions_taken, is_alert
from riff_spark.rules.meaning.evaluate import fired, subject_values
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.subjects import ColumnValue, History, Subject
from riff_spark.rules.syntax.text import to_text

_WEEK = 7


@dataclass
class Observed:
    """The last axis of the counts is frauds, legitimate rows, unlabelled rows."""

    totals: NDArray[np.int64]  # [day, class]
    hits: dict[str, NDArray[np.int64]]  # by rule id, [day, class]
    champion_alerts: NDArray[np.int64]  # [day, class]
    challenger_alerts: NDArray[np.int64]
    disagreement: Disagreement  # on the holdout
    histograms: dict[tuple[Subject, int], drift.Histogram]  # by input and day; -7 to -1 are the learning weekdays

    def __iadd__(self, other: "Observed") -> "Observed":
        self.totals += other.totals
        self.champion_alerts += other.champion_alerts
        self.challenger_alerts += other.challenger_alerts
        self.disagreement += other.disagreement
        for rule_id, hits in other.hits.items():
            self.hits[rule_id] += hits
        for key, counts in other.histograms.items():
            self.histograms.setdefault(key, Counter()).update(counts)
        return self

    def since(self, alerts: NDArray[np.int64], day: int) -> Confusion:
        return Confusion.from_counts(alerts[day:].sum(axis=0), self.totals[day:].sum(axis=0))

    def drift(self, subject: Subject, day: int) -> float:
        """Against all learning days or those of the same weekday, whichever is nearer: a weekend is no drift."""
        current, *weekdays = (self.histograms.get((subject, period), Counter()) for period in (day, *range(-_WEEK, 0)))
        references = filter(None, [sum(weekdays, Counter[int]()), weekdays[day % _WEEK]])
        return min((drift.stability_index(reference, current) for reference in references), default=0.0)


@dataclass(frozen=True)
class Watch:
    """Both rule sets are bound to the table. Inputs are followed from `first_tracked_day` on."""

    champion: RuleSet
    challenger: RuleSet
    window: Window
    time: str
    labels: Labels
    first_tracked_day: int
    amount: str | None = None

    @cached_property
    def rules(self) -> RuleSet:
        distinct = {rule.id: rule for rule in (*self.champion, *self.challenger)}
        return RuleSet(distinct.values(), (*self.champion.columns, *self.challenger.columns))

    def inputs(self, rule: Rule) -> list[Subject]:
        """What the rule's conditions look at. A raw time is left out: it always moves."""
        times = {ColumnValue(column.name) for column in self.rules.columns if column.type in TIME_TYPES}
        return [subject for subject in dict.fromkeys(_subjects(rule)) if subject not in times]

    def over(self, rows: Rows) -> Observed:
        """`rows` lie inside the window, and there is at least one."""
        names = [self.time, self.labels.column, *filter(None, [self.amount]), *self.rules.reads]
        observed = rows.fold(names, self._observe, Observed.__iadd__)
        assert observed is not None
        return observed

    def _observe(self, batch: pa.RecordBatch) -> Observed:
        days, classes = self.window.day_of(batch[self.time]), self.labels.classes(batch[self.labels.column])
        cells = 3 * days + np.select([classes == FRAUD, classes == LEGITIMATE], [0, 1], 2)

        def count(chosen: NDArray[np.int64]) -> NDArray[np.int64]:
            return np.bincount(chosen, minlength=3 * self.window.days).reshape(-1, 3)

        fires, places = fired(self.rules, batch), {rule.id: place for place, rule in enumerate(self.rules)}
        taken = [
            actions_taken(each, fires[[places[rule.id] for rule in each]]) for each in (self.champion, self.challenger)
        ]
        (old, new), allowed = map(is_alert, taken), np.any(np.equal(taken, ALLOW), axis=0)
        hits = {rule.id: own if rule.allows else own & ~allowed for rule, own in zip(self.rules, fires, strict=True)}
        held = days >= self.window.first_holdout_day
        units = to_units(batch[self.amount])[held] if self.amount else None
        return Observed(
            count(cells),
            {rule_id: count(cells[mask]) for rule_id, mask in hits.items()},
            count(cells[old]),
            count(cells[new]),
            Disagreement.of(old[held], new[held], classes[held], units),
            self._histograms(batch, days),
        )

    def _histograms(self, batch: pa.RecordBatch, days: NDArray[np.int64]) -> dict[tuple[Subject, int], drift.Histogram]:
        if self.first_tracked_day >= self.window.days:
            return {}
        periods = {int(day): days == day for day in np.unique(days) if day >= self.first_tracked_day}
        learning = days < self.window.first_holdout_day
        periods |= {weekday - _WEEK: learning & (days % _WEEK == weekday) for weekday in range(_WEEK)}
        columns = {column.name: column for column in self.rules.columns}
        histograms: dict[tuple[Subject, int], drift.Histogram] = {}
        for subject in {subject for rule in self.rules for subject in self.inputs(rule)}:
            buckets = drift.buckets(subject_values(subject, batch, columns))
            for period, inside in periods.items():
                histograms[subject, period] = drift.histogram(buckets[inside])
        return histograms


def _subjects(rule: Rule) -> Iterator[Subject]:
    for condition in rule.plain_conditions:
        if subject := getattr(condition, "subject", None):
            yield subject
        else:
            history = {value.name: History(to_text(value.expression())) for value in condition.history}
            yield from (history.get(name) or ColumnValue(name) for name in condition.reads)
