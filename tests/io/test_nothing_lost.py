"""Text becomes a number, a time or a missing value only where nothing is lost or the user is told."""

import json
import re
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from riff_spark import InputError, RuleSet
from riff_spark.cli.main import run
from tests.support.tables import column_file, opened, values, write

ENGINES = ["local", pytest.param("spark", marks=pytest.mark.spark)]
KEPT_AS_TEXT = {
    "phone": ["+4915550100", "+4915550101"],
    "signed": ["+5", "-5"],
    "price": ["€100", "$100"],
    "euros": ["€100", "€200"],
    "share": ["5%", "7%"],
    "surname": ["Null", " NA "],
    "terminal": ["12E3", "120E2"],
    "version": ["1.10", "1.9"],
    "padded": ["007.5", "1.5"],
    "long": ["12345678901234567.89", "1.5"],
    "wide": ["-99999999999999999999", "1"],
    "local": ["2025-01-01 10:00:00+05:30", "2025-01-01 10:00:00Z"],
    "nanos": ["2025-01-01 10:00:00.000000001", "2025-01-01 10:00:00"],
    "born": ["31/12/55", "30/12/55"],
    "answers": ["yes", "TRUE"],
}
TYPED = {
    "count": (["1", "NA"], [1, None]),
    "rate": (["0.30000000000000004", "1e-07"], [0.1 + 0.2, 1e-7]),
    "grouped": (["1,234.50", "2.00"], [1234.5, 2]),
    "day": (["31.12.2025", ""], [date(2025, 12, 31), None]),
    "instant": (["2025-01-01T10:00:00.250+00:00"] * 2, [datetime(2025, 1, 1, 10, 0, 0, 250_000, UTC)] * 2),
    "flag": (["True", "false"], [True, False]),
    "amount": (["$5", "$20"], [5, 20]),  # the rule reads it
}


@pytest.mark.parametrize(
    ("suffix", "engine"),
    [(".csv", "local"), (".jsonl", "local"), pytest.param(".csv", "spark", marks=pytest.mark.spark)],
)
def test_what_no_rule_reads_is_typed_only_where_nothing_is_lost(tmp_path, suffix, engine):
    frame, path = (
        pd.DataFrame(KEPT_AS_TEXT | {name: cells for name, (cells, _) in TYPED.items()}),
        tmp_path / f"t{suffix}",
    )
    write(path, frame.to_csv(index=False) if suffix == ".csv" else "\n".join(map(json.dumps, frame.to_dict("records"))))
    rules, out = write(tmp_path / "rules.txt", "amount > 10"), tmp_path / "out.parquet"
    run(["apply", str(rules), str(path), "--out", str(out), "--engine", engine])
    found = parquet.read_table(out, coerce_int96_timestamp_unit="us").to_pydict()
    found["instant"] = [moment.replace(tzinfo=UTC) for moment in found["instant"]]
    assert {name: found[name] for name in frame} == KEPT_AS_TEXT | {name: typed for name, (_, typed) in TYPED.items()}
    assert found["riff_alert"] == [False, True]


@pytest.mark.parametrize(
    ("cells", "expected", "message"),
    [
        (["12E3", "120E2", "45E7"], None, "^$"),
        (["12E3", "12000", "4507"], None, "written like 12E3"),
        (["+4915550100", "4915550100"], None, "^$"),
        (["+49 155 501 000", "+1 555 501 000"], None, "^$"),
        (["+49", "+1"], None, "^$"),
        (["1.5", "1e5"], [1.5, 1e5], "^$"),
        (["1.1", "1.10"], [1.1, 1.1], "'1.1' and '1.10' are read as one"),
        (["4.11111E+15", "7"], [4.11111e15, 7], "last digits are lost"),
        (["Null", "", "Li"], [None, None, "Li"], "'Null' is read as missing"),
        (["'a'", '"b"', "'Y'"], None, "^$"),
        (["'Y'", "'N'"], None, "^$"),
        ([*(f"'{n % 5}'" for n in range(200)), "'U'"], None, "so it is read as text"),
        (['"12.5"', "'7'", '="1"', "'3", "“4”", '""', "'NA'"], [12.5, 7, 1, 3, 4, None, None], "^$"),
        (['"2025-01-02 10:00"', "'2025-01-02'"], [datetime(2025, 1, 2, 10), datetime(2025, 1, 2)], "^$"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_reading_loses_nothing_or_says_so(tmp_path, caplog, cells, expected, message):
    assert values(column_file(tmp_path, cells))["x"] == (expected or cells)
    assert re.search(message, caplog.text)


def test_a_number_of_json_and_one_that_a_rule_computes_with_is_no_code(tmp_path):
    assert values(write(tmp_path / "t.jsonl", '{"x": 1e5}'))["x"] == [1e5]
    assert RuleSet.from_text("x > 5").apply(column_file(tmp_path, ["1e5"]))["riff_alert"].to_pylist() == [True]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_declared_missing_value_is_missing_in_every_type(tmp_path, engine):
    kept = {"int": 5, "double": 0.5, "decimal": Decimal("1.50"), "text": " NA", "day": date(2025, 1, 1)}
    kept |= {"time": datetime(2025, 1, 1), "instant": datetime(2025, 1, 1, tzinfo=UTC), "quoted": "'1.5'"}
    old = datetime(1900, 1, 1)
    declared = [-999, -999.0, Decimal("-999.00"), "-999", old.date(), old, old.replace(tzinfo=UTC), "-999.0"]
    table = pa.table({name: [kept[name], value] for name, value in zip(kept, declared, strict=True)})
    found = values(table, missing=["-999", "1900-01-01"], engine=engine)
    assert found == {name: [value, None] for name, value in (kept | {"quoted": 1.5}).items()}


def test_rules_remember_a_declared_missing_value(tmp_path):
    table = pa.table({"age": [-999, 12, 40], "n": [1, 2, 3]})
    rules = RuleSet.from_text("age < 18").bind(opened(table, missing="-999").columns)
    for later in (table, table.to_pandas().astype(float), write(tmp_path / "t.csv", "age\n-999.0\n12\n40\n")):
        assert pa.array(rules.apply(later)["riff_alert"]).to_pylist() == [False, True, False]


@pytest.mark.parametrize(
    ("later", "expected", "message"),
    [
        (45658.75, datetime(2025, 1, 1, 18), "serial"),
        (45659, datetime(2025, 1, 2), "serial"),
        (datetime(2025, 1, 1, tzinfo=UTC), "2025-01-01 00:00:00+00:00", "some times have a zone"),
    ],
)
def test_the_first_of_mixed_objects_does_not_decide_for_the_rest(caplog, later, expected, message):
    assert values(pd.DataFrame({"x": [datetime(2025, 1, 1, 3), later]}, dtype=object))["x"][1] == expected
    assert message in caplog.text


def test_odd_bytes_of_a_frame_are_read_or_named():
    assert values(pd.DataFrame({"x": np.array([1, 2], ">i4")})) == {"x": [1, 2]}
    with pytest.raises(InputError, match="'x' holds half of a Unicode character"):
        opened(pd.DataFrame({"x": ["a\ud800"]}, dtype=object))


def test_no_pandas_type_vanishes_unsaid(caplog):
    key = uuid.UUID(int=7)
    frame = pd.DataFrame(
        {
            "bins": pd.cut([1, 9], [0, 5, 10]),
            "key": [key, None],
            "times": [date(2025, 1, 1), datetime(2025, 1, 2, 10)],
            "mixed": [7995.0, "A12"],
            "wait": pd.to_timedelta([1, 2], "s"),
            "month": pd.period_range("2025-01", periods=2, freq="M"),
            "bytes": [b"a", b"b"],
        }
    )
    assert values(frame) == {
        "bins": ["(0, 5]", "(5, 10]"],
        "key": [str(key), None],
        "times": [datetime(2025, 1, 1), datetime(2025, 1, 2, 10)],
        "mixed": ["7995", "A12"],
    }
    assert re.findall(r"Column '(\w+)' is skipped", caplog.text) == ["wait", "month", "bytes"]
