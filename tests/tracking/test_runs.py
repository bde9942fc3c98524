import json
import logging
import os
import signal
import subprocess
import sys
import time

import mlflow
import pytest

from riff_spark.io.tables import Source
from riff_spark.settings.common import TrackingSettings
from riff_spark.settings.train import TrainSettings
from riff_spark.tracking.runs import tracked_run
from tests.support.connect import free_port

SETTINGS = TrackingSettings(experiment="runs")


def test_a_run_holds_settings_source_metrics_and_files():
    settings = TrainSettings(label="y", experiment="runs", drop=("a", "b"), remote="sc://host/;token=secret")
    with tracked_run(settings, "train") as run:
        run.log_source(Source("delta", "/data/payments", 7))
        run.log_metrics({"test": {"recall": 0.5, "p@5": 1, "none": None, "nan": float("nan")}, "rules": [1]})
        for step in (1, 2):
            run.log_metrics({"recall": step / 4}, step)
        run.log_files({"rules.sql": "país", "plots/a.bin": b"\0"})

    logged = mlflow.get_run(run.run_id)
    assert logged.info.status == "FINISHED"
    assert (logged.data.params["drop"], logged.data.params["remote"]) == ("a, b", "sc://host/;token=***")
    assert logged.data.metrics == {"test_recall": 0.5, "test_p_5": 1, "recall": 0.5}
    history = mlflow.MlflowClient().get_metric_history(run.run_id, "recall")
    assert [(point.step, point.value) for point in history] == [(1, 0.25), (2, 0.5)]
    source = json.loads(logged.inputs.dataset_inputs[0].dataset.source)
    assert source == {"path": "/data/payments", "delta_table_version": 7}
    assert mlflow.artifacts.load_text(f"runs:/{run.run_id}/rules.sql") == "país"


@pytest.mark.parametrize(("error", "status"), [(ValueError, "FAILED"), (KeyboardInterrupt, "KILLED")])
def test_an_error_ends_the_run_and_its_child(error, status):
    with pytest.raises(error), tracked_run(SETTINGS, "train") as run, run.nested("child", SETTINGS):
        raise error
    children = mlflow.search_runs(filter_string=f"tags.mlflow.parentRunId = '{run.run_id}'", experiment_names=["runs"])
    assert [mlflow.get_run(run.run_id).info.status, *children["status"]] == [status, status]
    assert mlflow.active_run() is None


def test_the_callers_run_stays_open_and_becomes_the_parent():
    with mlflow.start_run() as theirs:
        with tracked_run(SETTINGS, "train") as run:
            pass
        assert mlflow.active_run().info.run_id == theirs.info.run_id
    assert mlflow.get_run(run.run_id).data.tags["mlflow.parentRunId"] == theirs.info.run_id


def test_without_tracking_nothing_is_logged():
    with tracked_run(TrackingSettings(experiment="never", tracking=False), "train") as run:
        run.log_metrics({"a": 1})
    assert run.run_id is None
    assert mlflow.get_experiment_by_name("never") is None


@pytest.mark.parametrize("kind", ["server", "database"])
def test_a_store_that_is_down_costs_one_warning(kind, monkeypatch, caplog, tmp_path):
    (tmp_path / "broken.db").write_text("not a database")
    uris = {"server": f"http://me:secret@127.0.0.1:{free_port()}", "database": f"sqlite:///{tmp_path}/broken.db"}
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uris[kind])
    with caplog.at_level(logging.WARNING, "riff_spark"), tracked_run(SETTINGS, "train") as run:
        run.log_metrics({"a": 1})
        run.log_files({"rules.json": "{}"})
    (message,) = caplog.messages
    assert message.endswith("Not logged: settings, metrics, rules.json.")
    assert "secret" not in message


KILLED_TRAINER = """
import sys, time
from riff_spark.settings.common import TrackingSettings
from riff_spark.tracking.runs import tracked_run

with tracked_run(TrackingSettings(), "train") as run:
    print(run.run_id, "mlflow" in sys.modules, flush=True)
    time.sleep(600)
"""


def test_a_fresh_folder_gets_a_store_and_a_killed_trainer_leaves_no_run_open(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-c", KILLED_TRAINER]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True) as trainer:
        try:
            run_id, loaded_mlflow = trainer.stdout.readline().split()
        finally:
            trainer.send_signal(signal.SIGKILL)
    assert loaded_mlflow == "False"
    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    deadline = time.monotonic() + 60
    while client.get_run(run_id).info.status == "RUNNING" and time.monotonic() < deadline:
        time.sleep(0.1)
    assert client.get_run(run_id).info.status == "KILLED"
