"""The one pass of a back-test: sums that add up over batches in any order, and stay bounded in size."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.evaluation.brittleness import Threshold, frauds_lost
from riff_spark.evaluation.distinct import DistinctCount, hash_pairs
from riff_spark.evaluation.grouping import Calendar, Segments, finite_range, widest
from riff_spark.evaluation.slips import Spellings, spellings_in
from riff_spark.features.labels import FRAUD, LEGITIMATE, Labels
from riff_spark.features.money import to_units
from riff_spark.rules.meaning.actions import ALLOW, actions_taken, is_alert, strengths
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.actions import ACTIONS

# A line is a set of rows: all of them, the alerts, those of each rule, then those that end in each action.
EVERY_ROW, ANY_RULE, FIRST_RULE = 0, 1, 2
MOST_COMPARED = 200  # rules; past this, overlap and brittleness are left out

# [line, (fraud, legitimate, unlabelled), (rows, money units)], as Python integers, which never overflow.
Sums = NDArray[Any]

_MOST_CELLS = 2**25  # rules x rows at a time
_MOST_WAITING_ROWS = 20_000
_MOST_HASHES = 2**22
_LEAST_CAPACITY = 8192


@dataclass
class BacktestSums:
    sums: Sums
    unique: Sums  # for each rule: rows on which no other rule fires
    added: Sums  # for each rule: rows on which no earlier rule fires
    overridden: Sums  # for each rule: rows on which an allow rule and another kind both fire
    overlap: NDArray[np.int64]  # [(alerts, frauds), rule, rule]
    lost: NDArray[np.int64]  # see `frauds_lost`
    waiting: list[pa.RecordBatch]  # caught frauds not yet in `lost`: a test of many at once costs far less
    spellings: Spellings
    day_range: tuple[float, float] = (np.inf, -np.inf)
    periods: dict[float, Sums] = field(default_factory=dict)
    segments: dict[Any, Sums] = field(default_factory=dict)
    daily: dict[float, Sums] = field(default_factory=dict)  # the first two lines of each day, if asked for
    # By ("alerted" or "caught", line), with the segment as a third part for the set in a segment.
    cards: dict[tuple[Any, ...], DistinctCount] = field(default_factory=dict)


@dataclass(frozen=True)
class BacktestCounter:
    rules: RuleSet
    labels: Labels
    amount: str | None = None
    entity: str | None = None
    calendar: Calendar | None = None
    segments: Segments | None = None
    thresholds: Sequence[Threshold] = ()
    margin: float = 0.1
    named: Mapping[str, Sequence[str]] = field(default_factory=dict)  # values to look out for, by column
    by_day: bool = False

    @property
    def action_lines(self) -> dict[str, int]:
        return {
            action: line for line, action in enumerate(ACTIONS * self.rules.has_actions, FIRST_RULE + len(self.rules))
        }

    def count(self, rows: Rows) -> BacktestSums | None:
        grouped = [grouping.column.name for grouping in (self.calendar, self.segments) if grouping]
        names = [self.labels.column, *self.rules.reads, *filter(None, (self.amount, self.entity)), *grouped]
        totals = rows.fold(names, self._step, self._merge)
        return totals and self._settled(totals)

    def _step(self, batch: pa.RecordBatch) -> BacktestSums:
        size = _MOST_CELLS // max(len(self.rules), 1)
        return reduce(self._merge, (self._enter(batch.slice(start, size)) for start in range(0, len(batch), size)))

    def _enter(self, batch: pa.RecordBatch) -> BacktestSums:
        classes, hits = self.labels.classes(batch[self.labels.column]), fired(self.rules, batch)
        kinds = np.where(classes == FRAUD, 0, np.where(classes == LEGITIMATE, 1, 2))
        money = to_units(batch[self.amount]) if self.amount else None
        touched = np.flatnonzero(hits.any(axis=0))
        hits, frauds = hits[:, touched], kinds[touched] == 0
        taken = actions_taken(self.rules, hits)
        alerts = is_alert(taken)
        alerted = touched[alerts]
        rules, places = np.nonzero(hits)
        lines = np.concatenate([np.full(len(batch), EVERY_ROW), np.full(len(alerted), ANY_RULE), FIRST_RULE + rules])
        rows = np.concatenate([np.arange(len(batch)), alerted, touched[places]])
        count = FIRST_RULE + len(self.rules)
        if self.action_lines:
            lines, rows = np.append(lines, count + taken.astype(np.intp)), np.append(rows, touched)
            count += len(ACTIONS)

        def sums(cells: NDArray[np.intp], of_rows: NDArray[np.intp], size: int) -> Sums:
            return _sums(cells * 3 + kinds[of_rows], None if money is None else money[of_rows], size)

        def grouped(keys: Sequence[Any], codes: NDArray[np.intp]) -> dict[Any, Sums]:
            by_key = sums(codes[rows] * count + lines, rows, len(keys) * count).reshape(len(keys), count, 3, 2)
            return dict(zip(keys, by_key, strict=True))

        lone = (alerts & (hits.sum(axis=0) == 1))[places]
        contested = (~alerts & hits[strengths(self.rules) != ALLOW].any(axis=0))[places]
        firsts = hits.argmax(axis=0)[alerts] if len(alerted) else alerted
        totals = BacktestSums(
            sums=sums(lines, rows, count),
            unique=sums(rules[lone], touched[places[lone]], len(self.rules)),
            added=sums(firsts, alerted, len(self.rules)),
            overridden=sums(rules[contested], touched[places[contested]], len(self.rules)),
            overlap=np.array([_overlap(hits), _overlap(hits[:, frauds])]),
            lost=np.zeros((len(self.thresholds), 2), np.int64),
            waiting=[batch.select(self.rules.reads).take(touched[alerts & frauds])] if self.thresholds else [],
            spellings=spellings_in(batch, self.named),
        )
        days = np.zeros(len(batch))
        if self.calendar:
            days = self.calendar.days(batch[self.calendar.column.name])
            keys, codes = np.unique(self.calendar.periods(days), return_inverse=True)
            totals.periods = {key: value for key, value in grouped(keys.tolist(), codes).items() if not np.isnan(key)}
            totals.day_range = finite_range(days)
            days = days * self.calendar.has_days
            if self.by_day:
                keys, codes = np.unique(np.floor(days), return_inverse=True)
                both = sums(codes, np.arange(len(batch)), len(keys)), sums(codes[alerted], alerted, len(keys))
                totals.daily = {
                    key: np.array(own) for key, *own in zip(keys.tolist(), *both, strict=True) if not np.isnan(key)
                }
        groups: dict[tuple[Any, ...], NDArray[np.bool_]] = {(ANY_RULE,): alerts}
        groups |= {(line,): rule_hits for line, rule_hits in enumerate(hits, FIRST_RULE)}
        groups |= {(line,): taken == strength for strength, line in enumerate(self.action_lines.values())}
        if self.segments:
            names, codes = self.segments.codes(batch[self.segments.column.name])
            totals.segments = grouped(names, codes)
            if self.entity:
                groups |= {
                    (ANY_RULE, names[code]): alerts & (codes[touched] == code) for code in np.unique(codes[alerted])
                }
        if self.entity:
            totals.cards = dict(self._cards(batch[self.entity].take(touched), days[touched], groups, frauds))
        return totals

    def _cards(
        self,
        entities: pa.Array,
        days: NDArray[np.float64],
        groups: dict[Any, NDArray[np.bool_]],
        caught: NDArray[np.bool_],
    ) -> Iterator[tuple[tuple[Any, ...], DistinctCount]]:
        known = ~pc.is_null(entities, nan_is_null=True).to_numpy(zero_copy_only=False) & ~np.isnan(days)
        hashes = hash_pairs(entities, days)
        for key, members in groups.items():
            capacity = _LEAST_CAPACITY if key[1:] else max(_MOST_HASHES // (2 * len(self.rules) + 2), _LEAST_CAPACITY)
            yield ("alerted", *key), DistinctCount.of(hashes[members & known], capacity)
            yield ("caught", *key), DistinctCount.of(hashes[members & known & caught], capacity)

    def _merge(self, total: BacktestSums, more: BacktestSums) -> BacktestSums:
        for name in ("sums", "unique", "added", "overridden", "overlap", "lost", "waiting"):
            setattr(total, name, getattr(total, name) + getattr(more, name))
        for name in ("periods", "segments", "daily", "cards"):
            mine = getattr(total, name)
            for key, sums in getattr(more, name).items():
                mine[key] = mine[key] + sums if key in mine else sums
        if self.segments:
            self.segments.check_count(len(total.segments))
        total.spellings |= more.spellings
        total.day_range = widest(total.day_range, more.day_range)
        return self._settled(total) if sum(map(len, total.waiting)) > _MOST_WAITING_ROWS else total

    def _settled(self, totals: BacktestSums) -> BacktestSums:
        if not any(map(len, totals.waiting)):
            return totals
        caught = pa.Table.from_batches(totals.waiting).combine_chunks()
        lost = frauds_lost(self.rules, list(self.thresholds), caught, self.margin)
        return replace(totals, lost=totals.lost + lost, waiting=[])


def _sums(cells: NDArray[np.intp], money: NDArray[np.int64] | None, size: int) -> Sums:
    sums = np.zeros((2, size * 3), np.int64)
    sums[0] = np.bincount(cells, minlength=size * 3)
    if money is not None:
        np.add.at(sums[1], cells, money)
    return sums.T.reshape(size, 3, 2).astype(object)


def _overlap(hits: NDArray[np.bool_]) -> NDArray[np.int64]:
    if len(hits) > MOST_COMPARED:
        return np.zeros((0, 0), np.int64)
    ones = hits.astype(np.float64)
    return np.asarray(ones @ ones.T, np.int64)
