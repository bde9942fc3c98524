import datetime
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from riff_spark.base.dataflow import ROW_KEY, SPLIT_KEY, Keying, Thinning
from riff_spark.engines.local import LocalRows
from riff_spark.engines.spark import SparkRows
from riff_spark.features.split import Role, split_rows
from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings


def roles(table, time=None, entity=None):
    opened = open_table(table, ReadSettings())
    keying = Keying(tuple(name for name in table.column_names if name != "y"), 0, entity)
    rows, split, _ = split_rows(opened.rows, keying, opened.columns, "y", time, 0.2)
    return split.roles(rows.table.combine_chunks().to_batches()[0])


@pytest.mark.parametrize("rows", [20_000, 200_000])
def test_a_table_of_duplicates_splits_in_proportion(rows):
    x = np.arange(rows) % 3
    found = roles(pa.table({"x": x, "y": np.arange(rows) % 10 == 0}))
    for value in range(3):
        assert np.bincount(found[x == value]) / (rows / 3) == pytest.approx([0.3, 0.3, 0.2, 0.2], abs=0.02)


def test_rows_that_differ_only_past_the_first_columns_split_in_proportion():
    columns = {f"a{at:02}": np.zeros(5000) for at in range(15)} | {"z": np.arange(5000), "y": np.arange(5000) % 2}
    assert np.bincount(roles(pa.table(columns))) / 5000 == pytest.approx([0.3, 0.3, 0.2, 0.2], abs=0.02)


def test_the_latest_rows_are_the_test_rows():
    day = np.random.default_rng(0).permutation(10_000) % 100
    table = pa.table({"day": pa.array(day, mask=day == 99), "x": np.arange(10_000), "y": day % 2})
    assert set(day[roles(table, time="day") == Role.TEST]) == set(range(79, 99))


def test_copies_stay_together_while_rows_without_values_spread():
    x = np.random.default_rng(0).random(6000)
    case = np.concatenate([np.arange(6000), np.repeat(np.arange(100), 20)])
    is_blank = case >= 5000
    found = roles(pa.table({"x": pa.array(x[case], mask=is_blank), "y": case < 100}))
    assert len(set(zip(case, found, strict=True))) == 6000
    assert np.bincount(found[is_blank]) / 1000 == pytest.approx([0.3, 0.3, 0.2, 0.2], abs=0.05)


def test_a_days_rows_stay_together():
    seconds = np.random.default_rng(0).integers(60 * 86_400, size=20_000)
    found = roles(pa.table({"at": seconds.astype("datetime64[s]"), "y": seconds % 2}), time="at")
    learning = found != Role.TEST
    days = seconds[learning] // 86_400
    assert len(set(zip(days, found[learning], strict=True))) == len(set(days))
    assert np.bincount(found) / 20_000 == pytest.approx([0.3, 0.3, 0.2, 0.2], abs=0.04)


def test_an_entitys_rows_stay_together():
    card = np.arange(6000) % 300
    found = roles(pa.table({"card": card, "x": np.arange(6000), "y": card % 2}), entity="card")
    assert len(set(zip(card, found, strict=True))) == 300 and len(set(found)) == 4


@pytest.mark.spark
def test_both_engines_key_thin_and_cut_rows_alike(spark):
    moments = [datetime.datetime(2025, 3, 9, 2, 30, 0, 123456), None, datetime.datetime(1969, 1, 1)] * 20
    table = pa.table(
        {
            "text": ["yes", None, "", "né.e", "x" * 31, "長" * 29, "N", "abcd", "12345678", "z" * 64] * 6,
            "double": [0.0, -0.0, float("nan"), None, float("inf"), 0.1] * 10,
            "single": pa.array([1.9, None] * 30, pa.float32()),
            "decimal": pa.array([Decimal("100.10"), Decimal("0.07"), None] * 20, pa.decimal128(18, 2)),
            "long": [2**60 + 1, -3, None, 0] * 15,
            "flag": [True, False, None] * 20,
            "naive": moments,
            "zoned": pa.array(moments, pa.timestamp("us", "UTC")),
            "day": [moment and moment.date() for moment in moments],
        }
    )
    engines = LocalRows(table), SparkRows(spark.createDataFrame(table).repartition(3))
    cut = 1_741_487_400_123_456  # the first of the moments

    def keys(rows):
        return sorted(
            rows.fold([ROW_KEY, SPLIT_KEY], lambda b: [tuple(r.values()) for r in b.to_pylist()], list.__add__)
        )

    def views(rows):
        keyed = rows.keyed(Keying(tuple(table.column_names), 7, entity="double"))
        numbering = Keying(("flag",), 2**40, number_repeats=True, tie_breakers=("single",))
        spread = replace(numbering, spread=(keys(rows.keyed(numbering))[0][1],))
        windows = keyed.between("naive", cut, cut + 1).between("zoned", cut, None).between("day", 0, cut)
        return [
            keys(view) for view in (keyed, rows.keyed(spread), keyed.thinned(Thinning(0.3, "flag", (True,))), windows)
        ]

    spark.conf.set("spark.sql.session.timeZone", "America/New_York")  # where the first moment does not exist
    try:
        local, on_spark = map(views, engines)
    finally:
        spark.conf.set("spark.sql.session.timeZone", "UTC")
    assert on_spark == local
    assert len(set(local[1])) == 60 and len({key for _, key in local[1]}) == 22 and len(local[3]) == 20
