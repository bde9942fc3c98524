import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from pyspark.errors import AnalysisException
from pyspark.sql.streaming import DataStreamWriter

from riff_spark.cli.main import run
from riff_spark.errors import InputError
from riff_spark.rules.ruleset import RuleSet
from tests.support.connect import connect_server, run_under_connect
from tests.support.samples import SAMPLES

pytestmark = pytest.mark.spark

SCHEMA = "id int, `amount, eur` double"


@pytest.fixture
def stream(tmp_path):
    (tmp_path / "rules.txt").write_text("`amount, eur` > 100\n")
    paths = [str(tmp_path / name) for name in ("rules.txt", "in", "out")]
    return lambda *flags: run(["stream", *paths[:2], "--out", paths[2], *flags])


def flagged_ids(spark, folder):
    return sorted(row.id for row in spark.read.format("delta").load(str(folder)).collect())


def test_each_inserted_row_is_flagged_once_even_when_a_merge_also_updates(spark, stream, tmp_path):
    properties = "'delta.enableChangeDataFeed' = 'true', 'delta.columnMapping.mode' = 'name'"
    spark.sql(f"CREATE TABLE delta.`{tmp_path}/in` ({SCHEMA}) USING delta TBLPROPERTIES ({properties})")
    spark.sql(f"INSERT INTO delta.`{tmp_path}/in` VALUES (1, 50), (2, 150)")
    stream()
    spark.createDataFrame([(1, 500.0), (3, 300.0)], SCHEMA).createOrReplaceTempView("stream_changes")
    spark.sql(
        f"MERGE INTO delta.`{tmp_path}/in` old USING stream_changes new ON old.id = new.id "
        "WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *"
    )
    stream()
    flagged = spark.read.format("delta").load(f"{tmp_path}/out")
    assert flagged.columns == ["id", "amount, eur", "riff_alert", "riff_rules"]
    assert sorted((row.id, row.riff_alert) for row in flagged.collect()) == [(1, False), (2, True), (3, True)]

    reloaded = spark.createDataFrame([(2, 150.0), (3, 300.0), (4, 400.0)], SCHEMA).coalesce(1).write.format("delta")
    reloaded.mode("overwrite").option("replaceWhere", "id >= 2").save(f"{tmp_path}/in")
    with pytest.raises(InputError, match="Version 3 .* may have been flagged already. Run again with --id"):
        stream()
    stream("--id", "id")
    assert flagged_ids(spark, tmp_path / "out") == [1, 2, 3, 4]


@pytest.mark.parametrize("sample", ["with_feed", "stuck"])
def test_a_checkpoint_of_release_079e3a5_carries_on(spark, tmp_path, sample):
    """Each source got ids 1 and 2, then a MERGE that added 3. `stuck` had its change feed turned on only after that."""
    folder = shutil.copytree(SAMPLES / "streams_v1" / sample, tmp_path / sample)
    (tmp_path / "rules.txt").write_text("amount > 100\n")
    spark.sql(f"INSERT INTO delta.`{folder}/in` VALUES (4, 400)")
    run(["stream", f"{tmp_path}/rules.txt", f"{folder}/in", "--out", f"{folder}/flagged"])
    assert flagged_ids(spark, folder / "flagged") == [1, 2, 3, 4]


def test_a_killed_stream_loses_and_doubles_nothing_even_when_a_column_is_then_renamed(spark, stream, tmp_path):
    source, mapping = f"delta.`{tmp_path}/in`", "TBLPROPERTIES ('delta.columnMapping.mode' = 'name')"
    spark.sql(f"CREATE TABLE {source} USING delta {mapping} AS SELECT 1 AS id, 50D AS `amount, eur`, 'x' AS note")
    command = [sys.executable, "-m", "riff_spark", "stream", "rules.txt", "in", "--out", "out", "--follow"]
    environment = os.environ | {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1"}
    process = subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True)
    try:
        while not list(tmp_path.glob("out/_delta_log/*0.json")):
            assert process.poll() is None
            time.sleep(0.05)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    (tmp_path / "out/_checkpoint/commits/0").unlink(missing_ok=True)  # the worst moment: written, and not yet noted

    spark.sql(f"INSERT INTO {source} VALUES (2, 150, 'y')")
    spark.sql(f"ALTER TABLE {source} RENAME COLUMN note TO remark")
    stream()
    flagged = spark.read.format("delta").load(f"{tmp_path}/out").collect()
    assert sorted((row.id, row.riff_alert) for row in flagged) == [(1, False), (2, True)]
    assert [row.remark for row in flagged if row.id == 2] == ["y"]


def test_follow_polls_where_an_endless_stream_is_refused(spark, stream, tmp_path, monkeypatch):
    """Serverless compute cannot run here, so this raises its documented error."""
    start, triggered = DataStreamWriter.start, []

    def serverless_start(writer):
        if not triggered:
            triggered.append(True)
            raise AnalysisException("[INFINITE_STREAMING_TRIGGER_NOT_SUPPORTED] Trigger type ProcessingTime")
        return start(writer)

    monkeypatch.setattr(DataStreamWriter, "start", serverless_start)
    monkeypatch.setattr("riff_spark.io.spark.streams.sleep", sys.exit)
    spark.range(1).selectExpr("id", "id AS amount").write.format("delta").save(f"{tmp_path}/in")
    (tmp_path / "rules.txt").write_text("amount > 100\n")
    with pytest.raises(SystemExit):
        stream("--follow")
    assert flagged_ids(spark, tmp_path / "out") == [0]


def test_a_followed_stream_flags_rows_as_they_arrive_until_an_update_it_cannot_place(spark, tmp_path):
    (tmp_path / "rules.txt").write_text("id > 1\n")
    spark.range(2).coalesce(1).write.format("delta").save(f"{tmp_path}/in")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(
            run, ["stream", f"{tmp_path}/rules.txt", f"{tmp_path}/in", "--out", f"{tmp_path}/out", "--follow"]
        )
        try:
            while not (spark.streams.active or running.done()):
                time.sleep(0.1)
            query = spark.streams.active[0]
            query.processAllAvailable()
            spark.range(2, 3).coalesce(1).write.format("delta").mode("append").save(f"{tmp_path}/in")
            query.processAllAvailable()
            spark.range(1).coalesce(1).write.format("delta").mode("overwrite").save(f"{tmp_path}/in")
            with pytest.raises(InputError, match="--skip-updates"):
                running.result(timeout=120)
        finally:
            for query in spark.streams.active:
                query.stop()
    flagged = spark.read.format("delta").load(f"{tmp_path}/out").collect()
    assert sorted((row.id, row.riff_alert) for row in flagged) == [(0, False), (1, False), (2, True)]


def test_what_is_not_a_delta_table_is_refused(stream, tmp_path):
    (tmp_path / "in").mkdir()
    with pytest.raises(InputError, match="not a Delta table"):
        stream()
    with pytest.raises(InputError, match="use riff apply"):
        stream("--out", "alerts.csv")


def test_history_comes_from_the_source_so_that_alerts_equal_a_batch_run(spark, stream, tmp_path):
    """The second batch starts in a tie with the first, and also holds a late event."""
    minutes = [0, 10, 20, 20, 30, 200, 15]
    events = pd.DataFrame({"id": range(7), "card": 1, "at": pd.to_datetime(minutes, unit="m", utc=True)})
    written = "".join(f"count(BY card LAST 1 HOUR) = {count}\n" for count in (2, 5)) + "frauds(BY card LAST 1 DAY) > 0"
    (tmp_path / "rules.txt").write_text(written)
    (tmp_path / "reports.csv").write_text("id\n0\n")
    flags = {"time": "at", "id": "id", "reports": str(tmp_path / "reports.csv"), "report_delay_days": 0.1}
    for part in (events[:3], events[3:]):
        spark.createDataFrame(part).coalesce(1).write.format("delta").mode("append").save(f"{tmp_path}/in")
        stream(*(f"--{key.replace('_', '-')}={value}" for key, value in flags.items()))

    rules, flagged = RuleSet.from_text(written), spark.read.format("delta").load(f"{tmp_path}/out").orderBy("id")
    two, five, fraud = ([rule.id] for rule in rules)
    assert flagged.columns == [*events.columns, "riff_alert", "riff_rules"]
    assert [row.riff_rules for row in flagged.collect()] == [[], [], two, [], five, fraud, two]
    in_batch = list(rules.apply(events, **flags)["riff_rules"])
    assert in_batch == [[], [], [], [], five, fraud, two]  # but for event 2, flagged before the late one came


def test_history_and_actions_under_spark_connect(spark, tmp_path):
    at = pd.to_datetime([0, 10, 20, 30], unit="m", utc=True)
    events = pd.DataFrame({"id": range(4), "card": 1, "at": at, "amount": [5, 5, 5, 1]})
    spark.createDataFrame(events).coalesce(1).write.format("delta").save(f"{tmp_path}/in")
    written = "count(BY card LAST 1 HOUR) >= 1\ncount(BY card LAST 1 HOUR) >= 2 THEN DECLINE\namount = 1 THEN ALLOW\n"
    (tmp_path / "rules.txt").write_text(written)
    script = "import sys; from riff_spark.cli.main import run; run(sys.argv[1:])"
    with connect_server(spark) as url:
        run_under_connect(url, script, "stream", "rules.txt", "in", "--out", "out", "--time", "at", cwd=tmp_path)
    flagged = spark.read.format("delta").load(f"{tmp_path}/out").orderBy("id").collect()
    assert [row.riff_action for row in flagged] == [None, "review", "decline", "allow"]
    assert [row.riff_alert for row in flagged] == [False, True, True, False]
