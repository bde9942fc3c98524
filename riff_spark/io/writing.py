"""Write a table with added columns to `--out PATH`. A failure leaves whatever was there whole."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from riff_spark.engines.session import spark_session
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError, RiffError
from riff_spark.io.additions import Addition, extended
from riff_spark.io.formats.csv_output import write_csv
from riff_spark.io.formats.parquet import parquet_schema, read_parquet
from riff_spark.io.locations import is_url
from riff_spark.io.outputs import check_folder
from riff_spark.io.schema.naming import distinct_names
from riff_spark.io.tables import Table
from riff_spark.settings.writing import WriteSettings

OutFormat = Literal["CSV", "Parquet", "Delta"]

_ONE_FILE_BYTES = 64 << 20  # Spark's Parquet parts are joined into one file up to this size
_BATCH_ROWS = 65_536


class Tally(NamedTuple):
    rows: int
    true: int


def out_format(out: str) -> OutFormat:
    ending = out.lower().rstrip("/")
    return "Parquet" if ending.endswith(".parquet") else "CSV" if ending.endswith(".csv") else "Delta"


def check_out(settings: WriteSettings) -> None:
    """Call before opening the table: this fails early, and starts Spark with Delta if the output needs it."""
    out, kind = settings.out, out_format(settings.out)
    if not is_url(out):
        path = Path(out).expanduser().absolute()
        check_folder(path.parent)
        if kind == "Delta" and not (path / "_delta_log").is_dir() and _is_taken(path):
            raise InputError(
                f"{out} exists and is not a Delta table. Give --out a new path, or one that ends in .parquet or .csv."
            )
        if kind != "Delta" and path.is_dir() and (stranger := _stranger_in(path)):
            raise InputError(
                f"{out} is a folder that holds {stranger.name}, which would be lost. Choose another --out."
            )
    if kind == "Delta":
        spark_session(settings, delta=True)


def write_table(table: Table, addition: Addition, settings: WriteSettings, count: str | None = None) -> Tally | None:
    """CSV keeps a text file's cells as they were written; Parquet and Delta get their typed values.

    `count` is an added Boolean column to tally. That never reads the input again, so files at a URL go uncounted.
    """
    kind = out_format(settings.out)
    in_place = _is_in_place(table, settings.out)
    data, names = extended(table, addition, parse_text=kind != "CSV")
    with data_faults():
        if kind == "Delta" or is_url(settings.out):
            from riff_spark.io.spark.writing import write_through_spark

            written = write_through_spark(data, names, kind, settings, table.source.version if in_place else None)
            return _tally(data if isinstance(data, pa.Table) else written, count)
        path = Path(settings.out).expanduser().resolve()
        delimiter = (in_place and table.stored and table.stored.facts.delimiter) or ","
        with _replacing(path) as new:
            if not isinstance(data, pa.Table):
                data = _from_spark(data, names, new)
            tally = _tally(data, count)
            if kind == "CSV":
                batches = (batch for piece in _pieces(data) for batch in piece.to_batches(_BATCH_ROWS))
                write_csv(new, names, batches, delimiter, settings.escape_formulas)
            elif isinstance(data, list) and sum(part.stat().st_size for part in data) > _ONE_FILE_BYTES:
                data[0].parent.rename(new)
            else:
                _write_parquet(new, _pieces(data), distinct_names(names))
    return tally


def _tally(data: Any, column: str | None) -> Tally | None:
    if column is None or data is None:
        return None
    if isinstance(data, list):
        tallies = [_tally(parquet.ParquetFile(part).read([column]), column) or (0, 0) for part in data]
        return Tally(*map(sum, zip(*tallies, strict=True)))
    if isinstance(data, pa.Table):
        return Tally(len(data), pc.sum(data[column]).as_py() or 0)
    return Tally(*data.selectExpr("count(*)", f"count_if({column})").collect()[0])


def _from_spark(frame: Any, names: list[str], new: Path) -> pa.Table | list[Path]:
    """The rows, or Parquet files beside `new` that hold them."""
    from riff_spark.engines.compat import collected
    from riff_spark.io.spark.files import sees, spark_path

    if not sees(frame.sparkSession, new):
        return collected(frame)
    folder = new.with_name("parts")
    frame.toDF(*distinct_names(names, ignore_case=True)).write.parquet(spark_path(folder))
    parts = sorted(folder.glob("*.parquet"))
    return [part for part in parts if parquet_schema(part)[1]] or parts[:1]


def _pieces(data: pa.Table | list[Path]) -> Iterable[pa.Table]:
    return [data] if isinstance(data, pa.Table) else (piece for part in data for piece in read_parquet(part, False))


def _write_parquet(path: Path, pieces: Iterable[pa.Table], names: list[str]) -> None:
    named = (piece.rename_columns(names).replace_schema_metadata() for piece in pieces)
    first = next(named)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for piece in named:
            writer.write_table(piece)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A place beside `path` to write a file or a folder, which then takes its place."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".riff-", dir=path.parent))
        new, old = staging / "new", staging / "old"
        try:
            yield new
            if path.is_file() and new.is_file():
                shutil.copymode(path, new)
            elif path.exists():  # only a file can replace a file in one step
                path.rename(old)
            new.replace(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise RiffError(f"Cannot write to {path}: {error.strerror or error}.") from error


def _is_in_place(table: Table, out: str) -> bool:
    """Raises where writing would lose some of the input, or add to it."""
    location = table.source.location
    if not location or table.source.kind == "table" or is_url(out) or is_url(location):
        return location.rstrip("/") == out.rstrip("/")
    source, target = Path(location).resolve(), Path(out).expanduser().resolve()
    if source == target:
        if table.stored and table.stored.facts.lossy:
            raise InputError(
                f"{out} holds things that the output would not, such as a title, a total or nanoseconds. "
                "Choose another --out."
            )
        return True
    if (
        target.is_relative_to(source)
        or source.is_relative_to(target)
        or (not source.exists() and target.match(location))
    ):
        raise InputError(f"--out {out} overlaps the input {location}. Choose a path outside it.")
    return False


def _is_taken(path: Path) -> bool:
    return os.path.lexists(path) and (not path.is_dir() or any(path.iterdir()))


def _stranger_in(folder: Path) -> Path | None:
    """A file that is no part of a table of the kind that the folder's name says."""
    own = re.compile(rf"(?i).*({re.escape(folder.suffix)}|\.crc)|_SUCCESS|_(common_)?metadata|_(started|committed)_.*")
    return next((path for path in folder.rglob("*") if path.is_file() and not own.fullmatch(path.name)), None)
