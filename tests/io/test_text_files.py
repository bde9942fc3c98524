"""The layout of text files, JSON Lines and workbooks."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import datetime

import pyarrow as pa
import pytest
import xlsxwriter

from riff_spark import InputError
from riff_spark.io import limits
from riff_spark.io.formats import decoding
from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings
from tests.support.tables import opened, values, write

CLEAN = "amount,city,fraud\n1.5,Köln,0\n20,Paris,1\n3.25,Paris,0\n"
BODY = CLEAN.partition("\n")[2]
EXPECTED = {"amount": [1.5, 20, 3.25], "city": ["Köln", "Paris", "Paris"], "fraud": [0, 1, 0]}


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("t.csv", content)
    return buffer.getvalue()


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{pack.__module__: pack(CLEAN.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)},
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "spaces": ' amount , city, fraud\n1.5, "Köln", 0\n20, "Paris", 1 \n3.25, "Paris", 0\n',
    "title": "Fraud report, final\n\n" + CLEAN,
    "padded title": "Fraud report,,\nExported:,2025-01-01,\n,,\n" + CLEAN,
    "numbered header above": "X1,X2,Y\n" + CLEAN,
    "groups above": "Payment,,Outcome\n" + CLEAN,
    "units below": "amount,city,fraud\n(EUR),,(flag)\n" + BODY,
    "one unit below": "amount,city,fraud\n$,,-\n" + BODY,
    "empty rows": "\n" + CLEAN.replace("0\n2", '0\n,,\n\n  \n"","",""\n2') + ",,\n\n",
    "header again": CLEAN.replace("0\n2", "0\namount,city,fraud\n2"),
    "joined files": CLEAN.replace("0\n2", '0\n\ufeff"amount","city","fraud"\n2'),
    "sqlcmd": "amount,city,fraud\n------,----,-----\n" + BODY + "\n(3 rows affected)\n",
    "psql": " amount | city | fraud\n---+---+---\n" + BODY.replace(",", " | ") + "(3 rows)\n",
    "total": CLEAN + "Total,,1\n",
    "delimiter ends every line": CLEAN.replace("\n", ",\n"),
    "delimiter ends data lines": "amount,city,fraud\n" + BODY.replace("\n", ",\n"),
    "delimiter ends the header": "amount,city,fraud,\n" + BODY,
    "index": ",amount,city,fraud\n0,1.5,Köln,0\n1,20,Paris,1\n2,3.25,Paris,0\n",
    "index named by pandas": "Unnamed: 0,amount,city,fraud\n0,1.5,Köln,0\n1,20,Paris,1\n2,3.25,Paris,0\n",
    "row names of R": "amount,city,fraud\n1,1.5,Köln,0\n2,20,Paris,1\n3,3.25,Paris,0\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    assert values(write(tmp_path / "t.csv", FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1\n2\n", {"x": [1, 2]}),
        ("Title\n\nX1,X2\na,b\n1,2\n", {"a": [1], "b": [2]}),
        ("X0,X1,X2\n,a,b\n0,1,2\n", {"a": [1], "b": [2]}),
        ("id,Money,\n,in,out\n7,1,2\n", {"id": [7], "in": [1], "out": [2]}),
        ("0,1,2\n0,1,2\n1,0,2\n", {"0": [0, 1], "1": [1, 0], "2": [2, 2]}),
        ("0,1,y\n0,1,1\n1,0,0\n", {"0": [0, 1], "1": [1, 0], "y": [1, 0]}),
        ("Payments, all\n\namount, net\tn\n1,5\t2\n", {"amount, net": [1.5], "n": [2]}),
        ("FEA1,ORC\n1,2\n", {"FEA1": [1], "ORC": [2]}),
        ("a,b\n", {"a": [], "b": []}),
        ("a,b\nx,y\nz,y\n", {"a": ["x", "z"], "b": ["y", "y"]}),
        ("a,b\n,\n1,\n", {"a": [1], "b": [None]}),
        ("a,b,c,d\n1,,,\n", {"a": [1], "b": [None], "c": [None], "d": [None]}),
        ("0,1,y\n0.5,2,1\n0.25,3,0\n", {"0": [0.5, 0.25], "1": [2, 3], "y": [1, 0]}),
        ("id,2024,2025\n1,5,6\n2,7,8\n", {"id": [1, 2], "2024": [5, 7], "2025": [6, 8]}),
        ("distance, km;x\n1,5;a\n2,5;b\n", {"distance, km": [1.5, 2.5], "x": ["a", "b"]}),
        ('a,"b\nc"\n1,"x\r\ny, ""z"""\n', {"a": [1], "b\nc": ['x\r\ny, "z"']}),
        ('a,b\n1,"say \\"x\\", y"\n', {"a": [1], "b": ['say "x", y']}),
        ('a,b\n1,"C:\\"\n2,5" nail\n', {"a": [1, 2], "b": ["C:\\", '5" nail']}),
        ("shop,n\nShell,1\nEsso,2\nTotal,3\n", {"shop": ["Shell", "Esso", "Total"], "n": [1, 2, 3]}),
        ("a,a,A,a_2\n1,2,3,4\n", {"a": [1], "a_3": [2], "A": [3], "a_2": [4]}),
        ("select,金额,[a],it's\n1,2,3,4\n", {"select": [1], "金额": [2], "[a]": [3], "it's": [4]}),
    ],
)
def test_look_alikes_lose_nothing(tmp_path, text, expected):
    assert values(write(tmp_path / "t.csv", text)) == expected


def test_skipped_rows_and_a_guessed_code_page_are_reported(tmp_path, caplog):
    opened(write(tmp_path / "t.csv", "Report\n" + CLEAN, "cp1252"))
    assert "row 1 is skipped" in caplog.text
    assert "Köln" in caplog.text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": CLEAN + CLEAN}, "repeat the column names are skipped (1)"),
        ({"a.csv": CLEAN.replace(",", "^")}, "just one column"),
        ({"a.csv": CLEAN, "b.txt": CLEAN}, "not b.txt"),
        ({"a.csv": CLEAN, "b.csv": CLEAN.replace(",", "|")}, "b.csv has another delimiter"),
        ({"a.csv": CLEAN, "../other/b.csv": CLEAN}, "link to a folder"),
    ],
)
def test_what_may_lose_rows_or_columns_is_reported(tmp_path, caplog, files, message):
    for name, text in files.items():
        write(tmp_path / "in" / name, text)
    (tmp_path / "in/link").symlink_to(tmp_path / "other")
    opened(tmp_path / "in")
    assert message in caplog.text


def test_a_name_as_it_is_typed_finds_the_column_that_looks_the_same(tmp_path):
    path = write(tmp_path / "t.csv", "pai\u0301s,zip\u00a0code,a\u00a0b\n1,2,3\n")
    assert values(path, text=["país", "zip code"]) == {"país": ["1"], "zip code": ["2"], "a\u00a0b": [3]}


def test_a_json_number_is_never_taken_for_thousands(tmp_path):
    assert values(write(tmp_path / "t.jsonl", '{"a": 1.234, "b": "1,5"}')) == {"a": [1.234], "b": [1.5]}


def test_flags_settle_the_layout(tmp_path):
    path = write(tmp_path / "t.csv", "a:b\nгород:сумма\nМосква:5\n", "cp1251")
    with pytest.raises(InputError, match="--encoding.*cp1251"):
        opened(path)
    assert values(path, encoding="cp1251", delimiter=":", header_row=2) == {"город": ["Москва"], "сумма": [5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "does not begin with a row of column names"),
        (CLEAN + "city,amount,fraud\nLyon,4,0\n", "names in another order"),
        ("<html><table>", "is HTML or XML"),
        ('[\n {"a": 1}\n]', "is one JSON array"),
        (b"ARROW1\0\0", "is a Feather file"),
        (CLEAN + "4,Lyon\n", "3 columns, but row 5 has 2"),
        (CLEAN + "4,Lyon,0,9\n", "3 columns, but row 5 has 4"),
        ('a,b\n1,"x\n2,y\n3,z\n', "a quote is never closed"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (CLEAN.encode() + b"4,\xff,0\n", "not valid utf-8 near line 5"),
        (CLEAN + "\0\0\0", "NUL character in line 5"),
        ("," * limits.MOST_COLUMNS + "a\n", "over the limit of 10,000"),
        ("a,b\n1," + "x" * (limits.MOST_CELL_BYTES + 1), "over the limit of 1 MiB"),
        ("a,b\n" + "1,x\n" * 500 + "1," + "x" * (limits.MOST_CELL_BYTES + 1), "over the limit of 1 MiB"),
        (gzip.compress(b"a" * 40_000_000, 1), "over the limit of 16 MiB"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value)[:30],  # gzip holds the time
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        opened(write(tmp_path / "bad.csv", content))


def test_two_stray_quotes_that_swallow_rows_draw_a_warning(tmp_path, caplog):
    opened(write(tmp_path / "t.csv", 'a,b,c\n1,"x,1\n2,y,2\n3,z",3\n'))
    assert "stray quote" in caplog.text


@pytest.mark.parametrize("chunk", [37, 64, 101])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_pieces_may_end_anywhere(tmp_path, monkeypatch, chunk, line_end):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", chunk)
    cells = [f'é{row}{line_end}"x",{line_end}y' if row % 3 else '5" é' for row in range(60)]
    quoted = ['"' + cell.replace('"', '""') + '"' if line_end in cell else cell for cell in cells]
    text = f"n,x{line_end}" + "".join(f"{row},{cell}{line_end}" for row, cell in enumerate(quoted))
    assert values(write(tmp_path / "t.csv", text)) == {"n": list(range(60)), "x": cells}


def test_a_folder_or_a_pattern_is_one_table(tmp_path):
    write(tmp_path / "in/day=1/a.csv", "amount,city,fraud\n1.5,Köln,0\n")
    write(tmp_path / "in/day=2/b.csv.gz", gzip.compress(b"fraud;amount;city\n1;20;Paris\n0;3.25;Paris\n"))
    for name in ("_SUCCESS", "README.txt", ".a.csv.crc"):
        write(tmp_path / "in" / name, "no data")
    write(tmp_path / "in/day=2/empty.csv", "")
    assert values(tmp_path / "in") == values(tmp_path / "in/*/*.csv*") == EXPECTED | {"day": [1, 2, 2]}
    write(tmp_path / "in/day=2/c.csv", "amount,town,fraud\n1,x,0\n")
    with pytest.raises(InputError, match="c.csv.*different columns.*'city'"):
        opened(tmp_path / "in")


@pytest.mark.parametrize(
    ("address", "message"),
    [("sales.cvs", "Did you mean 'sales.csv'"), ("empty", "holds no data files"), ("x*.csv", "no file or folder")],
)
def test_a_wrong_path_is_explained(tmp_path, address, message):
    write(tmp_path / "sales.csv", CLEAN)
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match=message):
        opened(tmp_path / address)


def test_json_lines_may_vary_in_keys_and_types(tmp_path):
    text = '{"a": 1, "card": {"age": 2.5}, "tags": ["x"], "zip": "01"}\n\n{"zip": "02", "a": "2", "ok": true}\n'
    table = opened(write(tmp_path / "t.jsonl", text))
    assert values(tmp_path / "t.jsonl") == {
        "a": [1, 2],
        "card.age": [2.5, None],
        "zip": ["01", "02"],
        "ok": [None, True],
    }
    assert table.columns["card.age"].path == ("card", "age")
    assert list(table.skipped) == ["tags"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1}\n{"a": ', "Line 2 of .*t.jsonl is not valid JSON"),
        ("[1]\n", "not a JSON object"),
        ('{"a": 1}\n{"a": {"b": 1}}\n', "'a' holds an object or a list in some lines"),
        ('{"a":' * 40 + "1" + "}" * 40, "nested deeper"),
        ('{"a":' * 9000 + "1" + "}" * 9000, "nested deeper"),
        ('{"a": "\\ud800"}', "half of a Unicode character"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_lines(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        opened(write(tmp_path / "t.jsonl", text))


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def test_a_workbook_with_a_title_a_margin_and_a_sheet_of_notes(tmp_path):
    moments = [datetime(2025, 2, 1, 18, 47, 3), datetime(2025, 2, 2)]
    rows = [["Report"], [], ["", "amount", "when", "zip", "ok"], ["", 1.234, moments[0], "01", True]]
    rows += [[], ["", 20, moments[1], "02", False]]
    path = workbook(tmp_path / "t.xlsx", notes=[["Read me"]], data=rows)
    assert values(path) == {"amount": [1.234, 20], "when": moments, "zip": ["01", "02"], "ok": [True, False]}


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "t.xlsx", june=[["a", "b"], [1, 2]], july=[["a", "c"], [3, 4]])
    with pytest.raises(InputError, match="'june', 'july'.*--sheet"):
        opened(path)
    assert values(path, sheet="july") == {"a": [3], "c": [4]}
    assert list(open_table(path, ReadSettings(), needed=["c"]).columns) == ["a", "c"]


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "a")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        opened(tmp_path / "t.xlsx")
