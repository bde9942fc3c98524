"""Tighten or loosen the rules until they keep the budget on rows that the search did not fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import upper_bound
from riff_spark.features.block import Block, Candidate
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES, RECENT_PERIODS, Role
from riff_spark.selection.coverage import count_sets
from riff_spark.selection.gain import COST, Floats
from riff_spark.selection.ladder import Ladder

_LADDER_RANGE = (0.1, 2.2)  # budgets
# A few dozen held-out alerts are a noisy measure, so the fitted rows, marked up for their optimism, count as this many.
_PRIOR_ALERTS = 40.0
_OPTIMISM = 1.05


@dataclass(frozen=True)
class Calibration:
    rules: list[Candidate]
    rungs: list[list[Candidate]]  # nested, from the empty set up


def calibrate(
    prepared: Prepared, ladder: Ladder, rules: list[Candidate], budget: Budget, confidence: float | None
) -> Calibration:
    """Rungs are tried in order until one fails, so a confidence bound needs no correction for trying many."""
    lowest, highest = (share * ladder.allowance for share in _LADDER_RANGE)
    tighter = [*ladder.tighter(rules, lowest)]
    rungs = [[], *filter(None, [*tighter[::-1], rules, *ladder.looser(rules, highest)])]
    spent = budget.spent(count_sets(prepared, rungs, [*FIT_ROLES, Role.HOLDOUT], _parts))
    rates = expected_rates(spent[:, :-1], spent[:, -1], budget.rate, confidence)
    over = next((rung for rung in range(1, len(rungs)) if rates[rung] > budget.rate), None)
    if over is None or confidence is not None or rates[over - 1] > budget.rate:
        return Calibration(rungs[-1 if over is None else over - 1], rungs)
    # The budget lies between two rungs; smaller moves from either side come closer to it.
    pair = slice(over - 1, over + 1)
    target = np.interp(budget.rate, rates[pair], [ladder.sample.covered(rung)[COST] for rung in rungs[pair]])
    return Calibration(max((ladder.fitted(rung, float(target)) for rung in rungs[pair]), key=ladder.worth), rungs)


def expected_rates(spent: NDArray[np.int64], rows: NDArray[np.int64], rate: float, confidence: float | None) -> Floats:
    """Each rung's rate on new rows, from what it spends on the fitted, the held-out and each recent period's rows."""
    (fit, held), (fit_rows, held_rows) = spent[:2], rows[:2]
    if confidence is not None:
        rates = np.array([upper_bound(int(count), int(held_rows), confidence) for count in held])
    else:
        prior_rows = _PRIOR_ALERTS / rate
        rates = (held + prior_rows * _OPTIMISM * fit / fit_rows) / (held_rows + prior_rows)
    # The next period may be like any recent one, so the worst counts, less the standard error that chance explains.
    expected = np.outer(rows[2:], (fit + held) / (fit_rows + held_rows))
    surges = (spent[2:] - np.sqrt(expected) + _PRIOR_ALERTS) / (expected + _PRIOR_ALERTS)
    return np.asarray(rates * surges.max(axis=0, initial=1))


def _parts(block: Block) -> list[NDArray[np.bool_]]:
    recent = [block.periods == period + 1 for period in range(RECENT_PERIODS)]
    return [block.roles != Role.HOLDOUT, block.roles == Role.HOLDOUT, *recent]
