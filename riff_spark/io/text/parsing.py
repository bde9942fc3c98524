"""Typed values from text. A cell's value depends on that cell and the column's reading, never on other rows."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column, ColumnType, TextReading
from riff_spark.errors import InputError
from riff_spark.io.text import numbers, times
from riff_spark.io.text.cleaning import NO_WORDS, YES_WORDS, cleaned, unwrapped

ARROW_TYPES: dict[ColumnType, pa.DataType] = {
    "integer": pa.int64(),
    "double": pa.float64(),
    "decimal": pa.float64(),
    "float": pa.float32(),
    "boolean": pa.bool_(),
    "string": pa.string(),
    "date": pa.date32(),
    "timestamp": times.INSTANT,
    "timestamp_ntz": times.NAIVE,
}


def parse(cells: pa.Array, column: Column, zone: str, serials: bool = False) -> pa.Array:
    """Raises for a cell that is neither missing nor a value of the column's type. Wall clocks are in `zone`."""
    reading = column.reading or TextReading()
    if column.type in NUMBER_TYPES and (plain := _plain_numbers(cells, column, reading)) is not None:
        return plain
    encoded = cells.dictionary_encode()
    texts = cleaned(encoded.dictionary, reading, stays_text=column.type == "string")
    if column.type in NUMBER_TYPES | TIME_TYPES and (bare := unwrapped(texts)) is not texts:
        texts = cleaned(bare, reading, stays_text=False)
    if serials:
        texts = times.without_serials(texts)
    values = _values(texts, column, reading, zone)
    if values.null_count > texts.null_count:
        misfit = texts.filter(pc.and_(texts.is_valid(), values.is_null()))[0].as_py()
        raise InputError(repr(misfit[:40]).join(misfit_message(column)))
    return values.take(encoded.indices)


def missing_values(column: Column) -> pa.Array:
    """The numbers or times that the column's own spellings of a missing value stand for: -999 is also -999.0."""
    reading, found = column.reading or TextReading(), []
    plain = column.model_copy(update={"reading": reading.model_copy(update={"missing": ()})})
    for word in reading.missing if column.type in NUMBER_TYPES | TIME_TYPES else ():
        with suppress(InputError):
            found.append(parse(pa.array([word.removesuffix(".0")]), plain, column.zone or "UTC"))
    return pa.chunked_array(found, ARROW_TYPES[column.type]).combine_chunks().drop_null()


def misfit_message(column: Column) -> tuple[str, str]:
    """The words before and after the value."""
    fix = "Mend the value, or see --missing, --decimal and --date-order."
    return f"Column {column.name!r} holds ", f", which cannot be read as {column.type}. {fix}"


def _values(texts: pa.Array, column: Column, reading: TextReading, zone: str) -> pa.Array:
    if column.type in NUMBER_TYPES:
        plain = _plain_numbers(texts, column, reading)
        return _numbers(texts, column, reading) if plain is None else plain
    if column.type == "boolean":
        return _booleans(texts)
    if column.type == "string":
        no, yes = reading.words or (None, None)
        return pc.coalesce(pc.if_else(_booleans(texts), yes, no), texts) if reading.words else texts
    return _times(texts, column, reading, zone)


def _plain_numbers(cells: pa.Array, column: Column, reading: TextReading) -> pa.Array | None:
    values = None if reading.missing or reading.unit else numbers.plain_numbers(cells)
    if values is None or (values.type != pa.int64() and (column.type == "integer" or reading.decimal == ",")):
        return None
    return values if values.type == ARROW_TYPES[column.type] else cells.cast(ARROW_TYPES[column.type])


def _numbers(texts: pa.Array, column: Column, reading: TextReading) -> pa.Array:
    texts = numbers.without_unit(texts, reading.unit)
    if reading.decimal is None:  # with no mark settled, a comma could mean either
        texts = pc.if_else(pc.match_substring(texts, ","), None, texts)
    normal = numbers.normal_numbers(texts, reading.decimal or ".")
    if column.type == "integer":
        whole = pc.if_else(pc.match_substring_regex(normal, "^-?[0-9]{1,38}$"), normal, None).cast(pa.decimal128(38))
        limit = pa.scalar(2**63 - 1).cast(pa.decimal128(38))
        normal = pc.if_else(pc.less_equal(pc.abs(whole), limit), normal, None)
    return normal.cast(ARROW_TYPES[column.type])


def _booleans(texts: pa.Array) -> pa.Array:
    places = pc.index_in(pc.ascii_lower(texts), pa.array(YES_WORDS + NO_WORDS))
    return pc.less(places, len(YES_WORDS))


def _times(texts: pa.Array, column: Column, reading: TextReading, zone: str) -> pa.Array:
    moments = times.plain_moments(texts) or times.WrittenTimes(texts).moments(reading.date_order)
    valid = moments.valid & ~moments.has_clock if column.type == "date" else moments.valid
    values = pa.array(moments.micros, times.NAIVE, mask=np.logical_not(valid))
    if column.type == "timestamp":
        return pc.if_else(moments.zoned, values.cast(times.INSTANT), times.as_instants(values, zone))
    if column.type == "timestamp_ntz":
        return pc.if_else(moments.zoned, times.as_wall_clock(values.cast(times.INSTANT), zone), values)
    return values.cast(pa.date32())
