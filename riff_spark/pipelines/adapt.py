"""`riff adapt`: rules of one market in; the best of their adaptations to another out."""

import logging
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.base.dataflow import Rows
from riff_spark.errors import InputError
from riff_spark.evaluation.counts import Confusion
from riff_spark.features.labels import Labels, read_labels
from riff_spark.io.tables import Source, Table
from riff_spark.methods.adaptation.mappings import Mappings
from riff_spark.methods.adaptation.profile import Profile
from riff_spark.methods.adaptation.reduction import COUNTERS, Template, reduced
from riff_spark.methods.adaptation.search import Outcome, Picks, pick_rules
from riff_spark.pipelines.steps.adapt_inputs import (
    copy_of,
    history_to_try,
    mappings_between,
    open_target,
    profile_source,
)
from riff_spark.pipelines.steps.history import kept_history
from riff_spark.pipelines.steps.labelled import bind_usable, check_duties, split_labelled
from riff_spark.pipelines.steps.publish import Result, figure_files, publishing, rule_files
from riff_spark.pipelines.steps.rule_files import RulesLike, load_rules
from riff_spark.report.adaptation import adaptation_page
from riff_spark.report.html import Page
from riff_spark.rules.expression import column_names
from riff_spark.rules.meaning.actions import alerts
from riff_spark.rules.rule import distinct
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import to_text
from riff_spark.settings.adapt import AdaptSettings

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False)
class AdaptResult(Result):
    """`metrics` is the content of metrics.json."""

    rules: RuleSet
    metrics: dict[str, Any]
    profile: Profile
    target: Source
    run_id: str | None = None

    def _page(self) -> Page:
        return adaptation_page(self.metrics)


def adapt(rules: RulesLike, source: Any, target: Any, label: str | None = None, **settings: Any) -> AdaptResult:
    """Carry rules from the `source` market's table, or its profile, to the labelled `target` market's.

    The keywords are the flags of `riff adapt`, with `_` for `-`. Files are written only when `out` is given.
    The result has `rules`, `metrics`, `profile` and `run_id`.

    >>> dollars = demo_payments(10_000).to_pandas()
    >>> yen = dollars.assign(amount=dollars["amount"] * 150)
    >>> rules = RuleSet.from_text("account_age_days < 14 AND amount > 300")
    >>> adapt(rules, dollars, yen, label="is_fraud", rate={"amount": 150}).rules[0].to_text()
    'account_age_days < 14 AND amount > 45000'
    """
    names = {  # they are logged, and a frame's text would show its rows
        key: data if isinstance(data, str | PathLike) else f"<{type(data).__name__}>"
        for key, data in {"source": source, "target": target}.items()
    }
    return run_adaptation(rules, source, target, AdaptSettings.of_call(label, settings | names))


def run_adaptation(address: RulesLike, source: Any, target: Any, settings: AdaptSettings) -> AdaptResult:
    with publishing(settings, "adapt") as publisher:
        result = adapt_rules(load_rules(address), source, target, settings)
        publisher.run.log_source(result.target)
        publisher.run.log_rules(result.rules)
        publisher.run.log_metrics(result.metrics)
        figures = figure_files(result.metrics, result._page())
        publisher.publish(rule_files(result.rules) | figures | {Profile.FILE: result.profile.to_json()})
    return replace(result, run_id=publisher.run.run_id)


def adapt_rules(rules: RuleSet, source: Any, target: Any, settings: AdaptSettings, prune: bool = True) -> AdaptResult:
    """`source` and `target` are anything that `open_table` takes; the source may be a profile or its path."""
    if all(rule.allows for rule in rules):
        raise InputError("There is no rule to adapt. Give a file with one or more rules that alert.")
    current = load_rules(settings.current) if settings.current else RuleSet()
    logger.info("Profiling the two markets")
    rules, profile = profile_source(rules, source, settings)
    table, names = open_target(rules, current, target, settings)
    settings = table.spelled(settings)
    current, copied = bind_usable(current, table, settings), copy_of(rules, names, table, settings)
    with kept_history(table, history_to_try(copied, current, names, settings)) as table:
        rows, test_rows, labels = _split(table, settings)
        mappings = mappings_between(profile, copied, rows, names, table, settings)
        templates = [Template.of(rule, mappings) for rule in rules]
        for idle in _idle_mappings(mappings, templates):
            logger.warning("%s changes no test of any rule. Check its column and its values.", idle)
        # An allow rule is policy, which no benefit weighs: it takes the declared mappings, and always comes along.
        allowing = [each.adapted((0,) * len(each.options)) for each in templates if each.rule.allows]
        settled = RuleSet([*current, *allowing], table.columns)
        picks = _pick(
            [each for each in templates if not each.rule.allows], mappings, settled, rows, labels, settings, prune
        )
        chosen = (outcome.template.adapted(outcome.best.choice) for outcome in picks.recommended)
        # With a gain for covered frauds, two rules can both be best as the same one.
        adapted = RuleSet(distinct([*chosen, *allowing]), table.columns, timeline=table.timeline)
        metrics = _figures(picks, adapted, settings) | {"label": {"column": labels.column, "positive": labels.positive}}
        for part, each in {"target": rows, **({"test": test_rows} if test_rows else {})}.items():
            counted = zip(
                ("", "_copied", "_current"), _beside(current, [adapted, copied, RuleSet()], each, labels), strict=True
            )
            metrics |= {part + name: own.as_dict() for name, own in counted}
    return AdaptResult(adapted, metrics, profile, table.source)


def _pick(
    templates: list[Template],
    mappings: Mappings,
    current: RuleSet,
    rows: Rows,
    labels: Labels,
    settings: AdaptSettings,
    prune: bool,
) -> Picks:
    logger.info("Choosing among %s options", sum(len(each.tests) for each in templates))
    weights = np.array([settings.alpha, settings.beta, -settings.gamma, -settings.delta])
    weights /= np.repeat([settings.fraud_sampling_rate, settings.legitimate_sampling_rate], 2)
    with reduced(rows, templates, current, labels, mappings.columns) as classes:
        return pick_rules(classes, weights, settings.k, prune)


def _idle_mappings(mappings: Mappings, templates: list[Template]) -> Iterator[str]:
    """Rates are not among them: two may rightly cancel in a ratio."""
    options = (option for template in templates for slot in template.options for option in slot)
    used = {(option.mapping, name) for option in options for name in column_names(option.test)}
    declared = {
        "time zone": [name for name, hours in mappings.shifts.items() if hours],
        "counterpart": list(mappings.counterparts),
        "local limit": [limit.column for limit in mappings.limits],
    }
    for mapping, names in declared.items():
        yield from (f"The {mapping} for {name!r}" for name in dict.fromkeys(names) if (mapping, name) not in used)


def _split(table: Table, settings: AdaptSettings) -> tuple[Rows, Rows | None, Labels]:
    if not settings.test_fraction:
        check_duties(table, settings.model_copy(update={"drop": ()}))
        return table.rows, None, read_labels(table.rows, settings.label, settings.positive)
    labelled = split_labelled(table, settings, settings.test_fraction)
    return labelled.learning_rows, labelled.test_rows, labelled.labels


def _beside(current: RuleSet, sets: list[RuleSet], rows: Rows, labels: Labels) -> list[Confusion]:
    """What the target would see with each set running beside its current rules. One pass."""
    joined = [RuleSet([*current, *each], [*current.columns, *each.columns]) for each in sets]

    def step(batch: pa.RecordBatch) -> list[Confusion]:
        classes = labels.classes(batch[labels.column])
        return [Confusion.of(alerts(each, batch), classes) for each in joined]

    names = [labels.column, *(name for each in joined for name in each.reads)]
    return rows.fold(names, step, lambda a, b: list(map(operator.add, a, b))) or [Confusion()] * len(sets)


def _figures(picks: Picks, adapted: RuleSet, settings: AdaptSettings) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "method": "adapt",
        "rule_count": len(adapted),
        "condition_count": adapted.condition_count,
        "weights": {name: getattr(settings, name) for name in ("alpha", "beta", "gamma", "delta")},
        "benefit": sum(outcome.best.benefit for outcome in picks.recommended),
        "solver_runs": picks.solver_runs,
        "solver_runs_unpruned": picks.unpruned_runs,
        "rules": list(map(_explained, picks.recommended)),
        "not_recommended": list(map(_explained, picks.others)),
    }


def _explained(outcome: Outcome) -> dict[str, Any]:
    before, after = outcome.template.rule, outcome.template.adapted(outcome.best.choice)
    return {
        "id": after.id,
        "name": after.name,
        "text": after.to_text(),
        "source_id": before.id,
        "source_text": before.to_text(),
        "benefit": outcome.best.benefit,
        "copied_benefit": outcome.copy.benefit,
        **dict(zip(COUNTERS, outcome.best.counts, strict=True)),
        "classes": outcome.classes,
        "changes": list(_changes(outcome)),
    }


def _changes(outcome: Outcome) -> Iterator[dict[str, str]]:
    for slot, option in zip(outcome.template.slots, outcome.template.chosen(outcome.best.choice), strict=True):
        if option.mapping != "identity":
            yield {
                "from": to_text(slot.test),
                "to": to_text(option.test),
                "mapping": option.mapping,
                "reason": option.reason,
            }
