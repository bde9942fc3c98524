from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import binomtest
from sklearn.datasets import make_classification

from riff_spark import RuleSet
from riff_spark.features.split import FIT_ROLES, Role
from riff_spark.selection.calibration import expected_rates, surges
from riff_spark.selection.teacher import blind_teachers, teach
from tests.support.blocks import alerts, block_of, labelled, learned, noisy_payments


@pytest.fixture(scope="module")
def table():
    return noisy_payments(20_000)


@pytest.fixture(scope="module")
def fresh():
    return noisy_payments(200_000, seed=1)


@pytest.fixture(scope="module")
def default(table):
    return learned(table, max_fpr=0.02)


def fpr(rules, table):
    return alerts(rules, table)[table["fraud"].to_numpy() == 0].mean()


def test_the_budget_is_spent_and_holds_on_new_rows(default, fresh):
    assert 0.016 < fpr(default.rules, fresh) < 0.0235
    held_out = default.metrics["holdout"]
    interval = binomtest(held_out["fp"], held_out["fp"] + held_out["tn"]).proportion_ci()
    assert default.metrics["budget"]["holdout_interval"] == pytest.approx(list(interval))
    assert len(default.rules) <= 10 and max(len(rule.conditions) for rule in default.rules) <= 4


def test_the_rules_come_near_the_best_possible_ranking(default, fresh):
    truth = 1.1 * np.log(fresh["amount"].to_numpy() + 1) + 1.2 * fresh["score"].to_numpy()
    truth += fresh["channel"].to_numpy() == "web"
    is_fraud = fresh["fraud"].to_numpy() == 1
    best = (truth[is_fraud] > np.quantile(truth[~is_fraud], 1 - fpr(default.rules, fresh))).mean()
    assert alerts(default.rules, fresh)[is_fraud].mean() > 0.88 * best


def test_the_trade_off_is_reported(default):
    metrics = default.metrics
    assert [entry["rules"] for entry in metrics["recall_by_rules"]] == list(range(1, len(default.rules) + 1))
    assert metrics["recall_by_rules"][-1]["recall"] == metrics["test"]["recall"]
    recalls = [entry["recall"] for entry in metrics["recall_by_budget"]]
    assert recalls == sorted(recalls) and recalls[1] < metrics["test"]["recall"] < recalls[-1]
    assert metrics["teacher"]["fpr"] == metrics["test"]["fpr"]
    assert metrics["teacher"]["recall"] == pytest.approx(metrics["test"]["recall"], rel=0.25)


def test_a_confidence_level_makes_the_budget_a_bound(table, fresh, default):
    result = learned(table, max_fpr=0.02, confidence=0.975)
    assert result.metrics["budget"]["holdout_interval"][1] <= 0.02
    assert 0.008 < fpr(result.rules, fresh) < fpr(default.rules, fresh)


def test_rules_that_fire_more_of_late_are_charged_for_it():
    rows = np.array([750_000, 250_000, 125_000])
    spent = np.array([[7500, 7500], [2500, 2500], [1270, 1875]])
    assert surges(spent, rows, burstiness=1) == pytest.approx([1, 1.5], rel=0.04)
    assert surges(spent, rows, burstiness=400).tolist() == [1, 1]


def test_the_holdout_counts_for_more_where_the_fitted_rows_hide_more():
    spent, rows = np.array([[100, 0], [40, 40]]), np.array([10_000, 2000])
    assert expected_rates(spent, rows, np.array([0, 100]), 0.01, None) == pytest.approx([0.01167, 0.01839], rel=0.001)


def test_optimism_is_measured_on_three_unbroken_stretches():
    random = np.random.default_rng(0)
    block = block_of(random.integers(8, size=(900, 2)), random.integers(2, size=900))
    block = replace(block, groups=(np.arange(900) // 30).astype(np.uint8))
    thirds = [rows for rows, _ in blind_teachers(block, np.arange(2), SimpleNamespace(unordered=np.zeros(2, bool)), 0)]
    assert [np.flatnonzero(rows).tolist() for rows in thirds] == np.arange(900).reshape(3, 300).tolist()


@pytest.mark.parametrize(
    ("settings", "lent"), [({}, True), ({"confidence": 0.9}, False), ({"test_fraction": 0}, False)], ids=str
)
def test_the_teacher_never_sees_test_rows_nor_a_holdout_that_must_vouch(monkeypatch, settings, lent):
    roles = set()

    def watched(sample, *arguments):
        roles.update(sample.roles.tolist())
        return teach(sample, *arguments)

    monkeypatch.setattr("riff_spark.selection.budgeted.teach", watched)
    learned(noisy_payments(4000), max_fpr=0.05, **settings)
    assert roles == {*FIT_ROLES, *[Role.HOLDOUT] * lent}


def test_the_budget_holds_where_rules_can_step_around_every_legitimate_row():
    inputs, labels = make_classification(40_000, 8, n_informative=8, n_redundant=0, flip_y=0, random_state=0)
    table = pa.table({f"x{at}": values for at, values in enumerate(inputs.T)} | {"fraud": labels})
    assert 0.012 < fpr(learned(table[:6000], max_fpr=0.02, derive=False).rules, table[6000:]) < 0.028


def test_rows_without_a_label_spend_the_alert_budget(table):
    hidden = pa.array(table["fraud"].to_numpy(), mask=table["amount"].to_numpy() > 300)
    result = learned(table.set_column(4, "fraud", hidden), max_alert_rate=0.02)
    assert 0.014 < alerts(result.rules, table).mean() < 0.023
    assert any(f"{hidden.null_count:,} rows have no label" in warning for warning in result.metrics["warnings"])


def test_each_rule_meets_the_precision_floor(table):
    result = learned(table, max_fpr=0.05, min_precision=0.5, test_fraction=0)
    assert "test" not in result.metrics and result.metrics["rules"]
    assert min(rule["precision"] for rule in result.metrics["rules"]) >= 0.5


def test_a_fixed_direction_is_kept():
    random = np.random.default_rng(0)
    amount = random.integers(1000, size=6000)
    table = labelled({"amount": amount}, np.where((amount < 30) | (amount >= 960), 0.9, 0.01), random)
    assert len(learned(table).rules) == 2
    [rule] = learned(table, directions={"amount": "above"}).rules
    assert rule.to_text() == "amount >= 960"


def test_kept_rules_come_first_and_spend_the_budget(table, fresh, tmp_path):
    (tmp_path / "live.txt").write_text("big: amount > 700\n")
    rules = learned(table, max_fpr=0.02, keep=tmp_path / "live.txt", max_rules=3).rules
    assert rules[0].name == "big" and 1 < len(rules) <= 4
    assert fpr(RuleSet(rules.rules[:1], rules.columns), fresh) > 0.003
    assert 0.015 < fpr(rules, fresh) < 0.0235


def test_kept_rules_over_the_budget_get_nothing_added(table, tmp_path):
    (tmp_path / "live.txt").write_text("amount > 100\n")
    result = learned(table, keep=tmp_path / "live.txt")
    assert len(result.rules) == 1
    assert any("kept rules spend the whole budget" in warning for warning in result.metrics["warnings"])


def test_a_large_vocabulary_gives_a_short_set_of_the_truly_risky():
    random = np.random.default_rng(0)
    merchant = random.integers(1500, size=45_000)
    columns = {"merchant_id": np.char.add("m", merchant.astype(str)), "amount": random.lognormal(4, 1, 45_000)}
    rules = learned(labelled(columns, np.where(merchant < 6, 0.8, 0.01), random)).rules
    assert [rule.to_text() for rule in rules] == ["merchant_id IN ('m0', 'm1', 'm2', 'm3', 'm4', 'm5')"]


@pytest.mark.parametrize("settings", [{}, {"seed": 1}, {"method": "paper"}, {"selector": "plain"}])
def test_noise_is_called_no_better_than_chance(settings):
    random = np.random.default_rng(0)
    table = labelled({f"x{at}": random.normal(size=6000) for at in range(6)}, np.full(6000, 0.1), random)
    assert any("no better than chance" in warning for warning in learned(table, **settings).metrics["warnings"])


def test_a_budget_too_small_to_measure_draws_a_warning():
    warnings = learned(noisy_payments(3000), max_fpr=0.001).metrics["warnings"]
    assert any("Too few legitimate rows to measure a budget of 0.1% FPR" in warning for warning in warnings)
