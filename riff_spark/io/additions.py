"""A table's own rows and columns, with computed columns after them."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pyarrow as pa

from riff_spark.io.frames import is_pandas
from riff_spark.io.schema.readers import Reader
from riff_spark.io.schema.stored import Stored
from riff_spark.io.tables import Table, text_rows
from riff_spark.io.text.losses import loses_something, may_be_typed

_BATCH_ROWS = 65_536


@dataclass(frozen=True)
class Addition:
    """New columns. They replace any of the same name."""

    schema: pa.Schema
    columns: Sequence[str]  # the typed columns that they are computed from
    compute: Callable[[pa.RecordBatch], Sequence[Any]]  # one array for each field of the schema
    # On Spark, in place of `compute`: takes a frame and its name for each of `columns`, and adds the new columns.
    native: Callable[[Any, Mapping[str, str]], Any] | None = None

    def arrays(self, batch: pa.RecordBatch) -> list[pa.Array]:
        values = zip(self.compute(batch), self.schema.types, strict=True)
        return [each.cast(kind) if isinstance(each, pa.Array) else pa.array(each, kind) for each, kind in values]


def added_to(data: Any, table: Table, addition: Addition) -> Any:
    """The same kind of table as `data`, from which `table` was opened."""
    if is_pandas(data):
        new = _computed(table, addition)
        frame = data.drop(columns=[name for name in new.column_names if name in data.columns])
        return frame.assign(**{name: _for_pandas(new[name], data.index) for name in new.column_names})
    result, names = extended(table, addition, parse_text=True)
    if not isinstance(result, pa.Table):
        return result if result.columns == names else result.toDF(*names)
    result = result.rename_columns(names)
    if isinstance(data, pa.RecordBatch):
        return pa.record_batch([column.combine_chunks() for column in result.columns], names=names)
    return result


def extended(table: Table, addition: Addition, parse_text: bool) -> tuple[Any, list[str]]:
    """An Arrow table or a DataFrame, and its columns' names. With `parse_text`, a text file's columns are typed."""
    stored = table.stored
    assert stored is not None
    kept = [place for place, name in enumerate(stored.names) if name.lower() not in addition.schema.names]
    typed = {reader.leaf.position: reader for reader in _to_be_typed(table, stored, addition)} if parse_text else {}
    names = [*(stored.names[place] for place in kept), *addition.schema.names]
    if stored.on_spark:
        return _extended_frame(table, stored, addition, kept, typed), names
    rows: Any = table.rows
    columns = [rows.table[typed[place].column.name] if place in typed else stored.data[place] for place in kept]
    return pa.table([*columns, *_computed(table, addition).columns], names=names), names


def _to_be_typed(table: Table, stored: Stored, addition: Addition) -> list[Reader]:
    """Text that the addition reads is typed as it was read. Any other text is typed only if that loses nothing."""
    texts = {
        name: each for name, each in table.readers.items() if stored.is_text(each.leaf) and len(each.leaf.path) == 1
    }
    declared = (name for name in table.declared & texts.keys() if texts[name].column.type != "string")
    read = {*addition.columns, *declared}
    unread = (name for name in texts if name not in read and name in table.evidence)
    columns = [texts[name].column for name in unread if may_be_typed(texts[name].column, table.evidence[name])]

    def lossy(batch: pa.RecordBatch) -> set[str]:
        return {column.name for column in columns if loses_something(batch[column.name].cast(pa.string()), column)}

    names = [column.name for column in columns]
    leaves = {name: texts[name].leaf for name in names}
    lost: set[str] = set()
    if names:
        lost = text_rows(stored, leaves).fold(names, lossy, operator.or_) or lost
    return [reader for name, reader in texts.items() if name in read or (name in names and name not in lost)]


def _computed(table: Table, addition: Addition) -> pa.Table:
    rows: Any = table.rows
    assert table.stored is not None
    inputs = (
        rows.table.select(addition.columns) if addition.columns else pa.table({"": pa.nulls(len(table.stored.data))})
    )
    batches = (batch for batch in inputs.to_batches(_BATCH_ROWS) if len(batch))
    computed = [pa.record_batch(addition.arrays(batch), addition.schema) for batch in batches]
    return pa.Table.from_batches(computed, addition.schema)


def _for_pandas(values: pa.ChunkedArray, index: Any) -> Any:
    import pandas as pd

    if pa.types.is_list(values.type):
        return pd.Series(values.to_pylist(), index, object)
    return values.to_numpy()


def _extended_frame(
    table: Table, stored: Stored, addition: Addition, kept: list[int], typed: Mapping[int, Reader]
) -> Any:
    from riff_spark.io.spark.readers import column_named, typed_values

    frame, own = stored.data, stored.data.columns
    if addition.native is None or table.steps:  # mapInArrow fails on dotted names
        own = [f"c{place}" for place in range(len(own))]
        frame = frame.toDF(*own)
    parsed = dict(zip(typed, typed_values(frame, list(typed.values())), strict=True))
    outputs: list[Any] = ["*"]  # naming each column costs a call to the JVM
    if parsed or len(kept) < len(own):
        outputs = [parsed[place].alias(own[place]) if place in parsed else column_named(own[place]) for place in kept]
    references = {name: f"_riff_in_{place}" for place, name in enumerate(addition.columns)}
    if table.steps:
        frame = _stepped(table, frame, kept, typed, addition.columns)
        frame = frame.toDF(*(own[place] for place in kept), *references.values())
    else:
        inputs = typed_values(frame, [table.readers[name] for name in addition.columns])
        frame = frame.select(*outputs, *(each.alias(to) for each, to in zip(inputs, references.values(), strict=True)))
    if addition.native is None:
        return _computed_by_workers(frame, addition, len(kept))
    return addition.native(frame, references).drop(*references.values())


def _stepped(table: Table, frame: Any, kept: list[int], typed: Mapping[int, Reader], inputs: Sequence[str]) -> Any:
    """The kept columns, then the inputs, some of which the table's steps add. Those shuffle a file's rows."""
    from pyspark.sql.functions import monotonically_increasing_id

    from riff_spark.engines.spark import SparkRows
    from riff_spark.io.spark.readers import is_as_stored, typed_values

    readers = list(table.readers.values())
    values = typed_values(frame, readers)
    types = zip(readers, frame.select(*values).schema.fields, strict=True)
    same = [
        each
        for each, field in types
        if is_as_stored(each) and field.dataType == frame.schema[each.leaf.position].dataType
    ]
    names = {each.leaf.position: each.column.name for each in (*same, *typed.values())}  # these travel once
    carried = {f"\0{place}": frame.columns[place] for place in kept if place not in names}  # no column's name
    order = {} if table.source.kind in ("spark", "delta", "table") else {"\0": monotonically_increasing_id()}
    rows: Any = SparkRows(frame.select(*order.values(), *carried.values(), *values), [*order, *carried, *table.readers])
    outputs = (names.get(place, f"\0{place}") for place in kept)
    frame = reduce(lambda so_far, step: step(so_far), table.steps, rows).frame([*order, *outputs, *inputs])
    frame = frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))
    return frame.orderBy("c0").drop("c0") if order else frame


def _computed_by_workers(frame: Any, addition: Addition, kept: int) -> Any:
    from pyspark.sql.pandas.types import from_arrow_schema
    from pyspark.sql.types import StructType

    names, arrays, added = list(addition.columns), addition.arrays, addition.schema.names

    def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in filter(len, batches):
            inputs = batch.select(range(kept, batch.num_columns)).rename_columns(names)
            yield pa.record_batch([*batch.columns[:kept], *arrays(inputs)], names=[*batch.schema.names[:kept], *added])

    return frame.mapInArrow(task, StructType([*frame.schema.fields[:kept], *from_arrow_schema(addition.schema).fields]))
