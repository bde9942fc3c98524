"""The nightly job's Delta tables, in a folder or a catalog.schema."""

import hashlib
import logging
import random
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from riff_spark.engines.session import runs_here
from riff_spark.errors import InputError, RiffError
from riff_spark.store.night_rows import FORMAT_VERSION, SCHEMAS

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

logger = logging.getLogger(__name__)

Row = dict[str, Any]

_SCHEMA_NAME = re.compile(r"([\w-]+|`[^`]+`)\.([\w-]+|`[^`]+`)")
_ABSENT = re.compile(r"PATH_NOT_FOUND|(TABLE|VIEW)_NOT_FOUND|DELTA_(PATH_DOES_NOT_EXIST|MISSING_DELTA_TABLE)")
_CONFLICT = re.compile(r"DELTA_CONCURRENT|(Metadata|Protocol)Changed|DELTA_(METADATA|PROTOCOL)_CHANGED|ALREADY_EXISTS")
_WRITE_ATTEMPTS = 6


class NightStore:
    """The rows of one model. `runs` is written last, so a night counts only once its row is there."""

    def __init__(self, spark: "SparkSession", where: str, model_name: str) -> None:
        self._spark, self._where, self._model_name = spark, where, model_name
        names = None if Path(where).exists() else _SCHEMA_NAME.fullmatch(where)
        self._schema = ".".join(f"`{name.strip('`')}`" for name in names.groups()) if names else None
        self._folder = None if names or ":/" in where else Path(where).expanduser().absolute()

    def prepare(self) -> None:
        """Fail before any training on a store that cannot be written."""
        from pyspark.errors import PySparkException

        try:
            if self._schema and not self._spark.catalog.databaseExists(self._schema):
                self._spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self._schema}")
            if self._folder and runs_here(self._spark):
                self._folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self._folder).close()
        except (PySparkException, OSError) as error:
            raise InputError(
                f"Cannot use {self._where} as the store: {_first_line(error)}. --store is a writable folder or a "
                "catalog.schema; write ./NAME for a new folder with a dot in its name."
            ) from error

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Runs on one machine take turns. The system frees the lock of a run that is killed."""
        digest = hashlib.sha256(str(self._folder or self._schema or self._where).encode()).hexdigest()[:16]
        in_folder = self._folder is not None and self._folder.is_dir()
        path = Path(str(self._folder), ".lock") if in_folder else Path(tempfile.gettempdir(), f"riff-{digest}.lock")
        handle = None
        with suppress(OSError, ImportError):  # without locks, Delta's own conflict detection remains
            import fcntl

            handle = path.open("a")
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                logger.info("Waiting for another run that uses %s", self._where)
                fcntl.flock(handle, fcntl.LOCK_EX)
        try:
            yield
        finally:
            if handle:
                handle.close()

    def nights(self, count: int, until: date | None = None) -> list[Row]:
        """The model's newest rows of `runs`, newest first."""
        from pyspark.sql import functions as F

        runs = self.table("runs")
        if runs is None:
            return []
        runs = runs.where(F.col("as_of") <= F.lit(until)) if until else runs
        rows = runs.orderBy(F.desc("as_of")).limit(count).toArrow().to_pylist()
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
            raise InputError(f"Cannot read {self._address(name)}: {_first_line(error)}.") from error
        if not set(SCHEMAS[name].names) <= set(columns):
            raise InputError(f"{self._address(name)} is not a table of riff nightly. Give --store a place of its own.")
        return frame.where(F.col("model_name") == F.lit(self._model_name))

    def write(self, tables: Mapping[str, pa.Table], after: date | None, as_of: date) -> None:
        """Replace what came after the last recorded night, which also clears the remains of a killed run."""
        escaped = "".join(c if c.isalnum() or c in "_.-" else f"\\U{ord(c):08X}" for c in self._model_name)
        scope = f"model_name = '{escaped}' AND as_of > DATE '{after or date(1, 1, 2)}' AND as_of <= DATE '{as_of}'"
        for name in ("rules", "rule_metrics", "runs"):
            self._replace(name, tables[name], scope)

    def _replace(self, name: str, rows: pa.Table, scope: str) -> None:
        from py4j.protocol import Py4JError
        from pyspark.errors import PySparkException

        from riff_spark.io.spark.files import sent

        # Partitions by the key make the replacement a change to Delta's log alone, and keep models out of conflict.
        writer = sent(self._spark, rows).coalesce(1).write.format("delta").mode("overwrite")
        writer = writer.partitionBy("model_name", "as_of").option("replaceWhere", scope)
        for attempt in range(1, _WRITE_ATTEMPTS + 1):
            try:
                (writer.saveAsTable if self._schema else writer.save)(self._address(name))
                return
            except (PySparkException, Py4JError) as error:
                if attempt == _WRITE_ATTEMPTS or not _CONFLICT.search(str(error)):
                    raise RiffError(f"Cannot write {self._address(name)}: {_first_line(error)}.") from error
                time.sleep(random.uniform(0, attempt))

    def _address(self, name: str) -> str:
        return f"{self._schema}.{name}" if self._schema else f"{self._folder or self._where.rstrip('/')}/{name}"


def _first_line(error: Exception) -> str:
    lines = str(getattr(error, "java_exception", None) or getattr(error, "strerror", None) or error).splitlines()
    return lines[0].rstrip(".")[:300] if lines else type(error).__name__
