"""Choose the rung of a ladder that keeps the budget on rows that the search did not fit."""

import numpy as np

from riff_spark.evaluation.counts import upper_bound
from riff_spark.selection.bitmaps import Sums
from riff_spark.selection.budget import Budget

C = dict(prior=40.0, optimism=1.1)


def loosest_rung(fit: Sums, held: Sums, totals: tuple[Sums, Sums], budget: Budget, confidence: float | None) -> int:
    """`fit` and `held` are the rungs' counts on fitted and held-out rows, tightest first; rung 0 always passes.

    Rungs are tried in order until one fails, so a confidence bound needs no correction for trying many.
    """
    fit_rows, held_rows = (int(budget.spent(total)) for total in totals)
    spent = budget.spent(held)
    if confidence is not None:
        rates = np.array([upper_bound(int(count), held_rows, confidence) for count in spent])
    else:
        fitted_rates = budget.spent(fit) / fit_rows
        prior_rows = C["prior"] / budget.rate
        rates = (spent + prior_rows * C["optimism"] * fitted_rates) / (held_rows + prior_rows)
    failing = np.flatnonzero(rates[1:] > budget.rate)
    return int(failing[0]) if len(failing) else len(rates) - 1
