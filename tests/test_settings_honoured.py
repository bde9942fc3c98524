"""Labels and settings mean what they say."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from riff_spark import RiffClassifier, RuleSet, backtest, train
from tests.support.tables import write

ROWS = 3000


@pytest.fixture(scope="module")
def payments():
    """Fraud is an amount over 950, which is 5% of the rows."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"amount": random.integers(100, 100_000, ROWS) / 100, "noise": random.random(ROWS)})
    return frame.assign(fraud=frame.amount > 950)


def learned(data, **settings):
    return train(data, **{"label": "fraud", "bags": 2, "tracking": False, "engine": "local"} | settings)


def measured(rules, data, **settings):
    return backtest(RuleSet.from_text(rules), data, **{"label": "fraud", "tracking": False} | settings)


@pytest.mark.parametrize(
    ("fraud", "other"), [("chargeback", "settled"), ("anomaly", "normal"), ("Ja", "Nein"), (1, 2), (4, 2)]
)
def test_the_classifier_learns_the_rare_class(payments, caplog, fraud, other):
    X, y = payments[["amount", "noise"]], np.where(payments.fraud, fraud, other)
    model = RiffClassifier(bags=2).fit(X, y)
    assert model.rules_.apply(X)["riff_alert"].mean() < 0.1
    assert (model.predict(X) == y).mean() > 0.98
    assert "positive" not in caplog.text


def test_the_classifier_says_so_when_no_class_is_rare(payments, caplog):
    RiffClassifier(bags=2).fit(payments[["amount"]], np.where(payments.amount > 500, "a", "b"))
    assert "'b' is taken for fraud" in caplog.text


def test_the_classifier_finds_numbered_columns_in_any_order(payments):
    X = payments[["amount", "noise"]].set_axis([0, 1], axis=1)
    model = RiffClassifier(bags=2).fit(X, payments.fraud)
    assert model.predict(X).any()
    assert model.predict(X[[1, 0]]).tolist() == model.predict(X).tolist() == model.predict(X.to_numpy()).tolist()


def test_debits_count_by_their_size(payments):
    debits = payments.assign(amount=-payments.amount)
    assert learned(debits, objective="amount", amount="amount").metrics["test"]["amount_recall"] > 0.9
    ledger = pd.DataFrame({"amount": [-30, 10, -60, 5], "fraud": [1, 1, 1, 0]})
    sheet = measured("abs(amount) < 50", ledger, amount="amount").metrics["sheet"]
    assert (sheet["losses_saved"], sheet["revenue_lost"], sheet["recall_by_amount"]) == (40, 5, 0.4)


def exit_code(output, *arguments):
    command = [sys.executable, "-m", "riff_spark", *map(str, arguments)]
    return subprocess.run(command, stdout=output, stderr=output, check=False).returncode


@pytest.mark.slow
def test_a_closed_pipe_stops_no_work_and_hides_no_failure(payments, tmp_path):
    data = write(tmp_path / "t.csv", payments.to_csv(index=False))
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        assert not exit_code(pipe, "train", data, "--label=fraud", "--bags=2", "--no-tracking", "--out", tmp_path)
        assert exit_code(pipe, "show", tmp_path / "absent.json") == 2
    assert len(RuleSet.load(tmp_path / "rules.json"))
    with data.open("rb") as unwritable:
        assert exit_code(unwritable, "show", tmp_path / "rules.json") == 1
