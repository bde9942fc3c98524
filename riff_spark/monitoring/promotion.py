"""Whether a challenger replaces the champion, from their figures on rows that neither has learned from."""

from collections.abc import Sequence
from dataclasses import dataclass

from riff_spark.evaluation.counts import Confusion, share, upper_bound
from riff_spark.monitoring.paired import Disagreement

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Limit:
    """The budget: a false-positive rate, or else an alert rate."""

    rate: float
    on_alerts: bool = False

    @property
    def name(self) -> str:
        return "alert rate" if self.on_alerts else "FPR"

    def spent(self, counts: Confusion) -> tuple[int, int]:
        return (counts.alerts, counts.rows) if self.on_alerts else (counts.fp, counts.legitimate)

    def lower_bound(self, counts: Confusion) -> float:
        used, rows = self.spent(counts)
        return 1 - upper_bound(rows - used, rows, CONFIDENCE)

    def is_left(self, counts: Confusion) -> bool:
        return self.lower_bound(counts) > self.rate

    def breach(self, counts: Confusion) -> str:
        return (
            f"{self.name} {share(*self.spent(counts)):.3%}, at least {self.lower_bound(counts):.3%}, "
            f"against a budget of {100 * self.rate:g}%"
        )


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

    def champion_breach(self, limit: Limit) -> str | None:
        """A mild breach needs more days than the holdout has to show."""
        for counts, where in ((self.champion, ""), (self.champion_so_far, ", over the days since it was learned")):
            if counts and limit.is_left(counts):
                return limit.breach(counts) + where
        return None

    @property
    def p_value(self) -> float:
        return self.disagreement.p_more_money if self.by_money else self.disagreement.p_more_frauds


@dataclass(frozen=True)
class Verdict:
    promote: bool
    reason: str


def judge(contest: Contest, limit: Limit) -> Verdict:
    if contest.challenger_is_empty:
        return Verdict(False, "The challenger has no rules.")
    if limit.is_left(contest.challenger):
        return Verdict(False, f"The challenger has left its budget: {limit.breach(contest.challenger)}.")
    if contest.champion is None:
        return Verdict(True, "There is no champion yet.")
    if contest.lost_columns:
        return Verdict(True, f"The champion has lost a column: {', '.join(map(repr, contest.lost_columns))}.")
    if contest.same_rules:
        return Verdict(False, "The challenger has the champion's rules.")
    if breach := contest.champion_breach(limit):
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
