"""Whether a challenger replaces the champion, from their figures on rows that neither has learned from."""

from collections.abc import Sequence
from dataclasses import dataclass

from riff_spark.evaluation.budget import CONFIDENCE, Budget
from riff_spark.evaluation.counts import Confusion
from riff_spark.monitoring.paired import Disagreement


@dataclass(frozen=True)
class Contest:
    """The holdout's figures. Without a champion, `champion` is None."""

    champion: Confusion | None
    challenger: Confusion
    disagreement: Disagreement
    challenger_is_empty: bool = False
    same_rules: bool = False
    lost_columns: Sequence[str] = ()
    by_money: bool = False
    champion_so_far: Confusion | None = None  # on all of the window's days that it has not learned from
    new_actions: bool = False  # which the paired test cannot weigh

    def champion_breach(self, budget: Budget) -> str | None:
        """A mild breach needs more days than the holdout has to show."""
        for counts, where in ((self.champion, ""), (self.champion_so_far, ", over the days since it was learned")):
            if counts and budget.is_left(counts):
                return budget.breach(counts) + where
        return None

    @property
    def p_value(self) -> float:
        return self.disagreement.p_more_money if self.by_money else self.disagreement.p_more_frauds


@dataclass(frozen=True)
class Verdict:
    promote: bool
    reason: str


def judge(contest: Contest, budget: Budget) -> Verdict:
    if contest.challenger_is_empty:
        return Verdict(False, "The challenger has no rules.")
    if budget.is_left(contest.challenger):
        return Verdict(False, f"The challenger has left its budget: {budget.breach(contest.challenger)}.")
    if contest.champion is None:
        return Verdict(True, "There is no champion yet.")
    if contest.lost_columns:
        return Verdict(True, f"The champion has lost a column: {', '.join(map(repr, contest.lost_columns))}.")
    if contest.new_actions:
        return Verdict(True, "The rules' actions have changed.")
    if contest.same_rules:
        return Verdict(False, "The challenger has the champion's rules.")
    if breach := contest.champion_breach(budget):
        return Verdict(True, f"The champion has left its budget: {breach}.")
    return _by_paired_test(contest)


def _by_paired_test(contest: Contest) -> Verdict:
    pairs, level = contest.disagreement, 1 - CONFIDENCE
    gain = pairs.money_gained if contest.by_money else pairs.frauds_gained - pairs.frauds_lost
    what = "fraud money" if contest.by_money else "frauds"
    tally = f"{pairs.frauds_gained:,} frauds gained, {pairs.frauds_lost:,} lost"
    if contest.p_value < level:
        return Verdict(True, f"The challenger catches more {what}: {tally} (p = {contest.p_value:.2g}).")
    if gain >= 0 and pairs.p_fewer_false_alerts < level:
        return Verdict(
            True,
            f"The challenger catches no less with fewer false alerts: {pairs.false_alerts_removed:,} removed, "
            f"{pairs.false_alerts_added:,} added (p = {pairs.p_fewer_false_alerts:.2g}).",
        )
    return Verdict(False, f"The challenger is not better beyond noise: {tally} (p = {contest.p_value:.2g}).")
