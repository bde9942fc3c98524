"""The search's optimism: rules step around the legitimate rows that they saw, and so alert more on new ones."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import Block
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.selection.bitmaps import unpacked
from riff_spark.selection.gain import Floats, condition_count
from riff_spark.selection.sample import SearchSample
from riff_spark.selection.search import Search
from riff_spark.selection.teacher import LEAST_TRUST, Mask, Teacher

_USUAL = (0.8, 2.2)  # alerts that a condition hides, when fitted to the teacher's labels and to raw ones
# Shares of the budget: measuring takes a second or two, which only a small budget repays.
_WORTH_MEASURING, _MOST_HIDDEN = 1 / 6, 0.6

SearchMaker = Callable[[Block, Floats, float], Search]  # from rows, their soft labels and the trust in raw labels


@dataclass(frozen=True)
class Optimism:
    label_trust: float  # for the search
    per_condition: float  # the alerts that one condition hides, among as many rows as it was fitted to
    share: float = 0.0  # of the budget, hidden by all conditions


def cross_fitted(search: Search, blind: Iterable[tuple[Mask, Teacher]], search_on: SearchMaker) -> Optimism:
    """Search again without each part of the sample, and count the alerts on that part.

    `blind` has the parts, each with a teacher that never saw it. Raw labels that would hide most of the budget are
    no longer trusted.
    """
    sample, budget, trust = search.sample, search.goal.budget, search.goal.label_trust
    usual = float(np.interp(trust, (0, 1), _USUAL))
    if usual * condition_count(search.first_rules) < _WORTH_MEASURING * search.allowance:
        return Optimism(trust, usual)
    parts = list(blind)
    if not all(np.isin([FRAUD, LEGITIMATE], sample.block.classes[aside]).all() for aside, _ in parts):
        return Optimism(trust, usual)
    optimism = _measured(sample, parts, search_on, budget, trust)
    if optimism.share > _MOST_HIDDEN and trust > LEAST_TRUST:
        return _measured(sample, parts, search_on, budget, LEAST_TRUST)
    return optimism


def _measured(
    sample: SearchSample, parts: list[tuple[Mask, Teacher]], search_on: SearchMaker, budget: Budget, trust: float
) -> Optimism:
    block, spends = sample.block, budget.spends(sample.block.classes)
    hidden, conditions, allowance = 0.0, 0.0, 0.0
    for aside, teacher in parts:
        rest = block.take(~aside)
        search = search_on(rest, teacher.calibrated(rest, trust)[1], trust)
        rules = search.sketch() if search.allowance > 0 else []
        # Rows count once whatever their weight, since only those in the sample can be stepped around.
        alerts = spends & unpacked(sample.in_play & ~sample.left_by(rules), len(block))
        hidden += (len(parts) - 1) * alerts[aside].sum() - alerts[~aside].sum()
        conditions += condition_count(rules)
        allowance += float(search.allowance)
    hidden = max(0.0, float(hidden))
    return Optimism(trust, hidden / max(conditions, 1.0), hidden / max(allowance, 1.0))
