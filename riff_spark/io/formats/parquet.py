"""Read a Parquet file with the values that Spark would see in it."""

from collections.abc import Iterator
from contextlib import contextmanager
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


def read_row_groups(path: Path, groups: list[int], names: list[str]) -> Iterator[pa.Table]:
    """Top-level columns, on one thread and in bounded memory however large a row group is."""
    with _opened(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as (file, schema):
        wanted = pa.schema([schema.field(name) for name in names])
        for batch in file.iter_batches(min(_TASK_ROWS, _TASK_CELLS // len(names)), groups, names, use_threads=False):
            yield _checked(pa.Table.from_batches([batch]).select(names), wanted)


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
