import json

import mlflow
import pytest

from riff_spark.cli.main import run
from riff_spark.errors import InputError
from riff_spark.pipelines.steps import prepare
from riff_spark.pipelines.sweep import plan_trials
from riff_spark.pipelines.train import train
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.train import TrainSettings
from tests.support.daily_payments import payments

CONFIG = """
label: is_fraud
bags: 2
experiment: sweep
sweep:
  max_rules: [1, 2]
  model: [[cart, figs]]
"""


def test_a_sweep_bins_once_and_compare_prints_the_same_table(tmp_path, capsys, monkeypatch):
    data, config, out = tmp_path / "payments.parquet", tmp_path / "sweep.yml", tmp_path / "out"
    payments(range(6), new_pattern_from=0).to_parquet(data)
    config.write_text(CONFIG)
    preparations, real = [], prepare.prepare
    monkeypatch.setattr(prepare, "prepare", lambda *given: preparations.append(1) or real(*given))

    run(["train", str(data), "--config", str(config), "--out", str(out)])
    printed = capsys.readouterr().out

    assert len(preparations) == 1
    alone = train(data, "is_fraud", bags=2, max_rules=2, model=["cart", "figs"], tracking=False)
    assert RuleSet.load(out / "max_rules=2_model=cart+figs" / "rules.json") == alone.rules
    runs = mlflow.search_runs(experiment_names=["sweep"], order_by=["start_time"])
    assert list(runs["tags.mlflow.parentRunId"][1:]) == [runs["run_id"][0]] * 2
    assert list(runs["params.max_rules"][1:]) == ["1", "2"]
    assert list(runs["metrics.rule_count"][1:]) == [1, 2]

    run(["compare", "--experiment", "sweep"])
    table = capsys.readouterr().out
    assert printed.startswith(table)
    assert "max_rules=2 model=cart+figs" in table
    run(["compare", "--experiment", "sweep", "--json"])
    compared = json.loads(capsys.readouterr().out)
    assert compared == json.loads((out / "sweep.json").read_text())
    assert compared["differing_settings"] == ["max_rules"]
    assert compared["runs"][1]["metrics"]["test_recall"] == alone.metrics["test"]["recall"]
    with pytest.raises(InputError, match="Did you mean 'sweep'"):
        run(["compare", "--experiment", "swep"])


def test_a_swept_budget_replaces_the_other_kind():
    trials = plan_trials(TrainSettings(label="y", max_fpr=0.1, sweep={"max_alert_rate": ["0.01", "1e-2", "0.02"]}))
    assert [(trial.name, trial.settings.max_fpr) for trial in trials] == [
        ("max_alert_rate=0.01", None),
        ("max_alert_rate=0.02", None),
    ]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"bag": [1]}, "Did you mean 'bags'"),
        ({"label": ["a"]}, "cannot vary 'label'"),
        ({"bags": []}, "no values"),
        ({"bags": [1, 0]}, "at bags=0"),
        ({"bags": [1] * 30, "splits": [1] * 30}, "900 combinations"),
    ],
)
def test_a_bad_sweep_fails_before_any_work(grid, message):
    with pytest.raises(InputError, match=message):
        plan_trials(TrainSettings(label="y", sweep=grid))
