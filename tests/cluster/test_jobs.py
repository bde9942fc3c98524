"""The jobs, through spark-submit, on a Delta table in an object store. Each gives what one machine gives."""

import json
import sys

import mlflow
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from pyspark.sql.pandas.types import from_arrow_schema

from riff_spark import RuleSet, train
from riff_spark.io.formats.delta_log import delta_files
from riff_spark.pipelines.nightly.run import run_night
from riff_spark.settings.nightly import NightlySettings
from tests.support.memory_store import MemoryStore

DATA = "s3a://lake/payments"
SETTINGS = {"label": "is_fraud", "time": "paid_at", "history": "auto", "key": ["card"], "bags": 12, "max_rules": 3}
NIGHT = {"model_name": "cards", "store": "s3a://lake/nights", "as_of": "2025-03-02", "label_delay_days": 0}
NIGHT |= {"window_days": 40, "holdout_days": 7}


def flags(settings):
    return [word for key, value in settings.items() for word in (f"--{key.replace('_', '-')}", *np.ravel(value))]


@pytest.fixture(scope="module")
def events():
    """Sixty days. A large amount is fraud, and so are the later payments of a burst, which only history shows."""
    random, rows, bursts = np.random.default_rng(0), 30_000, 150
    seconds, cards = random.integers(60 * 86_400, size=rows), random.integers(1500, size=rows)
    amounts, steps = random.lognormal(4, 1, rows).round(2), np.tile(np.arange(6), bursts)
    seconds[: len(steps)] = np.repeat(seconds[-bursts:], 6) + 60 * steps + 1
    cards[: len(steps)] = np.repeat(cards[-bursts:], 6)
    is_fraud = amounts > 600
    is_fraud[: len(steps)] |= steps >= 2
    columns = {
        "number": np.arange(rows),
        "paid_at": pa.array((1_735_689_600 + seconds) * 1_000_000, pa.timestamp("us", "UTC")),
        "card": [f"card-{card}" for card in cards],
        "amount": amounts,
        "channel": random.choice(["web", "app", "store"], rows),
        "is_fraud": is_fraud,
    }
    table = pa.table(columns).sort_by("paid_at")
    return table.set_column(0, "number", pa.array(np.arange(rows)))


@pytest.fixture(scope="module")
def lake(cluster, events, tmp_path_factory):
    """The table's first commit is written here, which spares a Spark job."""
    folder, schema = tmp_path_factory.mktemp("payments"), from_arrow_schema(events.schema).json()
    form = {"id": "payments", "format": {"provider": "parquet", "options": {}}, "partitionColumns": []}
    actions = [
        {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}},
        {"metaData": form | {"schemaString": schema, "configuration": {}}},
    ]
    for start in range(0, len(events), 7500):
        parquet.write_table(events.slice(start, 7500), path := folder / f"{start}.parquet")
        facts = {"size": path.stat().st_size, "modificationTime": 0, "dataChange": True, "partitionValues": {}}
        actions.append({"add": {"path": path.name} | facts})
    (folder / "_delta_log").mkdir()
    (folder / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
    cluster.upload(folder, "lake/payments")


@pytest.fixture(scope="module")
def expected(events):
    result = train(events, tracking=False, **SETTINGS)
    assert result.rules.history and result.metrics["test"]["recall"] > 0.9
    return result


def test_workers_have_neither_the_drivers_files_nor_the_package(cluster):
    if cluster.workers[0].address == cluster.driver.address:
        pytest.skip("namespaces are not allowed here, so the workers share this host")
    for worker in cluster.workers:
        assert worker.run(["test", "-e", cluster.wheel]).returncode == 1
        assert "No module named 'riff_spark'" in worker.run([sys.executable, "-I", "-c", "import riff_spark"]).stderr


def test_train_outlives_a_worker(expected, cluster, lake, tmp_path):
    def kill_midway(line):
        if "Growing" in line:  # the worker holds half of the blocks by now
            cluster.kill_worker[0]()

    try:
        arguments = [DATA, *flags(SETTINGS), "--out", "s3a://lake/rules"]
        log = cluster.submit("train", *arguments, shipped=True, at_line=kill_midway)
    finally:
        cluster.kill_worker[0]()
        cluster.start_worker(0)
    assert "Lost executor" in log
    out = cluster.download("lake/rules", tmp_path)
    assert sorted(path.name for path in out.iterdir()) == ["metrics.json", "report.html", "rules.json", "rules.sql"]
    assert RuleSet.load(out) == expected.rules
    assert json.loads((out / "metrics.json").read_text())["test"] == expected.metrics["test"]
    client = mlflow.MlflowClient(f"http://{cluster.mlflow}")
    [run] = client.search_runs(
        [client.get_experiment_by_name("riff-spark").experiment_id], "tags.riff.command = 'train'"
    )
    assert (run.info.status, run.data.tags["data.location"], run.data.tags["data.version"]) == ("FINISHED", DATA, "0")


def test_nightly(cluster, lake, events, tmp_path):
    local = run_night(events, MemoryStore(), NightlySettings.of_call(None, SETTINGS | NIGHT))
    assert local.decision == "promoted" and local.challenger.history
    cluster.submit("nightly", DATA, *flags(SETTINGS | NIGHT), "--out", "s3a://lake/night")
    assert RuleSet.load(cluster.download("lake/night", tmp_path / "night")) == local.challenger
    [file], _ = delta_files(cluster.download("lake/nights/runs", tmp_path / "runs"), 0)
    assert parquet.ParquetFile(file.path).read()["decision"].to_pylist() == ["promoted"]
    server = f"http://{cluster.mlflow}"
    assert mlflow.MlflowClient(server, server).get_model_version_by_alias("cards", "champion").version == "1"


def test_apply(expected, cluster, lake, events, tmp_path):
    expected.rules.save(tmp_path / "rules.json")
    cluster.upload(tmp_path, "lake/live")
    cluster.submit("apply", "s3a://lake/live", DATA, "--out", "s3a://lake/alerts")
    files, _ = delta_files(cluster.download("lake/alerts", tmp_path / "alerts"), 0)
    written = parquet.read_table([file.path for file in files], columns=["number", "riff_rules"]).sort_by("number")
    assert written["riff_rules"].to_pylist() == expected.rules.apply(events)["riff_rules"].to_pylist()
