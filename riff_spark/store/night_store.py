"""The nightly job's Delta tables, in a folder or a catalog.schema."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from riff_spark.engines.session import runs_here
from riff_spark.errors import InputError, RiffError
from riff_spark.io.locations import catalog_parts, is_url, sql_name
from riff_spark.store.lease import Lease
from riff_spark.store.night_rows import FORMAT_VERSION, SCHEMAS
from riff_spark.store.statements import cause_of, retried, run_statement, text_literal

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

Row = dict[str, Any]

_ABSENT = re.compile(r"PATH_NOT_FOUND|(TABLE|VIEW)_NOT_FOUND|DELTA_(PATH_DOES_NOT_EXIST|MISSING_DELTA_TABLE)")


class NightStore:
    """The rows of one model. `runs` is written last, so a night counts only once its row is there."""

    def __init__(self, spark: "SparkSession", where: str, model_name: str) -> None:
        self._spark, self._where, self._model_name = spark, where, model_name
        in_catalog = len(catalog_parts(where)) == 2 and not Path(where).exists()
        self._schema = sql_name(where) if in_catalog else None
        self._folder = None if in_catalog or is_url(where) else Path(where).expanduser().absolute()
        self._lease: Lease | None = None

    def prepare(self) -> None:
        """Fail before any training on a store that cannot be written."""
        from pyspark.errors import PySparkException

        try:
            if self._schema and not self._spark.catalog.databaseExists(self._schema):
                self._spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self._schema}")
            if self._folder and runs_here(self._spark):
                self._folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self._folder).close()
            for name in SCHEMAS:
                self._check_writable(name)
        except (PySparkException, OSError) as error:
            raise InputError(
                f"Cannot use {self._where} as the store: {cause_of(error)}. --store is a writable folder or a "
                "catalog.schema; write ./NAME for a new folder with a dot in its name."
            ) from error

    def _check_writable(self, name: str) -> None:
        if self.table(name) is None:
            return
        try:
            if self._schema:
                run_statement(self._spark, f"DELETE FROM {self._address(name)} WHERE FALSE", self._address(name))
            elif (log := Path(self._address(name), "_delta_log")).is_dir() and not os.access(log, os.W_OK):
                raise RiffError(f"Cannot write {self._address(name)}.")
        except RiffError as error:
            raise InputError(f"{error} riff nightly must be allowed to change the tables in --store.") from error

    @contextmanager
    def locked(self, lease_minutes: float = 10) -> Iterator[None]:
        """Nights of one model take turns, on any number of machines."""
        from riff_spark.io.spark.sources import delta_name

        table = self._address("leases")
        name = table if self._schema else delta_name(table)
        self._lease = Lease(self._spark, name, self._model_name, 60 * lease_minutes)
        try:
            with self._lease.held():
                yield
        finally:
            self._lease = None

    def confirm_turn(self) -> None:
        """Raises when the lease has passed to another run."""
        if self._lease:
            self._lease.confirm()

    def nights(self, count: int, until: date | None = None) -> list[Row]:
        """The model's newest rows of `runs`, newest first."""
        from pyspark.sql import functions as F

        from riff_spark.engines.compat import collected

        runs = self.table("runs")
        if runs is None:
            return []
        runs = runs.where(F.col("as_of") <= F.lit(until)) if until else runs
        rows = collected(runs.orderBy(F.desc("as_of")).limit(count)).to_pylist()
        if (newest := max((row["format_version"] for row in rows), default=0)) > FORMAT_VERSION:
            raise InputError(
                f"The store {self._where} has format {newest}, and this riff-spark reads up to {FORMAT_VERSION}. "
                "Upgrade riff-spark."
            )
        return rows

    def table(self, name: str) -> "DataFrame | None":
        """The model's rows, or None when the table does not exist yet."""
        from pyspark.errors import AnalysisException
        from pyspark.sql import functions as F

        reader = self._spark.read.format("delta")
        try:
            frame = reader.table(self._address(name)) if self._schema else reader.load(self._address(name))
            columns = frame.columns  # Spark Connect looks the table up only now
        except AnalysisException as error:
            if _ABSENT.search(str(error)):
                return None
            raise InputError(f"Cannot read {self._address(name)}: {cause_of(error)}.") from error
        if not set(SCHEMAS[name].names) <= set(columns):
            raise InputError(f"{self._address(name)} is not a table of riff nightly. Give --store a place of its own.")
        return frame.where(F.col("model_name") == F.lit(self._model_name))

    def write(self, tables: Mapping[str, pa.Table], after: date | None, as_of: date) -> None:
        """Replace what came after the last recorded night, which also clears the remains of a killed run."""
        days = f"as_of > DATE '{after or date(1, 1, 2)}' AND as_of <= DATE '{as_of}'"
        for name in ("rules", "rule_metrics", "runs"):
            self.confirm_turn()
            self._replace(name, tables[name], f"model_name = {text_literal(self._model_name)} AND {days}")

    def _replace(self, name: str, rows: pa.Table, scope: str) -> None:
        from riff_spark.engines.compat import sent

        # Partitions by the key make the replacement a change to Delta's log alone, and keep models out of conflict.
        writer = sent(self._spark, rows).coalesce(1).write.format("delta").mode("overwrite")
        writer = writer.partitionBy("model_name", "as_of").option("replaceWhere", scope)
        retried(lambda: (writer.saveAsTable if self._schema else writer.save)(self._address(name)), self._address(name))

    def _address(self, name: str) -> str:
        return f"{self._schema}.{name}" if self._schema else f"{self._folder or self._where.rstrip('/')}/{name}"
