"""`--history auto`: try history values on a sample of whole keys, and compute those that help on all rows."""

import logging
import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from riff_spark.base.dataflow import ROW_KEY, Rows
from riff_spark.base.values import as_doubles
from riff_spark.engines.hashing import hash_rows
from riff_spark.engines.local import stacked
from riff_spark.features.binning import Binner
from riff_spark.features.block import Block, Layout, stride, uniform
from riff_spark.features.feature import Columns, Feature, NumberFeature
from riff_spark.features.labels import FRAUD, UNLABELLED
from riff_spark.features.profile import Duties, Use
from riff_spark.features.space import FeatureSpace
from riff_spark.features.split import FIT_ROLES, Role
from riff_spark.history.kernels import MILLION
from riff_spark.history.sweeps import plan_sweeps
from riff_spark.io.tables import Table
from riff_spark.pipelines.steps.history import History, with_values
from riff_spark.proposals.history import LONGEST_WINDOW, WARM_UP_SHARE, Windows, candidates
from riff_spark.proposals.keys import find_keys, time_of
from riff_spark.proposals.screening import BINS, Screening, coarse_codes
from riff_spark.rules import subjects
from riff_spark.rules.meaning.evaluate import Evaluator, subject_values
from riff_spark.settings.events import HistorySettings

logger = logging.getLogger(__name__)

Floats = NDArray[np.float64]
Chosen = dict[subjects.History, int]  # each with its direction

_SAMPLED_EVENTS = 300_000  # for each key
_JUDGED_ROWS = (6_000, 18_000, 18_000)  # frauds, their neighbours, and other legitimate rows
_NEIGHBOURS = 8
_MOST_PLAIN, _MOST_PARTNERS = 8, 5
_OWN = "_riff_own"  # NULL in the rows of the past


@dataclass(frozen=True)
class Profiled:
    """A sample of the fit rows, and its plain features."""

    binner: Binner
    raw: pa.RecordBatch
    sample: Block
    space: FeatureSpace
    rows: int  # of the table


def keys_of(profiled: Profiled, uses: Mapping[str, Use], duties: Duties, settings: HistorySettings) -> list[str]:
    """The keys for `--history auto`. Without that flag, it is suggested where it has something to work on."""
    if settings.key:
        return list(dict.fromkeys(settings.key))
    keys = find_keys(profiled.raw.filter(profiled.sample.classes != FRAUD), uses, duties)
    if keys and settings.history == "off":
        flags = "--history auto" if duties.time else f"--time {time_of(uses, duties)} --history auto"
        logger.info("Add %s to let rules see the earlier events of each %s", flags, " and ".join(keys))
    return keys


@contextmanager
def proposed_history(table: Table, profiled: Profiled, keys: Sequence[str]) -> Iterator[tuple[Table, Chosen]]:
    """The table, whose rows are keyed, with the values that help and without the rows too early for their windows."""
    history = History.of(table, with_frauds=True)
    if not keys:
        warning = "--history auto found no key, such as a card, whose values repeat. Name one with --key."
        logger.warning("%s", warning)
        yield replace(table, warnings=(*table.warnings, warning)), {}
        return
    if history.reporting is None:
        logger.info("To let rules count earlier frauds too, give --reported-at or --report-delay-days")
    chosen = _Proposer(history, profiled, keys).survivors()
    if not chosen:
        logger.info("No history value helps on later rows")
        yield table, {}
        return
    values = list(dict.fromkeys(value for subject in chosen for value in subject.history))
    table = with_values(table, [value for value in values if value.name not in table.rows.names], history)
    with table.rows.kept() as rows:
        start = _warm_from(history, max(value.seconds for value in values))
        rows = rows.between(history.clock.column.name, start, None) if start > history.own.span[0] else rows
        yield replace(table, rows=rows, timeline=history.timeline), chosen


def class_counts(rows: Rows, binner: Binner) -> NDArray[np.int64]:
    """[role, (frauds, legitimate, unlabelled)]"""

    def step(batch: pa.RecordBatch) -> NDArray[np.int64]:
        places = 3 * binner.split.roles(batch) + FRAUD - binner.labels.classes(batch[binner.labels.column])
        return np.bincount(places, minlength=3 * len(Role)).reshape(-1, 3)

    counts = rows.fold(binner.columns, step, operator.add)
    return np.zeros((len(Role), 3), np.int64) if counts is None else counts


def history_features(chosen: Chosen, raw: pa.RecordBatch, sample: Block, columns: Columns) -> list[Feature]:
    is_fraud = sample.classes == FRAUD
    return [
        NumberFeature.fit(each, subject_values(each, raw, columns), is_fraud, sample.fraud_weight, chosen[each])
        for each in chosen
    ]


@dataclass(frozen=True)
class _KeySample:
    """Takes a key's values whole: more of those with a fraud, and none so busy that it would fill the sample."""

    key: str
    risky: NDArray[np.int64]  # hashes of values
    busy: NDArray[np.int64]
    risky_rate: float
    rate: float

    @classmethod
    def of(cls, key: str, profiled: Profiled) -> "_KeySample":
        sample, half = profiled.sample, _SAMPLED_EVENTS / 2
        hashes, places = np.unique(_hashes(profiled.raw[key]), return_inverse=True)
        events = np.bincount(places, sample.weights) * profiled.rows / sample.weights.sum(dtype=np.float64)
        is_busy, is_risky = events > half, np.bincount(places, sample.classes == FRAUD) > 0
        risky, others = (max(events[each & ~is_busy].sum(), 1) for each in (is_risky, ~is_risky))
        risky_rate = min(1, max(half, _SAMPLED_EVENTS - others) / risky)
        rate = min(1, (_SAMPLED_EVENTS - risky_rate * risky) / others)
        return cls(key, hashes[is_risky], hashes[is_busy], risky_rate, rate)

    def chances(self, hashes: NDArray[np.int64]) -> Floats:
        return np.where(np.isin(hashes, self.risky), self.risky_rate, self.rate) * ~np.isin(hashes, self.busy)

    def taken(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        hashes = _hashes(batch[self.key])
        return batch.filter((uniform(hashes, 0) < self.chances(hashes)) & np.asarray(batch[self.key].is_valid()))


@dataclass(frozen=True)
class _Proposer:
    history: History
    profiled: Profiled
    keys: Sequence[str]

    def survivors(self) -> Chosen:
        if not self._windows.plain:
            return {}
        samples = [_KeySample.of(key, self.profiled) for key in self.keys]
        pairs = zip(samples, self._events(samples), strict=True)
        return dict(each for sample, events in pairs if events for each in self._screened(sample, events).items())

    @property
    def _span(self) -> tuple[float, float]:
        """Of the learning rows."""
        return self.history.own.span[0], self.profiled.binner.split.test_from or self.history.own.span[1]

    @cached_property
    def _windows(self) -> Windows:
        history, seconds = self.history, self.history.clock.tick / MILLION
        times = np.unique(self._times(self.profiled.raw))
        first, last = self._span
        longest = (first - history.first + WARM_UP_SHARE * (last - first)) * seconds
        tick = np.diff(times[np.isfinite(times)]).min(initial=np.inf) * seconds
        delay = history.reporting.delay / MILLION if history.reporting else None
        return Windows.of(tick, min(longest, LONGEST_WINDOW), delay)

    @cached_property
    def _plain(self) -> list[Feature]:
        """The columns that say most by themselves, which a history value must add to."""
        space, sample = self.profiled.space, self.profiled.sample
        if len(space.features) <= _MOST_PLAIN:
            return list(space.features)
        times = np.nan_to_num(self._times(self.profiled.raw), nan=self.history.first)
        screening = Screening(sample.codes, space.layout, sample.classes == FRAUD, sample.weights.astype(float), times)
        support = screening.fit(range(len(space.features)))[1].sum(axis=1)
        return [space.features[at] for at in np.argsort(-support, kind="stable")[:_MOST_PLAIN]]

    @cached_property
    def _partners(self) -> list[str]:
        codes = (feature.columns[0] for feature in self._plain if not feature.ordered and feature.bins > 3)
        return list(dict.fromkeys([*self.keys, *codes]))

    def _events(self, samples: Sequence[_KeySample]) -> list[pa.Table | None]:
        """For each key, the events of its sampled values before the test rows, with their past. One pass."""
        history, binner, time = self.history, self.profiled.binner, self.history.clock.column.name
        names = [*binner.columns, *self._partners, *(name for feature in self._plain for name in feature.columns)]
        names += history.reporting.columns if history.reporting else []
        own = history.table.rows.between(time, None, binner.split.test_from)
        earlier = history.earlier_rows(self._windows.longest * MILLION / history.clock.tick, names)

        def step(batch: pa.RecordBatch) -> list[list[pa.RecordBatch]]:
            return [[each.taken(batch)] if each.key in batch.schema.names else [] for each in samples]

        def gathered(rows: Rows) -> list[list[pa.Table]]:
            there = [name for name in names if name in rows.names]
            found = rows.fold(there, step, lambda total, more: list(map(list.__iadd__, total, more)))
            return [[pa.Table.from_batches(each)] if each else [] for each in found or [[] for _ in samples]]

        return [_with_past(*tables) for tables in zip(*map(gathered, [own, *earlier]), strict=True)]

    def _screened(self, sample: _KeySample, events: pa.Table) -> Chosen:
        key, history, columns = sample.key, self.history, self.profiled.space.columns
        partners = [name for name in self._partners if name != key][:_MOST_PARTNERS]
        tried = candidates(key, partners, self.profiled.binner.amount, self._windows)
        rows, is_fraud, weights = self._to_judge_on(sample, events)
        if not is_fraud.any():
            return {}
        judged = events.take(rows)
        values = dict.fromkeys(value for subject in tried for value in subject.history)
        for sweep in plan_sweeps(values, columns, history.clock, history.reporting):
            for name, array in zip(sweep.schema.names, sweep.compute(events), strict=True):
                judged = judged.append_column(name, array.take(rows))
        batch = judged.combine_chunks().to_batches()[0]
        # A list of the key's values would hide what its history says, and be stale sooner.
        plain, evaluator = [each for each in self._plain if key not in each.columns], Evaluator(batch, columns)
        codes = [coarse_codes(as_doubles(evaluator.values(each.expression())), is_fraud) for each in tried]
        codes += [feature.encode(batch, columns) for feature in plain]
        layout = Layout(
            np.array([BINS] * len(tried) + [feature.bins for feature in plain]),
            np.array([False] * len(tried) + [not feature.ordered for feature in plain]),
            np.ones(len(codes), np.bool_),
        )
        starts = [_warm_from(history, max(value.seconds for value in each.history)) for each in tried]
        first, last = self._span
        kept = Screening(np.array(codes), layout, is_fraud, weights, self._times(batch)).survivors(
            np.array(list(map(self._windows.handicap, tried))), ((np.array(starts) - first) / (last - first)).clip(0)
        )
        return {tried[at]: direction for at, direction in kept.items()}

    def _to_judge_on(self, sample: _KeySample, events: pa.Table) -> tuple[NDArray[np.intp], NDArray[np.bool_], Floats]:
        """Labelled fit rows with full windows, in an order that no engine changes; their classes and weights."""
        binner, own = (
            self.profiled.binner,
            events[: len(events) - events[_OWN].null_count].combine_chunks().to_batches()[0],
        )
        classes, times = binner.labels.classes(own[binner.labels.column]), self._times(own)
        keys, hashes = own[ROW_KEY].to_numpy(), _hashes(own[sample.key])
        usable = (classes != UNLABELLED) & np.isin(binner.split.roles(own), FIT_ROLES)
        rows = np.flatnonzero(usable & (times >= _warm_from(self.history, self._windows.longest)))
        rows = rows[np.lexsort((classes[rows], keys[rows], times[rows], hashes[rows]))]
        # The legitimate events just before and after a key's frauds are the ones that a rule must tell apart.
        is_fraud = classes[rows] == FRAUD
        strata = 2 - is_fraud - maximum_filter1d(is_fraud.view(np.int8), 2 * _NEIGHBOURS + 1)
        strides = np.array(list(map(stride, np.bincount(strata, minlength=3), _JUDGED_ROWS)))[strata]
        taken = uniform(keys[rows], 1) * strides < 1
        return rows[taken], is_fraud[taken], (strides / sample.chances(hashes[rows]))[taken]

    def _times(self, rows: pa.RecordBatch | pa.Table) -> Floats:
        return as_doubles(rows[self.history.clock.column.name])


def _warm_from(history: History, window: int) -> float:
    """The time from which events have a full window behind them."""
    return history.first + window * MILLION / history.clock.tick


def _hashes(array: pa.Array) -> NDArray[np.int64]:
    return hash_rows(0, [array], len(array))


def _with_past(own: list[pa.Table], past: Sequence[pa.Table] = ()) -> pa.Table | None:
    if not own:
        return None
    tables = [own[0].append_column(_OWN, pa.repeat(True, len(own[0]))), *past]
    return stacked(tables).combine_chunks()
