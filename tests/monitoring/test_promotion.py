import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from riff_spark.evaluation.budget import Budget
from riff_spark.evaluation.counts import Confusion
from riff_spark.monitoring.paired import Disagreement, sign_test
from riff_spark.monitoring.promotion import Contest, judge
from riff_spark.monitoring.rule_changes import rule_changes
from riff_spark.rules.ruleset import RuleSet

BUDGET = Budget("fpr", 0.001)
WITHIN = Confusion(tp=50, fp=30, fn=50, tn=29_970)
OVER = Confusion(tp=50, fp=60, fn=50, tn=29_940)
CLEAR_GAIN = Disagreement(frauds_gained=12, frauds_lost=1)


@given(st.integers(0, 200), st.integers(0, 200))
def test_sign_test_is_the_binomial_tail(wins, losses):
    assert sign_test(wins, losses) == pytest.approx(stats.binom.sf(wins - 1, wins + losses, 0.5), rel=1e-9)


@given(st.lists(st.tuples(st.booleans(), st.booleans(), st.sampled_from([1, 0, -1]), st.integers(0, 2**40))), st.data())
def test_disagreements_add_up_over_any_cut(rows, data):
    def count(part):
        old, new, classes, units = (np.array([row[place] for row in part], np.int64) for place in range(4))
        return Disagreement.of(old == 1, new == 1, classes, units)

    cut = data.draw(st.integers(0, len(rows)))
    whole = count(rows[:cut]) + count(rows[cut:])
    changes = [(new - old) * units for old, new, label, units in rows if label == 1]
    assert whole == count(rows)
    assert whole.frauds_gained == sum(new and not old and label == 1 for old, new, label, _ in rows)
    assert whole.false_alerts_removed == sum(old and not new and label == 0 for old, new, label, _ in rows)
    assert (whole.money_gained, whole.money_squares) == (sum(changes), sum(change**2 for change in changes))


def test_a_set_leaves_its_budget_when_the_lower_bound_is_above_it():
    for false_alerts in range(25, 50):
        bound = stats.binomtest(false_alerts, 30_000, alternative="greater").proportion_ci(0.95).low
        assert BUDGET.is_left(Confusion(fp=false_alerts, tn=30_000 - false_alerts)) == (bound > 0.001)


def test_an_alert_budget_counts_frauds_and_unlabelled_alerts():
    counts = Confusion(tp=30, fp=0, tn=29_000, unlabelled_alerts=30, unlabelled=970)
    assert Budget("alert_rate", 0.001).is_left(counts)
    assert not BUDGET.is_left(counts)


@pytest.mark.parametrize(
    ("contest", "promote", "words"),
    [
        (Contest(None, WITHIN, Disagreement()), True, "no champion"),
        (Contest(None, OVER, Disagreement()), False, "challenger has left its budget"),
        (Contest(None, WITHIN, Disagreement(), challenger_is_empty=True), False, "no rules"),
        (Contest(OVER, WITHIN, Disagreement(), challenger_is_empty=True, lost_columns=["x"]), False, "no rules"),
        (Contest(WITHIN, WITHIN, CLEAR_GAIN), True, "more frauds"),
        (Contest(WITHIN, OVER, CLEAR_GAIN), False, "challenger has left its budget"),
        (Contest(OVER, OVER, CLEAR_GAIN, lost_columns=["x"]), False, "challenger has left its budget"),
        (Contest(WITHIN, WITHIN, Disagreement(frauds_gained=6, frauds_lost=3)), False, "not better beyond noise"),
        (Contest(OVER, WITHIN, Disagreement(frauds_lost=9)), True, "champion has left its budget"),
        (Contest(WITHIN, WITHIN, Disagreement(frauds_lost=9), lost_columns=["x"]), True, "lost a column: 'x'"),
        (Contest(WITHIN, WITHIN, Disagreement(), same_rules=True), False, "champion's rules"),
        (Contest(WITHIN, WITHIN, Disagreement(false_alerts_removed=15)), True, "fewer false alerts"),
        (Contest(WITHIN, WITHIN, Disagreement(frauds_lost=1, false_alerts_removed=15)), False, "not better"),
        (Contest(WITHIN, WITHIN, Disagreement(1, 0, 0, 0, 10**9, 10**18), by_money=True), False, "not better"),
        (Contest(WITHIN, WITHIN, Disagreement(9, 20, 0, 0, 880, 90_020), by_money=True), True, "more fraud money"),
    ],
)
def test_verdicts(contest, promote, words):
    verdict = judge(contest, BUDGET)
    assert verdict.promote == promote
    assert words in verdict.reason


def test_equally_good_sets_are_seldom_told_apart():
    random = np.random.default_rng(0)
    frauds = np.ones(200, np.int8)
    pairs = [Disagreement.of(*(random.random((2, 200)) < 0.6), frauds, None) for _ in range(1000)]
    assert 0 < sum(judge(Contest(WITHIN, WITHIN, pair), BUDGET).promote for pair in pairs) <= 50


def test_rule_changes_pair_a_new_threshold_with_its_old_rule():
    old = RuleSet.from_text("a > 1 AND b > 1\nc > 1\nd > 1")
    new = RuleSet.from_text("c > 1\ne > 1\na > 2 AND b > 1\na > 3 AND b > 0")
    changes = rule_changes(old, new)
    assert [change.kind for change in changes] == ["kept", "added", "changed", "added", "dropped"]
    assert (changes[2].before, changes[4].rule) == (old[0], old[2])
