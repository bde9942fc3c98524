"""Tell the faults of a user's data from the stack traces in which Spark reports them."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from riff_spark.errors import InputError, RiffError

# The forms without an error class are Spark 3.5's.
_RAISED = re.compile(r"(?:riff_spark\.errors\.InputError:|USER_RAISED_EXCEPTION\]|RuntimeException.(?= Column )) (.*)")
_UNREADABLE = re.compile(
    r"(?:Encountered error while reading file |(?:RuntimeException: |FileNotFoundException: File )(?=\w+:/))"
    r"(\S+?)(?:\.\s| is not a Parquet file| does not exist)"
)
_OVER_MEMORY = re.compile(r"UDF_PYSPARK_USER_CODE_ERROR\.MEMORY_LIMIT\D*(\d+)")  # Databricks' own


@contextmanager
def data_faults() -> Iterator[None]:
    """Raise InputError for a file that Spark cannot read, or a value that cannot be parsed."""
    try:
        yield
    except Exception as error:
        if "pyspark" not in sys.modules or not type(error).__module__.startswith(("pyspark", "py4j")):
            raise
        text = str(error)
        if found := _RAISED.search(text):
            raise InputError(found[1].partition(" SQLSTATE")[0]) from error
        if found := _UNREADABLE.search(text):
            cause = ["", *re.findall(r"Caused by: [\w.$]+(: .{0,200})", text)][-1].rstrip(". ")
            raise InputError(f"{found[1]} is damaged, cut short or gone. Spark cannot read it{cause}.") from error
        if found := _OVER_MEMORY.search(text):
            raise RiffError(
                f"A task needed more than the {found[1]} MB that this compute allows a Python function. "
                "Select fewer columns of the table, or use dedicated compute."
            ) from error
        raise


def first_line(error: Exception) -> str:
    line = str(getattr(error, "java_exception", error)).strip().partition("\n")[0]
    return line.partition(" SQLSTATE")[0].rstrip(". ")[:500]
