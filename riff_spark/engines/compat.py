"""The calls in which Spark 3.5 and Spark 4 differ. The 3.5 forms carry Arrow batches as binary cells."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from inspect import signature
from itertools import groupby
from operator import itemgetter
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from riff_spark.engines.java import require_spark_version

_BATCH_ROWS = "spark.sql.execution.arrow.maxRecordsPerBatch"
_BLOCKS_A_BATCH = 4
_SENT_ROWS = 10_000

_versions: WeakKeyDictionary[SparkSession, str] = WeakKeyDictionary()  # asking a Connect server is a round trip


def is_spark_3(session: SparkSession) -> bool:
    """Whether the client or the server is. Raises InputError for one that is too old."""
    if session not in _versions:
        _versions[session] = session.version
    return min(map(require_spark_version, (pyspark.__version__, _versions[session]))) < (4, 0)


def arrow_schema(schema: StructType) -> pa.Schema:
    """Instants are labelled UTC, which Spark 4.2 must be told."""
    zone: dict[str, Any] = {"timezone": "UTC"} if "timezone" in signature(to_arrow_schema).parameters else {}
    return to_arrow_schema(schema, **zone)


def collected(frame: DataFrame) -> pa.Table:
    if not is_spark_3(frame.sparkSession):
        return frame.toArrow()
    schema = arrow_schema(frame.schema)
    plain = frame.toDF(*(f"c{place}" for place in range(len(schema))))  # mapInArrow fails on dotted names
    cells = plain.mapInArrow(lambda batches: (pa.record_batch({"cell": [_packed(b)]}) for b in batches), "cell binary")
    parts = [_unpacked(bytes(cell), schema) for (cell,) in cells.collect()]
    return pa.concat_tables(parts) if parts else schema.empty_table()


def sent(session: SparkSession, table: pa.Table, schema: StructType | None = None) -> DataFrame:
    schema = schema or from_arrow_schema(table.schema, prefer_timestamp_ntz=True)
    if is_spark_3(session):
        wanted, cells = arrow_schema(schema), [(_packed(batch),) for batch in table.to_batches(_SENT_ROWS)]

        def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                for cell in batch[0]:
                    yield from _unpacked(cell.as_py(), wanted).to_batches()

        return session.createDataFrame(cells, "cell binary").mapInArrow(unpack, schema)
    # One batch at a time: of a table in several, Spark Connect 4.0 silently keeps the first.
    parts = [pa.Table.from_batches([batch]) for batch in table.combine_chunks().to_batches()] or [table]
    return reduce(lambda first, more: first.union(more), (session.createDataFrame(part, schema) for part in parts))


def by_group(
    frame: DataFrame, key: str, partitions: int, work: Callable[[pa.Table], pa.Table], schema: StructType | str
) -> DataFrame:
    """`work` on the rows of each value of `key`, a whole number. Left alone, Spark would merge tasks of few bytes."""
    frame, wanted = frame.repartition(partitions, key), arrow_schema(schema) if isinstance(schema, StructType) else None

    def conformed(group: pa.Table) -> pa.Table:
        """Spark labels instants with the session's zone, but takes them back only in UTC."""
        return work(group) if wanted is None else work(group).cast(wanted)

    if not is_spark_3(frame.sparkSession):
        return frame.groupBy(key).applyInArrow(conformed, schema)

    def work_on_runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _, runs in groupby((run for batch in batches for run in _runs(batch, key)), itemgetter(0)):
            yield from conformed(pa.Table.from_batches([rows for _, rows in runs])).to_batches()

    return frame.sortWithinPartitions(key).mapInArrow(work_on_runs, schema)


@contextmanager
def few_blocks_a_batch(session: SparkSession) -> Iterator[None]:
    """Spark 3.5 bounds a batch by its rows alone, and would hand a worker 10,000 blocks at once."""
    if not is_spark_3(session):
        yield
        return
    before = str(session.conf.get(_BATCH_ROWS))
    session.conf.set(_BATCH_ROWS, str(_BLOCKS_A_BATCH))
    try:
        yield
    finally:
        session.conf.set(_BATCH_ROWS, before)


def _runs(batch: pa.RecordBatch, key: str) -> Iterator[tuple[int, pa.RecordBatch]]:
    for value, start, count in zip(*np.unique(batch[key], return_index=True, return_counts=True), strict=True):
        yield value, batch.slice(start, count)


def _packed(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())


def _unpacked(cell: bytes, schema: pa.Schema) -> pa.Table:
    return pa.ipc.open_stream(cell).read_all().rename_columns(schema.names).cast(schema)
