"""`riff scorecard`: rules and a labelled table in; a graded risk score out."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riff_spark.errors import InputError
from riff_spark.io.tables import Source
from riff_spark.methods.scorecard.card import Scorecard, offset_for, probability
from riff_spark.methods.scorecard.counting import Counts, count_patterns
from riff_spark.methods.scorecard.figures import in_population, measure, node_figures
from riff_spark.methods.scorecard.fitting import Fitter
from riff_spark.methods.scorecard.regression import fit_regression
from riff_spark.methods.scorecard.sql import scoring_query
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.history import kept_history
from riff_spark.pipelines.steps.labelled import bind_usable, split_labelled
from riff_spark.pipelines.steps.publish import Result, figure_files, publishing
from riff_spark.pipelines.steps.rule_files import RulesLike, load_rules
from riff_spark.report.html import Page
from riff_spark.report.scorecard import scorecard_page
from riff_spark.rules.formats.json_file import to_document
from riff_spark.rules.rule import distinct
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.scorecard import ScorecardSettings

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_FEW_FRAUDS = 50
_PROJECTED = (
    "Scores, bands and nodes stand for the full population. Counts, and each rule's fraud rate, are the sample's."
)


@dataclass(frozen=True, repr=False)
class ScorecardResult(Result):
    """`metrics` is the content of metrics.json."""

    card: Scorecard
    metrics: dict[str, Any]
    source: Source
    run_id: str | None = None

    def _page(self) -> Page:
        return scorecard_page(self.metrics)


def scorecard(rules: RulesLike, data: Any, label: str | None = None, **settings: Any) -> ScorecardResult:
    """Fit a graded risk score to the patterns in which rules fire.

    The keywords are the flags of `riff scorecard`, with `_` for `-`. Files are written only when `out` is given.
    The result has `card`, `metrics` and `run_id`, and `score` takes it.

    >>> rules = RuleSet.from_text("amount > 200\\nip_country != card_country\\naccount_age_days < 14")
    >>> result = scorecard(rules, demo_payments(10_000), label="is_fraud")
    >>> result.metrics["rule_count"], result.metrics["test"]["auc"] > 0.7
    (3, True)
    """
    return run_scorecard(rules, data, ScorecardSettings.of_call(label, settings))


def run_scorecard(address: RulesLike, data: Any, settings: ScorecardSettings) -> ScorecardResult:
    with publishing(settings, "scorecard") as publisher:
        result = fit_scorecard(load_rules(address), load_rules(settings.anti_rules or RuleSet()), data, settings)
        publisher.run.log_source(result.source)
        publisher.run.log_metrics(result.metrics)
        card = {Scorecard.FILE: result.card.to_json(), "scorecard.sql": scoring_query(result.card) + "\n"}
        publisher.publish(card | figure_files(result.metrics, result._page()))
    return replace(result, run_id=publisher.run.run_id)


def fit_scorecard(rules: RuleSet, anti_rules: RuleSet, data: Any, settings: ScorecardSettings) -> ScorecardResult:
    if not len(rules):
        raise InputError("A scorecard needs rules, and there are none. Give a file with one or more.")
    # Every column, since the split hashes those that training does; one that no rule needs may be unreadable.
    table = open_events(data, settings, [anti_rules, rules], strict=False)
    settings = table.spelled(settings)
    rules, anti = _joined(bind_usable(rules, table, settings), bind_usable(anti_rules, table, settings))
    logger.info("Counting the patterns of fired rules")
    with kept_history(table, [rules]) as table:
        labelled = split_labelled(table, settings, settings.test_fraction)
        counts = count_patterns(labelled.rows, rules, labelled.labels, labelled.split, labelled.times)

    fitter, seen = Fitter(settings.nodes, settings.min_node_rows), counts.learning.any(axis=1)
    model = fitter.fit(counts.hits[:, seen], counts.folds[seen], settings.form, settings.clusters, anti)
    shift = math.log(settings.legitimate_sampling_rate / settings.fraud_sampling_rate)
    model = model.shifted(shift)
    offset = offset_for(probability(model.score(counts.hits)[0]), in_population(counts.learning, shift).sum(axis=1))
    card = Scorecard(offset=offset, rules=to_document(rules.with_timeline(table.timeline)), model=model)

    metrics: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "method": "scorecard",
        "form": settings.form,
        "label": {"column": labelled.labels.column, "positive": labelled.labels.positive},
        "rule_count": len(rules),
        "pattern_count": int(seen.sum()),
        "unstable_count": fitter.unstable,
        "sampled_share": counts.sampled,
    } | _figures(card, counts, bool(settings.test_fraction), shift)
    for warning in metrics["warnings"]:
        logger.warning("%s", warning)
    return ScorecardResult(card, metrics | {"warnings": [*table.warnings, *metrics["warnings"]]}, table.source)


def _joined(rules: RuleSet, anti_rules: RuleSet) -> tuple[RuleSet, list[int]]:
    """Each distinct rule once, and the positions of the anti-rules, which allow rules are too."""
    own = distinct(rules)
    plain = {rule.id: rule for rule in own if not rule.allows}
    anti = {rule.id: rule for rule in (*anti_rules, *(rule for rule in own if rule.allows))}
    if not plain:
        raise InputError("A scorecard needs a rule that alerts, and these all allow.")
    if both := [plain[key] for key in plain if key in anti]:
        raise InputError(f"{both[0].to_text()} is both a rule and an anti-rule. Remove it from one of the files.")
    joined = RuleSet([*plain.values(), *anti.values()], [*anti_rules.columns, *rules.columns])
    return joined, list(range(len(plain), len(joined)))


def _figures(card: Scorecard, counts: Counts, has_test: bool, shift: float) -> dict[str, Any]:
    peer, nodes = fit_regression(counts.hits, counts.learning), list(node_figures(card, shift))
    parts = {"learning": counts.learning} | ({"test": counts.test} if has_test and counts.test.any() else {})
    rules = list(_rule_figures(card, counts))
    return {
        "node_count": len(nodes),
        **{name: measure(card, counts.hits, each, peer, shift) for name, each in parts.items()},
        "rules": rules,
        "nodes": nodes,
        "warnings": [*_warnings(rules, counts, has_test), *[_PROJECTED] * bool(shift)],
    }


def _rule_figures(card: Scorecard, counts: Counts) -> Iterator[dict[str, Any]]:
    silent, *alone = card.points(
        probability(card.model.score(np.eye(len(counts.hits), len(counts.hits) + 1, 1, bool))[0])
    )
    clusters = {place: number for number, each in enumerate(card.model.clusters, 1) for place in each.rules}
    alarms = {place for each in card.model.clusters for place in each.alarms}
    for place, rule in enumerate(card.ruleset):
        frauds, legitimate = counts.learning[counts.hits[place]].sum(axis=0).tolist()
        yield {
            "id": rule.id,
            "name": rule.name,
            "text": rule.to_text(),
            "anti": place not in alarms,
            "cluster": clusters[place],
            "rows": frauds + legitimate,
            "frauds": frauds,
            "points_alone": float(alone[place] - silent),
        }


def _warnings(rules: list[dict[str, Any]], counts: Counts, has_test: bool) -> Iterator[str]:
    frauds, rows = counts.learning[:, 0].sum(), counts.learning.sum()
    if frauds < _FEW_FRAUDS:
        yield f"Only {frauds} frauds were there to learn from, so the scores are rough."
    if has_test and not counts.test[:, 0].any():
        yield "The test rows hold no fraud, so the test figures say little."
    if silent := [rule["name"] or rule["id"] for rule in rules if not rule["rows"]]:
        yield f"These rules never fire on the learning rows, so nothing says what they mean: {', '.join(silent)}."
    for rule in rules:
        if rule["anti"] and rule["frauds"] * rows > frauds * rule["rows"]:
            yield f"The anti-rule {rule['name'] or rule['text']} fires on riskier rows than the average."
