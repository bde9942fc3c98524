"""What readers.py does in process, as Spark expressions."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import Column as Expression
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as sql_types

from riff_spark.columns import ColumnType, TextReading
from riff_spark.io.limits import MOST_NESTING, too_deep
from riff_spark.io.schema.fields import Leaf
from riff_spark.io.schema.readers import LARGEST_WHOLE, WHOLE_WITH_POINT, Reader
from riff_spark.io.text.cleaning import ESCAPED_FORMULA, NO_WORDS, SPACES, YES_WORDS, missing_spellings
from riff_spark.io.text.parsing import misfit_message, parse

_SQL_TYPES = {"integer": "bigint", "timestamp": "timestamp_ltz"}
_COLUMN_TYPES: list[tuple[Any, ColumnType]] = [
    (sql_types.IntegralType, "integer"),
    (sql_types.DoubleType, "double"),
    (sql_types.FloatType, "float"),
    (sql_types.DecimalType, "decimal"),
    (sql_types.BooleanType, "boolean"),
    ((sql_types.StringType, sql_types.VarcharType, sql_types.CharType, sql_types.NullType), "string"),
    (sql_types.DateType, "date"),
    (sql_types.TimestampType, "timestamp"),
    (sql_types.TimestampNTZType, "timestamp_ntz"),
]


def spark_leaves(frame: DataFrame, names: list[str]) -> list[Leaf]:
    def walk(position: int, path: tuple[str, ...], kind: sql_types.DataType) -> Iterator[Leaf]:
        if len(path) > MOST_NESTING:
            raise too_deep(f"Column {path[0]!r}")
        if isinstance(kind, sql_types.StructType) and kind.fields:
            for field in kind:
                yield from walk(position, (*path, field.name), field.dataType)
            return
        usable = next((name for classes, name in _COLUMN_TYPES if isinstance(kind, classes)), None)
        digits = (kind.precision, kind.scale) if isinstance(kind, sql_types.DecimalType) else None
        yield Leaf(position, path, usable, kind.typeName(), digits, isinstance(kind, sql_types.NullType))

    kinds = [field.dataType for field in frame.schema]
    return [leaf for position, name in enumerate(names) for leaf in walk(position, (name,), kinds[position])]


def column_named(name: str) -> Expression:
    return F.col("`" + name.replace("`", "``") + "`")


def wall_clock(micros: Expression) -> Expression:
    """The time this long after 1970 began. A cast would involve the session's time zone."""
    return F.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'") + F.expr("INTERVAL '0.000001' SECOND") * micros


def stored_values(frame: DataFrame, leaves: list[Leaf]) -> list[Expression]:
    names, expressions = frame.columns, []
    for leaf in leaves:
        values = column_named(names[leaf.position])
        for name in leaf.path[1:]:
            values = values.getField(name)
        # The cast drops a collation, under which equal strings could differ in their bytes.
        expressions.append(values.cast("string") if leaf.type == "string" else values)
    return expressions


def typed_values(frame: DataFrame, readers: list[Reader]) -> list[Expression]:
    return list(map(_typed, stored_values(frame, [reader.leaf for reader in readers]), readers))


def is_as_stored(reader: Reader) -> bool:
    """Whether a whole column is read with no change."""
    changes = reader.parses or reader.code_width is not None or len(reader.missing)
    return len(reader.leaf.path) == 1 and reader.leaf.type == reader.column.type and not changes


def _typed(values: Expression, reader: Reader) -> Expression:
    kind, width = reader.column.type, reader.code_width
    sql_type = _SQL_TYPES.get(kind, kind)
    values = _converted(values, reader, sql_type)
    if width is not None:
        values = F.regexp_replace(values, WHOLE_WITH_POINT, "$1")
    if width:
        values = F.when(values.rlike(rf"^[0-9]{{1,{width}}}\z"), F.lpad(values, width, "0")).otherwise(values)
    if not len(reader.missing):
        return values
    compared = "double" if kind == "decimal" else sql_type
    missing = [F.lit(word).cast(compared) for word in reader.missing.cast(pa.string()).to_pylist()]
    return F.when(~values.cast(compared).isin(*missing), values)


def _as_text(values: Expression, stored: ColumnType | None) -> Expression:
    if stored not in ("double", "float"):
        return values.cast("string")
    is_whole = (values == F.rint(values)) & (F.abs(values) < LARGEST_WHOLE)
    return F.when(is_whole, values.cast("bigint").cast("string")).when(~F.isnan(values), values.cast("string"))


def _converted(values: Expression, reader: Reader, sql_type: str) -> Expression:
    stored, kind = reader.leaf.type, reader.column.type
    if reader.leaf.empty and stored != kind:
        return F.lit(None).cast(sql_type)
    if reader.parses:
        return _parsed(_as_text(values, stored), reader, sql_type)
    if stored == kind:
        return values
    if stored == "timestamp":
        return F.convert_timezone(F.lit("UTC"), F.lit(reader.zone), wall_clock(F.unix_micros(values))).cast(sql_type)
    if kind == "timestamp":
        clock = values.cast("timestamp_ntz")
        seconds = F.date_part(F.lit("SECONDS"), clock)
        parts = (F.year(clock), F.month(clock), F.dayofmonth(clock), F.hour(clock), F.minute(clock), seconds)
        return F.make_timestamp_ltz(*parts, F.lit(reader.zone))
    if kind == "string":
        return _as_text(values, stored)
    return F.when(~F.isnan(values), values != 0) if kind == "boolean" else values.cast(sql_type)


def _parsed(cells: Expression, reader: Reader, sql_type: str) -> Expression:
    column, reading = reader.column, reader.column.reading or TextReading()
    if column.type not in ("string", "boolean") and not reader.plain:
        return _in_plain_spelling(reader)(cells).cast(sql_type)
    if reader.tidy and column.type != "boolean" and not reading.words:
        return cells.cast(sql_type)
    text = F.btrim(cells, F.lit(SPACES))
    if column.type == "string":
        text = F.when(cells.contains("'"), F.regexp_replace(text, ESCAPED_FORMULA, "$1")).otherwise(text)
    present = ~text.isin(missing_spellings(reading, stays_text=column.type == "string"))
    if column.type == "boolean":
        before, after = misfit_message(column)
        misfit = F.raise_error(F.concat(F.lit(before + "'"), text, F.lit("'" + after)))
        return F.when(present, _answer(text, False, True).otherwise(misfit))
    if column.type == "string" and reading.words:
        return F.when(present, _answer(text, *reading.words).otherwise(text))
    return F.when(present, text.cast(sql_type))


def _answer(text: Expression, no: object, yes: object) -> Expression:
    return F.when(F.lower(text).isin(*YES_WORDS), F.lit(yes)).when(F.lower(text).isin(*NO_WORDS), F.lit(no))


def _in_plain_spelling(reader: Reader) -> Any:
    """One parser serves both engines. Its results return as text, which passes through pandas unchanged."""
    column, zone, serials = reader.column, reader.zone, reader.serials

    def respell(cells):  # type: ignore[no-untyped-def]  # Spark would take annotations for the kind of function
        texts = pa.chunked_array([pa.array(cells, pa.string(), from_pandas=True)]).combine_chunks()
        return parse(texts, column, zone, serials).cast(pa.string()).to_pandas()

    return F.pandas_udf(respell, sql_types.StringType())  # type: ignore[call-overload]
