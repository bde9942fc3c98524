"""From an open table to the pruned base and its figures."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from riff_spark.errors import InputError, suggest
from riff_spark.evaluation.counts import Confusion, share
from riff_spark.evaluation.sheet import Figures
from riff_spark.evaluation.verdict import judge
from riff_spark.evaluation.volume import DailyBudget
from riff_spark.features.money import from_units
from riff_spark.io.tables import Table
from riff_spark.methods.pruning.choice import Base, Choice, Target, choose
from riff_spark.methods.pruning.hits import LEARNING, TEST, base_blocks, tally
from riff_spark.methods.pruning.sets import Mask
from riff_spark.pipelines.steps.history import kept_history
from riff_spark.pipelines.steps.labelled import Labelled, bind_usable, split_labelled
from riff_spark.pipelines.steps.measure import measure
from riff_spark.pipelines.steps.publish import Result
from riff_spark.pipelines.steps.volume import alert_rate_of, daily_budget
from riff_spark.rules.meaning.actions import DECLINE, strengths
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.actions import ACTIONS
from riff_spark.selection.bitmaps import Sums
from riff_spark.settings.prune import PruneSettings

if TYPE_CHECKING:
    from riff_spark.report.html import Page

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_FEW_FRAUDS = 100
_WEIGHT_OF_A_ROW = 1000  # in a sample, a row stands for a fractional number of rows
_MOST_NAMED = 5
_NOTABLE_LOSS = 0.03  # of the base's fraud on the test rows, beyond what was asked for


@dataclass(frozen=True, repr=False)
class PruneResult(Result):
    """`metrics` is the content of metrics.json."""

    rules: RuleSet
    metrics: Figures
    run_id: str | None = None

    def _page(self) -> "Page":
        from riff_spark.report.pruning import pruning_page

        return pruning_page(self.rules, self.metrics)


def prune_base(rules: RuleSet, table: Table, settings: PruneSettings) -> PruneResult:
    written, rules = rules, bind_usable(rules, table, settings)
    pinned = _pinned(written, rules, settings.pin)
    with kept_history(table, [rules]) as table:
        labelled = split_labelled(table, settings, settings.test_fraction)
        daily = daily_budget(table.rows, table.columns, settings)
        logger.info("Finding the rows of %s rules", f"{len(rules):,}")
        money = settings.amount if settings.objective == "amount" else None
        blocks = base_blocks(labelled.rows, rules, labelled.labels, labelled.split, money)
        try:
            tallies = {
                part: (blocks.only([tag]), tally(blocks.only([tag])))
                for part, tag in (("learning", LEARNING), ("test", TEST))
            }
            parts = {part: Base(own, counted, strengths(rules)) for part, (own, counted) in tallies.items() if counted}
            target = _target(parts, daily, settings)
            logger.info("Choosing among them")
            choice = choose(parts["learning"], pinned, _unjudged(parts), target, settings.seed)
            margins = {part: base.margins(choice.kept) for part, base in parts.items()}
        finally:
            blocks.release()
        kept = RuleSet(compress(rules, choice.kept), rules.columns, timeline=table.timeline)
        sheet = _sheet(kept, table, labelled, parts, daily, settings)
    entries = [_entry(place, rules, choice, parts, margins, bool(money)) for place in range(len(rules))]
    metrics = {
        "format_version": FORMAT_VERSION,
        "method": "prune",
        "label": sheet["label"],
        "objective": settings.objective,
        "keep_recall": target.share,
        "budget": target.rate and {"kind": "fpr" if settings.max_fpr else "alert_rate", "rate": target.rate},
        "base_rule_count": len(rules),
        "rule_count": len(kept),
        "condition_count": kept.condition_count,
        "optimal": choice.is_optimal,
    }
    for part, base in parts.items():
        metrics |= _compared(part, base, margins[part][-1])
    metrics["rules"] = [entry for entry, stays in zip(entries, choice.kept, strict=True) if stays]
    metrics["dropped"] = [entry for entry, stays in zip(entries, choice.kept, strict=True) if not stays]
    is_over = target.rate and margins["learning"][-1, :3] @ target.spending > target.allowance(parts["learning"])
    warnings = [*_warnings(metrics, bool(is_over)), *sheet["warnings"]]
    for warning in warnings:
        logger.warning("%s", warning)
    return PruneResult(kept, metrics | {"backtest": sheet, "warnings": [*table.warnings, *warnings]})


def _pinned(written: RuleSet, bound: RuleSet, pins: tuple[str, ...]) -> Mask:
    """Binding changes an id where it mends the case of a column's name."""
    names = [{before.id, after.id, after.name or after.id} for before, after in zip(written, bound, strict=True)]
    known = set().union(*names)
    for pin in pins:
        if pin not in known:
            raise InputError(f"--pin {pin!r} is neither the name nor the id of a rule.{suggest(pin, known)}")
    return np.array([not each.isdisjoint(pins) for each in names])


def _unjudged(parts: dict[str, Base]) -> Mask:
    """A rule that began to decline only lately shows it in the test rows. Whether they are frauds is not looked at."""
    learning = parts["learning"]
    may_be_new = (learning.strengths == DECLINE) | ~learning.counted.hits.any(axis=1)
    return np.asarray(learning.lacks_labels | may_be_new & parts.get("test", learning).lacks_labels)


def _target(parts: dict[str, Base], daily: DailyBudget | None, settings: PruneSettings) -> Target:
    if settings.max_alert_rate is None and daily is None:
        return Target(settings.share, np.array([0, 1, 0]), settings.max_fpr)
    stands_for = 1 / np.array([settings.fraud_sampling_rate, *[settings.legitimate_sampling_rate] * 2])
    totals = np.sum([base.counted.totals[:3] for base in parts.values()], axis=0)
    rate = alert_rate_of(daily, totals @ stands_for / totals.sum()) if daily else settings.max_alert_rate
    return Target(settings.share, np.rint(_WEIGHT_OF_A_ROW * stands_for).astype(np.int64), rate)


def _sheet(
    kept: RuleSet,
    table: Table,
    labelled: Labelled,
    parts: dict[str, Base],
    daily: DailyBudget | None,
    settings: PruneSettings,
) -> Figures:
    held_out = "test" in parts
    if held_out and settings.days:  # --days is the whole table's, and the test rows are a share of it
        rows = {part: base.counted.totals[:3].sum() for part, base in parts.items()}
        settings = settings.model_copy(update={"days": float(settings.days * rows["test"] / sum(rows.values()))})
    measured = labelled.test_rows if held_out else labelled.rows
    figures = measure(kept, measured, table.columns, labelled.labels, settings, whole_first_day=not held_out)
    checks = judge(figures, settings.max_fpr, settings.max_alert_rate, settings.min_precision, daily)
    return figures | {"checks": checks, "held_out": held_out}


def _compared(part: str, base: Base, kept: Sums) -> Figures:
    before, totals = base.counted.alerts, base.counted.totals
    shares = {
        "fraud_kept": share(int(kept[-1]), int(before[-1])),
        "false_alerts_kept": share(int(kept[1]), int(before[1])),
    }
    return {
        part: Confusion.from_counts(kept, totals).as_dict() | shares,
        f"{part}_base": Confusion.from_counts(before, totals).as_dict(),
    }


def _entry(
    place: int, rules: RuleSet, choice: Choice, parts: dict[str, Base], margins: dict[str, Sums], has_money: bool
) -> Figures:
    def counts(sums: Sums) -> Figures:
        money = {"losses_saved": from_units(sums[-1])} if has_money else {}
        return dict(zip(("tp", "fp", "unlabelled_alerts"), sums[:3].tolist(), strict=True)) | money

    rule = rules[place]
    entry = _named(rule, place) | {"text": rule.to_text(), "action": ACTIONS[rule.strength]}
    entry["reason"] = choice.reasons[place]
    if not choice.kept[place]:
        entry["covered_by"] = [_named(rules[other], other) for other in choice.covered_by[place]]
    return entry | {
        part: counts(base.counted.fires[place]) | {"adds": counts(margins[part][place])} for part, base in parts.items()
    }


def _named(rule: Rule, place: int) -> Figures:
    return {"number": place + 1, "id": rule.id, "name": rule.name}


def _warnings(metrics: Figures, is_over_budget: bool) -> Iterator[str]:
    if is_over_budget:
        yield "The rules that must stay, pinned or without labels, are over the budget by themselves."
    if (frauds := metrics["learning_base"]["tp"]) < _FEW_FRAUDS:
        yield f"The base catches only {frauds} frauds in the learning rows, so a sound rule may look useless."
    if metrics["learning"]["false_alerts_kept"] > 0.9 and metrics["learning"]["fpr"] > 0.2 and not metrics["budget"]:
        yield "A very broad rule covers the others. To weigh its false alerts, give a budget such as --max-fpr."
    silent = [rule for rule in metrics["dropped"] if rule["reason"] == "never_fires"]
    if declining := [rule for rule in silent if rule["action"] == "decline"]:
        yield f"If the table leaves out declined events, --pin the decline rules that never fire: {_listed(declining)}."
    if "test" not in metrics:
        yield "No rows were held out. The figures are of the rows that the rules were chosen on, and flatter them."
        return
    if late := [rule for rule in silent if rule["test"]["adds"]["tp"]]:
        yield f"These dropped rules fire in the test rows alone, and catch fraud there. --pin them: {_listed(late)}."
    if not metrics["test_base"]["tp"]:
        yield "The base catches no fraud in the test rows, so they confirm nothing."
    elif (kept := metrics["test"]["fraud_kept"]) < metrics["learning"]["fraud_kept"] - _NOTABLE_LOSS:
        yield (
            f"The test rows keep {kept:.1%} of the base's fraud, and the learning rows "
            f"{metrics['learning']['fraud_kept']:.1%}. The report shows which dropped rules catch the rest."
        )


def _listed(rules: list[Figures]) -> str:
    more = f" and {len(rules) - _MOST_NAMED:,} more" * (len(rules) > _MOST_NAMED)
    return ", ".join(rule["name"] or rule["id"] for rule in rules[:_MOST_NAMED]) + more
