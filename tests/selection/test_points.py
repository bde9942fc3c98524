"""The learned points rule, and what other commands make of it."""

import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

from riff_spark import InputError, RuleSet, adapt, backtest, scorecard
from riff_spark.features.block import Checklist
from riff_spark.io.tables import open_table
from riff_spark.pipelines.steps.learn import learn_rules
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.selection import budgeted
from riff_spark.selection.bitmaps import Program, unpacked
from riff_spark.selection.calibration import calibrate
from riff_spark.settings.train import TrainSettings
from tests.support.blocks import alerts, labelled, learned, random_candidates, rows_of

SETTINGS = {"max_fpr": 0.02, "derive": False, "max_rules": 4}


def weak_signs(rows, seed):
    """The table, and each row's true count of signs. `gap` tells by being missing, and `low` by being low."""
    random = np.random.default_rng(seed)
    columns = {f"x{at}": random.integers(100, size=rows) for at in range(8)}
    columns |= {"low": random.integers(100, size=rows), "housing": random.choice(["rented", "owned", "other"], rows)}
    missing = random.random(rows) < 0.3
    signs = sum(columns[f"x{at}"] >= 70 for at in range(5)) + missing
    signs += 1 * (columns["low"] < 30) + (columns["housing"] == "rented")
    columns["gap"] = pa.array(random.random(rows), mask=missing)
    return labelled(columns, 1 / (1 + np.exp(7 - 1.3 * signs)), random), signs


def points_of(rules):
    [condition] = [rule.conditions[0] for rule in rules if rule.has_points]
    return condition


@pytest.fixture(scope="module")
def table():
    return weak_signs(20_000, 0)[0]


@pytest.fixture(scope="module")
def result(table):
    return learned(table, points=8, **SETTINGS)


def test_a_checklist_covers_the_rows_whose_points_reach_its_threshold():
    random = np.random.default_rng(0)
    codes, plain = random.integers(256, size=(777, 4)), random_candidates(random, 30, 4)
    terms = [each[0] for each in plain]
    given = [(terms[at : at + 5] + terms[at : at + 1], random.integers(4, size=6).tolist(), at + 1) for at in range(12)]
    checklists = pickle.loads(pickle.dumps([Checklist(*each) for each in given]))
    bits = Program.of([*checklists, *plain]).cover(np.ascontiguousarray(codes.T, np.uint8))
    expected = [sum(p * rows_of((t,), codes) for t, p in zip(*items, strict=True)) >= least for *items, least in given]
    expected += [rows_of(each, codes) for each in plain]
    assert [unpacked(each, 777).tolist() for each in bits] == [each.tolist() for each in expected]
    assert checklists[0] != tuple(checklists[0]) != checklists[0] != checklists[0].changed(0, higher=1)


def test_many_weak_signs_are_caught_nearly_as_well_as_by_the_truth(result):
    fresh, signs = weak_signs(100_000, 1)
    is_fraud, found = fresh["fraud"].to_numpy() == 1, alerts(result.rules, fresh)
    assert 0.015 < found[~is_fraud].mean() < 0.024
    fprs, recalls = ([np.mean(signs[kind] >= least) for least in range(9, 0, -1)] for kind in (~is_fraud, is_fraud))
    assert found[is_fraud].mean() > 0.93 * np.interp(found[~is_fraud].mean(), fprs, recalls)
    items = [item.condition.to_text() for item in points_of(result.rules).items]
    assert len(items) == 8 and {"gap IS NULL", "housing = 'rented'"} < set(items)


def test_the_printed_rule_covers_the_rows_that_were_counted_and_reads_back(result, table):
    counted = sum(
        result.metrics[part][key] for part in ("induction", "selection", "holdout", "test") for key in ("tp", "fp")
    )
    again = RuleSet.from_text(result.rules.to_text())
    assert counted == alerts(again, table).sum()
    assert [rule.id for rule in again] == [rule.id for rule in result.rules]


def test_without_the_flag_it_is_only_suggested(table, caplog):
    with caplog.at_level("INFO", "riff_spark"):
        plain = learned(table, **SETTINGS | {"max_rules": 2})
    assert not any(rule.has_points for rule in plain.rules) and "try --points 12" in caplog.text


def test_directions_and_caps_hold_and_the_rungs_are_nested(table, monkeypatch):
    covered = []

    def noting(prepared, *others):
        calibration = calibrate(prepared, *others)
        covered.extend(Program.of(rung).any(prepared.sample.codes) for rung in calibration.rungs[1:])
        return calibration

    monkeypatch.setattr(budgeted, "calibrate", noting)
    rules = learned(table, points=6, max_fpr=0.02, derive=False, max_rules=1, directions={"low": "above"}).rules
    assert len(rules) == 1 and len(points_of(rules).items) <= 6 and "low <" not in rules.to_text()
    assert len(covered) > 10 and (np.diff(np.array(covered, int), axis=0) >= 0).all()


def test_it_joins_kept_rules_under_a_bound_on_alerts_and_a_floor_on_precision(table):
    limits = {"max_alert_rate": 0.05, "confidence": 0.9, "min_precision": 0.45, "max_rules": 2, "test_fraction": 0}
    result = learned(table, points=8, keep=RuleSet.from_text("x7 = 0"), derive=False, **limits)
    assert result.rules[0].to_text() == "x7 = 0" and len(points_of(result.rules).items) > 5
    assert 0.025 < alerts(result.rules, weak_signs(50_000, 3)[0]).mean() < 0.05
    assert min(rule["precision"] for rule in result.metrics["rules"][1:]) >= 0.45


def test_a_sharp_pattern_stays_an_ordinary_rule():
    random = np.random.default_rng(0)
    columns = {name: random.integers(100, size=8000) for name in "abcd"}
    table = labelled(columns, np.where((columns["a"] >= 80) & (columns["b"] < 20), 0.9, 0.005), random)
    assert [rule.to_text() for rule in learned(table, points=8, derive=False).rules] == ["a >= 80 AND b < 20"]


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_live_points_rule_stays_unless_it_is_clearly_beaten(result, is_sound):
    live = result.rules if is_sound else RuleSet.from_text("1 IF x0 > 69 + 1 IF x1 > 69 + 1 IF x7 > 79 >= 3")
    settings = TrainSettings(label="fraud", points=8, bags=6, test_fraction=0, **SETTINGS | {"max_fpr": 0.025})
    with prepare(open_table(weak_signs(16_000, 2)[0], settings), settings, live) as prepared:
        assert (points_of(learn_rules(prepared, settings)) == points_of(live)) == is_sound


def test_the_flag_needs_the_search(table):
    with pytest.raises(InputError, match=r"--points.* need the search"):
        learned(table, points=8, method="paper")


@pytest.mark.spark
def test_both_engines_learn_the_same_rule(spark, table, result, tmp_path):
    parquet.write_table(table, tmp_path / "signs.parquet", row_group_size=7000)
    assert learned(tmp_path / "signs.parquet", points=8, engine="spark", **SETTINGS).rules == result.rules


def test_brittleness_moves_the_items_and_the_report_has_their_table():
    table = pa.table({"a": [11, 11, 11, 50], "b": [9, 9, 0, 0], "c": [1, 1, 1, 1], "fraud": [1, 1, 1, 0]})
    rules = RuleSet.from_text("2 IF a > 10 + 2 IF b > 5 - 1 IF c > 3 >= 2")
    result = backtest(rules, table, label="fraud")
    lost = {each["threshold"]: each["recall_lost_if_all_move"] for each in result.metrics["rules"][0]["brittleness"]}
    assert lost == pytest.approx({"a > 10": 1 / 3, "b > 5": 0, "c <= 3": 1 / 3})
    assert "c is over 3</td>" in result._repr_html_()


def test_adaptation_moves_each_item_by_itself(table, result):
    doubled = table.set_column(0, "x0", [table["x0"].to_numpy() * 2]).set_column(1, "x1", [table["x1"].to_numpy() * 5])
    weights = {"alpha": 0, "beta": 3, "gamma": 0, "delta": 1}
    rules = RuleSet.from_text(points_of(result.rules).to_text())
    adapted = adapt(rules, table, doubled, label="fraud", rate={"x0": 2, "x2": 9}, tracking=False, **weights)
    changes = {change["from"][:2]: change["mapping"] for change in adapted.metrics["rules"][0]["changes"]}
    assert changes.keys() == {"x0", "x1"} and len(points_of(adapted.rules).items) == 8
    assert (alerts(adapted.rules, doubled) != alerts(rules, table)).mean() < 0.003


def test_a_scorecard_takes_it_as_one_rule(table, result):
    rules = RuleSet.from_text(f"{points_of(result.rules).to_text()}\nx0 >= 70")
    entry = scorecard(rules, table, label="fraud", tracking=False).metrics["rules"][0]
    assert entry["id"] == rules[0].id and entry["rows"] > entry["frauds"] > 100
