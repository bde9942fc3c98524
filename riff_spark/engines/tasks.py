"""The functions that run inside Spark's Python workers. Objects travel as pickled (tag, payload) rows."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.dataflow import Sweep
from riff_spark.engines.local import merged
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


def sweep_group(sweeps: Sequence[Sweep], names: Sequence[str]) -> Callable[[pa.Table], pa.Table]:
    """`names` are those of the first columns. The last two say which rows this task answers for, and number it."""

    def task(group: pa.Table) -> pa.Table:
        events, rows = group.select(range(len(names))).rename_columns(names), group.drop_columns(["answered", "task"])
        for sweep in sweeps:
            for name, values in zip(
                sweep.schema.names, sweep.compute(events.select(sweep.columns).combine_chunks()), strict=True
            ):
                rows = rows.append_column(name, values)
        return rows if pc.all(group["answered"]).as_py() else rows.filter(group["answered"])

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
