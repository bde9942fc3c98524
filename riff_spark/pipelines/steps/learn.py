"""From a prepared table to rules and their figures."""

import logging
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from riff_spark.base.stages import Stages
from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import Confusion, share, upper_bound
from riff_spark.evaluation.sheet import Figures
from riff_spark.evaluation.verdict import judge
from riff_spark.evaluation.volume import DailyBudget
from riff_spark.features.block import Candidate
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES, Role
from riff_spark.pipelines.steps.figures import Outcome, describe, outcome_warnings
from riff_spark.pipelines.steps.measure import measure
from riff_spark.pipelines.steps.publish import Result
from riff_spark.pipelines.steps.volume import as_alert_rate, daily_budget
from riff_spark.rules.ruleset import RuleSet
from riff_spark.selection.budgeted import Limits, select_by_search
from riff_spark.selection.coverage import count_coverage, count_sets_by_role
from riff_spark.selection.plain import PlainSelection, PlainSelector
from riff_spark.settings.train import DEFAULT_FPR, TrainSettings
from riff_spark.trees.bagging import BagGrower
from riff_spark.trees.growth import TreeOptions

if TYPE_CHECKING:
    from riff_spark.report.html import Page

logger = logging.getLogger(__name__)

PAPER_SPLITS = (10, 20, 30, 40, 50)
_LEAST_LEAF_WEIGHT = 5
_FAR_BEHIND = 0.15  # of the teacher's recall
_LEARNING = (*FIT_ROLES, Role.HOLDOUT)
_SURE = 0.99  # higher than elsewhere, since the rows that a rule was fitted to flatter it


@dataclass(frozen=True)
class TrainResult(Result):
    """`metrics` is the content of metrics.json."""

    rules: RuleSet
    metrics: dict[str, Any]
    sheet: Figures = field(repr=False)  # the rules' back-test on the test rows
    run_id: str | None = None  # in MLflow

    def _page(self) -> "Page":
        from riff_spark.report.training_page import train_page  # matplotlib is slow to import

        return train_page(self.rules, self.metrics, self.sheet)


def learn(prepared: Prepared, settings: TrainSettings) -> TrainResult:
    """`settings` may differ from those of `prepare` in the method, the models, the budget and the caps."""
    daily = daily_budget(prepared.rows, prepared.space.columns, settings)
    at_rate = as_alert_rate(settings, daily)
    stages, budget = Stages(dict(prepared.seconds)), budget_of(at_rate)
    outcome = _choose(prepared, at_rate, budget, stages)
    with stages.stage("evaluate", "Measuring the rules"):
        rules = _published(prepared, settings, outcome.rules)
        sheet = _back_test(prepared, settings, budget, daily, rules)
        metrics = describe(prepared, settings, budget, outcome, rules, sheet)
    for warning in metrics["warnings"][len(prepared.warnings) :]:
        logger.warning("%s", warning)
    if not settings.points and _is_far_behind(metrics):
        logger.info("A boosted model catches far more than these rules. If fraud has many weak signs, try --points 12")
    return TrainResult(rules, metrics | {"seconds": stages.seconds}, sheet)


def learn_rules(prepared: Prepared, settings: TrainSettings) -> RuleSet:
    """The rules of `learn`, without the pass over raw rows that measures them."""
    budget = budget_of(settings)
    outcome = _choose(prepared, settings, budget, Stages())
    counts = count_sets_by_role(prepared, [outcome.rules], list(Role))
    by_role = {role: Confusion.from_counts(counts[role, 0], prepared.counts[role]) for role in Role}
    for warning in outcome_warnings(prepared, budget, outcome, by_role):
        logger.warning("%s", warning)
    return _published(prepared, settings, outcome.rules)


def _is_far_behind(metrics: dict[str, Any]) -> bool:
    unseen = metrics.get("test", metrics["holdout"])
    caught = metrics.get("teacher", {}).get("recall", 0) * (unseen["tp"] + unseen["fn"])
    return bool(caught - unseen["tp"] > max(_FAR_BEHIND * caught, caught**0.5))


def _published(prepared: Prepared, settings: TrainSettings, learned: list[Candidate]) -> RuleSet:
    """The kept rules as they are, and then the learned ones, with an action if a precision for declining is given."""
    space, rules = prepared.space, prepared.space.rules(prepared.with_kept(learned))
    if settings.decline_precision is None or not learned:
        return rules
    counts = count_coverage(prepared.blocks.only(_LEARNING), learned).tolist()
    declines = {
        space.rules([candidate])[0].id: 1 - upper_bound(fp, tp + fp, _SURE) > settings.decline_precision
        for candidate, (tp, fp, _) in zip(learned, counts, strict=True)
    }
    kept = len(space.rules(prepared.with_kept([])))
    marked = (replace(rule, action="decline" if declines[rule.id] else "review") for rule in rules.rules[kept:])
    return RuleSet([*rules.rules[:kept], *marked], rules.columns, timeline=rules.timeline)


def _choose(prepared: Prepared, settings: TrainSettings, budget: Budget, stages: Stages) -> Outcome:
    if prepared.left_out.any():  # allowed rows count toward the budget, and leave all of it to the others
        whole, prepared = prepared.totals(*_LEARNING), replace(prepared, counts=prepared.counts - prepared.left_out)
        budget = replace(budget, rate=min(budget.allowance(whole) / budget.spent(prepared.totals(*_LEARNING)), 0.999))
    if settings.method == "paper":
        return _paper(prepared, settings, budget, stages)
    if settings.method == "soar":
        from riff_spark.pipelines.steps.soar import soar_outcome

        return soar_outcome(prepared, settings, budget, stages)
    return (_search if settings.searches else _plain_union)(prepared, settings, budget, stages)


def _back_test(
    prepared: Prepared, settings: TrainSettings, budget: Budget, daily: DailyBudget | None, rules: RuleSet
) -> Figures:
    """The first look at the test rows, now that the rules are final. Without test rows, all rows are measured."""
    held_out = bool(prepared.counts[Role.TEST].any())
    rows = prepared.test_rows if held_out else prepared.rows
    figures = measure(rules, rows, prepared.space.columns, prepared.labels, settings, whole_first_day=not held_out)
    limits: dict[str, Any] = {"daily": daily} if daily else {f"max_{budget.kind}": budget.rate}
    return figures | {"checks": judge(figures, **limits), "held_out": held_out}


def budget_of(settings: TrainSettings) -> Budget:
    assert settings.max_alerts_per_day is None, "see as_alert_rate"
    if settings.max_alert_rate:
        return Budget("alert_rate", settings.max_alert_rate)
    return Budget("fpr", settings.max_fpr or DEFAULT_FPR)


def _search(prepared: Prepared, settings: TrainSettings, budget: Budget, stages: Stages) -> Outcome:
    """The trees and the search share the fit rows: the teacher's out-of-fold view keeps the search honest."""
    candidates = _bagged_candidates(prepared, settings, FIT_ROLES, stages)
    assert settings.rule_cap and settings.condition_cap
    limits = Limits(
        budget,
        settings.rule_cap,
        settings.condition_cap,
        settings.min_precision,
        settings.objective == "amount",
        settings.confidence,
        settings.seed,
        settings.points,
    )
    selection = select_by_search(prepared, candidates, limits, stages)
    return Outcome(selection.rules, len(candidates), selection.why_empty, search=selection)


def _plain_union(prepared: Prepared, settings: TrainSettings, budget: Budget, stages: Stages) -> Outcome:
    candidates = _bagged_candidates(prepared, settings, (Role.INDUCTION,), stages)
    with stages.stage("select", f"Selecting from {len(candidates):,} candidate rules"):
        selection = plain_selector(prepared, settings, budget).select([*prepared.incumbents, *candidates])
    return plain_outcome(selection, len(candidates))


def _paper(prepared: Prepared, settings: TrainSettings, budget: Budget, stages: Stages) -> Outcome:
    with stages.stage("trees", f"Growing {settings.models[0].upper()} with 10 to 50 splits"):
        options = [TreeOptions(splits, settings.condition_cap, 1, settings.figu_precision) for splits in PAPER_SPLITS]
        leaves = _bag_grower(prepared, settings, (Role.INDUCTION,)).leaves(settings.models[0], options)
        unions = [prepared.space.union(each) for each in leaves]
    with stages.stage("select", "Selecting among the leaves of each"):
        selections = list(map(plain_selector(prepared, settings, budget).select, unions))
        sets = [picks for each in selections for picks in (each.picks[:-1], each.picks)]
        caught = count_sets_by_role(prepared, sets, [Role.HOLDOUT])[Role.HOLDOUT, :, 0].reshape(-1, 2)
    frauds = prepared.counts[Role.HOLDOUT, 0]
    recalls = [float(share(each.expected(*pair), frauds)) for each, pair in zip(selections, caught, strict=True)]
    best = recalls.index(max(recalls))
    line_search = [{"splits": n, "validation_recall": recall} for n, recall in zip(PAPER_SPLITS, recalls, strict=True)]
    return plain_outcome(selections[best], len(unions[best]), splits=PAPER_SPLITS[best], line_search=line_search)


def plain_selector(prepared: Prepared, settings: TrainSettings, budget: Budget) -> PlainSelector:
    blocks, totals = prepared.blocks.only([Role.SELECTION]), prepared.totals(Role.SELECTION)
    return PlainSelector(
        blocks, totals, prepared.sample, budget, prepared.kept, settings.rule_cap, settings.min_precision
    )


def plain_outcome(selection: PlainSelection, candidates: int, **details: Any) -> Outcome:
    why_empty = (
        "the most precise candidate alone passes the budget"
        if selection.picks
        else ("no candidate catches a fraud within what is left of the budget")
    )
    return Outcome(selection.published, candidates, why_empty, plain=selection, details=details)


def _bagged_candidates(
    prepared: Prepared, settings: TrainSettings, roles: tuple[Role, ...], stages: Stages
) -> list[Candidate]:
    names = ", ".join(model.upper() for model in settings.models)
    with stages.stage("trees", f"Growing {settings.bags} models ({names})"):
        options = TreeOptions(settings.splits, settings.condition_cap, _LEAST_LEAF_WEIGHT, settings.figu_precision)
        nodes = _bag_grower(prepared, settings, roles).bagged_nodes(
            settings.models, options, settings.bags, settings.seed
        )
        candidates = prepared.space.union(nodes)
    if not settings.with_soar:
        return candidates
    from riff_spark.pipelines.steps.soar import soar_candidates

    return prepared.space.union([*candidates, *soar_candidates(prepared, settings, budget_of(settings), stages)[1]])


def _bag_grower(prepared: Prepared, settings: TrainSettings, roles: tuple[Role, ...]) -> BagGrower:
    frauds, legitimate, _ = map(int, prepared.totals(*roles))
    return BagGrower(
        prepared.blocks.only(roles), frauds, legitimate, prepared.space.layout, settings.splitter == "exact"
    )
