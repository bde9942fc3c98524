"""Parquet files whose Spark tasks read them with Arrow.

Spark turns columns into rows and back on their way to Python, which on a wide table costs several times the scan.
Where the tasks are sure to see the files, they are given the files' names instead.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

from riff_spark.base.dataflow import ROW_KEY, SPLIT_KEY, Blocks, Keying, Rows, Sweep, Thinning
from riff_spark.engines import tasks
from riff_spark.engines.local import LocalRows
from riff_spark.io.formats.parquet import read_row_groups, row_group_sizes
from riff_spark.io.schema.readers import Reader

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")
Share = dict[Path, list[int]]  # the row groups of one task


@dataclass(frozen=True)
class _Scan:
    """What a task needs to make typed batches from its share."""

    shares: list[Share]
    stored_names: list[str]
    readers: Mapping[str, Reader]
    steps: tuple[methodcaller, ...] = ()  # calls of `Rows` methods, each of which looks at one row at a time
    step_columns: tuple[str, ...] = ()

    def batches(self, numbers: tasks.Batches, columns: list[str]) -> Iterator[pa.RecordBatch]:
        names = [name for name in dict.fromkeys([*columns, *self.step_columns]) if name in self.readers]
        positions = sorted({self.readers[name].leaf.position for name in names})
        leaves = {name: self.readers[name].leaf for name in names}
        readers = {
            name: replace(self.readers[name], leaf=replace(leaf, position=positions.index(leaf.position)))
            for name, leaf in leaves.items()
        }
        for piece in self._pieces(numbers, [self.stored_names[position] for position in positions]):
            rows = LocalRows(pa.table({name: reader.read(piece) for name, reader in readers.items()}))
            yield from _stepped(rows, self.steps).batches(columns)

    def _pieces(self, numbers: tasks.Batches, names: list[str]) -> Iterator[pa.Table]:
        for batch in numbers:
            for number in batch[0].to_pylist():
                for path, groups in self.shares[number].items():
                    yield from read_row_groups(path, groups, names)


@dataclass(frozen=True)
class FileRows:
    session: "SparkSession"
    scan: _Scan
    names: list[str]
    through_spark: Callable[[], Rows]  # the same rows by Spark's own reader, for a step that needs a shuffle
    scratch: str | None
    engine = "spark"

    @classmethod
    def of(
        cls,
        frame: "DataFrame",
        paths: Sequence[Path],
        readers: Mapping[str, Reader],
        through_spark: Callable[[], Rows],
        scratch: str | None,
    ) -> "FileRows":
        """`frame` is Spark's view of the files, which all have its columns and no nested ones."""
        shares = _shares(paths, tasks.LOCAL_TASKS)
        return cls(frame.sparkSession, _Scan(shares, frame.columns, readers), list(readers), through_spark, scratch)

    def fold(self, columns: Sequence[str], step: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T]) -> T | None:
        from riff_spark.engines.spark_blocks import collect_merged

        return collect_merged(self._run(columns, lambda names: tasks.fold_rows(names, step, merge)), merge)

    def blocks(
        self, columns: Sequence[str], build: Callable[[Iterator[pa.RecordBatch]], Iterator[tuple[int, T]]]
    ) -> Blocks[T]:
        from riff_spark.engines.spark_blocks import SparkBlocks

        return SparkBlocks.keep(self._run(columns, lambda names: tasks.build_blocks(names, build)), self.scratch)

    def keyed(self, keying: Keying) -> Rows:
        if keying.number_repeats:
            return self.on_frame().keyed(keying)
        rows = self._then(methodcaller("keyed", keying), *keying.columns, keying.entity)
        return replace(rows, names=[*self.names, ROW_KEY, SPLIT_KEY])

    def thinned(self, thinning: Thinning) -> Rows:
        return self._then(methodcaller("thinned", thinning), thinning.column)

    def between(self, column: str, start: Any, end: Any) -> Rows:
        return self._then(methodcaller("between", column, start, end), column)

    def selected(self, columns: Iterable[str]) -> Rows:
        return self.on_frame().selected(columns)

    def looked_up(self, column: str, table: pa.Table) -> Rows:
        return self.on_frame().looked_up(column, table)

    def without(self, other: Rows, column: str) -> Rows:
        return self.on_frame().without(other, column)

    def swept(self, sweeps: Sequence[Sweep], events: Sequence[Rows]) -> Rows:
        return self.on_frame().swept(sweeps, events)

    def kept(self) -> AbstractContextManager[Rows]:
        return nullcontext(self)

    def on_frame(self) -> Rows:
        return _stepped(self.through_spark(), self.scan.steps)

    def _then(self, step: methodcaller, *columns: str | None) -> "FileRows":
        step_columns = (*self.scan.step_columns, *filter(None, columns))
        return replace(self, scan=replace(self.scan, steps=(*self.scan.steps, step), step_columns=step_columns))

    def _run(self, columns: Sequence[str], make_task: Callable[[list[str]], tasks.Task]) -> "DataFrame":
        names, scan = list(dict.fromkeys(columns)) or self.names[:1], self.scan
        task, numbers = make_task(names), self.session.range(len(scan.shares), numPartitions=len(scan.shares))
        return numbers.mapInArrow(lambda batches: task(scan.batches(batches, names)), tasks.SCHEMA)


def _stepped(rows: Any, steps: Iterable[methodcaller]) -> Any:
    return reduce(lambda so_far, step: step(so_far), steps, rows)


def _shares(paths: Sequence[Path], most: int) -> list[Share]:
    """Runs of row groups with about equal numbers of rows; always at least one."""
    groups = [(path, group, rows) for path in paths for group, rows in enumerate(row_group_sizes(path)) if rows]
    shares: list[Share] = [{} for _ in range(most)]
    total, before = sum(rows for *_, rows in groups), 0
    for path, group, rows in groups:
        shares[(before + rows // 2) * most // total].setdefault(path, []).append(group)
        before += rows
    return [share for share in shares if share] or [{}]
