"""What `riff inspect` prints."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import Column
from riff_spark.features.profile import Use
from riff_spark.report.console import print_table, say

_EXAMPLE_WIDTH = 20
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_TYPES = {"string": "text", "timestamp_ntz": "local time"}


def print_columns(
    columns: Mapping[str, Column],
    uses: Mapping[str, Use],
    missing: Mapping[str, int],
    ranges: pa.Table,
    sample: pa.Table,
    skipped: Mapping[str, str],
) -> None:
    lines = [
        (name, _read_as(column), f"{missing.get(name, 0):,}", _examples(column, ranges, sample), _use(uses[name]))
        for name, column in columns.items()
    ]
    print_table(["Column", "Read as", "Missing", "Values", "Used"], lines, text_columns=(0, 1, 3, 4))
    if skipped:
        say("\nNot read:")
    for name, reason in skipped.items():
        say(f"  {name}: {reason}")


def _read_as(column: Column) -> str:
    notes = [_TYPES.get(column.type, column.type), column.zone]
    if reading := column.reading:
        notes += [
            "decimal comma" if reading.decimal == "," and column.type != "integer" else None,
            _ORDERS.get(reading.date_order or ""),
            reading.unit and f"in {reading.unit}",
            *(f"{word} is a value" for word in reading.literal),
        ]
    return ", ".join(filter(None, notes))


def _examples(column: Column, ranges: pa.Table, sample: pa.Table) -> str:
    name = column.name
    if name not in ranges.column_names or ranges[name].null_count:
        return ""
    if ranges[name].type not in (pa.string(), pa.bool_()):
        ends = ranges[name].cast(pa.timestamp("us", column.zone)) if column.zone else ranges[name]
        return " to ".join(dict.fromkeys(map(_short, ends)))
    tally = pc.value_counts(sample[name].drop_null().cast(pa.string())).to_pylist()
    commonest = [value for _, value in sorted((-each["counts"], each["values"]) for each in tally)]
    return ", ".join(map(_cut, commonest[:3])) + (", ..." if len(commonest) > 3 else "")


def _short(value: pa.Scalar) -> str:
    if pa.types.is_floating(value.type):
        return f"{value.as_py():.7g}"
    text: str = value.cast(pa.string()).as_py()
    return text[: len("2025-12-31 23:59")] if pa.types.is_timestamp(value.type) else text


def _cut(text: str) -> str:
    text = text.replace("\n", "\\n")
    return text if len(text) <= _EXAMPLE_WIDTH else text[: _EXAMPLE_WIDTH - 3] + "..."


def _use(use: Use) -> str:
    verdict = {"unused": "no", "time": "yes", "number": "yes, as a number", "category": "yes, as categories"}[use.kind]
    return f"{verdict}: {use.reason}" if use.reason else verdict
