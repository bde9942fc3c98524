"""Pickles and a logged model that release 079e3a5 wrote. Each was learned from `amount > 800 AND channel = 'web'`."""

import pickle
from datetime import datetime

import mlflow
import pandas as pd
import pytest

from riff_spark import RuleSet
from tests.support.samples import SAMPLES

LEARNED = "rcd84b4bdf4"
PAYMENTS = pd.DataFrame({"amount": [900.0, 900.0, 500.0, 7.0], "channel": ["web", "atm", "web", "web"]})
ALERTS = [True, False, False, False]


def unpickled(name):
    return pickle.loads((SAMPLES / "pickles_v1" / f"{name}.pkl").read_bytes())


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_a_pickled_classifier_predicts():
    classifier = unpickled("classifier")
    assert list(classifier.predict(PAYMENTS)) == ALERTS
    assert [rule.id for rule in classifier.rules_] == [LEARNED]
    assert classifier.get_params()["max_fpr"] == 0.01
    assert "max_fpr=0.01" in repr(classifier)


def test_pickled_written_rules_apply_print_and_export():
    rules = unpickled("written_rules")
    sunday_night, monday_noon = datetime(2025, 1, 5, 3), datetime(2025, 1, 6, 12)
    payments = PAYMENTS.assign(
        paid_at=[monday_noon, monday_noon, monday_noon, sunday_night], opened_at=monday_noon, usual=[99, 9, 99, 99]
    )
    fired = [list(ids) for ids in rules.apply(payments)["riff_rules"]]
    assert fired == [[LEARNED], ["r59aaa7f358"], ["ra50fe3b49f"], ["rc26599d4a2"]]
    assert [rule.name for rule in rules] == ["big", "night", "odd", "round"]
    assert RuleSet.from_text(rules.to_text()) == rules == RuleSet.from_json(rules.to_json())
    assert "'web'" in rules.to_sql("duckdb")


@pytest.mark.parametrize("name", ["train_result", "backtest_result"])
def test_a_pickled_result_applies_its_rules_and_draws_its_report(name):
    result = unpickled(name)
    assert list(result.rules.apply(PAYMENTS)["riff_alert"]) == ALERTS
    assert result.metrics.get("test", result.metrics)["recall"] == 1.0
    assert LEARNED in result._repr_html_()


def test_a_logged_model_scores():
    scored = mlflow.pyfunc.load_model(str(SAMPLES / "logged_model_v1")).predict(PAYMENTS)
    assert list(scored["riff_alert"]) == ALERTS
    assert list(scored["riff_rules"][0]) == [LEARNED]
