"""How one stored field becomes a typed column, and that conversion in process."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.dataflow import Rows
from riff_spark.columns import Column, TextReading
from riff_spark.io.schema.fields import Leaf, leaf_values
from riff_spark.io.text.evidence import Evidence, gather
from riff_spark.io.text.parsing import ARROW_TYPES, missing_values, parse
from riff_spark.io.text.times import NAIVE, as_instants, as_wall_clock

WHOLE_WITH_POINT = r"^([0-9]+)\.0+$"
LARGEST_WHOLE = 2.0**63


@dataclass(frozen=True)
class Reader:
    leaf: Leaf
    column: Column
    zone: str = "UTC"  # of wall-clock times, where they and instants are converted
    plain: bool = False  # text that is known to need no more than trimming and a cast
    tidy: bool = False  # text that is known to have no stray space and no word for a missing value
    serials: bool = False  # some of the times are a spreadsheet's serial numbers
    code_width: int | None = None  # if given, codes lose the .0 and regain the zeros in front that this width calls for

    @property
    def parses(self) -> bool:
        """Whether the values are read as a text file's cells are."""
        if self.column.type == "string":
            return self.column.reading is not None and not self.column.stored_as_text
        return self.serials or (self.leaf.type == "string" and self.column.reading is not None)

    @cached_property
    def missing(self) -> pa.Array:
        """The typed values that stand for a missing one."""
        words = self.column.reading.missing if self.column.reading else ()
        return pa.array(words, pa.string()) if self.column.type == "string" else missing_values(self.column)

    def read(self, table: pa.Table) -> pa.ChunkedArray:
        kind = ARROW_TYPES[self.column.type]
        if self.leaf.empty and self.leaf.type != self.column.type:
            return pa.chunked_array([pa.nulls(len(table), kind)])
        values = leaf_values(table, self.leaf)
        if self.parses:
            chunks = _as_text(values).chunks
            values = pa.chunked_array([parse(chunk, self.column, self.zone, self.serials) for chunk in chunks], kind)
        elif self.leaf.type != self.column.type:
            values = self._converted(values, kind)
        if self.code_width is not None:
            values = pc.replace_substring_regex(values, WHOLE_WITH_POINT, r"\1")
            values = pc.if_else(pc.ascii_is_decimal(values), pc.ascii_lpad(values, self.code_width, "0"), values)
        if len(self.missing):
            comparable = values.cast(pa.string()) if self.column.type == "decimal" else values
            values = pc.if_else(pc.is_in(comparable.cast(self.missing.type), self.missing), None, values)
        return values

    def _converted(self, values: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
        if self.leaf.type == "timestamp":
            return as_wall_clock(values, self.zone).cast(kind, safe=False)
        if self.column.type == "timestamp":
            return as_instants(values.cast(NAIVE), self.zone)
        if self.column.type == "boolean":
            return pc.if_else(pc.is_null(values, nan_is_null=True), None, pc.not_equal(values, 0))
        through_text = self.column.type == "string" or self.leaf.type == "decimal"
        return (_as_text(values) if through_text else values).cast(kind, safe=False)


def _as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """pandas makes floats of whole numbers with a gap among them, so those are written without a point."""
    if not pa.types.is_floating(values.type):
        return values.cast(pa.string())
    values = pc.if_else(pc.is_nan(values), None, values)
    is_whole = pc.and_(pc.equal(values, pc.floor(values)), pc.less(pc.abs(values), LARGEST_WHOLE))
    return pc.if_else(is_whole, values.cast(pa.int64(), safe=False).cast(pa.string()), values.cast(pa.string()))


def survey(rows: Rows, readings: Sequence[TextReading]) -> list[Evidence]:
    """The rows have one column of text for each reading."""

    def step(batch: pa.RecordBatch) -> list[Evidence]:
        return [gather(cells.cast(pa.string()), each) for cells, each in zip(batch.columns, readings, strict=True)]

    def merge(total: list[Evidence], more: list[Evidence]) -> list[Evidence]:
        return list(map(Evidence.merge, total, more))

    return rows.fold(rows.names, step, merge) or [Evidence() for _ in readings]
