"""The one way in for tables, for every command and both engines."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pyarrow as pa

from riff_spark.base.dataflow import Rows
from riff_spark.columns import Column, ColumnType, TextReading
from riff_spark.engines.local import LocalRows
from riff_spark.engines.session import has_live_session, runs_here, spark_session
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError
from riff_spark.io.files import FileReader, bytes_in_memory
from riff_spark.io.frames import as_arrow, is_pandas, is_spark
from riff_spark.io.limits import check_width
from riff_spark.io.locations import Files, SparkLocation, locate
from riff_spark.io.schema.fields import Leaf, arrow_leaves, portable_type
from riff_spark.io.schema.planning import Request, plan_columns
from riff_spark.io.schema.readers import Reader, survey
from riff_spark.io.schema.stored import FileFacts, Source, Stored
from riff_spark.io.text.evidence import Evidence
from riff_spark.settings.reading import ReadSettings

__all__ = ["Source", "Table", "open_table"]

# In bytes of memory: above the first, `auto` is Spark; above the second, Spark's driver never holds the table.
LARGE_BYTES = 1 << 30
HELD_BYTES = 128 << 20
_HEAD_ROWS = 1000


@dataclass(frozen=True)
class Table:
    rows: Rows
    columns: dict[str, Column]
    skipped: dict[str, str]  # why each of the other columns cannot be used
    source: Source
    stored: Stored | None = field(default=None, repr=False)  # the input as it is, for writing it out again
    readers: Mapping[str, Reader] = field(default_factory=dict, repr=False)
    evidence: Mapping[str, Evidence] = field(default_factory=dict, repr=False)  # what a text file's cells look like


def open_table(
    data: Any,
    settings: ReadSettings,
    expected: Sequence[Column] = (),
    needed: Collection[str] | None = None,
    strict: bool = True,
    if_empty: Mapping[str, ColumnType] | None = None,
) -> Table:
    """Open a path, a catalog name, or a pandas, Arrow or Spark table.

    `expected` columns are read as they were in training. Given `needed`, only those columns, the expected ones and
    the ones that the settings name are sure to be there. Unless `strict`, a column that is unclear is skipped.
    `if_empty` gives types to columns that have no value to show one.
    """
    request = Request(settings, {column.name: column for column in expected}, needed, strict, if_empty or {})
    with data_faults():
        stored, on_spark = _load(data, request)
        if stored.on_spark and settings.engine == "local":
            stored = _from_arrow(stored.data.toArrow().rename_columns(stored.names), stored.source, stored.facts)
        where = stored.source.location or "The table"
        check_width(len(stored.leaves), where)
        if not stored.names:
            raise InputError(f"{where} has no columns.")
        plan = plan_columns(stored, request, partial(_survey, stored))
    if on_spark and not stored.on_spark:
        from riff_spark.io.spark.files import as_frame

        lossy = stored.facts.lossy or any(portable_type(kind) != kind for kind in stored.data.schema.types)
        frame = as_frame(spark_session(settings), stored.data)
        stored = replace(stored, data=frame, facts=replace(stored.facts, lossy=lossy))
    columns = {name: reader.column for name, reader in plan.readers.items()}
    rows = _rows(stored, plan.readers, settings.scratch)
    return Table(rows, columns, plan.skipped, stored.source, stored, plan.readers, plan.evidence)


def _load(data: Any, request: Request) -> tuple[Stored, bool]:
    """The table, and whether Spark is to work on it."""
    settings = request.settings
    asked = settings.engine == "spark" or (settings.engine == "auto" and bool(settings.master or settings.remote))
    if is_spark(data):
        from riff_spark.io.spark.sources import from_frame

        if data.isStreaming and request.needed is None:
            raise InputError("Rules can be applied to a stream, but not learned from one. Read the table as a batch.")
        return from_frame(data, Source("spark", "")), False
    if not isinstance(data, str | os.PathLike):
        table = as_arrow(data, None if request.needed is None else request.named)
        return _from_arrow(table, Source("pandas" if is_pandas(data) else "arrow", "")), asked
    place = locate(os.fspath(data), settings)
    if isinstance(place, SparkLocation):
        return _load_on_spark(place, request), False
    size = bytes_in_memory(place)
    on_spark = asked or (settings.engine == "auto" and (size > LARGE_BYTES or has_live_session()))
    readings = (column.reading for column in request.expected.values() if column.reading)
    reader = FileReader(place, settings, request.named, next((each.encoding for each in readings), None))
    source = Source(place.format, place.address)
    if on_spark and (stored := _load_in_spark(place, reader, source, request, size > HELD_BYTES)):
        return stored, True
    return _from_arrow(reader.table(), source, reader.facts), on_spark


def _load_on_spark(place: SparkLocation, request: Request) -> Stored:
    spark_session(request.settings, delta=place.format in (None, "delta"))  # says so if Spark is not installed
    from riff_spark.io.spark.sources import open_location

    return open_location(place, request.settings, request.named)


def _load_in_spark(files: Files, reader: FileReader, source: Source, request: Request, large: bool) -> Stored | None:
    """None for files that are better read here and handed to Spark."""
    if files.format == "xlsx" or (files.format != "parquet" and not large):
        return None
    session = spark_session(request.settings)
    from riff_spark.io.spark.files import open_parquet, sees, spark_path, staged

    if files.format == "parquet":
        direct = large or sees(session, files.root)
        return open_parquet(session, files, reader, source) if direct else None
    if runs_here(session):
        return staged(session, reader, source)
    stored = _load_on_spark(SparkLocation(spark_path(files.address), files.format), request)
    return replace(stored, source=source)


def _from_arrow(table: pa.Table, source: Source, facts: FileFacts | None = None) -> Stored:
    return Stored(table, table.column_names, arrow_leaves(table), source, facts or FileFacts())


def _survey(stored: Stored, readings: Mapping[Leaf, TextReading], head_only: bool) -> dict[Leaf, Evidence]:
    texts = {str(place): Reader(leaf, Column(name=leaf.name, type="string")) for place, leaf in enumerate(readings)}
    if not stored.on_spark:
        rows = _rows(replace(stored, data=stored.data[:_HEAD_ROWS]) if head_only else stored, texts)
    elif stored.data.isStreaming:
        return {}
    elif head_only:
        from riff_spark.io.spark.readers import stored_values

        head = stored.data.select(*stored_values(stored.data, list(readings))).toDF(*texts).limit(_HEAD_ROWS)
        rows = LocalRows(head.toArrow())
    else:
        rows = _rows(stored, texts)
    return dict(zip(readings, survey(rows, list(readings.values())), strict=True))


def _rows(stored: Stored, readers: Mapping[str, Reader], scratch: str | None = None) -> Rows:
    if not stored.on_spark:
        return LocalRows(pa.table({name: reader.read(stored.data) for name, reader in readers.items()}))
    from riff_spark.engines.spark import SparkRows
    from riff_spark.io.spark.file_rows import FileRows
    from riff_spark.io.spark.readers import typed_values

    def through_spark() -> Rows:
        typed = stored.data.select(*typed_values(stored.data, list(readers.values())))
        return SparkRows(typed, list(readers), scratch)

    if stored.flat_files:
        return FileRows.of(stored.data, stored.flat_files, readers, through_spark, scratch)
    return through_spark()
