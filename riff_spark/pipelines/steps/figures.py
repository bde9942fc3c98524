"""The content of metrics.json."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.cautions import cautions
from riff_spark.evaluation.counts import Confusion, binomial_interval, share
from riff_spark.evaluation.sheet import Figures, confusion_of
from riff_spark.features.block import Candidate
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES, Role
from riff_spark.rules.ruleset import RuleSet
from riff_spark.selection.bitmaps import Sums
from riff_spark.selection.budgeted import Selection
from riff_spark.selection.coverage import count_sets_by_role
from riff_spark.selection.plain import PlainSelection
from riff_spark.settings.train import TrainSettings

FORMAT_VERSION = 1
_BUDGET_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


@dataclass(frozen=True)
class Outcome:
    """What a method chose, without the kept rules."""

    rules: list[Candidate]
    candidates: int
    why_empty: str
    search: Selection | None = None
    plain: PlainSelection | None = None
    details: dict[str, Any] = field(default_factory=dict)  # stored under the method's name


def describe(
    prepared: Prepared, settings: TrainSettings, budget: Budget, outcome: Outcome, rules: RuleSet, sheet: Figures
) -> dict[str, Any]:
    """`sheet` is the back-test of `rules` on raw rows."""
    has_test = sheet["held_out"]
    picks = outcome.plain.picks if outcome.plain else outcome.rules
    prefixes = [picks[:count] for count in range(len(picks) + 1)]
    counts = count_sets_by_role(prepared, [*prefixes, *(outcome.search.rungs if outcome.search else [])], list(Role))
    by_role = {role: Confusion.from_counts(counts[role, len(outcome.rules)], prepared.counts[role]) for role in Role}
    selected_on = (Role.SELECTION,) if outcome.plain else FIT_ROLES
    unseen = Role.TEST if has_test else Role.HOLDOUT
    metrics: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "method": settings.method,
        "label": {"column": prepared.labels.column, "positive": prepared.labels.positive},
        "rule_count": len(rules),
        "condition_count": rules.condition_count,
        "candidate_count": outcome.candidates,
        "budget": _budget_figures(budget, settings.confidence, by_role[Role.HOLDOUT]),
        **({"test": _test_figures(sheet)} if has_test else {}),
        **{role.name.lower(): by_role[role].as_dict() for role in Role if role != Role.TEST},
        "rules_measured_on": "test" if has_test else "all",
        "rules": list(map(_rule_figures, sheet["rules"])),
        "steps": _rates(counts[list(selected_on), 1 : len(prefixes)].sum(axis=0), prepared.totals(*selected_on)),
        "recall_by_rules": list(_by_rules(sheet)),
        "recall_by_budget": _by_budget(prepared, budget, counts[:, len(prefixes) :], unseen) if outcome.search else [],
        "unused_columns": {name: use.reason for name, use in prepared.uses.items() if use.is_finding},
    }
    if settings.max_alerts_per_day:
        metrics["budget"]["per_day"] = sheet["checks"][0]
    if outcome.search and not prepared.left_out.any():  # else the teacher has seen only some of the rows
        metrics |= _teacher_figures(prepared, outcome.search, unseen, by_role[unseen], budget)
    if outcome.plain:
        metrics["last_rule"] = _randomised_figures(prepared, outcome.plain, counts, has_test)
    if outcome.details:
        metrics[settings.method] = outcome.details
    return metrics | {"warnings": [*prepared.warnings, *outcome_warnings(prepared, budget, outcome, by_role)]}


def outcome_warnings(prepared: Prepared, budget: Budget, outcome: Outcome, by_role: dict[Role, Confusion]) -> list[str]:
    warnings = list(cautions(budget, by_role, Role.HOLDOUT if outcome.search else Role.SELECTION, bool(outcome.rules)))
    if not outcome.rules:
        warnings.append(f"No {'further ' if prepared.kept else ''}rule was selected: {outcome.why_empty}.")
    return warnings


def _budget_figures(budget: Budget, confidence: float | None, held_out: Confusion) -> dict[str, Any]:
    spent, rows = budget.spending(held_out)
    figures = {"kind": budget.kind, "rate": budget.rate, "confidence": confidence}
    return figures | {"holdout_rate": share(spent, rows), "holdout_interval": list(binomial_interval(spent, rows))}


def _test_figures(sheet: Figures) -> dict[str, Any]:
    test, approval = confusion_of(sheet), sheet["sheet"]
    intervals = {
        "recall_interval": list(binomial_interval(test.tp, test.frauds)),
        "fpr_interval": list(binomial_interval(test.fp, test.legitimate)),
        "alert_rate_interval": list(binomial_interval(test.alerts, test.rows)),
    }
    money = {"amount_caught": "losses_saved", "amount_recall": "recall_by_amount"}
    return test.as_dict() | intervals | {name: approval[key] for name, key in money.items() if key in approval}


def _rule_figures(rule: Figures) -> dict[str, Any]:
    added = {"added_tp": rule["added"]["tp"], "added_fp": rule["added"]["fp"]}
    described: Figures = {key: rule[key] for key in ("id", "text", "action") if key in rule}
    return {**described, **confusion_of(rule).as_dict(), **added}


def _by_rules(sheet: Figures) -> Iterator[dict[str, float]]:
    whole = confusion_of(sheet)
    totals = np.array([whole.frauds, whole.legitimate, whole.unlabelled])
    added = [[rule["added"][key] for key in ("tp", "fp", "unlabelled_alerts")] for rule in sheet["rules"]]
    for count, alerted in enumerate(np.cumsum(added, axis=0), start=1):
        yield {"rules": count} | _brief(Confusion.from_counts(alerted, totals))


def _brief(confusion: Confusion) -> dict[str, float]:
    return {name: getattr(confusion, name) for name in ("recall", "fpr", "precision", "alert_rate")}


def _rates(counts: Sums, totals: Sums) -> list[dict[str, float]]:
    return [_brief(Confusion.from_counts(each, totals)) for each in counts]


def _by_budget(prepared: Prepared, budget: Budget, rungs: Sums, unseen: Role) -> list[dict[str, float]]:
    """The rules tightened or loosened to other budgets on the learning rows, and what they then do on unseen ones."""
    learning = [*FIT_ROLES, Role.HOLDOUT]
    spent = budget.spent(rungs[learning].sum(axis=0)) / budget.spent(prepared.totals(*learning))
    rates = [round(budget.rate * part, 12) for part in _BUDGET_SHARES]
    chosen = {rate: int(np.searchsorted(spent, rate, side="right")) - 1 for rate in rates}
    figures = _rates(rungs[unseen], prepared.counts[unseen])
    return [{"budget": rate} | figures[rung] for rate, rung in chosen.items() if rung >= 0]


def _teacher_figures(
    prepared: Prepared, selection: Selection, unseen: Role, reached: Confusion, budget: Budget
) -> dict[str, Any]:
    """Read from a weighted sample of the unseen rows."""
    if not selection.teacher or not selection.focus or not reached.frauds or not reached.legitimate:
        return {}
    sample = selection.focus.sample(prepared.blocks.only([unseen]))
    if sample is None:
        return {}
    scores = selection.teacher.average_log_odds(sample)
    ranks = np.unique(-scores, return_inverse=True)[1] + 1
    frauds, legitimate = (
        np.bincount(ranks, sample.weights * (sample.classes == kind)).cumsum() for kind in (FRAUD, LEGITIMATE)
    )

    def recall_at(fpr: float) -> float:
        return float(np.interp(fpr * legitimate[-1], legitimate, frauds / max(frauds[-1], 1)))

    curve = [{"fpr": fpr, "recall": recall_at(fpr)} for fpr in (budget.rate * part for part in _BUDGET_SHARES)]
    return {"teacher": {"fpr": reached.fpr, "recall": recall_at(reached.fpr), "curve": curve}}


def _randomised_figures(prepared: Prepared, selection: PlainSelection, counts: Sums, has_test: bool) -> dict[str, Any]:
    """The paper's randomised set, in which the last rule is checked with probability ρ."""
    figures: dict[str, Any] = {"rho": selection.rho, "picked": len(selection.picks)}
    if selection.picks:
        figures["text"] = prepared.space.rules(selection.picks[-1:])[0].to_text()
    pair = [max(len(selection.picks) - 1, 0), len(selection.picks)]
    for role in (Role.SELECTION, Role.HOLDOUT, Role.TEST)[: 2 + has_test]:
        before, after = _rates(counts[role, pair], prepared.counts[role])
        expected = {key: selection.expected(before[key], after[key]) for key in ("recall", "fpr", "alert_rate")}
        figures[f"expected_{role.name.lower()}"] = expected
    return figures
