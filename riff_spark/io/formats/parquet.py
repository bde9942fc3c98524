"""Read a Parquet file with the values that Spark would see in it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from riff_spark.io.formats.decoding import damaged
from riff_spark.io.limits import check_width

_PIECE_CELLS = 8_000_000
_TASK_CELLS = 4_000_000
_TASK_ROWS = 65_536
_BUFFER_BYTES = 1 << 17


@dataclass(frozen=True)
class DataFile:
    path: Path
    partition: Mapping[str, str | None]  # the columns that are the same in all its rows, by names in lower case


def parquet_schema(path: Path) -> tuple[pa.Schema, int]:
    """The schema and the number of rows."""
    with _opened(path) as (file, schema):
        return schema, file.metadata.num_rows


def read_parquet(path: Path, whole: bool) -> Iterator[pa.Table]:
    with _opened(path) as (file, schema):
        if whole or not file.metadata.num_rows:
            pieces = iter([file.read()])
        else:
            batches = file.iter_batches(max(1, _PIECE_CELLS // max(1, file.metadata.num_columns)))
            pieces = (pa.Table.from_batches([batch]) for batch in batches)
        yield from (_checked(piece, schema) for piece in pieces)


def row_group_sizes(path: Path) -> list[int]:
    with _opened(path) as (file, _):
        return [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]


def read_row_groups(data: DataFile, groups: list[int], wanted: pa.Schema) -> Iterator[pa.Table]:
    """Top-level columns, on one thread and in bounded memory however large a row group is.

    As in Spark, the case of a name does not matter, and a column that the file lacks is null.
    """
    with _opened(data.path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as (file, schema):
        keys = [name.lower() for name in wanted.names]
        held = {name.lower(): name for name in schema.names if name.lower() not in data.partition}
        names = [held[key] for key in keys if key in held] or schema.names[:1]
        for batch in file.iter_batches(min(_TASK_ROWS, _TASK_CELLS // len(keys)), groups, names, use_threads=False):
            columns = [
                batch[held[key]] if key in held else _constant(data.partition.get(key), kind, len(batch))
                for key, kind in zip(keys, wanted.types, strict=True)
            ]
            yield _checked(pa.table(columns, names=wanted.names), wanted)


def _constant(text: str | None, kind: pa.DataType, count: int) -> pa.Array:
    return pa.nulls(count, kind) if text is None else pa.repeat(pa.scalar(text).cast(kind), count)


def _checked(piece: pa.Table, schema: pa.Schema) -> pa.Table:
    piece.validate(full=True)  # damaged text would otherwise fail far from here
    return piece if piece.schema == schema else piece.cast(schema)


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[tuple[parquet.ParquetFile, pa.Schema]]:
    try:
        with parquet.ParquetFile(
            path, coerce_int96_timestamp_unit="us", page_checksum_verification=True, **options
        ) as file:
            schema = file.schema_arrow
            check_width(len(schema), str(path))
            legacy = {column.path for column in file.schema if column.physical_type == "INT96"}
            yield file, pa.schema([_with_instants(field, "", legacy) for field in schema], schema.metadata)
    except (OSError, UnicodeDecodeError, pa.ArrowException) as error:
        raise damaged(path, error) from error


def _with_instants(field: pa.Field, prefix: str, legacy: set[str]) -> pa.Field:
    """Spark writes instants as INT96, which Arrow takes for wall-clock times."""
    if legacy and pa.types.is_struct(field.type):
        inner = [_with_instants(each, f"{prefix}{field.name}.", legacy) for each in field.type]
        return field.with_type(pa.struct(inner))
    return field.with_type(pa.timestamp("us", "UTC")) if prefix + field.name in legacy else field
