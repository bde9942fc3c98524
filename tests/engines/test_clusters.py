"""Every way of running Spark gives the rules of the in-process engine, and no failure leaves anything behind."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import mlflow
import pyarrow.parquet as parquet
import pytest

from riff_spark import RuleSet
from riff_spark.engines.delta_jars import spark_home
from riff_spark.pipelines.steps import learn
from tests.support.blocks import learned, noisy_payments
from tests.support.connect import connect_server, run_under_connect

pytestmark = pytest.mark.spark

ROOT = Path(__file__).parents[2]
FLAGS = ["--label", "fraud", "--bags", "12", "--max-fpr", "0.02", "--no-tracking"]
SETTINGS = {"bags": 12, "max_fpr": 0.02}


@pytest.fixture(scope="module")
def table():
    return noisy_payments(6000)


@pytest.fixture(scope="module")
def expected(table):
    result = learned(table, **SETTINGS)
    assert len(result.rules) > 1
    return result


@pytest.fixture
def data(table, tmp_path):
    parquet.write_to_dataset(table.sort_by("score"), tmp_path / "data", max_rows_per_file=1500, row_group_size=500)
    return tmp_path / "data"


def test_many_empty_partitions_and_a_session_that_forbids_caching(spark, table, expected, monkeypatch):
    frame = spark.createDataFrame(table).repartition(300, "noise")

    def refuse(*_):
        raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported")

    for name in ("persist", "cache", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(type(frame), name, refuse)
    result = learned(frame, **SETTINGS)
    assert result.rules == expected.rules
    assert result.metrics | {"seconds": 0} == expected.metrics | {"seconds": 0}
    assert not [each.name for each in spark.catalog.listTables() if "scratch" in each.name]


def test_duplicate_rows_and_the_papers_method(table, tmp_path):
    coarse = table.select(["channel", "noise", "fraud"])
    settings = {"method": "paper", "max_fpr": 0.3, "max_rules": 2}
    parquet.write_to_dataset(coarse, tmp_path, max_rows_per_file=1500, row_group_size=500)
    on_spark, local = learned(tmp_path, engine="spark", **settings), learned(coarse, **settings)
    assert on_spark.rules == local.rules and on_spark.metrics["test"] == local.metrics["test"]
    assert local.metrics["test"]["tn"] + local.metrics["test"]["fp"] == pytest.approx(1150, abs=100)


def test_spark_connect(spark, data, expected, tmp_path):
    with connect_server(spark) as url:
        run_under_connect(url, "from riff_spark.cli.main import main; main()", "train", data, *FLAGS, "--out", tmp_path)
    assert RuleSet.load(tmp_path / "rules.json") == expected.rules
    assert json.loads((tmp_path / "metrics.json").read_text())["test"] == expected.metrics["test"]


def test_separate_executors_with_a_failed_task_and_a_killed_executor(data, expected, tmp_path):
    """tests/support/faulty_daemon.py makes each fault once, and leaves a file to show it."""
    config = {
        "spark.python.daemon.module": "faulty_daemon",
        "spark.executorEnv.PYTHONPATH": ROOT / "tests" / "support",
        "spark.executorEnv.RIFF_FAULTS": tmp_path,
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": "false",
    }
    command = [spark_home() / "bin" / "spark-submit", "--master", "local-cluster[2,1,2048]"]
    command += [word for key, value in config.items() for word in ("--conf", f"{key}={value}")]
    environment = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost"}
    process = subprocess.run(
        [*command, ROOT / "jobs" / "train.py", data, *FLAGS, "--out", tmp_path],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert process.returncode == 0, process.stderr[-4000:]
    assert (tmp_path / "task_failed").exists() and "Lost executor" in process.stderr
    assert RuleSet.load(tmp_path / "rules.json") == expected.rules
    assert json.loads((tmp_path / "metrics.json").read_text())["test"] == expected.metrics["test"]


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, "KILLED"), (ZeroDivisionError, "FAILED")])
def test_a_fault_mid_run_leaves_nothing_behind(spark, data, tmp_path, monkeypatch, fault, status):
    scratch = tmp_path / "scratch"

    def strike(*_):
        assert list(scratch.iterdir())
        return signal.raise_signal(signal.SIGINT) if fault is KeyboardInterrupt else 1 / 0

    monkeypatch.setattr(learn, "learn", strike)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(fault):
            learned(data, engine="spark", scratch=scratch, out=tmp_path / "out", tracking=True, experiment=status)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not list(scratch.iterdir()) and not (tmp_path / "out").exists()
    assert list(mlflow.search_runs(experiment_names=[status])["status"]) == [status]


def test_parquet_read_by_arrow_in_the_tasks(data, expected):
    result = learned(data, engine="spark", **SETTINGS)
    assert result.metrics | {"seconds": 0} == expected.metrics | {"seconds": 0}
