"""The calls in which versions of Spark differ."""

from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType


def sent(session: SparkSession, table: pa.Table, schema: StructType | None = None) -> DataFrame:
    """One batch at a time: of a table in several, Spark Connect 4.0 silently keeps the first."""
    batches = table.combine_chunks().to_batches()
    parts = [pa.Table.from_batches([batch]) for batch in batches] or [table]
    return reduce(lambda first, more: first.union(more), (session.createDataFrame(part, schema) for part in parts))
