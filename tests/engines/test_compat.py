"""The calls in which Spark 3.5 and 4 differ. Spark 4 runs the 3.5 forms too."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyspark
import pytest

from riff_spark import InputError, spark_session
from riff_spark.engines import compat

TABLE = pa.table(
    {
        "a.b": pa.array([2**53 + 1, None, -1], pa.int64()),
        "double": [float("inf"), None, 0.5],
        "text": ["", None, "é"],
        "money": pa.array([Decimal("0.10"), None, Decimal("-3.00")], pa.decimal128(9, 2)),
        "day": [date(2025, 3, 30), None, date(1969, 12, 31)],
        "instant": pa.array([datetime(2025, 3, 30, 1, 30, tzinfo=UTC), None, 0], pa.timestamp("us", "UTC")),
        "clock": pa.array([datetime(2025, 3, 30, 2, 30), None, 0], pa.timestamp("us")),
    }
)


@pytest.fixture(params=["own", "3.5"])
def session(request, spark, monkeypatch):
    if request.param == "3.5":
        monkeypatch.setattr(compat, "is_spark_3", lambda session: True)
    spark.conf.set("spark.sql.session.timeZone", "Europe/Berlin")
    yield spark
    spark.conf.set("spark.sql.session.timeZone", "UTC")


@pytest.mark.spark
def test_rows_go_to_spark_and_come_back_unchanged(session):
    frame = compat.sent(session, pa.concat_tables([TABLE[:1], TABLE[1:]]))
    assert frame.selectExpr("unix_micros(instant)", "string(clock)").first() == (1743298200e6, "2025-03-30 02:30:00")
    assert compat.collected(frame).equals(TABLE)
    assert compat.collected(compat.sent(session, TABLE[:0])).equals(TABLE[:0])


@pytest.mark.spark
def test_a_group_arrives_whole_although_it_spans_batches(session):
    def total(group):
        return pa.table({"key": group["key"][:1], "total": [sum(group["id"].to_pylist())]})

    frame, setting = (
        session.range(100).selectExpr("id", "id % 7 AS key"),
        "spark.sql.execution.arrow.maxRecordsPerBatch",
    )
    before = session.conf.get(setting)
    with compat.few_blocks_a_batch(session):
        totals = dict(compat.by_group(frame, "key", 2, total, "key long, total long").collect())
    assert totals == {key: sum(range(key, 100, 7)) for key in range(7)}
    assert session.conf.get(setting) == before


@pytest.mark.spark
def test_a_group_may_return_its_instants_in_any_session_zone(session):
    frame = session.range(1).selectExpr("id", "timestamp_micros(5) AS instant")
    returned = compat.by_group(frame, "id", 1, lambda group: group, frame.schema)
    assert returned.selectExpr("unix_micros(instant)").first() == (5,)


def test_an_older_spark_is_refused_in_one_line(monkeypatch):
    monkeypatch.setattr(pyspark, "__version__", "3.4.1")
    with pytest.raises(InputError, match=r"^riff-spark needs Spark 3\.5 or later, and this is Spark 3\.4\.1\.[^\n]*$"):
        spark_session()
