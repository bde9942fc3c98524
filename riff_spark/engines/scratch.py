"""Where blocks are kept between rounds: Spark's cache or, for a session that forbids caching, a scratch table."""

import logging
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError

logger = logging.getLogger(__name__)

# Parquet is read thousands of rows at a time, and a block is one row of some megabytes.
_BLOCKS_PER_FILE = 8


def keep(
    frame: DataFrame, scratch: str | None, now: bool, rows_a_file: int = _BLOCKS_PER_FILE
) -> tuple[DataFrame, Callable[[], object]]:
    """The frame, computed once, and the function that removes it. A failure leaves nothing behind.

    Unless `now`, the cache is filled by the first round, which saves a job.
    """
    if scratch is None:
        try:
            # The operating system caches these files, and the JVM's heap stays the same size for any table.
            cached = frame.persist(StorageLevel.DISK_ONLY)
        except Exception as error:  # the kind of error differs from platform to platform
            logger.debug("Caching is refused, so blocks go to a scratch table: %s", error)
        else:
            return _filled(cached.count if now else lambda: None, lambda: cached, cached.unpersist)
    name, spark = f"riff_scratch_{uuid.uuid4().hex}", frame.sparkSession
    writer = frame.write.option("maxRecordsPerFile", rows_a_file)
    if scratch is not None and ("://" in scratch or scratch.startswith("dbfs:")):
        raise InputError(
            f"Scratch data could not be removed from {scratch}: give --scratch a mounted folder or a schema."
        )
    if scratch is not None and ("/" in scratch or Path(scratch).is_dir()):
        folder = str(Path(scratch).expanduser().absolute() / name)
        return _filled(
            lambda: writer.parquet(folder),
            lambda: spark.read.schema(frame.schema).parquet(folder),
            lambda: shutil.rmtree(folder, ignore_errors=True),
        )
    parts = [*scratch.replace("`", "").split("."), name] if scratch else [name]
    table = ".".join(f"`{part}`" for part in parts)
    return _filled(
        lambda: writer.saveAsTable(table),
        lambda: spark.table(table),
        lambda: spark.sql(f"DROP TABLE IF EXISTS {table}"),
    )


def _filled(
    fill: Callable[[], object], read: Callable[[], DataFrame], remove: Callable[[], object]
) -> tuple[DataFrame, Callable[[], object]]:
    def remove_quietly() -> None:
        try:
            remove()
        except Exception as error:  # must not hide the failure that led here
            logger.warning("Could not remove the scratch data: %s", str(error).partition("\n")[0])

    try:
        with data_faults():
            fill()
        return read(), remove_quietly
    except BaseException:
        remove_quietly()
        raise
