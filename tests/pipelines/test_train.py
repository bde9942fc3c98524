import json
import subprocess
import sys

import mlflow
import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest
from sklearn.utils.estimator_checks import check_estimator

from riff_spark import InputError, RiffClassifier, RuleSet
from riff_spark.cli.main import run
from riff_spark.pipelines.demo import demo
from riff_spark.settings.demo import DemoSettings
from tests.support.blocks import alerts, learned, noisy_payments
from tests.support.samples import SAMPLES


@pytest.fixture(scope="module")
def table():
    return noisy_payments(5000).append_column("minute", pa.array(np.arange(5000)))


@pytest.fixture
def data(table, tmp_path):
    parquet.write_table(table, tmp_path / "data.parquet")
    return str(tmp_path / "data.parquet")


def test_the_command_prints_writes_and_logs_the_figures_of_the_latest_rows(table, data, tmp_path, capsys):
    (tmp_path / "riff.yml").write_text("label: fraud\ntime: minute\nmax_alert_rate: 0.5\nbags: 6\nby: channel\n")
    out, config = tmp_path / "out", str(tmp_path / "riff.yml")
    run(["train", data, "--config", config, "--max-fpr", "0.03", "--out", str(out), "--experiment", "train-test"])
    rules, metrics = RuleSet.load(out / "rules.json"), json.loads((out / "metrics.json").read_text())
    latest = table.slice(4000)
    fired, is_fraud, test = alerts(rules, latest), latest["fraud"].to_numpy() == 1, metrics["test"]
    counts = [(alert & fraud).sum() for alert in (fired, ~fired) for fraud in (is_fraud, ~is_fraud)]
    assert [test[key] for key in ("tp", "fp", "fn", "tn")] == counts
    assert sum(rule["added_tp"] for rule in metrics["rules"]) == test["tp"] > 0
    assert metrics["budget"]["kind"] == "fpr" and "minute" not in rules.column_names
    printed = capsys.readouterr()
    assert rules[0].to_text() in printed.out and f"Test recall {test['recall']:.1%}" in printed.out
    assert "Growing 6 models" in printed.err

    client = mlflow.MlflowClient()
    [logged] = client.search_runs([client.get_experiment_by_name("train-test").experiment_id])
    assert logged.data.metrics["test_recall"] == test["recall"] and logged.data.params["max_fpr"] == "0.03"
    assert logged.data.metrics["holdout_fpr"] == metrics["holdout"]["fpr"]
    assert len(client.get_metric_history(logged.info.run_id, "step_recall")) == len(rules)
    assert {file.name for file in out.iterdir()} <= {file.path for file in client.list_artifacts(logged.info.run_id)}


def test_test_labels_have_no_say_in_the_rules(table):
    labels = table["fraud"].to_numpy()
    flipped = table.set_column(4, "fraud", pa.array(np.where(np.arange(5000) < 4000, labels, 1 - labels)))
    assert learned(flipped, time="minute").rules == learned(table, time="minute").rules


def test_the_order_of_rows_and_columns_changes_nothing(table):
    shuffled = table.take(np.random.default_rng(0).permutation(5000)).select(table.column_names[::-1])
    assert learned(shuffled).rules == learned(table).rules != learned(table, seed=1).rules


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (None, {"label": "Frad"}, "no column 'Frad'.*Did you mean 'fraud'"),
        (None, {"drop": "nose"}, "--drop.*Did you mean 'noise'"),
        (None, {"amount": "channel"}, "--amount needs numbers"),
        (None, {"time": "fraud"}, "is the label"),
        (None, {"max_fpr": 0.1, "max_alert_rate": 0.1}, "not both"),
        (None, {"max_fpr": 5}, "'max_fpr' cannot be 5"),
        (None, {"max_rule": 5}, "Unknown setting.*'max_rules'"),
        (None, {"objective": "amount"}, "needs --amount"),
        (None, {"directions": {"channel": "above"}}, "no order"),
        (lambda table: table.slice(0, 0), {}, "no rows"),
        (lambda table: table.slice(0, 60), {}, "Too few frauds"),
        (lambda table: table.select(["minute", "fraud"]), {}, "No column can be used.*running number"),
        (lambda table: table.select(["fraud"]), {}, "no column to learn from"),
    ],
)
def test_bad_input_names_its_cause(table, change, settings, message):
    with pytest.raises(InputError, match=message):
        learned(change(table) if change else table, **settings)


@pytest.mark.parametrize(
    ("rows", "fault"), [("", "no row has a value"), (",5,0\n", "no row has a value"), ("noon,5,0\n", "read as string")]
)
def test_a_time_column_without_values_is_not_blamed_for_its_type(tmp_path, rows, fault):
    (tmp_path / "few.csv").write_text(f"minute,amount,fraud\n{rows}")
    with pytest.raises(InputError, match=f"--time needs times or numbers in 'minute', but.*{fault}"):
        learned(tmp_path / "few.csv", time="minute")


def test_a_failed_run_exits_with_2_and_leaves_earlier_outputs_whole(data, tmp_path):
    (tmp_path / "rules.json").write_text("earlier")
    command = [
        sys.executable,
        "-m",
        "riff_spark",
        "train",
        data,
        "--label",
        "channel",
        "--out",
        tmp_path,
        "--no-tracking",
    ]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == 2 and "--positive" in process.stderr and "Traceback" not in process.stderr
    assert (tmp_path / "rules.json").read_text() == "earlier" and not process.stdout


def test_an_unknown_config_key_is_an_error(data, tmp_path):
    (tmp_path / "riff.yml").write_text("label: fraud\nmax_fp: 0.1\n")
    with pytest.raises(InputError, match="Unknown key 'max_fp'.*'max_fpr'"):
        run(["train", data, "--config", str(tmp_path / "riff.yml"), "--out", str(tmp_path)])


def test_metrics_keep_every_key_of_their_first_format(table):
    def keys(value, path=()):
        entries = (
            value.items() if isinstance(value, dict) else [(0, value[0])] if isinstance(value, list) and value else []
        )
        return {path}.union(*(keys(inner, (*path, key)) for key, inner in entries))

    stored = json.loads((SAMPLES / "metrics_v1.json").read_text())
    assert keys(stored) <= keys(learned(table, time="minute", amount="amount", max_fpr=0.03).metrics)


@pytest.mark.spark
def test_the_demo_finds_its_planted_patterns(tmp_path):
    result = demo(DemoSettings(rows=500_000, out=str(tmp_path), tracking=False))
    assert (tmp_path / "payments" / "_delta_log").is_dir()
    assert len(result.found) == 5 and min(result.found.values()) > 0.9
    assert result.training.metrics["test"]["precision"] > 0.6


def test_the_classifier_takes_a_frame_and_word_labels(table):
    frame = table.to_pandas()
    labels = np.where(frame.pop("fraud") == 1, "fraud", "ok")
    predicted = RiffClassifier(max_fpr=0.03, bags=6).fit(frame, labels).predict(frame)
    assert (predicted[labels == "ok"] == "fraud").mean() < 0.04 and (
        predicted[labels == "fraud"] == "fraud"
    ).mean() > 0.3


@pytest.mark.filterwarnings("ignore:No rules were learned", "ignore:invalid value encountered in cast")
def test_the_classifier_passes_scikit_learns_checks():
    results = check_estimator(RiffClassifier(max_fpr=0.1, bags=2), on_skip=None, on_fail=None)
    assert [(each["check_name"], each["exception"]) for each in results if each["status"] == "failed"] == []
    assert sum(each["status"] == "passed" for each in results) > 45
