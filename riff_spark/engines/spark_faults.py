"""Tell the faults of a user's data from the stack traces in which Spark reports them."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from riff_spark.errors import InputError


@contextmanager
def data_faults() -> Iterator[None]:
    """Raise InputError for a file that Spark cannot read, or a value that cannot be parsed."""
    try:
        yield
    except Exception as error:
        if "pyspark" not in sys.modules or not type(error).__module__.startswith(("pyspark", "py4j")):
            raise
        text = str(error)
        if found := re.search(r"(?:riff_spark\.errors\.InputError:|\[USER_RAISED_EXCEPTION\]) (.*)", text):
            raise InputError(found[1].partition(" SQLSTATE")[0]) from error
        if found := re.search(r"FAILED_READ_FILE\S* Encountered error while reading file (\S+)\.\s", text):
            cause = ["", *re.findall(r"Caused by: [\w.$]+(: .{0,200})", text)][-1].rstrip(". ")
            raise InputError(f"{found[1]} is damaged, cut short or gone. Spark cannot read it{cause}.") from error
        raise


def first_line(error: Exception) -> str:
    line = str(getattr(error, "java_exception", error)).strip().partition("\n")[0]
    return line.partition(" SQLSTATE")[0].rstrip(". ")[:500]
