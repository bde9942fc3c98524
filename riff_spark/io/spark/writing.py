"""Outputs that only Spark can write: Delta tables, and files at a URL."""

import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as sql_types

from riff_spark.engines.session import spark_session
from riff_spark.engines.spark_faults import first_line
from riff_spark.errors import InputError, RiffError
from riff_spark.io.formats.csv_output import FORMULA, HARMLESS, LIST_SEPARATOR
from riff_spark.io.locations import catalog_parts, format_by_name, is_url, sql_name
from riff_spark.io.schema.naming import distinct_names
from riff_spark.io.spark.files import as_frame
from riff_spark.io.spark.readers import column_named, spark_leaves
from riff_spark.io.spark.sources import PolicyRefusal, delta_name, delta_path, delta_version, is_policy_refusal
from riff_spark.settings.writing import WriteSettings

logger = logging.getLogger(__name__)

_NEEDS_COLUMN_MAPPING = re.compile(r"[ ,;{}()\n\t=]")


def write_through_spark(
    data: Any, names: list[str], kind: str, settings: WriteSettings, read_version: int | None
) -> DataFrame | None:
    """Returns a Delta table as written. `read_version` is given when the output is the table that was read."""
    frame = as_frame(spark_session(settings), data) if isinstance(data, pa.Table) else data
    frame = frame.toDF(*distinct_names(names, ignore_case=True))
    try:
        if kind == "Delta":
            return _write_delta(frame, settings.out, read_version)
        if kind == "Parquet":  # Spark would delete the old files first, so it is left to refuse an existing path
            frame.write.parquet(settings.out)
        else:
            keep_spaces = {"ignoreLeadingWhiteSpace": False, "ignoreTrailingWhiteSpace": False}
            cells = _as_cells(frame, settings.escape_formulas)
            cells.write.options(header=True, escape='"', **keep_spaces).csv(settings.out)
    except (AnalysisException, PolicyRefusal) as error:
        if is_policy_refusal(error):
            raise InputError(
                f"{settings.out} has a column mask or a row filter, and replacing it could lose what they hide. "
                "Give --out a new name."
            ) from error
        if "PATH_ALREADY_EXISTS" in str(error):
            raise InputError(
                f"{settings.out} exists, and only a Delta table can be replaced safely at a URL."
            ) from None
        if "TABLE_OR_VIEW_ALREADY_EXISTS" in str(error):
            raise InputError(f"{settings.out} exists and is not a Delta table. Give --out a new name.") from None
        raise InputError(f"Cannot write to {settings.out}: {first_line(error)}.") from error
    return None


def _write_delta(frame: DataFrame, out: str, read_version: int | None) -> DataFrame:
    session = frame.sparkSession
    in_catalog = names_a_table(session, out)
    if not in_catalog:
        check_folder_name(out)
        _warn_of_namesake(session, out)
    address = out if in_catalog or is_url(out) else str(Path(out).expanduser().absolute())
    target = sql_name(address) if in_catalog else delta_path(session, address)
    writer = frame.write.format("delta")
    version = delta_version(session, address, in_catalog)
    if read_version is not None and version != read_version:
        raise RiffError(f"{out} has changed since it was read, and replacing it would lose those rows. Run again.")
    if version is not None:
        if in_catalog:  # a masked table may show its history, but refuses this
            session.read.option("versionAsOf", version).table(target).schema  # noqa: B018
        detail = session.sql(f"DESCRIBE DETAIL {target if in_catalog else delta_name(target)}").collect()[0]
        partitions = [name for name in detail["partitionColumns"] if name in frame.columns]
        writer = writer.mode("overwrite").option("overwriteSchema", "true").partitionBy(*partitions)
        writer = writer.option("partitionOverwriteMode", "static")  # whatever the session's is
    if needs_column_mapping(frame):
        writer = writer.option("delta.columnMapping.mode", "name")
    if in_catalog:
        writer.saveAsTable(target)
        return session.read.table(target)
    writer.save(target)
    return session.read.format("delta").load(target)


def check_folder_name(address: str, strict: bool = False) -> None:
    """A mistyped schema, or an ending such as .xlsx, should not become a folder unnoticed."""
    parts = catalog_parts(address)
    if len(parts) < 2 or address.endswith(".delta") or Path(address).exists():
        return
    schema = ".".join(parts[:-1])
    if (strict or len(parts) == 3) and not format_by_name(address):
        raise InputError(f"The catalog has no schema {schema}. Create it, or for a folder, write ./{address}")
    logger.warning("%s becomes a Delta folder: it is no .csv or .parquet, and the catalog has no %s.", address, schema)


def _warn_of_namesake(session: SparkSession, out: str) -> None:
    with suppress(AnalysisException):
        if catalog_parts(out) and session.catalog.tableExists(sql_name(out)):
            logger.warning(
                "%s is written as a folder here, and the catalog's table of that name is left as it is.", out
            )


def needs_column_mapping(frame: DataFrame) -> bool:
    return any(_NEEDS_COLUMN_MAPPING.search(leaf.name) for leaf in spark_leaves(frame, frame.columns))


def names_a_table(session: SparkSession, out: str) -> bool:
    """`alerts.delta` is a folder unless the catalog has a schema `alerts`."""
    parts = catalog_parts(out)
    try:
        return (
            len(parts) > 1 and not Path(out).exists() and session.catalog.databaseExists(sql_name(".".join(parts[:-1])))
        )
    except AnalysisException:  # there is no such catalog
        return False


def _as_cells(frame: DataFrame, escape_formulas: bool) -> DataFrame:
    cells = []
    for field in frame.schema:
        cell, kind = column_named(field.name), field.dataType
        if isinstance(kind, sql_types.ArrayType) and isinstance(kind.elementType, sql_types.StringType):
            cell, kind = F.array_join(cell, LIST_SEPARATOR), kind.elementType
        elif isinstance(kind, sql_types.ArrayType | sql_types.MapType | sql_types.StructType):
            cell = F.to_json(cell)
        elif isinstance(kind, sql_types.BinaryType):
            cell = F.lower(F.hex(cell))
        if escape_formulas and isinstance(kind, sql_types.StringType):
            cell = F.when(cell.rlike(FORMULA) & ~cell.rlike(HARMLESS), F.concat(F.lit("'"), cell)).otherwise(cell)
        cells.append(cell.alias("'" * bool(escape_formulas and re.match(FORMULA, field.name)) + field.name))
    return frame.select(*cells)
