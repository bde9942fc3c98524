"""Tasks read a local Delta table's files with Arrow where that is safe, and get what Spark's reader gives."""

import json

import numpy as np
import pyarrow as pa
import pytest

from riff_spark import InputError
from riff_spark.engines.compat import sent
from riff_spark.io.formats.delta_log import delta_files
from riff_spark.io.spark.file_rows import FileRows
from tests.support.blocks import learned, noisy_payments
from tests.support.tables import opened

DAY = 86_400_000_000


def all_rows(rows):
    table = pa.Table.from_batches(rows.fold(rows.names, lambda batch: [batch], list.__iadd__))
    return table.sort_by([("seconds", "ascending")]).to_pydict()


def payments(spark, first, count):
    places = np.arange(first, first + count)
    table = noisy_payments(count, first).append_column("seconds", pa.array(places * 864))  # 100 rows a day
    table = table.append_column("at", pa.array(places * DAY // 100, pa.timestamp("us", "UTC")))
    return sent(spark, table).selectExpr("*", "date_add(DATE '1970-01-01', int(seconds / 864000) * 10) AS since")


@pytest.mark.spark
def test_partitions_added_and_renamed_columns_and_deletion_vectors(spark, tmp_path):
    path = tmp_path / "a b"
    options = {
        "delta.columnMapping.mode": "name",
        "delta.checkpointInterval": "2",
        "delta.enableDeletionVectors": "true",
    }

    def write(frame, **options):
        frame = frame.replace({"atm": None, "store": "a/b=c %20"}, subset="channel").coalesce(1)
        frame.write.format("delta").mode("append").options(**options).partitionBy("channel", "since").save(str(path))

    def change(statement):
        spark.sql(statement.format(f"delta.`{path}`"))

    write(payments(spark, 0, 1500), **options)
    write(payments(spark, 1500, 1500).selectExpr("*", "noise % 3 AS added"), mergeSchema="true")
    change("ALTER TABLE {} RENAME COLUMN score TO `risk score`")
    rows = opened(path).rows
    assert isinstance(rows, FileRows) and list(path.glob("_delta_log/*.checkpoint.parquet"))
    found = all_rows(rows)
    assert found == all_rows(rows.on_frame()) and found["added"].count(None) == 1500
    assert set(found["channel"]) == {None, "a/b=c %20", "app", "web"}
    rules = learned(path, bags=2).rules
    assert len(rules) and rules == learned(pa.table(found), bags=2).rules

    change("DELETE FROM {} WHERE seconds = 0")
    assert all_rows(opened(path).rows) == {name: values[1:] for name, values in found.items()}


@pytest.mark.spark
def test_a_window_reads_only_its_own_files(spark, tmp_path):
    path = tmp_path / "long table"
    frame = payments(spark, 0, 3000).replace("store", "a/b=c %20", "channel").coalesce(1)
    frame.write.format("delta").partitionBy("since", "channel").save(str(path))
    rows = opened(path).rows
    assert isinstance(rows, FileRows)
    for file in path.glob("since=1970-01-[02]1/*/*.parquet"):
        file.write_bytes(b"gone")
    for window in (rows.between("at", 12 * DAY, 14 * DAY), rows.between("seconds", 12 * 86_400.0, 14 * 86_400.0)):
        assert all_rows(window)["seconds"] == list(range(1200 * 864, 1400 * 864, 864))
    with pytest.raises(InputError, match="since=1970-01-01"):
        all_rows(rows)


@pytest.mark.parametrize(
    ("features", "configuration", "field", "address"),
    [
        (["typeWidening"], {}, {}, "f.parquet"),
        (["catalogManaged"], {}, {}, "f.parquet"),
        ([], {"delta.columnMapping.mode": "id"}, {}, "f.parquet"),
        ([], {}, {"type": {"type": "struct", "fields": []}}, "f.parquet"),
        ([], {}, {"name": "part", "type": "timestamp"}, "f.parquet"),
        ([], {}, {"metadata": {"__CHAR_VARCHAR_TYPE_STRING": "char(3)"}}, "f.parquet"),
        ([], {}, {}, "s3a://bucket/f.parquet"),
    ],
)
def test_anything_else_is_left_to_spark(tmp_path, features, configuration, field, address):
    def commit(version, features, configuration, field, address):
        schema = json.dumps({"fields": [{"name": "x", "type": "string"} | field]})
        actions = [
            {"protocol": {"minReaderVersion": 3, "readerFeatures": ["timestampNtz", *features]}},
            {"metaData": {"schemaString": schema, "partitionColumns": ["part"], "configuration": configuration}},
            {"add": {"path": address, "partitionValues": {}}},
        ]
        (tmp_path / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))

    (tmp_path / "_delta_log").mkdir()
    commit(0, [], {}, {}, "e%20f.parquet")
    commit(1, features, configuration, field, address)
    assert [file.path for file in delta_files(tmp_path, 0)[0]] == [tmp_path / "e f.parquet"]
    assert delta_files(tmp_path, 1) is None
    commit(1, [], {}, {}, "g.parquet")
    (tmp_path / "_delta_log" / f"{2:020}.json").write_text(json.dumps({"remove": {"path": "e%20f.parquet"}}))
    assert [file.path.name for file in delta_files(tmp_path, 2)[0]] == ["g.parquet"]
