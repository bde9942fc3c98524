"""Local files and in-memory tables as DataFrames."""

import re
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from riff_spark.engines.compat import sent
from riff_spark.engines.session import runs_here, temporary_folder
from riff_spark.io.files import FileReader, conformed
from riff_spark.io.formats.parquet import parquet_schema
from riff_spark.io.locations import Files
from riff_spark.io.schema.fields import arrow_leaves, own_zone, portable_type, portable_values
from riff_spark.io.schema.stored import FileFacts, Source, Stored
from riff_spark.io.spark.readers import column_named, spark_leaves, wall_clock

_STAGED_CELLS = 4_000_000  # a file, and so a task


def spark_path(path: str | Path) -> str:
    """A local path as Spark must be told it, since its default file system may be another."""
    text = Path(path).as_posix()
    return text if text.startswith("/Volumes/") else "dbfs:" + text[5:] if text.startswith("/dbfs/") else f"file:{text}"


def without_patterns(path: str) -> str:
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)


def sees(session: SparkSession, path: str | Path) -> bool:
    """Whether the session's tasks are sure to find this process's file under its path."""
    return runs_here(session) or not spark_path(path).startswith("file:")


def as_frame(session: SparkSession, table: pa.Table) -> DataFrame:
    """The columns are named c0, c1..."""
    table = table.rename_columns([f"c{place}" for place in range(table.num_columns)])
    if not runs_here(session):
        table = _portable(table)
        return sent(session, table, _spark_schema(table.schema))
    # Spark plans and scans a file much faster than rows that are part of the query.
    step = max(1, _STAGED_CELLS // table.num_columns)
    folder, _ = _stage(table.slice(start, step) for start in range(0, max(len(table), 1), step))
    return _read(session, folder, _portable(table[:0]).schema)


def staged(session: SparkSession, reader: FileReader, source: Source, schema: pa.Schema | None = None) -> Stored:
    """Stream the files into temporary Parquet, so that one parser serves both engines and the driver holds a piece."""
    pieces = reader.pieces() if schema is None else (conformed(piece, schema) for piece in reader.pieces())
    folder, schemas = _stage(pieces)
    empty = reader.common_schema(schemas).empty_table().select([f"c{place}" for place in range(len(reader.names))])
    leaves = [replace(leaf, empty=False) for leaf in arrow_leaves(empty.rename_columns(reader.names))]
    facts = replace(reader.facts, lossy=reader.facts.lossy or source.kind == "parquet")
    all_text = all(each == empty.schema for each in schemas) and set(empty.schema.types) == {pa.string()}
    flat_files = tuple(sorted(folder.iterdir())) if all_text and runs_here(session) else ()
    return Stored(_read(session, folder, _portable(empty).schema), reader.names, leaves, source, facts, flat_files)


def open_parquet(session: SparkSession, files: Files, reader: FileReader, source: Source) -> Stored:
    """Spark reads the files where they lie, unless they hold types or names that it cannot read."""
    schemas = [parquet_schema(path)[0] for path in files.paths]
    partitions = [list(files.partition_values(path)) for path in files.paths]
    keys = [key for key in partitions[0] if key not in schemas[0].names]
    names = [*schemas[0].names, *keys]
    alike = all(each.equals(schemas[0]) for each in schemas) and all(each == partitions[0] for each in partitions)
    nanos = [field for field in schemas[0] if pa.types.is_timestamp(field.type) and field.type.unit == "ns"]
    readable = all(_is_readable(field.type) or field in nanos for field in schemas[0])
    distinct = len({name.lower() for name in names}) == len(names) and all(names) and len(keys) == len(partitions[0])
    hidden = any(path.name.startswith(("_", ".")) or ":" in str(path)[2:] for path in files.paths)
    if not (alike and readable and distinct and not hidden and (not nanos or _reads_nanoseconds(session))):
        renamed = [_renamed(schema, reader, path) for schema, path in zip(schemas, files.paths, strict=True)]
        extra = [(stand_in, pa.string()) for each in partitions for stand_in in reader.stand_ins(each, files.root)]
        own = {name for schema in renamed for name in schema.names}
        common = reader.common_schema([*renamed, pa.schema({name: kind for name, kind in extra if name not in own})])
        return staged(session, reader, source, common)
    fields = [(field.name, pa.int64() if field in nanos else portable_type(field.type)) for field in schemas[0]]
    loader = session.read.schema(_spark_schema(pa.schema([*fields, *((key, pa.string()) for key in keys)])))
    if keys:
        loader = loader.option("basePath", spark_path(files.root))
    frame = loader.parquet(*(without_patterns(spark_path(path)) for path in files.paths))
    frame = frame.withColumns({field.name: _from_nanoseconds(field) for field in nanos}) if nanos else frame
    facts = FileFacts(partitions=tuple(keys), lossy=bool(nanos))
    is_flat = not keys and not nanos and not any(pa.types.is_nested(field.type) for field in schemas[0])
    flat_files = tuple(files.paths) if is_flat and runs_here(session) else ()
    zones: dict[tuple[str, ...], str | None] = {(field.name,): own_zone(field.type) for field in schemas[0]}
    leaves = [replace(leaf, zone=zones.get(leaf.path)) for leaf in spark_leaves(frame, names)]
    return Stored(frame, names, leaves, source, facts, flat_files)


def _renamed(schema: pa.Schema, reader: FileReader, path: Path) -> pa.Schema:
    return pa.schema(zip(reader.stand_ins(schema.names, path), schema.types, strict=True))


def _is_readable(kind: pa.DataType) -> bool:
    types = pa.types
    if types.is_nested(kind):
        return kind.num_fields > 0 and all(_is_readable(kind.field(place).type) for place in range(kind.num_fields))
    if types.is_dictionary(kind):
        return _is_readable(kind.value_type)
    if types.is_timestamp(kind):
        return bool(kind.unit != "ns")
    return types.is_integer(kind) or types.is_large_string(kind) or kind == portable_type(kind)


def _reads_nanoseconds(session: SparkSession) -> bool:
    """The setting only affects files that Spark would otherwise refuse. Serverless compute forbids it."""
    try:
        session.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    except PySparkException:
        return False
    return True


def _from_nanoseconds(field: pa.Field) -> Column:
    micros = F.call_function("div", column_named(field.name), F.lit(1000))
    return F.timestamp_micros(micros) if field.type.tz else wall_clock(micros)


def _stage(pieces: Iterable[pa.Table]) -> tuple[Path, list[pa.Schema]]:
    folder, schemas = Path(tempfile.mkdtemp(dir=temporary_folder())), []
    for number, piece in enumerate(pieces):
        schemas.append(piece.schema)
        # A column of no type is left out, and Spark fills it with nulls of the type that other pieces give it.
        typed = [field.name for field in piece.schema if field.type != pa.null()] or piece.column_names[:1]
        parquet.write_table(_portable(piece.select(typed)), folder / f"{number:06}.parquet", write_statistics=False)
    return folder, schemas


def _portable(table: pa.Table) -> pa.Table:
    return pa.table(list(map(portable_values, table.columns)), names=table.column_names)


def _read(session: SparkSession, folder: Path, schema: pa.Schema) -> DataFrame:
    return session.read.schema(_spark_schema(schema)).parquet(without_patterns(spark_path(folder)))


def _spark_schema(schema: pa.Schema) -> StructType:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)
