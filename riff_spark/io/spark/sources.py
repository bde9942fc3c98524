"""What only Spark can open: Delta tables, catalog tables, remote paths and the caller's own DataFrame."""

import logging
import re
from collections.abc import Collection
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from riff_spark.engines.session import spark_session
from riff_spark.engines.spark_faults import data_faults, first_line
from riff_spark.errors import InputError
from riff_spark.io.formats.dialect import find_layout
from riff_spark.io.formats.header import HEAD_ROWS
from riff_spark.io.limits import MOST_CELL_BYTES, MOST_COLUMNS
from riff_spark.io.locations import SparkLocation, format_by_name, is_url, sql_name
from riff_spark.io.schema.stored import FileFacts, Source, Stored
from riff_spark.io.spark.files import sees, spark_path
from riff_spark.io.spark.readers import spark_leaves
from riff_spark.settings.reading import ReadSettings

logger = logging.getLogger(__name__)

# Databricks' error classes for what it refuses on a table with a column mask or a row filter.
_POLICY = re.compile(r"\[(COLUMN_MASKS|ROW_LEVEL_SECURITY|ROW_COLUMN_ACCESS)\w*(NOT_SUPPORTED|UNSUPPORTED)")
_NOT_DELTA = re.compile(
    "DELTA_MISSING_DELTA_TABLE|DELTA_PATH_DOES_NOT_EXIST|DELTA_TABLE_NOT_FOUND|DELTA_ONLY_OPERATION|not a Delta table"
    "|only supported for Delta|EXPECT_TABLE_NOT_VIEW|WRONG_COMMAND_FOR_OBJECT_TYPE|TABLE_OR_VIEW_NOT_FOUND"
    "|PARSE_SYNTAX_ERROR|UNSUPPORTED_FEATURE|is a (temp )?view"
)


class PolicyRefusal(InputError):
    """The table has a column mask or a row filter, which rules out its history and its versions."""


def is_policy_refusal(error: Exception) -> bool:
    return isinstance(error, PolicyRefusal) or _POLICY.search(str(error)) is not None


def from_frame(frame: DataFrame, source: Source, facts: FileFacts | None = None) -> Stored:
    names = frame.columns
    if len({name.lower() for name in names}) < len(names) or not all(names):
        frame = frame.toDF(*(f"c{place}" for place in range(len(names))))
    return Stored(frame, names, spark_leaves(frame, names), source, facts or FileFacts())


def open_location(place: SparkLocation, settings: ReadSettings, wanted: Collection[str]) -> Stored:
    session = spark_session(settings, delta=place.format in (None, "delta"))
    try:
        with data_faults():
            return _open(session, place, settings, wanted)
    except (PySparkException, Py4JError) as error:
        raise InputError(f"Spark cannot read {place.address}: {first_line(error)}.") from error


def delta_path(session: SparkSession, address: str) -> str:
    """A cluster is left to resolve a bare path on its own file system."""
    return spark_path(address) if not is_url(address) and sees(session, address) else address


def delta_name(path: str) -> str:
    return "delta.`" + path.replace("`", "``") + "`"


def delta_version(session: SparkSession, address: str, in_catalog: bool = False) -> int | None:
    """The latest version, or None for what is not a Delta table."""
    if not in_catalog and not is_url(address):
        commits = [int(path.stem) for path in Path(address, "_delta_log").glob("*.json") if path.stem.isdigit()]
        if commits:
            return max(commits)  # listing the log saves a Spark job
    name = sql_name(address) if in_catalog else delta_name(delta_path(session, address))
    try:
        return int(session.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"])
    except PySparkException as error:
        if is_policy_refusal(error):
            raise PolicyRefusal(f"{address} has a column mask or a row filter: {first_line(error)}.") from error
        if _NOT_DELTA.search(str(error)):
            return None
        raise


def _open(session: SparkSession, place: SparkLocation, settings: ReadSettings, wanted: Collection[str]) -> Stored:
    address = place.address
    if place.in_catalog:
        return _open_in_catalog(session, address)
    version = delta_version(session, address) if place.format in (None, "delta") else None
    reader = session.read if version is None else session.read.option("versionAsOf", version)
    if version is not None or place.format == "delta":
        return from_frame(reader.format("delta").load(delta_path(session, address)), Source("delta", address, version))
    if place.format == "csv":
        return _open_csv(session, address, settings, wanted)
    if place.format == "jsonl":
        frame = reader.json(address, primitivesAsString=True, mode="FAILFAST", encoding=settings.encoding)
        return from_frame(frame, Source("jsonl", address))
    if place.format == "xlsx":
        raise InputError(f"A workbook is read from a local path only. Copy {address} to this machine.")
    return from_frame(reader.parquet(address, mergeSchema=True), Source("parquet", address))


def _open_in_catalog(session: SparkSession, address: str) -> Stored:
    try:
        version = delta_version(session, address, in_catalog=True)
        reader = session.read if version is None else session.read.option("versionAsOf", version)
        return from_frame(reader.table(sql_name(address)), Source("table", address, version))
    except (PolicyRefusal, PySparkException) as error:
        if not is_policy_refusal(error):
            raise
    logger.warning(
        "%s has a column mask or a row filter, so it cannot be read at one fixed version. Changes to it during this "
        "run may show in the results, and masked columns are read as masked.",
        address,
    )
    return from_frame(session.read.table(sql_name(address)), Source("table", address))


def _open_csv(session: SparkSession, address: str, settings: ReadSettings, wanted: Collection[str]) -> Stored:
    """Spark's own reader, with the layout that the first lines show. It cannot skip a title."""
    encoding = settings.encoding or "utf-8"
    lines = session.read.schema("line string").csv(address, sep="\x01", quote="", encoding=encoding)
    head = "".join(f"{row[0] or ''}\n" for row in lines.limit(4 * HEAD_ROWS).collect()).removeprefix("\ufeff")
    if "\ufffd" in head or "\0" in head:
        raise InputError(f"{address} is not valid {encoding}. Name its encoding with --encoding, or save it as UTF-8.")
    layout = find_layout(head, address, settings, wanted)
    if layout.rows_before_data > 1:
        raise InputError(f"{address} has rows above its column names. Remove them, or read a local copy.")
    # Spark can check that all files have the same header, but then refuses blank and repeated names.
    several = bool(re.search(r"[*?{\[]", address)) or not format_by_name(address)
    frame = session.read.csv(
        address,
        header=True,
        enforceSchema=not several,
        sep=layout.dialect.delimiter,
        escape="\\" if layout.dialect.backslashes else '"',
        encoding=encoding,
        multiLine=True,
        ignoreLeadingWhiteSpace=layout.dialect.spaced,
        mode="FAILFAST",
        maxColumns=MOST_COLUMNS,
        maxCharsPerColumn=MOST_CELL_BYTES,
    )
    names = [*layout.names, *frame.columns[len(layout.names) :]]  # the rest come from folder names
    frame = frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))
    frame = frame.dropna(how="all", subset=frame.columns[: len(layout.names)])
    names = names[: len(frame.columns)]
    facts = FileFacts(f"{encoding}, {layout.dialect.describe()}", layout.dialect.delimiter)
    return Stored(frame, names, spark_leaves(frame, names), Source("csv", address), facts)
