"""What spreadsheets and exports leave in a table."""

import csv
from datetime import datetime

import pytest
import xlsxwriter

from riff_spark import InputError
from riff_spark.io.formats import decoding
from tests.support.tables import opened, values, write

FORMATS = pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
NAMES = ["country", "day", "amount", "card", "fraud"]
ROWS = [[("DE", "FR")[n // 15], f"2025-01-{n + 1:02}", n + 0.5, f"c{n}", ("No", "Yes")[n % 2]] for n in range(30)]


def saved(path, rows):
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        return path
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return path


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("LAN\\bo", "LAN\\bo"), ("\\\\host\\", "\\\\host\\"), ('"a\\b,\\\\"', "a\\b,\\"), ('"x""y"', 'x"y')],
)
def test_a_backslash_stays_beside_escaped_quotes(tmp_path, cell, expected):
    path = write(tmp_path / "t.csv", f'a\\b,"\\"c\\""\n{cell},"a \\"big\\" one"\n')
    assert values(path) == {"a\\b": [expected], '"c"': ['a "big" one']}


@pytest.mark.parametrize("chunk", [40, 57])
def test_the_first_escaped_quote_may_come_late(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", chunk)
    path = write(tmp_path / "t.csv", "n,x\n" + "1,a\\b\n" * 40 + '2,"a \\"big\\", one"\n' * 9)
    assert values(path)["x"] == ["a\\b"] * 40 + ['a "big", one'] * 9


def test_a_cell_that_is_merged_over_rows_belongs_to_each(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:B1", "Payments")
        sheet.write_row("A2", ["country", "amount"])
        sheet.merge_range("A3:A5", "DE")
        sheet.write_column("B3", [1, 2, 3, 4])
    assert values(tmp_path / "t.xlsx") == {"country": ["DE", "DE", "DE", None], "amount": [1, 2, 3, 4]}


@FORMATS
@pytest.mark.parametrize(
    "total",
    [
        ["DE Total", "", 112.5, "", ""],
        ["", "Subtotal", 112.5, "", 7],
        ["Total", "", "$112.50", "", ""],
        ["Zwischensumme DE", 15, 112.5, 15, 7],
    ],
    ids=str,
)
def test_subtotals_are_skipped_and_the_first_is_named(tmp_path, caplog, suffix, total):
    rows = [NAMES, *ROWS[:15], total, *ROWS[15:], total, ["Grand Total", "", 450, "", ""]]
    assert values(saved(tmp_path / f"t{suffix}", rows)) == values(saved(tmp_path / f"clean{suffix}", [NAMES, *ROWS]))
    assert "row 17, " in caplog.text
    assert "as are 2 more" in caplog.text


@FORMATS
@pytest.mark.parametrize(("amount", "rows"), [(450, 30), (451, 31)])
def test_a_last_row_that_holds_just_the_sums_is_a_total(tmp_path, suffix, amount, rows):
    assert len(values(saved(tmp_path / f"t{suffix}", [NAMES, *ROWS, ["", "", amount, "", ""]]))["day"]) == rows


def test_a_shop_may_be_called_total(tmp_path, caplog):
    rows = [NAMES, *ROWS[:9], ["Total", "2025-01-01", 5, "", "No"], ["Dim Sum", "", 5, "c1", "No"], *ROWS[9:]]
    assert len(values(saved(tmp_path / "t.csv", rows))["day"]) == 32
    assert not caplog.text


@FORMATS
@pytest.mark.parametrize("lost", [1, 2])
def test_a_row_that_lost_a_cell_is_named(tmp_path, suffix, lost):
    short = [*ROWS[0][:lost], *ROWS[0][lost + 1 :], ""]
    with pytest.raises(InputError, match="row 7 seems to have lost a cell.*delete the row"):
        opened(saved(tmp_path / f"t{suffix}", [NAMES, *ROWS[:5], short, *ROWS[5:], short]))


def test_a_lost_cell_among_words_is_named_and_a_blank_last_cell_is_not(tmp_path, caplog):
    opened(saved(tmp_path / "t.csv", [NAMES, *ROWS, [*ROWS[0][:4], ""]]))
    assert not caplog.text
    opened(saved(tmp_path / "t.csv", [NAMES, *ROWS, [*ROWS[0][:3], "No", ""]]))
    assert "row 32 seems to have lost a cell" in caplog.text


@FORMATS
def test_serial_numbers_among_times_are_times(tmp_path, caplog, suffix):
    rows = [["n", "t"], *([n, datetime(2025, 1, 1, 10)] for n in range(5)), [5, 45658.75], [6, 45659]]
    assert values(saved(tmp_path / f"t{suffix}", rows))["t"][4:] == [
        datetime(2025, 1, 1, 10),
        datetime(2025, 1, 1, 18),
        datetime(2025, 1, 2),
    ]
    assert "'45658.75'" in caplog.text


@FORMATS
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_a_column_of_serial_numbers_is_pointed_out(tmp_path, caplog, suffix, engine):
    path = saved(tmp_path / f"t{suffix}", [["salary", "paid_at"], [45000.5, 45658.1256944444], [46000, 45659.5]])
    opened(path, engine=engine)
    assert "'paid_at'" in caplog.text
    assert "timestamp_ntz" in caplog.text
    assert "salary" not in caplog.text
    found = values(path, columns={"paid_at": "timestamp_ntz"}, engine=engine)["paid_at"]
    assert found == [datetime(2025, 1, 1, 3, 1), datetime(2025, 1, 2, 12)]
