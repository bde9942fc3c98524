"""A Delta table that a stream reads or adds to. It holds no session, since Spark Connect ships it to the server."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Row, SparkSession

from riff_spark.errors import InputError
from riff_spark.io.locations import catalog_parts, format_by_name, is_url, sql_name
from riff_spark.io.spark.sources import PolicyRefusal, delta_name, delta_path, delta_version, is_policy_refusal
from riff_spark.io.spark.writing import check_folder_name, names_a_table, needs_column_mapping


@dataclass(frozen=True)
class DeltaTable:
    address: str  # a catalog name as given, an absolute path or a URL
    path: str | None  # as Spark must be told it; None for a catalog table

    @classmethod
    def at(cls, session: SparkSession, address: str) -> "DeltaTable":
        if format_by_name(address) and not Path(address, "_delta_log").is_dir():
            raise InputError(f"riff stream reads and writes Delta tables. For {address}, use riff apply.")
        alone = len(catalog_parts(address)) == 1 and not Path(address).exists()
        if names_a_table(session, address) or (alone and session.catalog.tableExists(sql_name(address))):
            return cls(address, None)
        check_folder_name(address, strict=True)
        return cls(absolute(address), delta_path(session, absolute(address)))

    @property
    def name(self) -> str:
        return delta_name(self.path) if self.path else sql_name(self.address)

    def exists(self, session: SparkSession) -> bool:
        try:
            return delta_version(session, self.address, self.path is None) is not None
        except PolicyRefusal:
            return True

    def has_change_feed(self, session: SparkSession) -> bool:
        """A mask or a row filter puts the feed and the history out of reach."""
        try:
            properties = session.sql(f"DESCRIBE DETAIL {self.name}").collect()[0]["properties"]
            if properties.get("delta.enableChangeDataFeed", "").lower() != "true":
                return False
            latest = delta_version(session, self.address, self.path is None)
            return bool(self.read(session, versionAsOf=latest).columns)
        except (PolicyRefusal, PySparkException) as error:
            if is_policy_refusal(error):
                return False
            raise

    def read(self, session: SparkSession, streaming: bool = False, **options: Any) -> DataFrame:
        reader = (session.readStream if streaming else session.read).format("delta").options(**options)
        return reader.load(self.path) if self.path else reader.table(self.name)

    def commits(self, session: SparkSession, versions: range, limit: int = 16) -> list[Row]:
        """Their rows of the history, oldest first. Without a limit, Delta would open each commit that it has."""
        found = session.sql(f"DESCRIBE HISTORY {self.name} LIMIT {limit}").collect()
        if len(found) == limit and found[-1]["version"] > versions.start:
            return self.commits(session, versions, found[0]["version"] - versions.start + limit)
        return [commit for commit in reversed(found) if commit["version"] in versions]

    def append(self, rows: DataFrame, writer_id: str, batch: int) -> None:
        """Delta passes over a batch that it already has from this writer."""
        writer = rows.write.format("delta").mode("append").options(txnAppId=writer_id, txnVersion=batch)
        writer = writer.option("mergeSchema", True)  # the source may gain columns
        if needs_column_mapping(rows) and not self.exists(rows.sparkSession):
            writer = writer.option("delta.columnMapping.mode", "name")
        if self.path:
            writer.save(self.path)
        else:
            writer.saveAsTable(self.name)


def absolute(address: str) -> str:
    return address if is_url(address) else str(Path(address).expanduser().absolute())
