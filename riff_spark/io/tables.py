"""The one way in for tables, for every command and both engines."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.dataflow import Rows
from riff_spark.columns import Column, TextReading
from riff_spark.engines.local import LocalRows
from riff_spark.engines.session import has_live_session, runs_here, spark_session
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError
from riff_spark.io.files import FileReader, bytes_in_memory
from riff_spark.io.formats.parquet import parquet_schema
from riff_spark.io.frames import as_arrow, is_pandas, is_spark
from riff_spark.io.limits import check_width
from riff_spark.io.locations import Files, SparkLocation, locate
from riff_spark.io.schema.fields import Leaf, arrow_leaves, categorical_names, portable_type
from riff_spark.io.schema.naming import S, with_own_names
from riff_spark.io.schema.planning import Request, plan_columns
from riff_spark.io.schema.readers import Reader, survey
from riff_spark.io.schema.sought import sought_by
from riff_spark.io.schema.stored import FileFacts, Source, Stored
from riff_spark.io.text.evidence import Evidence
from riff_spark.rules.history import Timeline
from riff_spark.rules.ruleset import RuleSet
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
    categorical: frozenset[str] = frozenset()  # columns of numbers whose type says that they are categories
    declared: frozenset[str] = frozenset()  # columns that the config gives a type or a unit
    timeline: Timeline = Timeline()
    past: "Table | None" = field(default=None, repr=False)  # earlier events, which only feed history values
    steps: tuple[Callable[[Rows], Rows], ...] = field(default=(), repr=False)  # what added columns to `rows`
    warnings: tuple[str, ...] = ()  # already logged

    def then(self, step: Callable[[Rows], Rows]) -> "Table":
        """With the columns that `step` adds. It must keep the rows and, in process, their order."""
        return replace(self, rows=step(self.rows), steps=(*self.steps, step))

    def as_learned(self, sample: pa.RecordBatch) -> dict[str, Column]:
        """The columns, noting typed text that may be empty, which no text file can tell from a missing value."""
        columns = dict(self.columns)
        for name, column in self.columns.items():
            is_typed_text = column.type == "string" and (column.reading is None or column.stored_as_text)
            if is_typed_text and name in sample.schema.names and pc.equal(sample[name], "").true_count:
                reading = (column.reading or TextReading()).model_copy(update={"literal": ("",)})
                columns[name] = column.model_copy(update={"reading": reading, "stored_as_text": True})
        return columns

    def spelled(self, settings: S) -> S:
        """The settings with this table's spelling of each column that they name."""
        return with_own_names(settings, [*self.columns, *self.skipped])


def open_table(
    data: Any,
    settings: ReadSettings,
    expected: Sequence[Column] = (),
    needed: Collection[str] | None = None,
    strict: bool = True,
    rules: Sequence[RuleSet] = (),
) -> Table:
    """Open a path, a catalog name, or a pandas, Arrow or Spark table.

    `expected` columns are read as they were in training. Given `needed`, only those columns, the expected ones and
    the ones that the settings name are sure to be there. Unless `strict`, a column that is unclear is skipped.
    The `rules` that will run on the table add their columns to the expected ones, settle what a few rows cannot, and
    draw a warning where the table would silence them.
    """
    trained = {column.name: column for column in chain(*(each.columns for each in rules), expected)}
    request = Request(settings, trained, needed, strict, sought_by(rules))
    with data_faults():
        stored, on_spark = _load(data, request)
        if stored.on_spark and settings.engine == "local":
            from riff_spark.engines.compat import collected

            stored = _from_arrow(collected(stored.data).rename_columns(stored.names), stored.source, stored.facts)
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
    numbers = (name for name, reader in plan.readers.items() if reader.leaf.type in ("integer", "double"))
    categorical = frozenset(name for name in numbers if plan.readers[name].leaf.name in stored.facts.categorical)
    declared = frozenset(
        name for name, own in with_own_names(settings, list(columns)).columns.items() if own.type or own.unit
    )
    return Table(rows, columns, plan.skipped, stored.source, stored, plan.readers, plan.evidence, categorical, declared)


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
        texts = [name for name, column in request.expected.items() if column.type == "string"]
        table = as_arrow(data, None if request.needed is None else request.named, texts)
        facts = FileFacts(categorical=categorical_names(table.schema))
        return _from_arrow(table, Source("pandas" if is_pandas(data) else "arrow", ""), facts), asked
    place = locate(os.fspath(data), settings)
    if isinstance(place, SparkLocation):
        return _load_on_spark(place, request), False
    size = bytes_in_memory(place)
    on_spark = asked or (settings.engine == "auto" and (size > LARGE_BYTES or has_live_session()))
    readings = (column.reading for column in request.expected.values() if column.reading)
    reader = FileReader(place, settings, request.named, next((each.encoding for each in readings), None))
    source = Source(place.format, place.address)
    in_spark = _load_in_spark(place, reader, source, request, size > HELD_BYTES) if on_spark else None
    stored = in_spark or _from_arrow(reader.table(), source, reader.facts)
    if place.format == "parquet":
        categorical = categorical_names(parquet_schema(place.paths[0])[0])
        stored = replace(stored, facts=replace(stored.facts, categorical=categorical))
    return stored, on_spark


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
    texts = {str(place): leaf for place, leaf in enumerate(readings)}
    if not stored.on_spark:
        rows = text_rows(replace(stored, data=stored.data[:_HEAD_ROWS]) if head_only else stored, texts)
    elif stored.data.isStreaming:
        return {}
    elif head_only:
        from riff_spark.io.spark.readers import stored_values

        head = stored.data.select(*stored_values(stored.data, list(readings))).take(_HEAD_ROWS)  # opens few files
        rows = LocalRows(pa.table({name: pa.array([row[int(name)] for row in head], pa.string()) for name in texts}))
    else:
        rows = text_rows(stored, texts)
    return dict(zip(readings, survey(rows, list(readings.values())), strict=True))


def text_rows(stored: Stored, leaves: Mapping[str, Leaf]) -> Rows:
    """The cells as they are written."""
    return _rows(stored, {name: Reader(leaf, Column(name=name, type="string")) for name, leaf in leaves.items()})


def _rows(stored: Stored, readers: Mapping[str, Reader], scratch: str | None = None) -> Rows:
    if not stored.on_spark:
        return LocalRows(pa.table({name: reader.read(stored.data) for name, reader in readers.items()}))
    from riff_spark.engines.spark import SparkRows
    from riff_spark.io.spark.file_rows import FileRows
    from riff_spark.io.spark.readers import typed_values

    def through_spark() -> Rows:
        typed = stored.data.select(*typed_values(stored.data, list(readers.values())))
        return SparkRows(typed, list(readers), scratch)

    return FileRows.of(stored, readers, through_spark, scratch) or through_spark()
