"""Cells of text as typed values."""

import math
import re
from datetime import UTC, date, datetime

import pyarrow as pa
import pytest

from riff_spark import InputError
from riff_spark.io.tables import open_table
from riff_spark.settings.inspect import InspectSettings
from tests.support.tables import arrow_of, column_file, opened, values, write

READINGS = [
    (["1", "-2", "+3", "", "NA", " 4 "], "integer", [1, -2, 3, None, None, 4]),
    (["9007199254740993", "?", "-9223372036854775807"], "integer", [2**53 + 1, None, 1 - 2**63]),
    (["1.5", "2e-06", "5e+05", ".5", "NULL", "NaN", "-inf"], "double", [1.5, 2e-6, 5e5, 0.5, None, None, -math.inf]),
    (["20000", "5e+05"], "double", [20000, 5e5]),
    (["1,5", "1.234,56", "-0,25", "7"], "double", [1.5, 1234.56, -0.25, 7]),
    (["$1,234.50", "-$3.10", "$-4", "($12.00)", "$ (1.50)", "-"], "double", [1234.5, -3.1, -4, -12, -1.5, None]),
    (["1 234,5 €", "12,00\u00a0EUR", "3,5-", "\u22122,5"], "double", [1234.5, 12, -3.5, -2.5]),
    (["1'234.5", "CHF 12,34,567.25", "#DIV/0!"], "double", [1234.5, 1234567.25, None]),
    (["12,-", "1.200,\u2013 €", "3,50", "4,50-"], "double", [12, 1200, 3.5, -4.5]),
    (["S$5.50", "S$   1\u2009200.00", "- 3.5", "\u20134", "S$7 SGD"], "double", [5.5, 1200, -3.5, -4, 7]),
    (["DE", "NA", "FR", "Other"], "string", ["DE", "NA", "FR", "Other"]),
    (["NO", "NO", "NA", "MAYBE"], "string", ["NO", "NO", None, "MAYBE"]),
    (
        ["31-DEC-25 06.47.05.000000 PM", "2025-12-31-18.47.05.000", "20251231T184705", "Wed Dec 31 18:47:05 2025"]
        + ["Dec  31 2025  6:47:05 p.m.", "31. 12. 2025\u00a018.47.05", "2025年12月31日 18:47:05"],
        "timestamp_ntz",
        [datetime(2025, 12, 31, 18, 47, 5)] * 7,
    ),
    (
        ["Wed, 01 Jan 2025 10:00:00 GMT", "2025-01-01T11:00+01:00[Europe/Paris]", "Wed Jan 01 10:00:00 UTC 2025"],
        "timestamp",
        [datetime(2025, 1, 1, 10, tzinfo=UTC)] * 3,
    ),
    (["1,234,567", "1,234", "12"], "integer", [1234567, 1234, 12]),
    (["12.5%", "7 %", "0.7%"], "double", [0.125, 0.07, 0.007]),
    (["1.234", "2.500"], "double", [1.234, 2.5]),
    (["007.50", "010.25"], "double", [7.5, 10.25]),
    (["01234", "90210", " 00501"], "string", ["01234", "90210", "00501"]),
    (["12345678901234567890123", "1"], "string", ["12345678901234567890123", "1"]),
    (["0x1F", "0x20"], "string", ["0x1F", "0x20"]),
    (["DE", "NA", "FR", "", "NULL"], "string", ["DE", "NA", "FR", None, None]),
    (["EMEA", "NA", "APAC"], "string", ["EMEA", "NA", "APAC"]),
    (["web", "NA", " shop ", "?", "None", "-"], "string", ["web", None, "shop", None, "None", "-"]),
    (["1", "2", "3", "4+"], "string", ["1", "2", "3", "4+"]),
    (["1.2.10", "1.3.11"], "string", ["1.2.10", "1.3.11"]),
    (["F", "T", "N"], "string", ["F", "T", "N"]),
    (["Yes", "No", "Yes "], "string", ["Yes", "No", "Yes"]),
    (["Yes", "yes", "TRUE", "no", "False", "", "0"], "boolean", [True, True, True, False, False, None, False]),
    (["true", "false"], "boolean", [True, False]),
    (["2025-12-31", "2025/1/2", "NA"], "date", [date(2025, 12, 31), date(2025, 1, 2), None]),
    (["01.02.2025", "03.04.2025"], "date", [date(2025, 2, 1), date(2025, 4, 3)]),
    (["1/2/2025", "31/12/2025"], "date", [date(2025, 2, 1), date(2025, 12, 31)]),
    (["3 Mar 2025", "04-SEP-99", "June 5, 2025"], "date", [date(2025, 3, 3), date(1999, 9, 4), date(2025, 6, 5)]),
    (["1/2/15 18:47", "1/13/15 0:05"], "timestamp_ntz", [datetime(2015, 1, 2, 18, 47), datetime(2015, 1, 13, 0, 5)]),
    (
        ["12/31/2025 12:05:09 AM", "1/1/2026 12:30 pm", "1/1/2026"],
        "timestamp_ntz",
        [datetime(2025, 12, 31, 0, 5, 9), datetime(2026, 1, 1, 12, 30), datetime(2026, 1, 1)],
    ),
    (["2025-01-01T20:04:53.080758123"], "timestamp_ntz", [datetime(2025, 1, 1, 20, 4, 53, 80758)]),
    (
        ["2025-01-01T10:00:00Z", "2025-01-01 15:30:00+05:30", "2025-01-01 02:00 -0800", "2025-01-01 10:00:00 UTC"],
        "timestamp",
        [datetime(2025, 1, 1, 10, tzinfo=UTC)] * 4,
    ),
    (["1735725600", "1735725660"], "integer", [1735725600, 1735725660]),
]


@pytest.mark.parametrize(("cells", "kind", "expected"), READINGS, ids=[repr(case[0]) for case in READINGS])
def test_a_column_is_read_as_meant_and_each_row_alone_reads_the_same(tmp_path, cells, kind, expected):
    path = column_file(tmp_path, cells)
    column = opened(path).columns["x"]
    assert column.type == kind
    assert values(path)["x"] == expected
    assert [values(column_file(tmp_path, [cell]), [column])["x"][0] for cell in cells] == expected


@pytest.mark.spark
def test_spark_reads_every_spelling_the_same(tmp_path):
    """The decimal marks are given, since side by side these columns would disagree about the file's."""
    height = max(len(cells) for cells, _, _ in READINGS)
    columns = [[str(row) for row in range(height)], *(cells + [""] * height for cells, _, _ in READINGS)]
    lines = ["\t".join(f"c{place}" for place in range(len(columns)))]
    lines += ["\t".join(cells[row] for cells in columns) for row in range(height)]
    found = values(write(tmp_path / "all.tsv", "\n".join(lines)), engine="spark")
    assert found["c0"] == list(range(height))
    for place, (cells, _, expected) in enumerate(READINGS, 1):
        assert found[f"c{place}"][: len(cells)] == expected


@pytest.mark.parametrize(
    ("cells", "message", "settings", "expected"),
    [
        (["1/2/15", "3/4/15"], "'1/2/15'.*--date-order", {"date_order": "dmy"}, [date(2015, 2, 1), date(2015, 4, 3)]),
        (["1/2/15", "3/4/15"], "--date-order", {"date_order": "mdy"}, [date(2015, 1, 2), date(2015, 3, 4)]),
        (["1,234", "12"], "'1,234'.*--decimal", {"decimal": ","}, [1.234, 12]),
        (["2.500", "12"], "'2.500'.*--decimal", {"decimal": ","}, [2500, 12]),
        (["1,5", "2.5"], "two decimal marks.*'1,5' and '2.5'", {"text": "x"}, ["1,5", "2.5"]),
        (["13/1/2025", "1/13/2025"], "two date orders", {"text": "x"}, ["13/1/2025", "1/13/2025"]),
        (
            [f"25/01/{day}" for day in range(10, 20)],
            "year first or last.*--date-order ymd",
            {"date_order": "ymd"},
            [date(2025, 1, day) for day in range(10, 20)],
        ),
        (
            ["2025-02-01"] * 20 + ["13/01/2025"],
            "swapped day and month.*--date-order dmy",
            {"date_order": "dmy"},
            [date(2025, 2, 1)] * 20 + [date(2025, 1, 13)],
        ),
        (["1,234", "12"], "--decimal", {"decimal": "."}, [1234, 12]),
        (
            ["2025-07-01 12:00", "2025-07-01 12:00Z"],
            "--zone",
            {"zone": "Europe/Paris"},
            [datetime(2025, 7, 1, 10, tzinfo=UTC), datetime(2025, 7, 1, 12, tzinfo=UTC)],
        ),
        ([*map(str, range(30)), "tbd"], "'tbd'.*--missing", {"missing": "tbd"}, [*range(30), None]),
        ([*map(str, range(30)), "tbd"], "--text 'x'", {"text": "x"}, [*map(str, range(30)), "tbd"]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, cells, message, settings, expected):
    path = column_file(tmp_path, cells)
    with pytest.raises(InputError, match=message):
        opened(path)
    assert values(path, **settings)["x"] == expected


def test_a_day_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(InputError, match="31.02.2025"):
        opened(column_file(tmp_path, [f"{day:02}.02.2025" for day in (*range(1, 29), 31)]))


def test_other_columns_settle_an_ambiguous_one(tmp_path):
    path = write(tmp_path / "t.csv", "a;b;c;d\n1.234;0,5;1/2/2025;30/1/2025\n")
    assert values(path) == {"a": [1234], "b": [0.5], "c": [date(2025, 2, 1)], "d": [date(2025, 1, 30)]}


def test_points_between_semicolons_may_be_thousands(tmp_path):
    with pytest.raises(InputError, match="'1.234'.*--decimal"):
        opened(write(tmp_path / "t.csv", "a;b\n1.234;1\n12;2\n"))


def test_the_last_row_of_a_long_file_counts(tmp_path):
    path = column_file(tmp_path, ["1/2/2025"] * 20_000 + ["25/2/2025"])
    assert values(path)["x"][0] == date(2025, 2, 1)


def test_text_that_is_largely_numbers_draws_a_warning(tmp_path, caplog):
    assert (
        opened(column_file(tmp_path, [f"{n}" if n % 4 else f"C{n}" for n in range(80)])).columns["x"].type == "string"
    )
    assert "mostly holds numbers" in caplog.text


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("RM{n}.50", "`unit`"),
        ("{n}km", "`unit`"),
        ("18:{n}", "with its date"),
        ("2025-01-01 18:{n} CET", "with its date"),
        ("{n}|unknown|unknown", "holds numbers, but also 'unknown'"),
        ("${n}|€{n}", "mixes the currencies"),
        ("{n}%|{n}", "only some values have a %"),
        ("31/1/{n}", "59 is read as 2059"),
        ("New\u00a0York", "no-break space"),
        ("C{n}|{n}A", "^$"),
        ("{n}%|0", "^$"),
        ("{n}.125|{n}", "^$"),
        ("2025-01-25|2025-01-02|13/01/2025", "^$"),
    ],
)
def test_a_doubtful_reading_draws_a_warning(tmp_path, caplog, form, message):
    opened(column_file(tmp_path, [cell for n in range(32, 60) for cell in form.format(n=n).split("|")]))
    assert re.search(message, caplog.text)


@pytest.mark.parametrize("flag", ["amount", "time", "as_number"])
def test_leading_zeros_make_no_code_of_a_column_that_a_flag_calls_a_number(tmp_path, flag):
    for data in (column_file(tmp_path, ["0012", "0340"]), pa.table({"x": ["0012", "0340"]})):
        assert arrow_of(open_table(data, InspectSettings.checked({flag: "x"})))["x"].to_pylist() == [12, 340]


def test_a_unit_is_pointed_out_and_can_be_removed(tmp_path, caplog):
    path = column_file(tmp_path, [f"{n}.5 km" for n in range(30)])
    assert opened(path).columns["x"].type == "string"
    assert "`unit`" in caplog.text
    assert values(path, columns={"x": {"unit": "km"}})["x"][:2] == [0.5, 1.5]


@pytest.mark.parametrize(
    ("cells", "override", "expected"),
    [
        (["007", "010"], "integer", [7, 10]),
        (["7", "10"], "text", ["7", "10"]),
        (["0", "1"], "boolean", [False, True]),
        (["DE", "NA"], {"literal": []}, ["DE", None]),
        (["what", "?"], {"literal": "?"}, ["what", "?"]),
        (["-999", "5"], {"missing": "-999"}, [None, 5]),
        (["25/01/02"], {"date_order": "ymd"}, [date(2025, 1, 2)]),
        (
            ["2025-03-30 02:30"],
            {"type": "timestamp", "zone": "Europe/Paris"},
            [datetime(2025, 3, 30, 1, 30, tzinfo=UTC)],
        ),
    ],
)
def test_the_config_overrides_a_column(tmp_path, cells, override, expected):
    assert values(column_file(tmp_path, cells), columns={"x": override})["x"] == expected


def test_an_override_of_an_absent_column_suggests_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'amount'"):
        opened(write(tmp_path / "t.csv", "amount\n1\n"), text="amuont")
