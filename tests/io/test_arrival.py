"""The same rows get the same alerts however they were stored, or the column is named."""

import re
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from riff_spark import InputError, RuleSet
from tests.support.tables import opened, write

CODES, LONG = "x\n5411\n0742\n1000\n", 2**60
CLOCK = pd.DataFrame({"x": [datetime(2025, 1, 1, 3, 30), datetime(2025, 1, 1, 12)]})
ZONED = CLOCK.assign(x=CLOCK.x.dt.tz_localize("Asia/Tokyo"))


def alerts(folder, training, rule, later, **settings):
    """By the stored rules, with which the printed ones must agree."""
    training, later = (
        write(folder / f"{name}.csv", data) if isinstance(data, str) else data
        for name, data in [("training", training), ("later", later)]
    )
    rules = RuleSet.from_text(rule)
    rules = rules if training is None else rules.bind(opened(training, **settings).columns)
    stored, printed = RuleSet.from_json(rules.to_json()), RuleSet.from_text(rules.to_text())
    found = pa.array(stored.apply(later)["riff_alert"]).to_pylist()
    assert pa.array(printed.apply(later)["riff_alert"]).to_pylist() == found
    return found


SAME = [
    (CODES, "x IN ('5411', '0742')", "x\n5411.0\n742.0\n1000.0\n", [True, True, False], "lost its leading zeros"),
    (CODES, "x IN ('5411', '0742')", pd.DataFrame({"x": [5411, 742, 1]}), [True, True, False], "leading zeros"),
    (CODES, "x = '5411'", "x\n5411.0\n742.0\n", [True, False], "^$"),
    (CODES, "x != '5411'", pd.DataFrame({"x": [5411, np.nan, 742]}), [False, False, True], "^$"),
    (pd.DataFrame({"x": [7995, "A12"]}), "x = '7995'", pd.DataFrame({"x": [7995, 5411]}), [True, False], "^$"),
    (pd.DataFrame({"x": [7995, "AB"]}), "x = 'AB'", pd.DataFrame({"x": [7995]}, dtype=object), [False], "^$"),
    (pd.DataFrame({"x ": [1]}), "`x ` > 1", "x \n1\n2\n", [False, True], "^$"),
    ("x \n1\n", "x > 1", pd.DataFrame({"x ": [1, 2]}), [False, True], "^$"),
    ("x\nNA\nA\nB\n", "x IS NULL", pd.DataFrame({"x": ["NA", "A", "B"]}), [True, False, False], "^$"),
    (pa.table({"x": ["null"]}), "x IS NULL", "x,n\nnull,1\n,2\n", [False, True], "--missing .null."),
    (pa.table({"x": np.float32([0.2])}), "x > 0.2", pa.table({"x": [0.1, 0.2]}), [False, True], "^$"),
    ("x\n2025-01-01 10:00\n", "hour(x) = 18", "x\n45658.75\n45658.5\n", [True, False], "serial"),
    (pa.table({"x": [7]}), "x <= 7", "x\n007\n18446744073709551615\n", [True, False], "^$"),
    ("x,y\n7,2.5\n", "x > 1000", "x;y\n1.226;2,5\n12;1\n", [True, False], "'x' has the decimal mark ','"),
    ("x\n2.5\n", "x > 1.2", "x\n1.226\n1\n", [True, False], "^$"),
    (None, "X = 'NA'", "x\nNA\nweb\n", [True, False], "^$"),
]


@pytest.mark.parametrize(("training", "rule", "later", "expected", "message"), SAME, ids=[case[1] for case in SAME])
def test_the_same_rows_alert(tmp_path, caplog, training, rule, later, expected, message):
    assert alerts(tmp_path, training, rule, later) == expected
    assert re.search(message, caplog.text)


@pytest.mark.spark
def test_spark_reads_codes_that_became_numbers_the_same(spark, tmp_path):
    rules = RuleSet.from_text("a = '0742' AND b = '0742' AND c = '742'")
    rules = rules.bind(opened(write(tmp_path / "t.csv", "a,b,c\n01,01,01\n")).columns)
    rows = "(742, 742D, 742.00), (742, 742.5D, 742.00), (10742, 742D, 742.00), (742, double('nan'), 742.00)"
    frame = spark.sql(f"SELECT * FROM VALUES {rows} AS t(a, b, c)")
    assert [row.riff_alert for row in rules.apply(frame).collect()] == [True, False, False, False]
    assert rules.apply(frame.toArrow())["riff_alert"].to_pylist() == [True, False, False, False]


def test_long_ids_that_were_read_as_text_are_found_in_their_own_table(tmp_path):
    table = pa.table({"x": [LONG, LONG + 1]})
    assert alerts(tmp_path, table, f"x = '{LONG + 1}'", table, text="x") == [False, True]


TOLD = [
    (pa.table({"x": ["", "a"]}), "x = ''", "x,n\n,1\na,2\n", "empty text from a missing value in column 'x'"),
    (CLOCK, "hour(x) = 3", ZONED, "'x' had local times.*--zone Asia/Tokyo"),
    (ZONED, "hour(x) = 18", CLOCK, "'x' had a zone in training.*--zone"),
    (CLOCK, "hour(x) = 3", pa.table({"x": [date(2025, 1, 1)]}), "'x' had times of day"),
    (None, "hour(x) = 3", ZONED, "'x' are read in UTC.*--zone Asia/Tokyo"),
    (None, "hour(x) = 3", "x\n2025-01-01 03:30-05:00\n", "'x' are read in UTC"),
    (None, "hour(x) = 3", "x\n2025-01-01 03:30+00:00\n", "^$"),
    (pa.table({"x": [0.2]}), "x > 0.2", pa.table({"x": np.float32([0.2])}), "'x' is float32"),
    (pa.table({"x": [LONG]}), f"x = {LONG + 1}", pa.table({"x": [float(LONG)]}), "'x' holds floating-point"),
    ("x\nA\n", f"x = '{LONG}'", "x\n1.152921504606847e+18\n", "'x' holds floating-point"),
    (CODES, "x = '5411'", pa.table({"x": ["5411.0"]}), "'x' spells its codes like '5411.0'"),
    (CODES, "x = '0742'", pa.table({"x": ["742"]}), "'x' seems to have lost its leading zeros"),
    ("x\nA\n", "x = '5411.0'", "x\n5411\n", "'x' spells its codes like '5411'"),
    ("x\n2.5\n", "x > 5", "x;y\n1.226;2,5\n", "'x' is read with --decimal '.' as in training"),
    ("x\n31/01/2025\n", "day(x) = 2", "x,y\n01/02/2025,01/31/2025\n", "'x' is read with --date-order 'dmy'"),
    ("x\nDE\n", "x = 'DE'", "x\nde\nfr\n", "'x', which has 'de' instead"),
]


@pytest.mark.parametrize(("training", "rule", "later", "message"), TOLD, ids=[case[3] for case in TOLD])
def test_a_difference_that_cannot_be_undone_is_named(tmp_path, caplog, training, rule, later, message):
    alerts(tmp_path, training, rule, later)
    assert re.search(message, caplog.text)


def test_whole_numbers_that_gained_three_decimals_are_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match="'1.226' may mark decimals or thousands"):
        alerts(tmp_path, "x,y\n7,2.5\n", "x > 1000", "x\n1.226\n12\n")


def test_words_that_became_typed_numbers_have_changed_kind(tmp_path):
    with pytest.raises(InputError, match="'x' has changed kind"):
        alerts(tmp_path, "x\nDE\n", "x = 'DE'", pa.table({"x": [276]}))
