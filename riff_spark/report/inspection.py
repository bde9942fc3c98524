"""What `riff inspect` shows."""

from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import Column
from riff_spark.features.profile import Use
from riff_spark.report.console import print_table, say
from riff_spark.report.html import Page, Paragraph, Section, Table

if TYPE_CHECKING:
    from riff_spark.pipelines.inspect import Inspection

_EXAMPLE_WIDTH = 20
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_TYPES = {"string": "text", "timestamp_ntz": "local time"}


def print_inspection(found: "Inspection") -> None:
    columns = _columns_table(found)
    say(f"{_headline(found)}\n")
    print_table(columns.headers, columns.rows, columns.text_columns)
    if found.table.skipped:
        say("\nNot read:")
    for name, reason in found.table.skipped.items():
        say(f"  {name}: {reason}")
    if found.keys:
        say(f"\n{_keys(found)}")
    if note := _sample_note(found):
        say(f"\n{note}")


def inspection_page(found: "Inspection") -> Page:
    skipped = [Paragraph(f"{name}: {reason}") for name, reason in found.table.skipped.items()]
    sections = [
        Section("Columns", [_columns_table(found), *[Paragraph(_keys(found))] * bool(found.keys)]),
        Section("Not read", skipped),
    ]
    return Page("Inspection", _headline(found), "neutral", sections, _sample_note(found))


def _headline(found: "Inspection") -> str:
    table, source = found.table, found.table.source
    form = [source.kind, table.stored.facts.description if table.stored else None]
    form.append(None if source.version is None else f"version {source.version}")
    return f"{found.rows:,} rows, {len(table.columns) + len(table.skipped):,} columns ({', '.join(filter(None, form))})"


def _columns_table(found: "Inspection") -> Table:
    lines = [
        (name, _read_as(column), f"{found.missing.get(name, 0):,}", _examples(column, found), _use(found.uses[name]))
        for name, column in found.columns.items()
    ]
    return Table(["Column", "Read as", "Missing", "Values", "Used"], lines, text_columns=(0, 1, 3, 4))


def _keys(found: "Inspection") -> str:
    return f"Keys for --history auto: {', '.join(found.keys)}"


def _sample_note(found: "Inspection") -> str:
    rows = len(found.sample)
    return f"Categories and uses are judged from a sample of {rows:,} rows." if rows < found.rows else ""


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


def _examples(column: Column, found: "Inspection") -> str:
    name, ranges, sample = column.name, found.ranges, found.sample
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
