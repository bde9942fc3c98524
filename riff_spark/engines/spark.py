"""The Spark engine's rows. It uses the DataFrame API alone, so it runs on Spark Connect too."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as sql_types

from riff_spark.base.dataflow import KEY_RANGE, ROW_KEY, SPLIT_KEY, Keying, Sweep, Thinning
from riff_spark.base.values import MICROS_PER_DAY
from riff_spark.engines import tasks
from riff_spark.engines.compat import sent
from riff_spark.engines.hashing import MISSING_MICROS, NO_TEXTS, YES_TEXTS
from riff_spark.engines.scratch import keep
from riff_spark.engines.session import reading_whole_rows, runs_here
from riff_spark.engines.spark_blocks import SparkBlocks, collect_merged
from riff_spark.engines.spark_sweeps import Shuffle, by_shared_keys, swept

T = TypeVar("T")

_USUAL_TASKS = 200
_TIME_TYPES = (sql_types.DateType, sql_types.TimestampType, sql_types.TimestampNTZType)
_PLAIN_TYPES = (*_TIME_TYPES, sql_types.NumericType, sql_types.StringType, sql_types.BooleanType)
_MOST_CARRIED = 24  # columns; past this, a join costs less than their trips to Python


class SparkRows:
    """Rows of a DataFrame. Its columns are addressed by position, so `names` may hold any text."""

    engine = "spark"

    def __init__(self, frame: DataFrame, names: Sequence[str] | None = None, scratch: str | None = None) -> None:
        """`scratch` is a folder or a catalog.schema for blocks, for sessions that forbid caching."""
        self._names = list(frame.columns if names is None else names)
        # mapInArrow fails on dotted names, and Spark ignores the case of names.
        self._frame = frame.toDF(*(f"c{position}" for position in range(len(self._names))))
        self._types = dict(zip(self._names, (field.dataType for field in self._frame.schema), strict=True))
        self._positions = {name: position for position, name in enumerate(self._names)}
        self._scratch = scratch

    @property
    def names(self) -> list[str]:
        return list(self._names)

    def fold(self, columns: Sequence[str], step: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T]) -> T | None:
        names, frame = self._selected(columns)
        return collect_merged(frame.mapInArrow(tasks.fold_rows(names, step, merge), tasks.SCHEMA), merge)

    def keyed(self, keying: Keying) -> "SparkRows":
        seed = F.lit(keying.seed).cast("long")
        row_hash = F.xxhash64(seed, *self._hashables(keying.columns))
        split_hash = F.xxhash64(seed, F.col("row_hash"))
        if keying.number_repeats:
            shared = F.xxhash64(seed, row_hash)
            spreads = shared.bitwiseAND(KEY_RANGE - 1).isin([-1, *keying.spread])
            split_hash = F.when(spreads, split_hash).otherwise(shared)
            row_hash = F.xxhash64(seed, *self._hashables(keying.columns + keying.tie_breakers))
            occurrence = F.row_number().over(Window.partitionBy(row_hash).orderBy(row_hash))
            row_hash = F.xxhash64(seed, row_hash, occurrence.cast("long"))
        if keying.entity is not None:
            entity_hash = F.xxhash64(seed, *self._hashables([keying.entity]))
            split_hash = F.when(self._is_missing(keying.entity), split_hash).otherwise(entity_hash)
        keys = [column.bitwiseAND(KEY_RANGE - 1) for column in (F.col("row_hash"), split_hash)]
        frame = self._frame.withColumn("row_hash", row_hash).select(*self._frame.columns, *keys)
        return SparkRows(frame, [*self._names, ROW_KEY, SPLIT_KEY], self._scratch)

    def thinned(self, thinning: Thinning) -> "SparkRows":
        limit = F.lit(int(thinning.rate * KEY_RANGE))
        if thinning.column is not None and thinning.rare_values:
            rare = self._column(thinning.column).isin(list(thinning.rare_values))
            limit = F.when(rare, F.lit(int(thinning.rare_rate * KEY_RANGE))).otherwise(limit)
        return self._where(self._column(ROW_KEY) < limit)

    def between(self, column: str, start: Any, end: Any) -> "SparkRows":
        inside = ~self._is_missing(column)
        if start is not None:
            inside &= self._at_least(column, start)
        if end is not None:
            inside &= ~self._at_least(column, end)
        return self._where(inside)

    def selected(self, columns: Iterable[str]) -> "SparkRows":
        names = list(dict.fromkeys(columns))
        return SparkRows(self.frame(names), names, self._scratch)

    def looked_up(self, column: str, table: pa.Table) -> "SparkRows":
        added = table.column_names[1:]
        small = sent(self._frame.sparkSession, table.rename_columns([f"v{at}" for at in range(table.num_columns)]))
        values = [F.col(name) for name in small.columns[1:]]
        pairs = zip(values, table.schema.types[1:], strict=True)
        values = [F.coalesce(each, F.lit(False)) if kind == pa.bool_() else each for each, kind in pairs]
        return self._joined(
            F.broadcast(small), self._column(column) == F.col("v0"), dict(zip(added, values, strict=True))
        )

    def without(self, other: Any, column: str) -> "SparkRows":
        theirs = other.on_frame().frame([column]).toDF("v0")
        return self._on(self._frame.join(theirs, self._column(column) == F.col("v0"), "left_anti"))

    def swept(self, sweeps: Sequence[Sweep], events: Sequence[Any]) -> "SparkRows":
        own, *feeding = (each.on_frame() for each in events)
        if len(self._names) <= _MOST_CARRIED and all(isinstance(each, _PLAIN_TYPES) for each in self._types.values()):
            return self._carried(sweeps, own.names, feeding)
        # Of a wide table only the sweeps' own columns go to Python. The values depend on the keys and the time alone.
        places = list(dict.fromkeys(name for sweep in sweeps for name in (*sweep.keys, sweep.time)))
        added = [name for sweep in sweeps for name in sweep.schema.names]
        narrow = own.selected(name for sweep in sweeps for name in sweep.columns if name in own.names)
        values = narrow._carried(sweeps, narrow.names, feeding).frame([*places, *added])
        values = values.toDF(*(names := [f"v{at}" for at in range(len(values.columns))]))
        same = [self._column(name).eqNullSafe(F.col(other)) for name, other in zip(places, names, strict=False)]
        found = dict(zip(added, map(F.col, names[len(places) :]), strict=True))
        return self._joined(values.distinct().hint("shuffle_hash"), same, found)

    @contextmanager
    def kept(self) -> Iterator["SparkRows"]:
        frame, release = keep(self._frame, self._scratch, now=False, rows_a_file=0)
        try:
            yield self._on(frame)
        finally:
            release()

    def on_frame(self) -> "SparkRows":
        return self

    def frame(self, columns: Iterable[str]) -> DataFrame:
        return self._frame.select(*(f"c{self._positions[name]}" for name in columns))

    def blocks(
        self, columns: Sequence[str], build: Callable[[Iterator[pa.RecordBatch]], Iterator[tuple[int, T]]]
    ) -> SparkBlocks[T]:
        names, frame = self._selected(columns)
        with reading_whole_rows(frame.sparkSession):
            return SparkBlocks.keep(frame.mapInArrow(tasks.build_blocks(names, build), tasks.SCHEMA), self._scratch)

    def _where(self, condition: Column) -> "SparkRows":
        return self._on(self._frame.where(condition))

    def _on(self, frame: DataFrame) -> "SparkRows":
        return SparkRows(frame, self._names, self._scratch)

    def _joined(self, other: DataFrame, condition: Any, added: Mapping[str, Column]) -> "SparkRows":
        own = [name for name in self._names if name not in added]
        frame = self._frame.join(other, condition, "left").select(*map(self._column, own), *added.values())
        return SparkRows(frame, [*own, *added], self._scratch)

    def _carried(self, sweeps: Sequence[Sweep], visible: Sequence[str], feeding: Sequence["SparkRows"]) -> "SparkRows":
        """The rows travel whole through the sweeps, which see the `visible` columns of them."""
        inputs = list(dict.fromkeys(name for sweep in sweeps for name in sweep.columns))
        added = [name for sweep in sweeps for name in sweep.schema.names]
        kept = [name for name in self._names if name not in added]
        alike = (name for name in inputs if name in visible)
        shared = {
            name for name in alike if all(e._types.get(name, self._types[name]) == self._types[name] for e in feeding)
        }
        others = [name for name in kept if name not in shared]  # with the inputs whose type a union would change

        def part(rows: SparkRows, seen: Sequence[str]) -> DataFrame:
            values = [rows._column(name) if name in seen else F.lit(None) for name in inputs]
            values += [self._column(name) if rows is self else F.lit(None) for name in others]
            return rows._frame.select(*values, *[F.lit(rows is self)] * bool(feeding))

        united = reduce(
            lambda first, more: first.union(more), (part(each, each.names) for each in feeding), part(self, visible)
        )
        events = SparkRows(united, [*inputs, *(f"\0{at}" for at in range(len(united.columns) - len(inputs)))])
        shuffles = [events._shuffle(keys, some) for keys, some in by_shared_keys(sweeps).items()]
        frame = swept(events._frame, inputs, shuffles)
        frame = frame.where(F.col(f"c{len(inputs) + len(others)}")) if feeding else frame
        places = {name: at for at, name in enumerate([*inputs, *others])}
        return SparkRows(frame.select(*(f"c{places[name]}" for name in kept), *added), [*kept, *added], self._scratch)

    def _shuffle(self, keys: Sequence[str], sweeps: Sequence[Sweep]) -> Shuffle:
        placed = reduce(operator.and_, (~self._is_missing(name) for name in (*keys, sweeps[0].time)))
        moment = self._hashable(sweeps[0].time).cast("double")
        return Shuffle(sweeps, F.when(placed & (F.abs(moment) < math.inf), F.xxhash64(*self._hashables(keys))), moment)

    def _column(self, name: str) -> Column:
        return F.col(f"c{self._positions[name]}")

    def _selected(self, columns: Sequence[str]) -> tuple[list[str], DataFrame]:
        names = list(dict.fromkeys(columns)) or self._names[:1]
        return names, self.frame(names).coalesce(self._most_tasks())

    def _most_tasks(self) -> int:
        """Every task sends the driver a result and starts a Python function, so thousands of small ones are merged."""
        if runs_here(self._frame.sparkSession):
            return tasks.LOCAL_TASKS
        setting = str(self._frame.sparkSession.conf.get("spark.sql.shuffle.partitions"))
        return int(setting) if setting.isdigit() else _USUAL_TASKS

    def _is_missing(self, name: str) -> Column:
        column = self._column(name)
        floating = isinstance(self._types[name], sql_types.FloatType | sql_types.DoubleType)
        return column.isNull() | F.isnan(column) if floating else column.isNull()

    def _at_least(self, name: str, bound: Any) -> Column:
        """Compares times with a constant of their own type, which lets Delta skip files."""
        column, kind = self._column(name), self._types[name]
        if isinstance(kind, sql_types.DateType):
            return column >= F.date_from_unix_date(F.lit(-(-int(bound) // MICROS_PER_DAY)))
        if isinstance(kind, sql_types.TimestampType):
            return column >= F.timestamp_micros(F.lit(int(bound)))
        if isinstance(kind, sql_types.TimestampNTZType):
            return column >= F.expr(f"TIMESTAMP_NTZ '{pa.scalar(int(bound), pa.timestamp('us')).as_py()}'")
        if isinstance(kind, sql_types.IntegralType) and abs(bound) < KEY_RANGE:  # where doubles are exact
            return column >= math.ceil(bound)
        return column.cast("double") >= float(bound)

    def _hashables(self, names: Sequence[str]) -> Iterator[Column]:
        """A string goes in twice, as a number and as bytes. One of the two is NULL, which xxhash64 skips."""
        for name in names:
            yield self._hashable(name)
            if isinstance(self._types[name], sql_types.StringType):
                column = self._column(name)
                yield F.when(F.octet_length(column) > 3, column).when(~column.isin(*NO_TEXTS, *YES_TEXTS), column)

    def _hashable(self, name: str) -> Column:
        """The value as `hashing.hash_rows` sees it."""
        column, kind = self._column(name), self._types[name]
        if isinstance(kind, sql_types.StringType):
            longer = F.when(column.isNull(), float("nan")).when(F.octet_length(column) > 3, None)
            return longer.when(column.isin(*NO_TEXTS), 0.0).when(column.isin(*YES_TEXTS), 1.0)
        if not isinstance(kind, _TIME_TYPES):
            return F.coalesce(column.cast("double"), F.lit(float("nan")))
        if isinstance(kind, sql_types.DateType):
            micros = F.unix_date(column).cast("long") * MICROS_PER_DAY
        elif isinstance(kind, sql_types.TimestampType):
            micros = F.unix_micros(column)
        else:
            # Subtracting wall-clock times, unlike casting them, does not involve the session's time zone.
            since_1970 = column - F.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'")
            seconds = since_1970.cast("interval second").cast("decimal(19,6)")
            micros = (seconds * 1_000_000).cast("long")
        return F.coalesce(micros, F.lit(MISSING_MICROS))
