"""The in-process engine: a loop over an Arrow table."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import KEY_RANGE, ROW_KEY, SPLIT_KEY, Blocks, Keying, Sweep, Thinning
from riff_spark.base.values import as_doubles, as_micros
from riff_spark.engines.hashing import hash_integers, hash_rows

T = TypeVar("T")
U = TypeVar("U")
Item = TypeVar("Item")

_BATCH_ROWS = 65_536


def merged(results: Iterable[T], merge: Callable[[T, T], T]) -> T | None:
    total = None
    for position, result in enumerate(results):
        total = merge(total, result) if position else result  # type: ignore[arg-type]
    return total


class LocalBlocks(Blocks[Item]):
    def __init__(self, tagged: Iterable[tuple[int, Item]]) -> None:
        self._tagged = list(tagged)

    def only(self, tags: Iterable[int]) -> "LocalBlocks[Item]":
        wanted = set(tags)
        return LocalBlocks(entry for entry in self._tagged if entry[0] in wanted)

    def fold(self, step: Callable[[Item], T], merge: Callable[[T, T], T]) -> T | None:
        return merged((step(block) for _, block in self._tagged), merge)

    def derive(self, step: Callable[[Item], U]) -> "LocalBlocks[U]":
        return LocalBlocks((tag, step(block)) for tag, block in self._tagged)

    def regroup(
        self, deal: Callable[[Item], Iterable[tuple[int, U]]], work: Callable[[int, list[U]], T], groups: int
    ) -> dict[int, T]:
        parts = defaultdict(list)
        for _, block in self._tagged:
            for group, part in deal(block):
                parts[group].append(part)
        return {group: work(group, parts.pop(group)) for group in sorted(parts)}

    def release(self) -> None:
        self._tagged = []


class LocalRows:
    engine = "local"

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    @property
    def names(self) -> list[str]:
        return list(self.table.column_names)

    def fold(self, columns: Sequence[str], step: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T]) -> T | None:
        return merged(map(step, self.batches(columns)), merge)

    def keyed(self, keying: Keying) -> "LocalRows":
        row_hash = self._hash(keying.seed, keying.columns)
        split_hash = hash_integers(keying.seed, row_hash)
        if keying.number_repeats:
            row_hash = self._hash(keying.seed, keying.columns + keying.tie_breakers)
            row_hash = hash_integers(keying.seed, row_hash, _occurrence_numbers(row_hash))
            spreads = np.isin(split_hash & (KEY_RANGE - 1), keying.spread)
            split_hash = np.where(spreads, hash_integers(keying.seed, row_hash), split_hash)
        if keying.entity is not None:
            missing = pc.is_null(self.table[keying.entity], nan_is_null=True).to_numpy()
            split_hash = np.where(missing, split_hash, self._hash(keying.seed, (keying.entity,)))
        table = self.table.append_column(ROW_KEY, pa.array(row_hash & (KEY_RANGE - 1)))
        return LocalRows(table.append_column(SPLIT_KEY, pa.array(split_hash & (KEY_RANGE - 1))))

    def thinned(self, thinning: Thinning) -> "LocalRows":
        limit = np.full(len(self.table), int(thinning.rate * KEY_RANGE))
        if thinning.column is not None and thinning.rare_values:
            column = self.table[thinning.column]
            rare = pc.is_in(column, pa.array(thinning.rare_values, column.type)).to_numpy()
            limit[rare] = int(thinning.rare_rate * KEY_RANGE)
        return LocalRows(self.table.filter(self.table[ROW_KEY].to_numpy() < limit))

    def between(self, column: str, start: Any, end: Any) -> "LocalRows":
        array = self.table[column]
        values = as_micros(array) if pa.types.is_temporal(array.type) else pa.array(as_doubles(array), from_pandas=True)
        inside = pc.is_valid(values)
        for bound, compare in ((start, pc.greater_equal), (end, pc.less)):
            if bound is not None:
                inside = pc.and_(inside, compare(values, int(bound) if values.type == pa.int64() else float(bound)))
        return LocalRows(self.table.filter(inside))

    def selected(self, columns: Iterable[str]) -> "LocalRows":
        return LocalRows(self.table.select(list(dict.fromkeys(columns))))

    def looked_up(self, column: str, table: pa.Table) -> "LocalRows":
        found = table.select(range(1, table.num_columns)).take(
            pc.index_in(self.table[column].cast(table[0].type), table[0])
        )
        values = (each.fill_null(False) if each.type == pa.bool_() else each for each in found.columns)
        return self._with(dict(zip(found.column_names, values, strict=True)))

    def without(self, other: Any, column: str) -> "LocalRows":
        own = self.table[column]
        shared = pc.is_in(own, other.table[column].cast(own.type, safe=False).drop_null())
        return LocalRows(self.table.filter(pc.invert(shared)))

    def swept(self, sweeps: Sequence[Sweep], events: Sequence[Any]) -> "LocalRows":
        def computed(sweep: Sweep) -> list[pa.Array]:
            parts = [each.table.select([name for name in sweep.columns if name in each.names]) for each in events]
            return [values[: len(self.table)] for values in sweep.compute(stacked(parts))]

        with ThreadPoolExecutor(pa.cpu_count()) as threads:
            arrays = [array for each in threads.map(computed, sweeps) for array in each]
        return self._with(dict(zip((name for sweep in sweeps for name in sweep.schema.names), arrays, strict=True)))

    def kept(self) -> AbstractContextManager["LocalRows"]:
        return nullcontext(self)

    def blocks(
        self, columns: Sequence[str], build: Callable[[Iterator[pa.RecordBatch]], Iterator[tuple[int, T]]]
    ) -> Blocks[T]:
        return LocalBlocks(build(self.batches(columns)))

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        table = self.table.select(list(dict.fromkeys(columns)) or self.names[:1])
        for start in range(0, len(table), _BATCH_ROWS):
            yield from table.slice(start, _BATCH_ROWS).combine_chunks().to_batches()

    def _with(self, added: Mapping[str, Any]) -> "LocalRows":
        return LocalRows(pa.table(dict(zip(self.names, self.table.columns, strict=True)) | dict(added)))

    def _hash(self, seed: int, columns: Sequence[str]) -> NDArray[np.int64]:
        hashes = [hash_rows(seed, (batch[name] for name in columns), len(batch)) for batch in self.batches(columns)]
        return np.concatenate(hashes) if hashes else np.empty(0, np.int64)


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    """One table under another. A column that one lacks is NULL there."""
    return tables[0] if len(tables) == 1 else pa.concat_tables(map(_widened, tables), promote_options="permissive")


def _widened(table: pa.Table) -> pa.Table:
    """Fractions as the doubles that rules see, so that tables which store them differently can be joined."""
    fractions = (pa.types.is_floating(kind) or pa.types.is_decimal(kind) for kind in table.schema.types)
    pairs = zip(table.columns, fractions, strict=True)
    columns = [pa.array(as_doubles(each) + 0.0, from_pandas=True) if is_one else each for each, is_one in pairs]
    return pa.table(columns, names=table.column_names)


def _occurrence_numbers(hashes: NDArray[np.int64]) -> NDArray[np.int64]:
    order = np.argsort(hashes)
    ordered = hashes[order]
    numbers = np.empty_like(hashes)
    numbers[order] = np.arange(1, len(hashes) + 1) - np.searchsorted(ordered, ordered)
    return numbers
