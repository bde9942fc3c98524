import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from riff_spark.cli.main import run
from riff_spark.errors import InputError

pytestmark = pytest.mark.spark

SCHEMA = "id int, `amount, eur` double"


@pytest.fixture
def stream(tmp_path):
    (tmp_path / "rules.txt").write_text("`amount, eur` > 100\n")
    paths = [str(tmp_path / name) for name in ("rules.txt", "in", "out")]
    return lambda *flags: run(["stream", *paths[:2], "--out", paths[2], *flags])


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
