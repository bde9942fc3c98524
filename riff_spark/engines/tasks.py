"""The functions that run inside Spark's Python workers. Objects travel as pickled (tag, payload) rows."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.base.dataflow import Sweep
from riff_spark.engines.local import merged, widened
from riff_spark.errors import InputError

SCHEMA = "tag int, payload binary"
LOCAL_TASKS = os.cpu_count() or 1  # in a pass on this machine

Batches = Iterable[pa.RecordBatch]
Task = Callable[[Batches], Iterator[pa.RecordBatch]]


def fold_rows(names: list[str], step: Callable[..., Any], merge: Callable[..., Any]) -> Task:
    return lambda batches: _fold(lambda: map(step, _named(batches, names)), merge)


def fold_blocks(step: Callable[..., Any], merge: Callable[..., Any]) -> Task:
    return lambda batches: _fold(lambda: (step(block) for _, block in unpack(batches)), merge)


def build_blocks(names: list[str], build: Callable[..., Iterable[tuple[int, Any]]]) -> Task:
    return lambda batches: (pack(tag, block) for tag, block in build(_named(batches, names)))


def derive_blocks(step: Callable[..., Any]) -> Task:
    return lambda batches: (pack(tag, step(block)) for tag, block in unpack(batches))


def deal_blocks(deal: Callable[..., Iterable[tuple[int, Any]]]) -> Task:
    return lambda batches: (pack(group, part) for _, block in unpack(batches) for group, part in deal(block))


def work_on_group(work: Callable[..., Any]) -> Callable[[pa.Table], pa.Table]:
    def task(table: pa.Table) -> pa.Table:
        group = table["tag"][0].as_py()
        return pa.Table.from_batches([pack(group, work(group, [part for _, part in unpack(table.to_batches())]))])

    return task


def sweep_group(sweep: Sweep, names: list[str]) -> Callable[[pa.Table], pa.Table]:
    """Events that share a key and a time have the same values, so one of them answers for all."""

    def task(group: pa.Table) -> pa.Table:
        events = group.select(range(len(sweep.columns))).rename_columns(sweep.columns)
        places = events.select([*sweep.keys, sweep.time]).rename_columns(names[: len(sweep.keys) + 1])
        numbered = widened(places).append_column("row", pa.array(np.arange(len(places)))).filter(group["wanted"])
        rows = numbered.group_by(places.column_names, use_threads=False).aggregate([("row", "min")])["row_min"]
        return pa.table([*places.columns, *sweep.compute(events)], names=names).take(rows)

    return task


def pack(tag: int, value: Any) -> pa.RecordBatch:
    payload = pickle.dumps(value, protocol=5)
    return pa.record_batch({"tag": pa.array([tag], pa.int32()), "payload": pa.array([payload], pa.binary())})


def unpack(batches: Batches) -> Iterator[tuple[int, Any]]:
    for batch in batches:
        for tag, payload in zip(batch["tag"].to_pylist(), batch["payload"], strict=True):
            yield tag, pickle.loads(payload.as_buffer())


def _named(batches: Batches, names: list[str]) -> Iterator[pa.RecordBatch]:
    return (pa.RecordBatch.from_arrays(batch.columns, names) for batch in batches if len(batch))


def _fold(results: Callable[[], Iterable[Any]], merge: Callable[..., Any]) -> Iterator[pa.RecordBatch]:
    try:
        total = merged(results(), merge)
    except (
        InputError
    ) as error:  # handed to the driver as a value: retrying is useless, and Spark would bury the message
        total = error
    if total is not None:
        yield pack(0, total)
