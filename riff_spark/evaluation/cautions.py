"""What a user must know before trusting a training run's figures."""

from collections.abc import Iterator, Mapping

from scipy.special import betainc

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import Confusion, binomial_interval, share
from riff_spark.features.split import FIT_ROLES, Role

_LEAST_ALLOWANCE = 10  # rows; with fewer, the budget is measured to no better than a third
_FEW_FRAUDS = 50
_CHANCE = 0.01


def cautions(budget: Budget, by_role: Mapping[Role, Confusion], budget_set_on: Role, has_rules: bool) -> Iterator[str]:
    asked, rows = f"{100 * budget.rate:g}% {budget.words}", budget.spending(by_role[budget_set_on])[1]
    if budget.rate * rows < _LEAST_ALLOWANCE:
        yield (
            f"Too few {'legitimate ' * (budget.kind == 'fpr')}rows to measure a budget of {asked}: it is set on "
            f"{rows:,} and needs {_LEAST_ALLOWANCE / budget.rate:,.0f}. Use more data or a larger budget."
        )
    if (frauds := sum(by_role[role].frauds for role in FIT_ROLES)) < _FEW_FRAUDS:
        yield f"Only {frauds} frauds were there to learn from, so the rules may be accidents of this table."
    test, unseen = by_role[Role.TEST], by_role[Role.HOLDOUT] + by_role[Role.TEST]
    if test.rows and not test.frauds:
        yield "The test rows hold no fraud, so the test recall says nothing."
    base_rate = share(unseen.frauds, unseen.frauds + unseen.legitimate)
    # The probability that as many alerts, raised at random, catch as many frauds.
    if has_rules and (not unseen.tp or betainc(unseen.tp, unseen.fp + 1, base_rate) > _CHANCE):
        yield (
            f"The rules are no better than chance on unseen rows: {unseen.tp:,} of their {unseen.tp + unseen.fp:,} "
            f"alerts are frauds, and {base_rate:.2%} of all rows are."
        )
    if binomial_interval(*budget.spending(test))[0] > budget.rate:
        reached = 100 * share(*budget.spending(test))
        yield f"The test rows reach {reached:.3g}%, which is over the budget of {asked} by more than noise."
