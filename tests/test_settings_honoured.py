"""Labels and settings mean what they say."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from riff_spark import InputError, RiffClassifier, RuleSet, adapt, backtest, score, scorecard, train
from riff_spark.cli.main import run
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


@pytest.mark.parametrize(
    ("labels", "positive", "absent", "present"),
    [
        ([0, 0], None, "recall", "fpr"),
        (["no", "no", "pending"], None, "recall", "fpr"),
        (["settled", "settled"], "chargeback", "recall", "fpr"),
        ([1, 1], None, "fpr", "recall"),
    ],
)
def test_a_day_of_one_class_is_measured_as_far_as_it_can_be(tmp_path, capsys, labels, positive, absent, present):
    day = pd.DataFrame({"amount": [5, 50, 7][: len(labels)], "fraud": labels, "at": "2025-01-01 10:00", "shop": "a"})
    files = write(tmp_path / "rules.txt", "amount > 10"), write(tmp_path / "day.csv", day.to_csv(index=False))
    flags = ["--label=fraud", "--amount=amount", "--time=at", "--by=shop", "--max-fpr=0.6", "--no-tracking"]
    run(["backtest", *map(str, files), *flags, "--out", str(tmp_path), *[f"--positive={positive}"] * bool(positive)])
    metrics, printed = json.loads((tmp_path / "metrics.json").read_text()), capsys.readouterr()
    for part in (metrics["test"], metrics["sheet"], metrics["rules"][0], metrics["weeks"][0]):
        assert (part[absent], part[present]) == (None, 0.5)
    assert metrics["sheet"]["hits"] == 1
    assert len(metrics["checks"]) == (present == "fpr")
    assert "cannot be measured" in printed.err
    assert "adds nothing" not in printed.out


def test_one_label_of_unknown_meaning_is_not_guessed_at():
    with pytest.raises(InputError, match="--positive"):
        measured("amount > 1", pd.DataFrame({"amount": [1, 2], "fraud": "settled"}))


@pytest.mark.parametrize("form", ["tree", "forest", "hierarchy"])
def test_a_scorecard_allows_for_sampling(payments, form):
    rules, table = RuleSet.from_text("amount > 900\nnoise > 0.5\nnoise < 0.1"), payments
    settings = {"form": form, "clusters": None if form == "tree" else 2, "tracking": False, "test_fraction": 0}
    whole = scorecard(rules, table, "fraud", **settings)
    sampled = scorecard(rules, table, "fraud", legitimate_sampling_rate=0.02, **settings)
    before, after = (score(each, table)["riff_probability"] for each in (whole, sampled))
    assert np.allclose(after / (1 - after), 0.02 * before / (1 - before), rtol=1e-6, atol=0)
    assert after[table.amount > 900].mean() == pytest.approx(0.02, abs=0.005)
    figures = sampled.metrics["learning"]
    assert figures["mean_score"] == pytest.approx(650)
    assert figures["bands"][0]["fraud_rate"] == pytest.approx(figures["bands"][0]["predicted"], rel=0.3)


def test_adapting_allows_for_sampling(payments):
    def adapted(**settings):
        return adapt(RuleSet.from_text("amount > 940"), payments, payments, "fraud", tracking=False, **settings).rules

    assert len(adapted()) == 1
    assert not len(adapted(legitimate_sampling_rate=0.02))


def test_a_config_key_that_a_command_does_not_use_is_named_or_refused(payments, tmp_path, capsys):
    data = write(tmp_path / "t.csv", payments.to_csv(index=False))
    config = write(tmp_path / "c.yml", "label: fraud\nlegitimate_sampling_rate: 0.02\nmin_precision: 0.5")
    run(["inspect", str(data), "--config", str(config)])
    assert "Not used by this command: legitimate_sampling_rate, min_precision" in capsys.readouterr().err
    with pytest.raises(InputError, match="legitimate_sampling_rate.*--min-precision would hold only on the sample"):
        run(["train", str(data), "--config", str(config), "--out", str(tmp_path)])


def test_a_back_test_names_the_settings_that_do_nothing(payments, caplog):
    measured("amount > 900", payments, drop="amount", text="amuont")
    assert "'amount', which --drop" in caplog.text
    assert "no column 'amuont'" in caplog.text


@pytest.mark.parametrize(
    "command",
    [
        "train t.csv --bags 2 --as-number noise",
        "train t.csv --config sweep.yml",
        "backtest rules.txt t.csv --by noise",
        "scorecard rules.txt t.csv",
        "prune rules.txt t.csv",
        "refine t.csv --rule amount>900",
        "adapt rules.txt --source t.csv --target t.csv --rate amount=1.1",
    ],
)
def test_flags_find_a_column_in_any_case(payments, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "t.csv", payments.assign(card=1).rename(columns=str.upper).to_csv(index=False))
    write(tmp_path / "rules.txt", "amount > 940")
    write(tmp_path / "sweep.yml", "sweep: {bags: [2]}")
    run([*command.split(), "--label=fraud", "--amount=amount", "--drop=card", "--no-tracking", "--out=out"])
    assert json.loads(next(tmp_path.glob("out/**/metrics.json")).read_text())["label"]["column"] == "FRAUD"


def test_training_names_a_setting_without_effect_and_a_label_that_is_mostly_fraud(payments, caplog):
    learned(payments.assign(fraud=~payments.fraud, day=pd.Timestamp("2025-01-01")), as_category="day")
    assert "--as-category has no effect on the column 'day'" in caplog.text
    assert "Most rows have fraud = true" in caplog.text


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
