"""How one stored field becomes a typed column, and that conversion in process."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.dataflow import Rows
from riff_spark.columns import Column, TextReading
from riff_spark.io.schema.fields import Leaf, leaf_values
from riff_spark.io.text.evidence import Evidence, gather
from riff_spark.io.text.parsing import ARROW_TYPES, parse
from riff_spark.io.text.times import NAIVE, as_instants, as_wall_clock


@dataclass(frozen=True)
class Reader:
    leaf: Leaf
    column: Column
    zone: str = "UTC"  # of wall-clock times, where they and instants are converted
    plain: bool = False  # text that is known to need no more than trimming and a cast
    tidy: bool = False  # text that is known to have no stray space and no word for a missing value

    @property
    def parses(self) -> bool:
        return self.leaf.type in ("string", "boolean") and self.column.reading is not None

    def read(self, table: pa.Table) -> pa.ChunkedArray:
        kind = ARROW_TYPES[self.column.type]
        if self.leaf.empty and self.leaf.type != self.column.type:
            return pa.chunked_array([pa.nulls(len(table), kind)])
        values = leaf_values(table, self.leaf)
        if self.parses:
            chunks = values.cast(pa.string()).chunks
            return pa.chunked_array([parse(chunk, self.column, self.zone) for chunk in chunks], kind)
        return values if self.leaf.type == self.column.type else self._converted(values, kind)

    def _converted(self, values: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
        if self.leaf.type == "timestamp":
            return as_wall_clock(values, self.zone).cast(kind, safe=False)
        if self.column.type == "timestamp":
            return as_instants(values.cast(NAIVE), self.zone)
        if self.column.type == "boolean":
            return pc.if_else(pc.is_null(values, nan_is_null=True), None, pc.not_equal(values, 0))
        return (values.cast(pa.string()) if self.leaf.type == "decimal" else values).cast(kind, safe=False)


def survey(rows: Rows, readings: Sequence[TextReading]) -> list[Evidence]:
    """The rows have one column of text for each reading."""

    def step(batch: pa.RecordBatch) -> list[Evidence]:
        return [gather(cells.cast(pa.string()), each) for cells, each in zip(batch.columns, readings, strict=True)]

    def merge(total: list[Evidence], more: list[Evidence]) -> list[Evidence]:
        return list(map(Evidence.merge, total, more))

    return rows.fold(rows.names, step, merge) or [Evidence() for _ in readings]
