"""Catalog tables. Unity Catalog cannot run here, so its refusals are raised as Databricks documents them."""

from pathlib import Path

import pytest
from pyspark.errors import AnalysisException

from riff_spark.cli.main import run
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError, RiffError
from riff_spark.io.locations import sql_name
from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rules.txt").write_text("id > 1\n")
    return lambda name, data, *flags: run([name, "rules.txt", data, *flags])


def test_each_part_of_a_name_is_quoted_once():
    assert sql_name("my-cat.`a.b``c`.flagged") == "`my-cat`.`a.b``c`.`flagged`"


def test_the_memory_cap_of_serverless_compute_is_explained():
    documented = "[UDF_PYSPARK_USER_CODE_ERROR.MEMORY_LIMIT_SERVERLESS] Function exceeded the limit of 1024 megabytes."
    with pytest.raises(RiffError, match="more than the 1024 MB .* fewer columns"), data_faults():
        raise AnalysisException(documented)


@pytest.mark.spark
@pytest.mark.parametrize(
    ("name", "out"), [("apply", "my-cat.risk.flagged"), ("stream", "my-cat.risk.flagged"), ("stream", "rsik.flagged")]
)
def test_a_name_that_the_catalog_lacks_makes_no_folder(command, name, out):
    Path("in.csv").write_text("id\n1\n")
    with pytest.raises(InputError, match=f"no schema {out.removesuffix('.flagged')}"):
        command(name, "in.csv" if name == "apply" else "in", "--out", out)
    assert not Path(out).exists()


@pytest.mark.spark
def test_a_masked_table_is_read_unpinned_and_streamed_and_never_replaced(spark, command, monkeypatch, caplog):
    spark.range(3).coalesce(1).write.format("delta").option("delta.enableChangeDataFeed", "true").saveAsTable("masked")
    sql = type(spark).sql

    def with_a_mask(session, statement, *more):
        if statement.startswith("DESCRIBE HISTORY") and "`masked`" in statement:
            raise AnalysisException("[COLUMN_MASKS_FEATURE_NOT_SUPPORTED.TIME_TRAVEL] Column mask policies")
        return sql(session, statement, *more)

    monkeypatch.setattr(type(spark), "sql", with_a_mask)
    table = open_table("default.masked", ReadSettings())
    assert (table.source.version, table.rows.fold(["id"], len, int.__add__)) == (None, 3)
    assert "cannot be read at one fixed version" in caplog.text
    command("stream", "masked", "--out", "flagged")
    assert spark.read.format("delta").load(str(Path("flagged").absolute())).where("riff_alert").count() == 1
    with pytest.raises(InputError, match="could lose what they hide"):
        command("apply", "default.masked", "--out", "default.masked")


@pytest.mark.spark
def test_a_partitioned_output_is_replaced_whole_under_dynamic_overwrite(spark, command):
    out = str(Path("flagged").absolute())
    spark.range(1).selectExpr("id", "'old' AS day").write.format("delta").partitionBy("day").save(out)
    Path("in.csv").write_text("id,day\n2,new\n")
    spark.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
    try:
        command("apply", "in.csv", "--out", "flagged")
    finally:
        spark.conf.unset("spark.sql.sources.partitionOverwriteMode")
    assert [(row.day, row.riff_alert) for row in spark.read.format("delta").load(out).collect()] == [("new", True)]
