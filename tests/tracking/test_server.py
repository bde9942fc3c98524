"""A real `mlflow server` on loopback, from a night's promotion to the server going down."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import mlflow
import pytest
import requests

from riff_spark.pipelines.nightly.run import run_night
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings
from riff_spark.tracking.connection import TrackingError
from tests.support.connect import free_port
from tests.support.daily_payments import day, payments
from tests.support.memory_store import MemoryStore

FRESH_PROCESS = """
import mlflow, pandas
model = mlflow.pyfunc.load_model("models:/served@champion")
print(*model.predict(pandas.DataFrame({"amount": [480, 481]}))["riff_alert"])
"""


@contextmanager
def mlflow_server(folder, store_uri):
    mlflow.MlflowClient(store_uri)
    shutil.copy(store_uri.removeprefix("sqlite:///"), folder / "server.db")  # quicker than building a schema
    port = free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", f"sqlite:///{folder}/server.db"]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (folder / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log, start_new_session=True)
    try:
        while not answers(f"http://127.0.0.1:{port}/health"):
            assert server.poll() is None, (folder / "server.log").read_text()
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def answers(url):
    try:
        return requests.get(url, timeout=60).ok
    except requests.ConnectionError:
        return False


def test_nights_through_a_server_that_then_goes_down(tmp_path, mlflow_store, monkeypatch, caplog):
    store, rows = MemoryStore(), payments(range(15), new_pattern_from=10)

    def night(number):
        given = {"as_of": day(number), "label_delay_days": 0, "bags": 2, "out": str(tmp_path / "out")}
        names = {"store": "unused", "model_name": "served", "experiment": "served"}
        return run_night(rows, store, NightlySettings(label="is_fraud", time="ts", **given, **names))

    with mlflow_server(tmp_path, mlflow_store) as uri:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        first = night(10)
        assert first.decision == "promoted"
        assert mlflow.get_run(first.run_id).data.metrics["test_recall"] == 1
        assert RuleSet.load("models:/served@champion") == first.live
        fresh = subprocess.run([sys.executable, "-c", FRESH_PROCESS], capture_output=True, text=True)
        assert fresh.stdout.split() == ["False", "True"], fresh.stderr

    with pytest.raises(TrackingError, match="its record stays as it was"):
        night(10)
    down = night(15)
    assert (down.decision, down.live, down.live_version) == ("deferred", first.live, 1)
    assert "Not logged: settings" in caplog.text
    assert len(RuleSet.load(tmp_path / "out" / "challenger.json")) == 2
    assert [row["decision"] for row in store.tables["runs"]] == ["promoted", "deferred"]
