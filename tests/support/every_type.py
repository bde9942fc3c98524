"""A table with a column of every pandas and Arrow type, awkward values in each, and the forms it may be stored in."""

import json
import math
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import xlsxwriter
from pyarrow import csv, parquet

from tests.support.tables import write

_ROWS = 200
_CLOCKS = [datetime(2025, 3, 9, 0, 0), datetime(2025, 3, 12, 6, 30, 1), datetime(2025, 3, 13, 23, 59, 59)]
_INSTANTS = [clock.replace(tzinfo=UTC) for clock in _CLOCKS]
_DAYS = [clock.date() for clock in _CLOCKS]
_DECIMALS = [Decimal("-0.10"), Decimal("0.30"), Decimal("1234.50")]

COLUMNS = {
    **{f"int{n}": (f"int{n}", [-(2 ** (n - 1)), 0, 2 ** (n - 1) - 1]) for n in (8, 16, 32, 64)},
    **{f"uint{n}": (f"uint{n}", [0, 7, 2**n - 1]) for n in (8, 16, 32, 64)},
    "half": (pa.float16(), [np.float16(each) for each in (0.1, 0.2, 0.3)]),
    "single": (pa.float32(), [0.1, 0.2, 0.3]),
    "double": (pa.float64(), [0.1, 0.1 + 0.2, 1.234]),
    "extremes": (pa.float64(), [-1e300, 1e-300, 1e22]),
    "infinite": (pa.float64(), [-math.inf, 0.5, 2, math.inf]),
    "whole_double": (pa.float64(), [-0.0, 1.0, 1e6]),
    "decimal128": (pa.decimal128(10, 2), _DECIMALS),
    "decimal256": (pa.decimal256(50, 2), _DECIMALS),
    "boolean": (pa.bool_(), [True, False]),
    "date32": (pa.date32(), _DAYS),
    "date64": (pa.date64(), _DAYS),
    **{f"clock_{unit}": (pa.timestamp(unit), _CLOCKS) for unit in ("s", "ms", "us", "ns")},
    "utc": (pa.timestamp("us", "UTC"), _INSTANTS),
    "new_york": (pa.timestamp("ms", "America/New_York"), _INSTANTS),
    "marks": (pa.string(), ["LAN\\bo", 'a "big", one', "it's\n%_", "=1+1"]),
    "letters": (pa.large_string(), ["İzmir", "straße", "東京", "😀"]),
    "view": (pa.string_view(), ["de", "DE", "De"]),
    "countries": (pa.string(), ["NA", "DE", "NO"]),
    "answers": (pa.string(), ["Yes", "No"]),
    "padded": (pa.string(), ["0742", "5411", "7995"]),
    "digits": (pa.string(), ["742", "5411", "79950"]),
    "terminals": (pa.string(), ["12E3", "120E2", "45E7"]),
    "phones": (pa.string(), ["+4915550100", "4915550100", "+15550100"]),
    "amounts_as_text": (pa.string(), ["0.5", "12.25", "900"]),
    "times_as_text": (pa.string(), [clock.isoformat() for clock in _CLOCKS]),
    "truths_as_text": (pa.string(), ["true", "false"]),
    "null_words": (pa.string(), ["Null", "None", "nan", "Li"]),
    "spaces": (pa.string(), ["", " a", "a"]),
    "dictionary": (pa.dictionary(pa.int8(), pa.string()), ["web", "pos", "atm"]),
    "coded": (pa.dictionary(pa.int8(), pa.int64()), [742, 5411, 7995]),
    "runs": (pa.run_end_encoded(pa.int32(), pa.int64()), [1, 2, 3]),
    "struct": (pa.struct([("age", pa.int64())]), [{"age": 1}, {"age": 20}, {"age": 300}]),
}
# Rules cannot test these as they are, but they must not stand in the way.
BYSTANDERS = {
    "nothing": (pa.null(), None),
    "bytes": (pa.binary(), b"a"),
    "key": (pa.binary(16), b"0123456789abcdef"),
    "list": (pa.list_(pa.int64()), [1]),
    "map": (pa.map_(pa.string(), pa.int64()), [("a", 1)]),
    "wait": (pa.duration("s"), timedelta(seconds=5)),
    "time": (pa.time64("us"), time(18, 47)),
}


def every_type(seed):
    """About half of the columns have gaps, which make floats of pandas' integers."""
    random = np.random.default_rng(seed)
    arrays = {"row": pa.array(range(_ROWS)), "fraud": pa.array(random.random(_ROWS) < 0.3)}
    for name, (kind, values) in COLUMNS.items():
        choices = [*values, None][: len(values) + random.integers(2)]
        arrays[name] = _array([choices[at] for at in random.integers(len(choices), size=_ROWS)], kind)
    return pa.table(arrays | {name: pa.array([cell] * _ROWS, kind) for name, (kind, cell) in BYSTANDERS.items()})


def _array(cells, kind):
    if isinstance(kind, pa.DictionaryType):
        return pa.array(cells, kind.value_type).dictionary_encode().cast(kind)
    return pa.array(cells, kind)


def stored_forms(table, folder):
    """By name: a path or a table in memory."""
    plain = for_databases(table)
    # Python has no float32, and 0.2 widened to a double is another number.
    rows = _with(plain, "single", plain["single"].cast(pa.string()).cast(pa.float64()))
    flat = plain.drop_columns(["list", "map"]).flatten()
    storable = _with(table, "runs", plain["runs"])
    if int(pa.__version__.split(".")[0]) < 21:  # its Parquet writer knows no string views
        storable = _with(storable, "view", plain["view"])
    parquet.write_table(storable, folder / "t.parquet")
    csv.write_csv(flat, folder / "arrow.csv")
    flat.to_pandas().to_csv(folder / "pandas.csv", index=False)
    write(folder / "t.jsonl", "".join(json.dumps(row, default=str) + "\n" for row in rows.to_pylist()))
    _write_workbook(rows.drop_columns(["list", "map"]).flatten(), folder / "t.xlsx")
    frames = {"numpy": plain.to_pandas(), "nullable": plain.to_pandas().convert_dtypes()}
    frames |= {
        "objects": pd.DataFrame(rows.to_pylist(), dtype=object),
        "backed": plain.to_pandas(types_mapper=pd.ArrowDtype),
    }
    return {"arrow": table} | {path.name: path for path in sorted(folder.iterdir())} | frames


def for_databases(table):
    """Without the layouts that only Arrow has."""
    kinds = {"half": pa.float32(), "view": pa.string(), "runs": pa.int64(), "decimal256": pa.decimal128(38, 2)}
    for name, kind in kinds.items():
        values = [value if value is None or name != "half" else float(value) for value in table[name].to_pylist()]
        table = _with(table, name, pa.array(values, kind))
    return table


def _with(table, name, values):
    return table.set_column(table.column_names.index(name), name, values)


def _write_workbook(table, path):
    def cell(value):
        is_zoned = isinstance(value, datetime) and value.tzinfo
        return str(value) if is_zoned or isinstance(value, bytes) or value in (math.inf, -math.inf) else value

    with xlsxwriter.Workbook(
        path, {"default_date_format": "yyyy-mm-dd hh:mm:ss", "strings_to_formulas": False}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, table.column_names)
        for number, row in enumerate(table.to_pylist(), 1):
            sheet.write_row(number, 0, list(map(cell, row.values())))
