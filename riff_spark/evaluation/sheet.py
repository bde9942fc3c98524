"""A back-test's figures, as the JSON that `riff backtest --json` prints."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from riff_spark.evaluation.counts import Confusion, binomial_interval, share
from riff_spark.evaluation.distinct import DistinctCount
from riff_spark.evaluation.sums import (
    ANY_RULE,
    EVERY_ROW,
    FIRST_RULE,
    MOST_COMPARED,
    BacktestCounter,
    BacktestSums,
    Sums,
)
from riff_spark.evaluation.volume import dispersion
from riff_spark.features.money import from_units
from riff_spark.rules.syntax.actions import ACTIONS
from riff_spark.rules.syntax.text import to_text

FORMAT_VERSION = 1
DAYS_A_YEAR = 365.25
DAYS_A_MONTH = DAYS_A_YEAR / 12
BURDEN_RATIO = 2
_BURDEN_CHANCE = 0.05

Figures = dict[str, Any]


@dataclass(frozen=True)
class Population:
    """What the rows stand for. Each class counts 1 / its sampling rate; unlabelled rows count as legitimate ones do."""

    days: float | None
    fraud_rate: float = 1.0
    legitimate_rate: float = 1.0

    def project(self, fraud: float, legitimate: float, unlabelled: float) -> tuple[float, float, float]:
        return fraud / self.fraud_rate, legitimate / self.legitimate_rate, unlabelled / self.legitimate_rate

    def precision(self, in_sample: float) -> float:
        frauds, false_alerts, _ = self.project(in_sample, 1 - in_sample, 0)
        return frauds / (frauds + false_alerts)

    def per(self, total: float | None, days: float) -> float | None:
        return None if total is None or self.days is None else total * days / self.days


def describe(totals: BacktestSums, counter: BacktestCounter, population: Population) -> Figures:
    sheets = _Sheets(counter, population, totals.cards)
    figures = {
        **sheets.line(totals.sums, ANY_RULE),
        "format_version": FORMAT_VERSION,
        "label": {"column": counter.labels.column, "positive": counter.labels.positive},
        "days": population.days,
        "sampling_rates": {"fraud": population.fraud_rate, "legitimate": population.legitimate_rate},
        "margin": counter.margin,
        "rules": list(_rules(totals, counter, sheets)),
    }
    if counter.action_lines:
        figures["actions"] = {action: sheets.line(totals.sums, line) for action, line in counter.action_lines.items()}
    if counter.calendar and counter.calendar.has_days and totals.daily:
        alerts = {day: sum(population.project(*sums[ANY_RULE, :, 0])) for day, sums in sorted(totals.daily.items())}
        day = max(alerts, key=alerts.__getitem__)
        figures["busiest_day"] = {"day": counter.calendar.day_name(day), "alerts": alerts[day]}
        rows, flagged = np.array([totals.daily[day][:, :, 0].sum(axis=1) for day in alerts], float).T
        figures["daily_dispersion"] = dispersion(flagged, rows)
    if len(counter.rules) <= MOST_COMPARED:
        figures["overlap"] = {"alerts": totals.overlap[0].tolist(), "frauds": totals.overlap[1].tolist()}
    if counter.calendar and totals.periods:
        if counter.calendar.has_days:
            figures["first_day"], figures["last_day"] = map(counter.calendar.day_name, totals.day_range)
        figures["weeks" if counter.calendar.has_days else "periods"] = [
            {"start": counter.calendar.period_name(key), **_counts(sums, ANY_RULE), "rules": _of_rules(sums, counter)}
            for key, sums in sorted(totals.periods.items())
        ]
    if counter.segments:
        ordered = sorted(totals.segments.items(), key=lambda entry: (entry[0] is None, entry[0]))
        figures["by"] = counter.segments.column.name
        figures["segments"] = [
            {"segment": counter.segments.name(key), **_segment(totals, key, counter, sheets)} for key, _ in ordered
        ]
    return figures


def confusion_of(figures: Figures) -> Confusion:
    return Confusion(*(figures[key] for key in ("tp", "fp", "fn", "tn", "unlabelled_alerts", "unlabelled")))


def without_unmeasured(part: Any, figures: Figures) -> Any:
    """The part of a back-test with None for recall if its table has no fraud, and for FPR if it has nothing else."""
    if isinstance(part, list):
        return [without_unmeasured(each, figures) for each in part]
    if not isinstance(part, dict) or not (rate := unmeasured(figures)):
        return part
    absent = (rate, f"{rate}_interval", f"{rate}_by_amount")
    return {key: None if key in absent else without_unmeasured(value, figures) for key, value in part.items()}


def unmeasured(figures: Figures) -> str | None:
    counted = confusion_of(figures)
    return "recall" if not counted.frauds else None if counted.legitimate else "fpr"


def _confusion(sums: Sums, line: int) -> Confusion:
    return Confusion.from_counts(sums[line, :, 0], sums[EVERY_ROW, :, 0])


def _counts(sums: Sums, line: int) -> Figures:
    return _confusion(sums, line).as_dict()


def _of_rules(sums: Sums, counter: BacktestCounter) -> list[Figures]:
    return [{"id": rule.id, **_counts(sums, line)} for line, rule in enumerate(counter.rules, FIRST_RULE)]


def _rules(totals: BacktestSums, counter: BacktestCounter, sheets: "_Sheets") -> Iterator[Figures]:
    frauds = totals.sums[EVERY_ROW, 0, 0]
    brittleness: list[list[Figures]] = [[] for _ in counter.rules]
    for threshold, (near, every) in zip(counter.thresholds, totals.lost.tolist(), strict=True):
        brittleness[threshold.rule].append(
            {
                "threshold": to_text(threshold.expression()),
                "frauds_lost": near,
                "recall_lost": share(near, frauds),
                "recall_lost_if_all_move": share(every, frauds),
            }
        )
    has_actions = counter.rules.has_actions
    for position, rule in enumerate(counter.rules):
        figures = {
            "id": rule.id,
            "name": rule.name,
            "text": rule.to_text(),
            **sheets.line(totals.sums, FIRST_RULE + position),
            "unique": sheets.part(totals.unique[position], frauds),
            "added": sheets.part(totals.added[position], frauds),
            "adds_nothing": not totals.unique[position, 0, 0],
            "brittleness": brittleness[position],
        }
        if has_actions:
            figures |= {
                "action": ACTIONS[rule.strength],
                "overridden": sheets.part(totals.overridden[position], frauds),
            }
        if rule.allows:
            figures["lets_through"] = sheets.part(totals.sums[FIRST_RULE + position], frauds)
            figures["adds_nothing"] = not totals.overridden[position, :, 0].any()
        yield figures


def _segment(totals: BacktestSums, key: Any, counter: BacktestCounter, sheets: "_Sheets") -> Figures:
    sums = totals.segments[key]
    rest, comparisons = totals.sums - sums, len(totals.segments) * len(counter.rules)

    def figures(line: int, allows: bool = False) -> Figures:
        inside, outside = _confusion(sums, line), _confusion(rest, line)
        burdened = not allows and _is_burdened(inside, outside, comparisons)
        return sheets.line(sums, line, key) | {"fpr_elsewhere": outside.fpr, "burdened": burdened}

    rules = [{"id": rule.id, **figures(line, rule.allows)} for line, rule in enumerate(counter.rules, FIRST_RULE)]
    return figures(ANY_RULE) | {"rules": rules}


def _is_burdened(inside: Confusion, outside: Confusion, comparisons: int) -> bool:
    """At least twice the FPR of the other rows, by more than chance would give in any of so many comparisons."""
    from scipy.special import betainc

    if not inside.fp or inside.fpr < BURDEN_RATIO * outside.fpr:
        return False
    # The binomial chance that so many of all false alerts fall on the segment's share of the legitimate rows.
    chance = betainc(inside.fp, outside.fp + 1, inside.legitimate / (inside.legitimate + outside.legitimate))
    return bool(chance * comparisons < _BURDEN_CHANCE)


@dataclass(frozen=True)
class _Sheets:
    counter: BacktestCounter
    population: Population
    cards: dict[tuple[Any, ...], DistinctCount]

    def line(self, sums: Sums, line: int, *segment: Any) -> Figures:
        """The counts of the table as it is, and under `sheet` the figures of the population that it stands for."""
        counted = _confusion(sums, line)
        sheet = self._by_count(counted)
        if self.counter.amount:
            sheet |= self._by_amount(sums[line, :, 1], sums[EVERY_ROW, :, 1])
        if self.counter.entity and (line == ANY_RULE or not segment):
            sheet |= self._by_card(line, *segment)
        return counted.as_dict() | {"sheet": sheet}

    def part(self, sums: Sums, frauds: int) -> Figures:
        tp, fp, unlabelled = sums[:, 0]
        figures = {"tp": tp, "fp": fp, "unlabelled_alerts": unlabelled, "recall": share(tp, frauds)}
        if self.counter.amount:
            saved, lost, _ = self.population.project(*map(from_units, sums[:, 1]))
            figures |= {"losses_saved": saved, "revenue_lost": lost}
        return figures

    def _by_count(self, counted: Confusion) -> Figures:
        population = self.population
        caught, false_alerts, unlabelled = population.project(counted.tp, counted.fp, counted.unlabelled_alerts)
        hits, rows = (
            caught + false_alerts + unlabelled,
            population.project(counted.frauds, counted.legitimate, counted.unlabelled),
        )
        return {
            "hits": hits,
            "hits_per_month": population.per(hits, DAYS_A_MONTH),
            "alerts_per_day": population.per(hits, 1),
            "frauds_caught_per_day": population.per(caught, 1),
            "alert_rate": share(hits, sum(rows)),
            "precision": share(caught, caught + false_alerts),
            "precision_interval": list(
                map(population.precision, binomial_interval(counted.tp, counted.tp + counted.fp))
            ),
            "recall": counted.recall,
            "recall_interval": list(binomial_interval(counted.tp, counted.frauds)),
            "fpr": counted.fpr,
            "fpr_interval": list(binomial_interval(counted.fp, counted.legitimate)),
            "false_positive_ratio": false_alerts / caught if caught else None,
        }

    def _by_amount(self, alerted: Sums, total: Sums) -> Figures:
        saved, lost, _ = self.population.project(*map(from_units, alerted))
        figures: Figures = {
            "precision_by_amount": share(saved, saved + lost),
            "recall_by_amount": share(alerted[0], total[0]),
            "fpr_by_amount": share(alerted[1], total[1]),
        }
        for name, money in (("losses_saved", saved), ("revenue_lost", lost)):
            rates = {f"{name}_per_month": DAYS_A_MONTH, f"{name}_per_year": DAYS_A_YEAR}
            figures |= {name: money} | {key: self.population.per(money, days) for key, days in rates.items()}
        return figures

    def _by_card(self, *key: Any) -> Figures:
        none = DistinctCount.of(np.zeros(0, np.uint64), 1)
        alerted, caught = (self.cards.get((kind, *key), none) for kind in ("alerted", "caught"))
        with_fraud, without, _ = self.population.project(caught.count, max(alerted.count - caught.count, 0), 0)
        figures: Figures = {"cards_alerted": with_fraud + without, "cards_caught": with_fraud}
        if self.counter.calendar and self.counter.calendar.has_days:
            figures = {f"{name}_per_day": self.population.per(count, 1) for name, count in figures.items()}
        return figures | {"cards_exact": alerted.exact}


def days_covered(totals: BacktestSums, whole_first_day: bool) -> float | None:
    """Calendar days from the first row's to the last row's, both included."""
    first, last = totals.day_range
    if not np.isfinite(first):
        return None
    return math.floor(last) + 1 - (math.floor(first) if whole_first_day else first)
