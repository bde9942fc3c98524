"""One table, written in many forms, reads back equal; and no damage to a file gets past InputError."""

import contextlib
import csv
import gzip
import io
import json
import os
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from riff_spark import InputError
from riff_spark.columns import Column, TextReading
from riff_spark.io.text.evidence import gather
from riff_spark.io.text.parsing import parse
from riff_spark.settings.config_file import read_config
from tests.support.tables import values, write

FUZZ = settings(max_examples=int(os.environ.get("RIFF_FUZZ_EXAMPLES", 150)))
NAMES = ["amount, net", "count", 'Código "país"', "when", "ok", "zip", "note"]
ROWS = st.lists(
    st.tuples(
        st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
        st.none() | st.integers(-(10**12), 10**12),
        st.sampled_from(["DE", "NA", "FR", None]),
        st.none() | st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)).map(lambda t: t.replace(microsecond=0)),
        st.none() | st.booleans(),
        st.from_regex(r"[0-9]{5}", fullmatch=True),
        st.none() | st.text('ab ,;|\t"\né', max_size=6).map(lambda text: f"x{text}y"),
    ),
    max_size=12,
    # The first row leaves no column ambiguous.
).map(lambda rows: [(1234.56, 1234567, "DE", datetime(2025, 12, 31, 18, 47, 5), True, "01234", "x"), *rows])
STYLES = st.fixed_dictionaries(
    {
        "money": st.sampled_from(["{:.2f}", "{:,.2f}", "${:,.2f}", "{:,.2f} €", " {:.2f} "]),
        "count": st.sampled_from(["{}", "{:,}"]),
        "marks": st.sampled_from([".,", ",.", ", ", ".'"]),
        "time": st.sampled_from(
            ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d/%m/%Y %H:%M:%S", "%d %b %Y %H:%M:%S"]
        ),
        "missing": st.sampled_from(["", "NULL", "?", "N/A", " "]),
        "answers": st.sampled_from([("false", "true"), ("no", "TRUE"), ("0", "True")]),
    }
)


def as_columns(rows):
    return dict(zip(NAMES, map(list, zip(*rows, strict=True)), strict=True))


def spelled(row, style):
    marks = str.maketrans(".,", style["marks"])
    spellers = [
        lambda amount: style["money"].format(amount).translate(marks),
        lambda count: style["count"].format(count).translate(marks),
        str,
        lambda when: when.strftime(style["time"]),
        lambda ok: style["answers"][ok],
        str,
        str,
    ]
    return [style["missing"] if value is None else spell(value) for value, spell in zip(row, spellers, strict=True)]


@given(
    ROWS,
    STYLES,
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sets(st.sampled_from(["title", "numbered", "index", "empty rows", "gzip", "all quoted"])),
)
@settings(max_examples=FUZZ.max_examples // 2)
def test_text_forms(tmp_path_factory, rows, style, delimiter, line_end, encoding, extras):
    grid = [NAMES, *(spelled(row, style) for row in rows)]
    if "index" in extras:
        grid = [[str(number - 1) if number else "", *row] for number, row in enumerate(grid)]
    if "empty rows" in extras:
        grid = [*grid[:2], [], [""] * len(grid[0]), *grid[2:], []]
    if "numbered" in extras:
        grid.insert(0, [f"X{place}" for place in range(len(grid[0]))])
    if "title" in extras:
        grid = [["Payments; all, 2025"], [], *grid]
    lines = []
    for row in grid:
        quoting = csv.QUOTE_ALL if "all quoted" in extras else csv.QUOTE_MINIMAL
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + line_end)
    content = "".join(lines).encode(encoding)
    path = write(tmp_path_factory.getbasetemp() / "form.csv", gzip.compress(content) if "gzip" in extras else content)
    assert values(path) == as_columns(rows)


def write_form(path, rows):
    if path.suffix == ".parquet":
        parquet.write_table(pa.table(as_columns(rows)), path)
    elif path.suffix == ".xlsx":
        with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate([NAMES, *rows]):
                sheet.write_row(number, 0, row)
    elif path.suffix == ".jsonl":
        write(path, "".join(json.dumps(dict(zip(NAMES, row, strict=True)), default=str) + "\n" for row in rows))
    else:
        csv.writer(text := io.StringIO()).writerows([NAMES, *rows])
        write(path, text.getvalue())
    return path


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx", ".jsonl"])
@given(ROWS)
@settings(max_examples=FUZZ.max_examples // 10)
def test_other_formats(tmp_path_factory, suffix, rows):
    assert values(write_form(tmp_path_factory.getbasetemp() / f"form{suffix}", rows)) == as_columns(rows)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", ".jsonl"])
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=3)), min_size=1, max_size=3))
@settings(max_examples=FUZZ.max_examples // 3)
def test_damage_is_read_or_refused_by_name(tmp_path_factory, suffix, edits):
    rows = [(1.5 + n, n, "DE", datetime(2025, 1, 20 + n), n > 1, "01234", 'x,"\ny') for n in range(4)]
    path = write_form(tmp_path_factory.getbasetemp() / f"damaged{suffix}", rows)
    content = path.read_bytes()
    for where, length, replacement in edits:
        start = int(where * len(content))
        content = content[:start] + replacement + content[start + (length if length < 20 else len(replacement)) :]
    try:
        values(write(path, content))
    except InputError as error:
        assert path.name in str(error) or "olumn" in str(error)


PIECES = [*',;\t|"\n\r\\ 01a.-', "\r\n", '""', "NA", "sep=", "Total", "é", "1/2/15", "\ufeff", "²"]


@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
@FUZZ
def test_any_text_is_a_table_or_an_input_error(tmp_path_factory, text):
    with contextlib.suppress(InputError):
        found = values(write(tmp_path_factory.getbasetemp() / "any.csv", text))
        assert all(len(cells) <= len(text.splitlines()) for cells in found.values())


CELLS = st.lists(
    st.sampled_from(
        [*"0129.,-+ $€%()eE'/:TZ", "12", "31", "000", "2025", "9" * 19, "inf", "Mar", "PM", "kr.", "EUR", "\u2212", "٣"]
        + ["2025-02-", "1.2.", "1/2/", " 18:47", "+05:30", ",-", "\u2013", "S$", " USD", "Wed ", " 18.47", "1. 2. "]
    ),
    max_size=7,
).map("".join)


@given(st.lists(CELLS, min_size=1, max_size=3))
@FUZZ
def test_the_parser_accepts_just_what_the_evidence_counts(cells):
    evidence = gather(pa.array(cells), TextReading())
    readings = {mark: ("double", TextReading(decimal=mark)) for mark in ".,"}
    readings |= {order: ("timestamp", TextReading(date_order=order)) for order in ("dmy", "mdy", "ymd")}
    for spelling, (kind, reading) in readings.items():
        try:
            parse(pa.array(cells), Column(name="x", type=kind, reading=reading), "UTC")
            accepted = True
        except InputError:
            accepted = False
        assert accepted == evidence.all_are(spelling), spelling


@given(st.lists(st.decimals(-(10**15), 10**15, places=6), min_size=1), st.sampled_from(["{:,f}", "${:f}", "{:f}%"]))
def test_numbers_are_the_nearest_doubles(numbers, form):
    column = Column(name="x", type="double", reading=TextReading(decimal="."))
    scale = Decimal(100 if "%" in form else 1)
    assert parse(pa.array(map(form.format, numbers)), column, "UTC").to_pylist() == [float(n / scale) for n in numbers]


@given(
    st.lists(st.sampled_from([*"a:-[]{},&*!?|>'\"\n \t#%", ": ", "&a ", "*a", "<<", "!!", "---\n", "\\U"])).map("".join)
)
@FUZZ
def test_any_config_is_a_mapping_or_an_input_error(tmp_path_factory, text):
    with contextlib.suppress(InputError):
        assert isinstance(read_config(str(write(tmp_path_factory.getbasetemp() / "any.yaml", text))), dict)
