"""databricks.yml: against Databricks' job model, for what that model lets through, and by running its tasks."""

import json
import os
import re
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mlflow
import pytest
import yaml
from databricks.bundles.jobs import Job

from riff_spark.engines.delta_jars import spark_home
from riff_spark.rules.ruleset import RuleSet
from tests.support.connect import connect_server, run_under_connect
from tests.support.daily_payments import day, payments

ROOT = Path(__file__).parents[2]
BUNDLE = yaml.safe_load((ROOT / "databricks.yml").read_text())

# As Databricks runs wheel tasks: the entry point by name, the parameters in sys.argv, and any SystemExit a failure.
WHEEL_TASKS = """
import json, sys
from importlib.metadata import distribution

for task in json.loads(sys.argv[1]):
    sys.argv = [task["package_name"], *task["parameters"]]
    try:
        distribution(task["package_name"]).entry_points[task["entry_point"]].load()()
    except SystemExit as error:
        raise RuntimeError("SystemExit fails a wheel task") from error
"""


def resolved_jobs(target, **variables):
    """Raises KeyError for a reference that nothing defines."""
    defaults = {name: variable["default"] for name, variable in BUNDLE["variables"].items() if "default" in variable}
    values = defaults | BUNDLE["targets"][target].get("variables", {}) | {"notify": "team@example.com"} | variables
    assert values.keys() == BUNDLE["variables"].keys()
    known = {f"var.{name}": value for name, value in values.items()}
    known |= {"bundle.target": target, "workspace.file_path": str(ROOT), "job.start_time.iso_date": str(day(17))}
    text, found = json.dumps(BUNDLE["resources"]["jobs"]), True
    while found:
        text, found = re.subn(r"\$\{(.*?)}|\{\{(.*?)}}", lambda match: known[match[1] or match[2]], text)
    return json.loads(text)


@pytest.mark.parametrize("target", ["dev", "prod"])
def test_the_jobs_fit_databricks_model_and_its_unchecked_rules(target):
    jobs = resolved_jobs(target)
    for job in map(Job.from_dict, jobs.values()):
        assert job.max_concurrent_runs == 1
        assert job.email_notifications.on_failure == ["team@example.com"]
        for task in job.tasks:
            assert task.environment_key in [environment.environment_key for environment in job.environments]
            assert {needed.task_key for needed in task.depends_on} <= {other.task_key for other in job.tasks}
            assert task.python_wheel_task.parameters and not task.python_wheel_task.named_parameters
    seconds, minutes, hours, *days = jobs["nightly"]["schedule"]["quartz_cron_expression"].split()
    assert (int(seconds) < 60, int(minutes) < 60, int(hours) < 24, days) == (True, True, True, ["*", "*", "?"])
    nightly = jobs["nightly"]["tasks"][0]
    assert nightly["max_retries"] > 0
    assert nightly["email_notifications"]["on_failure"] == ["team@example.com"]
    assert "--fail-on=runaway,dead,budget,held,unserved" in nightly["python_wheel_task"]["parameters"]
    schema = "riff_dev" if target == "dev" else "riff"
    assert f"--model-name=main.{schema}.fraud_rules" in nightly["python_wheel_task"]["parameters"]


@pytest.mark.spark
def test_each_task_runs_under_spark_connect_and_two_nightly_runs_at_once_agree(spark, tmp_path):
    rows = payments(range(10))
    spark.createDataFrame(rows).write.format("delta").saveAsTable("default.bundle_payments")
    spark.sql("CREATE SCHEMA riff_dev")
    jobs = resolved_jobs("dev", catalog="spark_catalog", transactions="default.bundle_payments", volume=str(tmp_path))
    tasks = {task["task_key"]: task["python_wheel_task"] for job in jobs.values() for task in job["tasks"]}
    assert tasks.keys() == {"train", "nightly", "flag_new_rows", "apply"}

    with connect_server(spark) as url, ThreadPoolExecutor() as pool:

        def run_tasks(keys):
            return run_under_connect(url, WHEEL_TASKS, json.dumps([tasks[key] for key in keys])).stdout

        printed = list(pool.map(run_tasks, [["nightly", "flag_new_rows", "apply"], ["nightly", "train"]]))

    assert all("promoted version 1" in text for text in printed)
    assert len(mlflow.search_model_versions(filter_string="name = 'spark_catalog.riff_dev.fraud_rules'")) == 1
    assert [len(spark.table(f"riff_dev.{name}").collect()) for name in ("runs", "rules", "rule_metrics")] == [1, 1, 3]
    for name in ("alerts", "flagged"):
        flagged = spark.table(f"riff_dev.{name}").toPandas()
        assert (len(flagged), flagged["riff_alert"].sum()) == (len(rows), rows["is_fraud"].sum())
    assert len(RuleSet.load(tmp_path / "train" / "max_fpr=0.01" / "rules.json")) == 1


@pytest.mark.spark
def test_the_train_script_runs_under_spark_submit(tmp_path):
    payments(range(3)).to_parquet(tmp_path / "payments.parquet")
    quick = ["--driver-java-options", "-XX:TieredStopAtLevel=1", "--conf", "spark.ui.enabled=false"]
    submit = [spark_home() / "bin" / "spark-submit", "--master", "local[1]", *quick, ROOT / "jobs" / "train.py"]
    arguments = ["payments.parquet", "--config", ROOT / "conf" / "train.yml", "--bags", "1", "--no-tracking"]
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    process = subprocess.run([*submit, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout[-2000:] + process.stderr[-2000:]
    assert RuleSet.load(tmp_path / "out" / "rules.json")[0].to_text() == "amount > 480"


@pytest.mark.parametrize("name", ["nightly", "apply", "stream"])
def test_the_other_scripts_run_their_commands(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [f"{name}.py", "--help"])
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(SystemExit):
        runpy.run_path(str(ROOT / "jobs" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith(f"usage: riff {name} ")
