"""Which fields of a typed table are usable columns, and their values in the few types that the engines handle."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import ColumnType

_WIDER = {pa.uint8(): pa.int16(), pa.uint16(): pa.int32(), pa.uint32(): pa.int64(), pa.uint64(): pa.decimal128(20, 0)}
_MOST_DECIMAL_DIGITS = 38


@dataclass(frozen=True)
class Leaf:
    """A top-level column or a field of a struct."""

    position: int  # of the top-level column
    path: tuple[str, ...]
    type: ColumnType | None  # None when rules cannot use it
    stored_as: str

    @property
    def name(self) -> str:
        return ".".join(self.path)


def arrow_leaves(schema: pa.Schema) -> list[Leaf]:
    def walk(position: int, path: tuple[str, ...], kind: pa.DataType) -> Iterator[Leaf]:
        if pa.types.is_struct(kind):
            for field in kind:
                yield from walk(position, (*path, field.name), field.type)
        else:
            yield Leaf(position, path, column_type(kind), str(kind).partition("<")[0])

    return [leaf for position, field in enumerate(schema) for leaf in walk(position, (field.name,), field.type)]


def column_type(kind: pa.DataType) -> ColumnType | None:
    plain = plain_type(kind)
    if plain is None:
        return None
    if pa.types.is_timestamp(plain):
        return "timestamp" if plain.tz else "timestamp_ntz"
    if pa.types.is_integer(plain):
        return "integer"
    if pa.types.is_decimal(plain):
        return "decimal"
    named: dict[pa.DataType, ColumnType] = {
        pa.float32(): "float",
        pa.float64(): "double",
        pa.bool_(): "boolean",
        pa.date32(): "date",
    }
    return named.get(plain, "string")


def plain_type(kind: pa.DataType) -> pa.DataType | None:
    """The type that Spark would give these values, or None for what rules cannot use."""
    types = pa.types
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if types.is_integer(kind):
        return _WIDER.get(kind, kind)
    if types.is_floating(kind):
        return kind if kind == pa.float64() else pa.float32()
    if types.is_decimal(kind):
        fits = 0 <= kind.scale <= kind.precision <= _MOST_DECIMAL_DIGITS
        return pa.decimal128(kind.precision, kind.scale) if fits else pa.float64()
    if types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if kind.tz else None)
    if types.is_date(kind):
        return pa.date32()
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind) or types.is_null(kind):
        return pa.string()
    return kind if types.is_boolean(kind) else None


def leaf_values(table: pa.Table, leaf: Leaf) -> pa.ChunkedArray:
    values = table.column(leaf.position)
    for name in leaf.path[1:]:
        values = pc.struct_field(values, [values.type.get_all_field_indices(name)[0]])
    return plain_values(values)


def plain_values(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    elif pa.types.is_run_end_encoded(values.type):
        values = pc.run_end_decode(values)
    plain = plain_type(values.type)
    if plain is None or plain == values.type:
        return values
    if pa.types.is_decimal(values.type) and plain == pa.float64():
        values = values.cast(pa.string())
    return values.cast(plain, safe=not pa.types.is_temporal(plain))
