"""Changes to the store's tables, tried again when another writer's commit gets in first."""

import random
import re
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from riff_spark.errors import RiffError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")

_CONFLICT = re.compile(r"DELTA_CONCURRENT|(Metadata|Protocol)Changed|DELTA_(METADATA|PROTOCOL)_CHANGED|ALREADY_EXISTS")
_ATTEMPTS = 6


def run_statement(spark: "SparkSession", statement: str, table: str) -> list[Any]:
    return retried(lambda: spark.sql(statement).collect(), table)


def retried(change: Callable[[], T], table: str, attempt: int = 1) -> T:
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        return change()
    except (PySparkException, Py4JError) as error:
        if attempt == _ATTEMPTS or not _CONFLICT.search(str(error)):
            raise RiffError(f"Cannot write {table}: {cause_of(error)}.") from error
    time.sleep(random.uniform(0, attempt))
    return retried(change, table, attempt + 1)


def text_literal(text: str) -> str:
    """Escapes keep Spark from substituting `${...}`, and mean the same in each of its versions."""
    return "'" + "".join(c if c.isalnum() or c in "_.- " else f"\\U{ord(c):08X}" for c in text) + "'"


def cause_of(error: Exception) -> str:
    lines = str(getattr(error, "java_exception", None) or getattr(error, "strerror", None) or error).splitlines()
    return lines[0].rstrip(".")[:300] if lines else type(error).__name__
