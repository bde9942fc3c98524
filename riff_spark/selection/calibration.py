"""Tighten or loosen the rules until they keep the budget on rows that the search did not fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import upper_bound
from riff_spark.features.block import Block, Candidate
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES, RECENT_PERIODS, Role
from riff_spark.selection.bitmaps import unpacked
from riff_spark.selection.coverage import count_sets
from riff_spark.selection.gain import COST, Floats, condition_count
from riff_spark.selection.ladder import Ladder
from riff_spark.selection.sample import SearchSample

_LADDER_RANGE = (0.1, 2.2)  # budgets
_DOUBT = 0.5  # the standard error of the hidden alerts, as a share of them
_STEADY_ALERTS = 40.0  # keeps the ratio of two small counts near 1


@dataclass(frozen=True)
class Calibration:
    rules: list[Candidate]
    rungs: list[list[Candidate]]  # nested, from the empty set up


def calibrate(
    prepared: Prepared,
    ladder: Ladder,
    rules: list[Candidate],
    budget: Budget,
    confidence: float | None,
    optimism: float,
) -> Calibration:
    """Rungs are tried in order until one fails, so a confidence bound needs no correction for trying many."""
    lowest, highest = (share * ladder.allowance for share in _LADDER_RANGE)
    tighter = [*ladder.tighter(rules, lowest)]
    rungs = [[], *filter(None, [*tighter[::-1], rules, *ladder.looser(rules, highest)])]
    spent = budget.spent(count_sets(prepared, rungs, [*FIT_ROLES, Role.HOLDOUT], _parts))
    hidden = optimism * np.array(list(map(condition_count, rungs)))
    rates = expected_rates(spent[:, :-1], spent[:, -1], hidden, budget.rate, confidence)
    rates *= surges(spent[:, :-1], spent[:, -1], _burstiness(ladder.sample, rules, budget))
    over = next((rung for rung in range(1, len(rungs)) if rates[rung] > budget.rate), None)
    if over is None or confidence is not None or rates[over - 1] > budget.rate:
        return Calibration(rungs[-1 if over is None else over - 1], rungs)
    # The budget lies between two rungs; smaller moves from either side come closer to it.
    pair = slice(over - 1, over + 1)
    target = np.interp(budget.rate, rates[pair], [ladder.sample.covered(rung)[COST] for rung in rungs[pair]])
    return Calibration(max((ladder.fitted(rung, float(target)) for rung in rungs[pair]), key=ladder.worth), rungs)


def expected_rates(
    spent: NDArray[np.int64], rows: NDArray[np.int64], hidden: Floats, rate: float, confidence: float | None
) -> Floats:
    """Each rung's rate on new rows. The first two parts are the fitted and the held-out rows."""
    (fit, held), (fit_rows, held_rows) = spent[:2], rows[:2]
    if confidence is not None:
        return np.array([upper_bound(int(count), int(held_rows), confidence) for count in held])
    # Each part counts by its precision: the fitted rows are many, but the alerts that they hide are an estimate.
    weight = 1 / (1 + (_DOUBT * hidden) ** 2 / (rate * fit_rows))
    return np.asarray((held + weight * (fit + hidden)) / (held_rows + weight * fit_rows))


def surges(spent: NDArray[np.int64], rows: NDArray[np.int64], burstiness: float) -> Floats:
    """The next period may be like any recent one, so the worst counts, less the standard error that chance explains."""
    expected = np.outer(rows[2:], spent[:2].sum(axis=0) / rows[:2].sum())
    ratios = (spent[2:] - np.sqrt(burstiness * expected) + _STEADY_ALERTS) / (expected + _STEADY_ALERTS)
    return np.asarray(ratios.max(axis=0, initial=1))


def _burstiness(sample: SearchSample, rules: list[Candidate], budget: Budget) -> float:
    """The variance of the alerts in a time block over their mean. Neighbours are compared, so a trend adds none."""
    block = sample.block
    spends = budget.spends(block.classes)
    alerted = spends & ~unpacked(sample.left_by(rules), len(block))
    rows, alerts = (np.bincount(block.groups, block.weights * each) for each in (spends, alerted))
    rows, alerts = rows[rows > 0], alerts[rows > 0]
    if len(rows) < 2 or not alerts.any():
        return 1.0
    variance = np.mean(np.diff(alerts / rows) ** 2 / (1 / rows[1:] + 1 / rows[:-1])) * rows.sum() / alerts.sum()
    # A row of the sample that stands for several is no burst.
    return max(1.0, float(variance - np.average(block.weights, weights=block.weights * alerted) + 1))


def _parts(block: Block) -> list[NDArray[np.bool_]]:
    recent = [block.periods == period + 1 for period in range(RECENT_PERIODS)]
    return [block.roles != Role.HOLDOUT, block.roles == Role.HOLDOUT, *recent]
