"""Whether a live rule still works, from its hits day by day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import Confusion
from riff_spark.monitoring.watch import Observed, Watch
from riff_spark.rules.rule import Rule

Status = Literal["ok", "dead", "runaway", "not_measurable"]
Daily = NDArray[np.int64]  # [day, (frauds, legitimate, unlabelled)]

_FEWEST_EXPECTED = 5  # with fewer frauds due, none at all is no surprise
_DEAD_SHARE = 0.1
_DEAD_DAYS = 7
_SURGE = 3
_SURGE_CHANCE = 0.001


@dataclass(frozen=True)
class RuleDay:
    """One rule on one day. The status looks back over the days before it too."""

    day: date
    rule_id: str
    rows: int
    hits: int
    tp: int
    fp: int
    unlabelled_hits: int
    precision: float | None
    drift: float
    drift_input: str | None
    status: Status


def rule_days(watch: Watch, observed: Observed, rule: Rule, budget: Budget) -> Iterator[RuleDay]:
    window, hits, totals = watch.window, observed.hits[rule.id], observed.totals
    for day in range(watch.first_tracked_day, window.days):
        tp, fp, unlabelled = map(int, hits[day])
        drifts = {subject.to_text(): observed.drift(subject, day) for subject in watch.inputs(rule)}
        moved_most = max(drifts, key=lambda name: drifts[name], default=None)
        status = "ok" if rule.allows else health(hits[: day + 1], totals[: day + 1], window.holdout_days, budget)
        yield RuleDay(
            day=window.date_of(day),
            rule_id=rule.id,
            rows=int(totals[day].sum()),
            hits=tp + fp + unlabelled,
            tp=tp,
            fp=fp,
            unlabelled_hits=unlabelled,
            precision=tp / (tp + fp) if tp + fp and unlabelled <= tp + fp else None,
            drift=max(drifts.values(), default=0.0),
            drift_input=moved_most,
            status=status,
        )


def health(hits: Daily, totals: Daily, recent_days: int, budget: Budget) -> Status:
    rows = totals.sum(axis=1)
    measurable = is_measurable(hits, recent_days)
    recent = Confusion.from_counts(hits[-recent_days:].sum(axis=0), totals[-recent_days:].sum(axis=0))
    if budget.is_left(recent) or any(_runs_away(hits, rows, days) for days in (1, recent_days)):
        return "runaway"
    if not measurable:
        return "not_measurable"
    return "dead" if _has_died(hits[:, 0], rows, recent_days) else "ok"


def is_measurable(hits: Daily, recent_days: int) -> bool:
    """False when most of the recent hits have no label; a rule without recent hits goes by all its hits."""
    frauds, legitimate, unlabelled = (hits[-recent_days:] if hits[-recent_days:].any() else hits).sum(axis=0)
    return bool(unlabelled <= frauds + legitimate)


def _runs_away(hits: Daily, rows: NDArray[np.int64], days: int) -> bool:
    """A wave of hits that are frauds is the rule at work."""
    mostly_frauds = 2 * hits[-days:, 0].sum() >= hits[-days:].sum()
    return not mostly_frauds and (_surges(hits[:, 1], rows, days) or _surges(hits.sum(axis=1), rows, days))


def _surges(counts: NDArray[np.int64], rows: NDArray[np.int64], days: int) -> bool:
    from scipy.special import gammainc

    if not rows[:-days].any():
        return False
    seen, due = counts[-days:].sum(), (counts[:-days].sum() + 1) * rows[-days:].sum() / rows[:-days].sum()
    return bool(seen > _SURGE * due and gammainc(seen, due) < _SURGE_CHANCE)  # the Poisson tail


def _has_died(frauds: NDArray[np.int64], rows: NDArray[np.int64], recent_days: int) -> bool:
    if not frauds.any():
        return bool(np.count_nonzero(rows) >= _DEAD_DAYS)
    for days in range(recent_days, len(rows)):
        due = frauds[:-days].sum() * rows[-days:].sum() / max(rows[:-days].sum(), 1)
        if due >= _FEWEST_EXPECTED and frauds[-days:].sum() <= _DEAD_SHARE * due and _is_quiet(frauds, rows, days):
            return True
    return False


def _is_quiet(frauds: NDArray[np.int64], rows: NDArray[np.int64], days: int) -> bool:
    """A rule that has just come back to life is not dead, however long it was silent."""
    return bool(frauds[-1] * rows[:-days].sum() <= 0.5 * frauds[:-days].sum() * rows[-1])
