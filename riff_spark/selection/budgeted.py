"""The default selector, from the union of candidates to the rules that keep the budget."""

from dataclasses import dataclass, field

import numpy as np

from riff_spark.base.stages import Stages
from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import Block, Candidate, joined
from riff_spark.features.labels import FRAUD
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES, Role
from riff_spark.selection.bitmaps import Program
from riff_spark.selection.calibration import calibrate
from riff_spark.selection.coverage import count_coverage
from riff_spark.selection.focus import Focus, leading_features, shortlist
from riff_spark.selection.gain import BENEFIT, Floats, Goal
from riff_spark.selection.ladder import Ladder
from riff_spark.selection.optimism import cross_fitted
from riff_spark.selection.picks import pick_by_gain
from riff_spark.selection.sample import SearchSample
from riff_spark.selection.search import Search, Solution
from riff_spark.selection.teacher import Teacher, blind_teachers, teach


@dataclass(frozen=True)
class Limits:
    budget: Budget
    max_rules: int
    max_conditions: int
    min_precision: float = 0.0
    by_amount: bool = False
    confidence: float | None = None
    seed: int = 0
    points: int | None = None  # the most items of the points rule, if there may be one


@dataclass(frozen=True)
class Selection:
    rules: list[Candidate]
    why_empty: str = ""
    rungs: list[list[Candidate]] = field(default_factory=list)  # the ladder, tightest first
    teacher: Teacher | None = None
    focus: Focus | None = None
    spending_price: float | None = None


def select_by_search(prepared: Prepared, candidates: list[Candidate], limits: Limits, stages: Stages) -> Selection:
    blocks, totals = prepared.blocks.only(FIT_ROLES), prepared.totals(*FIT_ROLES)
    holdout, layout = prepared.blocks.only([Role.HOLDOUT]), prepared.space.layout
    with stages.stage("coverage", f"Counting what {len(candidates):,} candidate rules cover"):
        ranked = shortlist(candidates, count_coverage(blocks, candidates), totals, limits.budget)
        focus = Focus.of(ranked, prepared.sample, totals, limits.budget)
        block = focus.sample(blocks)
    if not ranked or block is None:
        return Selection([], "the candidate rules are no better than chance")
    with stages.stage("teacher", f"Fitting the boosted teacher to {len(block):,} rows"):
        features = leading_features(ranked, layout.usable)
        lent = focus.sample(holdout) if _lends_holdout(prepared, focus, limits) else None
        teacher, soft_labels = teach(joined([block, lent]) if lent else block, features, layout, limits.seed)

    def search_on(rows: Block, labels: Floats, trust: float) -> Search:
        goal = Goal(limits.budget, limits.min_precision, trust, _amount_unit(block) if limits.by_amount else None)
        lanes = goal.lanes(rows, labels)
        sample = SearchSample(rows, lanes, prepared.space, features, limits.max_conditions, prepared.kept)
        return Search(sample, goal, list(filter(sample.is_readable, ranked)), limits.max_rules, prepared.incumbents)

    with stages.stage("search", "Searching for the best rules within the budget"):
        search = search_on(block, soft_labels[: len(block)], teacher.label_trust)
        if search.allowance <= 0:
            return Selection([], "the kept rules spend the whole budget", teacher=teacher, focus=focus)
        optimism = cross_fitted(search, blind_teachers(block, features, layout, limits.seed), search_on)
        if optimism.label_trust != teacher.label_trust:
            teacher, soft_labels = teacher.calibrated(block, optimism.label_trust)
            search = search_on(block, soft_labels, teacher.label_trust)
        solution = search.run()
    confidence = limits.confidence
    if limits.points:
        with stages.stage("points", f"Trying a points rule of up to {limits.points} items"):
            rival = search.with_points(solution, limits.points)
            if rival and (held_out := lent or focus.sample(holdout)):
                log_odds = teacher.log_odds(held_out) if lent else teacher.average_log_odds(held_out)
                labels = teacher.soft_labels(held_out, log_odds)
                solution = rival if _gains_on(held_out, labels, rival, solution, search) else solution
                # The holdout has now chosen one of two sets, and must vouch for either.
                confidence = confidence and (1 + confidence) / 2
    with stages.stage("select", "Picking rules on all selection rows"):
        rules = pick_by_gain(blocks, prepared.kept, search, solution, teacher)
    with stages.stage("calibrate", "Setting the budget on held-out rows"):
        ladder = search.ladder(solution.prices)
        calibration = calibrate(prepared, ladder, rules, limits.budget, confidence, optimism.per_condition)
        rules, rungs = calibration.rules, calibration.rungs
        if limits.min_precision:
            rules = _above_floor(prepared, rules, ladder, limits.min_precision)
    why_empty = "" if rules else _why_empty(len(rungs) > 1, limits)
    return Selection(_by_benefit(search.sample, rules), why_empty, rungs, teacher, focus, solution.prices.spending)


def _lends_holdout(prepared: Prepared, focus: Focus, limits: Limits) -> bool:
    """Where frauds are scarce, the teacher learns from the holdout too; the rules are never fitted to its rows.

    Not where the holdout must vouch for the rules, nor where bursts reach into it from the time blocks beside it.
    """
    vouches = limits.confidence is not None or not prepared.counts[Role.TEST].any()
    return not vouches and not prepared.split.time and bool((focus.strides[1] == 1).all())


def _gains_on(unseen: Block, labels: Floats, rival: Solution, holder: Solution, search: Search) -> bool:
    """Both sets are first fitted to the budget. Live rules keep their credit."""
    sample, ladder, prices = search.sample, search.ladder(holder.prices), holder.prices
    lanes = search.goal.lanes(unseen, labels)
    lanes *= unseen.weights[:, None] * sample.block.weights.sum() / unseen.weights.sum()

    def gain(solution: Solution) -> float:
        rules = ladder.fitted(solution.rules, search.allowance)
        alerts = Program.of([*rules, *filter(None, [sample.kept])]).any(unseen.codes)
        credit = prices.length * sum(sample.credits.get(rule, 0.0) for rule in rules)
        return float(prices.gain(lanes[alerts].sum(axis=0), floor=False)) + credit

    return gain(rival) > gain(holder)


def _above_floor(prepared: Prepared, rules: list[Candidate], ladder: Ladder, floor: float) -> list[Candidate]:
    """Each rule tightened until its own precision on all learning rows meets the floor, or dropped."""
    variants = [[rule, *(rung[0] for rung in ladder.tighter([rule], 0) if rung)] for rule in rules]
    distinct = list({variant for each in variants for variant in each})
    counts = count_coverage(prepared.blocks.only([*FIT_ROLES, Role.HOLDOUT]), distinct)
    precise = {rule for rule, (tp, fp, _) in zip(distinct, counts, strict=True) if tp and tp / (tp + fp) >= floor}
    return [rule for each in variants if (rule := next(filter(precise.__contains__, each), None))]


def _by_benefit(sample: SearchSample, rules: list[Candidate]) -> list[Candidate]:
    """Each rule adds more than any after it, so every prefix is a good shorter set. One that adds nothing goes."""
    ordered: list[Candidate] = []
    while len(ordered) < len(rules):
        best = max(
            (rule for rule in rules if rule not in ordered),
            key=lambda r: sample.covered([*ordered, r])[BENEFIT],
            default=None,
        )
        if best is None or sample.covered([*ordered, best])[BENEFIT] <= sample.covered(ordered)[BENEFIT]:
            break
        ordered.append(best)
    return ordered


def _why_empty(found_rules: bool, limits: Limits) -> str:
    if found_rules:
        bound = " with the confidence asked for" if limits.confidence else ""
        return f"even the tightest rule found does not keep the budget on held-out rows{bound}"
    floor = ", meet --min-precision" if limits.min_precision else ""
    return f"the rules that fit the budget{floor} and could be found are no better than chance"


def _amount_unit(sample: Block) -> float:
    frauds = sample.classes == FRAUD
    return float(np.average(sample.amounts[frauds].astype(np.float64), weights=sample.weights[frauds])) or 1.0
