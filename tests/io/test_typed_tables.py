"""Parquet, Delta, catalog and in-memory tables, on both engines."""

import time
from datetime import UTC, date, datetime
from datetime import time as clock
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from riff_spark import InputError
from riff_spark.base.dataflow import ROW_KEY, Keying
from riff_spark.columns import Column
from riff_spark.io import tables
from riff_spark.io.schema.stored import Source
from tests.support.tables import arrow_of, opened, values, write

MOMENT = datetime(2025, 3, 1, 20, 4, 53, 80758)
INSTANT = MOMENT.replace(tzinfo=UTC)
ENGINES = ["local", pytest.param("spark", marks=pytest.mark.spark)]

# What Spark reads in place.
USUAL = {
    "money": (pa.array([Decimal("100.00"), None], pa.decimal128(18, 2)), "decimal", Decimal("100.00")),
    "single": (pa.array([1.9, None], pa.float32()), "float", float(np.float32(1.9))),
    "big": (pa.array([2**53 + 1, None]), "integer", 2**53 + 1),
    "byte": (pa.array([200, None], pa.uint8()), "integer", 200),
    "huge": (pa.array([2**64 - 1, None], pa.uint64()), "decimal", 2**64 - 1),
    "flag": (pa.array([True, None]), "boolean", True),
    "day": (pa.array([date(2025, 3, 1), None]), "date", date(2025, 3, 1)),
    "nanos.local": (pa.array([MOMENT, None], pa.timestamp("ns")), "timestamp_ntz", MOMENT),
    "nanos": (pa.array([INSTANT, None], pa.timestamp("ns", "Asia/Tokyo")), "timestamp", INSTANT),
    "millis": (pa.array([1000, None], pa.timestamp("ms")), "timestamp_ntz", datetime(1970, 1, 1, 0, 0, 1)),
    "kind `of` shop": (pa.array([" NA", None]).dictionary_encode(), "string", " NA"),
    "long": (pa.array(["", None], pa.large_string()), "string", ""),
}
ODD = {
    "half": (pa.array(np.array([1.5, 0], np.float16), mask=np.array([False, True])), "float", 1.5),
    "FLAG": (pa.array([False, None]), "boolean", False),
    "nothing": (pa.nulls(2), "string", None),
}
UNUSABLE = {
    "list": [[1], None],
    "bytes": [b"x", None],
    "map": pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int8())),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("odd", [False, True])
def test_every_type_has_the_same_values_on_both_engines(tmp_path, engine, odd):
    cases = USUAL | (ODD if odd else {})
    unusable = UNUSABLE | ({"clock": [clock(1, 2), None]} if odd else {})
    source = pa.table(
        {name: case[0] for name, case in cases.items()} | {"card": [{"age": {"days": 3}}, None]} | unusable
    )
    parquet.write_table(source, tmp_path / "t [1].parquet")
    table = opened(tmp_path / "t [1].parquet", engine=engine)
    assert table.rows.engine == engine
    assert {name: column.type for name, column in table.columns.items()} == {
        name: case[1] for name, case in cases.items()
    } | {"card.age.days": "integer"}
    assert arrow_of(table).to_pydict() == {name: [case[2], None] for name, case in cases.items()} | {
        "card.age.days": [3, None]
    }
    assert list(table.skipped) == list(unusable)
    assert table.columns == opened(source).columns


@pytest.mark.parametrize("engine", ENGINES)
def test_partitions_and_files_whose_schema_grew(tmp_path, engine):
    def part(folder, **columns):
        (tmp_path / folder).mkdir(parents=True)
        parquet.write_table(pa.table(columns), tmp_path / folder / "part.parquet")

    part("same/day=2025-01-01/zip=01", n=[1])
    part("same/day=2025-01-02/zip=__HIVE_DEFAULT_PARTITION__", n=[2])
    found = arrow_of(opened(tmp_path / "same", engine=engine)).sort_by("n").to_pydict()
    assert found == {"n": [1, 2], "day": [date(2025, 1, 1), date(2025, 1, 2)], "zip": ["01", None]}
    part("grown/a", n=[1], late=pa.nulls(1))
    part("grown/b", new=["x"], n=[2.5], late=[7])
    found = arrow_of(opened(tmp_path / "grown", engine=engine)).sort_by("n").to_pydict()
    assert found == {"n": [1, 2.5], "late": [None, 7], "new": [None, "x"]}


def test_sparks_legacy_timestamps_are_instants(tmp_path):
    parquet.write_table(
        pa.table({"t": [INSTANT]}), tmp_path / "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    assert values(tmp_path / "t.parquet") == {"t": [INSTANT]}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cut_parquet_file_is_named(tmp_path, engine):
    parquet.write_table(pa.table({"a": range(100)}), tmp_path / "good.parquet")
    write(tmp_path / "bad.parquet", (tmp_path / "good.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match="bad.parquet is damaged or cut short"):
        opened(tmp_path, engine=engine)


def test_pandas_oddities():
    frame = pd.DataFrame(
        {0: pd.array([1, None], "Int64"), "mixed": [1, "a"], "nan": [np.nan, 2.0], "kind": pd.Categorical(["x", None])},
        index=pd.DatetimeIndex([MOMENT, MOMENT], name="when"),
    )
    assert values(frame) == {
        "0": [1, None],
        "mixed": ["1", "a"],
        "nan": [None, 2],
        "kind": ["x", None],
        "when": [MOMENT] * 2,
    }
    with pytest.raises(InputError, match="from a list"):
        opened([1, 2])


@pytest.mark.parametrize("engine", ENGINES)
def test_strings_of_a_typed_table_are_parsed_only_when_they_are_plainly_something_else(caplog, engine):
    source = {"amount": ["$1,234.50", "$2"], "n": ["7", "120"], "when": ["2025-03-01", None]}
    stay = {"mcc": ["5411", "5999"], "paid": ["Yes", "No"], "note": [" NULL", ""], "unclear": ["1/2/15", "3/4/15"]}
    found = values(pa.table(source | stay), engine=engine)
    assert found == {"amount": [1234.5, 2], "n": [7, 120], "when": [date(2025, 3, 1), None]} | stay
    assert "--text 'amount'" in caplog.text
    assert "--date-order" in caplog.text


@pytest.mark.spark
def test_conversions_do_not_depend_on_the_machines_or_the_sessions_zone(spark, monkeypatch):
    skipped_hour, repeated_hour = datetime(2025, 3, 30, 2, 30), datetime(2025, 10, 26, 2, 30, 0, 5)
    instants = [datetime(2025, 3, 30, 1, 30, tzinfo=UTC), datetime(2025, 10, 26, 0, 30, 0, 5, tzinfo=UTC)]
    # In New York, 06:30 UTC on 2 November is the second 01:30 of that night.
    source = pa.table(
        {"naive": [skipped_hour, repeated_hour], "zoned": [datetime(2025, 11, 2, 6, 30, tzinfo=UTC), INSTANT]}
    )
    expected = [Column(name="naive", type="timestamp", zone="Europe/Paris"), Column(name="zoned", type="timestamp_ntz")]
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    time.tzset()
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        for engine in ("local", "spark"):
            found = values(source, expected, engine=engine)
            assert found == {"naive": instants, "zoned": [datetime(2025, 11, 2, 6, 30), MOMENT]}
    finally:
        spark.conf.set("spark.sql.session.timeZone", "UTC")
        monkeypatch.undo()
        time.tzset()


@pytest.mark.spark
def test_every_spelling_of_yes_and_no_gives_the_same_row_keys():
    def keys(answers, engine):
        rows = opened(pa.table({"a": answers, "b": ["x", "long text", None]}), engine=engine).rows
        keyed = rows.keyed(Keying(("a", "b"), seed=1))
        return keyed.fold([ROW_KEY], lambda batch: set(batch[ROW_KEY].to_pylist()), set.union)

    expected = keys([True, False, None], "local")
    assert len(expected) == 3
    for answers, engine in [(["Yes", "No", None], "spark"), (["Y", "N", None], "local"), ([1, 0, None], "local")]:
        assert keys(answers, engine) == expected


@pytest.mark.spark
def test_a_delta_table_stays_at_the_version_that_was_opened(spark, tmp_path):
    path = tmp_path / "t"
    features = {"delta.enableDeletionVectors": "true", "delta.columnMapping.mode": "name"}
    spark.range(4).toDF("n (mapped)").coalesce(1).write.format("delta").options(**features).save(str(path))
    spark.sql(f"DELETE FROM delta.`{path}` WHERE `n (mapped)` = 1")
    assert list(path.rglob("deletion_vector*"))
    table = opened(path)
    spark.range(9).toDF("n (mapped)").write.format("delta").mode("append").save(str(path))
    assert table.source == Source("delta", str(path), 1)
    assert arrow_of(table).to_pydict() == {"n (mapped)": [0, 2, 3]}
    with pytest.raises(InputError, match="is a Delta table, whose files include deleted rows"):
        opened(path / "**/*.parquet")


@pytest.mark.spark
def test_catalog_tables_and_views(spark):
    spark.range(2).write.format("delta").saveAsTable("opened_table")
    spark.range(1).createOrReplaceTempView("opened_view")
    assert opened("default.opened_table").source == Source("table", "default.opened_table", 0)
    assert values("opened_view", engine="local") == {"id": [0]}
    with pytest.raises(InputError, match="cannot read no_such.table_at_all"):
        opened("no_such.table_at_all")


@pytest.mark.spark
def test_large_and_remote_text_is_read_as_small_text_is(tmp_path, monkeypatch):
    path = write(tmp_path / "t.csv", '\ufeff;amount;"a.b";day\n0;1.234,5;"x\n""y""";31.12.2025\n;;;\n1;NA; NA;\n')
    lines = write(tmp_path / "t.jsonl", '{"a": 1, "s": {"b": "01"}}\n{"a": "2,5", "z": null}\n')
    expected = {"amount": [1234.5, None], "a.b": ['x\n"y"', None], "day": [date(2025, 12, 31), None]}
    assert values(path) == values(path.as_uri()) == expected
    monkeypatch.setattr(tables, "LARGE_BYTES", 0)
    monkeypatch.setattr(tables, "HELD_BYTES", 0)
    monkeypatch.delattr(tables.FileReader, "table")
    assert opened(path).rows.engine == "spark"
    assert values(path) == expected
    assert values(write(tmp_path / "u.csv", "a,b\n1,x\n,\n2, y\n")) == {"a": [1, 2], "b": ["x", "y"]}
    assert values(lines) == {"a": [1, 2.5], "s.b": ["01", None], "z": [None, None]}
