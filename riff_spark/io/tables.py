"""The one way in for tables, for every command and both engines."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from riff_spark.columns import Column
from riff_spark.dataflow import Rows
from riff_spark.engines.local import LocalRows
from riff_spark.engines.session import has_live_session, spark_session
from riff_spark.errors import InputError
from riff_spark.io.fields import arrow_leaves, leaf_values
from riff_spark.settings.reading import ReadSettings

SourceKind = Literal["csv", "jsonl", "xlsx", "parquet", "delta", "table", "pandas", "arrow", "spark"]


@dataclass(frozen=True)
class Source:
    kind: SourceKind
    location: str  # an absolute path, a URL or a catalog name; empty for a table in memory
    version: int | None = None  # of a Delta table: every pass reads this one


@dataclass(frozen=True)
class Table:
    rows: Rows
    columns: dict[str, Column]
    skipped: dict[str, str]
    source: Source


def open_table(data: Any, settings: ReadSettings, expected: Sequence[Column] = ()) -> Table:
    """Open a path, a catalog name, or a pandas, Arrow or Spark table."""
    asked = settings.engine == "spark" or (settings.engine == "auto" and bool(settings.master or settings.remote))
    if isinstance(data, str | os.PathLike):
        return _open_address(str(data), settings, asked or (settings.engine == "auto" and has_live_session()))
    if type(data).__module__.startswith("pyspark"):
        return _from_spark(data, Source("spark", ""), settings)
    if isinstance(data, pa.Table):
        return _from_arrow(data, Source("arrow", ""), settings, asked)
    return _from_arrow(pa.Table.from_pandas(data, preserve_index=False), Source("pandas", ""), settings, asked)


def _open_address(address: str, settings: ReadSettings, on_spark: bool) -> Table:
    path = Path(address).absolute()
    if (path / "_delta_log").is_dir() or not (path.exists() or path.suffix in (".csv", ".parquet") or "/" in address):
        spark = spark_session(settings, delta=True)
        name = f"delta.`{path}`" if path.exists() else address
        version = spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"]
        source = Source("delta", str(path), version) if path.exists() else Source("table", address, version)
        return _from_spark(spark.read.option("versionAsOf", version).table(name), source, settings)
    if not path.exists():
        raise InputError(f"There is no file or folder {address}.")
    if path.suffix in (".csv", ".tsv"):
        from pyarrow import csv

        table = csv.read_csv(
            path,
            parse_options=csv.ParseOptions(delimiter="," if path.suffix == ".csv" else "\t"),
            convert_options=csv.ConvertOptions(strings_can_be_null=True),
        )
        return _from_arrow(table, Source("csv", str(path)), settings, on_spark)
    from pyarrow import dataset

    source, files = Source("parquet", str(path)), dataset.dataset(path, partitioning="hive")
    if on_spark and "timestamp[ns" not in str(files.schema):
        return _from_spark(spark_session(settings).read.parquet(str(path)), source, settings)
    return _from_arrow(files.to_table(), source, settings, on_spark)


def _from_arrow(table: pa.Table, source: Source, settings: ReadSettings, on_spark: bool) -> Table:
    leaves = arrow_leaves(table.schema)
    typed = pa.table({leaf.name: leaf_values(table, leaf) for leaf in leaves if leaf.type and leaf.name})
    rows: Rows = LocalRows(typed)
    if on_spark:
        from riff_spark.engines.spark import SparkRows

        frame = spark_session(settings).createDataFrame(typed.rename_columns([f"c{n}" for n in range(typed.shape[1])]))
        rows = SparkRows(frame, typed.column_names, settings.scratch)
    return _table(rows, leaves, source)


def _from_spark(frame: Any, source: Source, settings: ReadSettings) -> Table:
    from pyspark.sql import functions as F
    from pyspark.sql.pandas.types import to_arrow_schema

    from riff_spark.engines.spark import SparkRows

    leaves = arrow_leaves(to_arrow_schema(frame.schema))
    used = [leaf for leaf in leaves if leaf.type and leaf.name]
    typed = frame.select(*(F.col(".".join(f"`{part.replace('`', '``')}`" for part in leaf.path)) for leaf in used))
    return _table(SparkRows(typed, [leaf.name for leaf in used], settings.scratch), leaves, source)


def _table(rows: Rows, leaves: Sequence[Any], source: Source) -> Table:
    columns = {
        leaf.name: Column(
            name=leaf.name,
            type=leaf.type,
            path=leaf.path if len(leaf.path) > 1 else None,
            zone="UTC" if leaf.type == "timestamp" else None,
        )
        for leaf in leaves
        if leaf.type and leaf.name
    }
    skipped = {leaf.name: f"its type is {leaf.stored_as}" for leaf in leaves if not leaf.type}
    return Table(rows, columns, skipped, source)
