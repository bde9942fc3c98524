"""Parquet files, also those of a Delta table, whose Spark tasks read them with Arrow.

Spark turns columns into rows and back on their way to Python, which on a wide table costs several times the scan.
Where the tasks are sure to see the files, they are given the files' names instead.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from riff_spark.base.dataflow import ROW_KEY, SPLIT_KEY, Blocks, Keying, Rows, Sweep, Thinning
from riff_spark.engines import tasks
from riff_spark.engines.local import LocalRows
from riff_spark.engines.session import runs_here
from riff_spark.io.formats.delta_log import delta_files
from riff_spark.io.formats.parquet import DataFile, parquet_schema, read_row_groups, row_group_sizes
from riff_spark.io.schema.readers import Reader
from riff_spark.io.schema.stored import Stored

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")
Share = list[tuple[DataFile, list[int]]]  # the row groups of one task

_PLACE = "_riff_place"


@dataclass(frozen=True)
class _Scan:
    """What a task needs to make typed batches from its share."""

    schema: pa.Schema  # the stored columns, named as in the files
    readers: Mapping[str, Reader]
    steps: tuple[methodcaller, ...] = ()  # calls of `Rows` methods, each of which looks at one row at a time
    step_columns: tuple[str, ...] = ()

    def batches(self, share: Share, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """The steps see only their own columns, so that the others are copied once, and only for the rows kept."""
        leaves = {name: self.readers[name].leaf for name in [*self.step_columns, *columns] if name in self.readers}
        positions = sorted({leaf.position for leaf in leaves.values()})
        readers = {
            name: replace(self.readers[name], leaf=replace(leaf, position=positions.index(leaf.position)))
            for name, leaf in leaves.items()
        }
        wanted = pa.schema([self.schema.field(position) for position in positions])
        for piece in (piece for file, groups in share for piece in read_row_groups(file, groups, wanted)):
            judged = {name: readers[name].read(piece) for name in readers if name in self.step_columns}
            kept = _stepped(LocalRows(pa.table(judged | {_PLACE: np.arange(len(piece))})), self.steps).table
            if len(kept) < len(piece):
                piece = piece.take(kept[_PLACE])
            known = dict(zip(kept.column_names, kept.columns, strict=True))
            values = [known[name] if name in known else readers[name].read(piece) for name in columns]
            yield from LocalRows(pa.table(values, names=columns)).batches(columns)


@dataclass(frozen=True)
class FileRows:
    session: "SparkSession"
    files: Sequence[DataFile]
    scan: _Scan
    names: list[str]
    through_spark: Callable[[], Rows]  # the same rows by Spark's own reader, for a step that needs a shuffle
    scratch: str | None
    is_delta: bool
    group_sizes: Callable[[Path], list[int]] = field(default_factory=lambda: cache(row_group_sizes))
    engine = "spark"

    @classmethod
    def of(
        cls, stored: Stored, readers: Mapping[str, Reader], through_spark: Callable[[], Rows], scratch: str | None
    ) -> "FileRows | None":
        """None where only Spark can read the table."""
        found = _plain_files(stored) if stored.flat_files else _files_of_delta(stored)
        if found is None:
            return None
        session, scan = stored.data.sparkSession, _Scan(found[1], readers)
        return cls(session, found[0], scan, list(readers), through_spark, scratch, is_delta=not stored.flat_files)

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
        rows = self._then(methodcaller("between", column, start, end), column)
        # Asking Delta costs a Spark job: worth it for a window that every pass reads, not for the keyed test rows.
        return rows._without_skipped_files(column) if self.is_delta and ROW_KEY not in self.names else rows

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

    def _without_skipped_files(self, column: str) -> "FileRows":
        """Delta knows from its statistics and partitions which files can hold the rows."""
        on_frame: Any = self.on_frame()
        listed = [address.rpartition("/")[2] for address in on_frame.frame([column]).inputFiles()]
        names = {*listed, *map(unquote, listed)}  # versions of Delta differ in whether they escape a path
        files = [file for file in self.files if file.path.name in names]
        return replace(self, files=files) if len(files) >= len(listed) else self

    def _run(self, columns: Sequence[str], make_task: Callable[[list[str]], tasks.Task]) -> "DataFrame":
        names, scan = list(dict.fromkeys(columns)) or self.names[:1], self.scan
        task, shares = make_task(names), self._shares(tasks.LOCAL_TASKS)

        def read(batches: tasks.Batches) -> Iterator[pa.RecordBatch]:
            numbers = [number for batch in batches for number in batch[0].to_pylist()]
            return task(batch for number in numbers for batch in scan.batches(shares[number], names))

        return self.session.range(len(shares), numPartitions=len(shares)).mapInArrow(read, tasks.SCHEMA)

    def _shares(self, most: int) -> list[Share]:
        """Runs of row groups with about equal numbers of rows; always at least one."""
        sizes = [self.group_sizes(file.path) for file in self.files]
        groups = [(number, group, rows) for number, each in enumerate(sizes) for group, rows in enumerate(each) if rows]
        shares: list[dict[int, list[int]]] = [{} for _ in range(most)]
        total, before = sum(map(sum, sizes)), 0
        for number, group, rows in groups:
            shares[(before + rows // 2) * most // total].setdefault(number, []).append(group)
            before += rows
        return [[(self.files[number], own) for number, own in share.items()] for share in shares if share] or [[]]


def _plain_files(stored: Stored) -> tuple[list[DataFile], pa.Schema]:
    return [DataFile(path, {}) for path in stored.flat_files], parquet_schema(stored.flat_files[0])[0]


def _files_of_delta(stored: Stored) -> tuple[list[DataFile], pa.Schema] | None:
    from pyspark.sql.types import StructType

    from riff_spark.engines.compat import arrow_schema

    source = stored.source
    if source.kind != "delta" or source.version is None or not runs_here(stored.data.sparkSession):
        return None
    if (found := delta_files(Path(source.location), source.version)) is None:
        return None
    usable = {leaf.position for leaf in stored.leaves if leaf.type}
    fields = enumerate(stored.data.schema)
    kinds = [arrow_schema(StructType([each])).types[0] if at in usable else pa.null() for at, each in fields]
    return found[0], pa.schema(zip((found[1][name] for name in stored.names), kinds, strict=True))


def _stepped(rows: Any, steps: Iterable[methodcaller]) -> Any:
    return reduce(lambda so_far, step: step(so_far), steps, rows)
