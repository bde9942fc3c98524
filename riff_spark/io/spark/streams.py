"""Delta tables as a stream's source and sink. The checkpoint and Delta's log together write each row once."""

from dataclasses import dataclass
from pathlib import Path

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from riff_spark.engines.spark_faults import first_line
from riff_spark.errors import InputError, RiffError
from riff_spark.io.locations import format_by_name, is_url
from riff_spark.io.spark.sources import delta_name, delta_path, delta_version
from riff_spark.io.spark.writing import names_a_table, needs_column_mapping
from riff_spark.settings.stream import StreamSettings

_FEED_COLUMNS = ("_change_type", "_commit_version", "_commit_timestamp")


@dataclass(frozen=True)
class DeltaTable:
    session: SparkSession
    address: str  # a catalog name, an absolute path or a URL
    in_catalog: bool

    @classmethod
    def at(cls, session: SparkSession, address: str) -> "DeltaTable":
        if format_by_name(address) and not Path(address, "_delta_log").is_dir():
            raise InputError(f"riff stream reads and writes Delta tables. For {address}, use riff apply.")
        in_catalog = names_a_table(session, address)
        return cls(session, address if in_catalog else _absolute(address), in_catalog)

    @property
    def path(self) -> str:
        return delta_path(self.session, self.address)

    @property
    def exists(self) -> bool:
        return delta_version(self.session, self.address, self.in_catalog) is not None

    @property
    def has_change_feed(self) -> bool:
        detail = self.session.sql(f"DESCRIBE DETAIL {self.address if self.in_catalog else delta_name(self.path)}")
        return bool(detail.collect()[0]["properties"].get("delta.enableChangeDataFeed", "").lower() == "true")


def new_rows(source: DeltaTable, skip_updates: bool) -> DataFrame:
    """The table's rows, then each inserted one. A change data feed tells inserts from updates within one commit."""
    if not source.exists:
        raise InputError(f"{source.address} is not a Delta table. For other data, use riff apply.")
    feed = source.has_change_feed and not skip_updates
    reader = source.session.readStream.format("delta").options(readChangeFeed=feed, skipChangeCommits=skip_updates)
    rows = reader.table(source.address) if source.in_catalog else reader.load(source.path)
    return rows.where("_change_type = 'insert'").drop(*_FEED_COLUMNS) if feed else rows


def append_stream(rows: DataFrame, source: DeltaTable, target: DeltaTable, settings: StreamSettings) -> None:
    if source.address == target.address:
        raise InputError("--out is the table being read, so each flagged row would arrive again. Name another.")
    if target.in_catalog and not settings.checkpoint:
        raise InputError("A catalog table as --out needs --checkpoint, a folder such as one under /Volumes.")
    checkpoint = _absolute(settings.checkpoint) if settings.checkpoint else f"{target.address.rstrip('/')}/_checkpoint"
    writer = rows.writeStream.format("delta").option("mergeSchema", True)  # the source may gain columns
    writer = writer.option("checkpointLocation", delta_path(source.session, checkpoint))
    writer = writer if settings.follow else writer.trigger(availableNow=True)
    try:
        if needs_column_mapping(rows) and not target.exists:
            _create_with_mapping(rows, target)
        query = writer.toTable(target.address) if target.in_catalog else writer.start(target.path)
        try:
            query.awaitTermination()
        finally:
            query.stop()
    except PySparkException as error:
        if "DELTA_SOURCE_TABLE_IGNORE_CHANGES" in str(error) or "DELTA_SOURCE_IGNORE_DELETE" in str(error):
            raise InputError(
                f"Rows of {source.address} were updated or deleted, and it has no change data feed to tell them from "
                "new ones. Pass --skip-updates; or set delta.enableChangeDataFeed, if MERGE adds rows too."
            ) from error
        raise RiffError(f"The stream into {settings.out} failed: {first_line(error)}.") from error


def _create_with_mapping(rows: DataFrame, target: DeltaTable) -> None:
    """A streaming write ignores table properties, so the table must be there first."""
    empty = target.session.createDataFrame([], rows.schema)
    writer = empty.write.format("delta").option("delta.columnMapping.mode", "name")
    if target.in_catalog:
        writer.saveAsTable(target.address)
    else:
        writer.save(target.path)


def _absolute(address: str) -> str:
    return address if is_url(address) else str(Path(address).expanduser().absolute())
