"""Which fields of a typed table are usable columns, and their values in the few types that the engines handle."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import ColumnType
from riff_spark.io.limits import MOST_NESTING, too_deep

_WIDER = {pa.uint8(): pa.int16(), pa.uint16(): pa.int32(), pa.uint32(): pa.int64(), pa.uint64(): pa.decimal128(20, 0)}
_NAMED: dict[pa.DataType, ColumnType] = {
    pa.float32(): "float",
    pa.float64(): "double",
    pa.bool_(): "boolean",
    pa.date32(): "date",
    pa.string(): "string",
}
_MOST_DECIMAL_DIGITS = 38


@dataclass(frozen=True)
class Leaf:
    """A top-level column or a field of a struct."""

    position: int  # of the top-level column
    path: tuple[str, ...]
    type: ColumnType | None  # None when rules cannot use it
    stored_as: str
    digits: tuple[int, int] | None = None  # a decimal's precision and scale
    empty: bool = False  # known to be null in every row, so that its type says nothing
    zone: str | None = None  # that instants are labelled with, unless it is UTC

    @property
    def name(self) -> str:
        return ".".join(self.path)


def arrow_leaves(table: pa.Table) -> list[Leaf]:
    def walk(position: int, path: tuple[str, ...], values: pa.ChunkedArray) -> Iterator[Leaf]:
        if len(path) > MOST_NESTING:
            raise too_deep(f"Column {path[0]!r}")
        if pa.types.is_struct(values.type) and values.type.num_fields:
            for field, inner in zip(values.type, values.flatten(), strict=True):
                yield from walk(position, (*path, field.name), inner)
            return
        plain = plain_type(values.type)
        digits = (plain.precision, plain.scale) if plain is not None and pa.types.is_decimal(plain) else None
        stored_as = str(values.type).partition("<")[0].partition("[")[0]
        yield Leaf(
            position,
            path,
            _column_type(plain),
            stored_as,
            digits,
            values.null_count == len(values),
            own_zone(values.type),
        )

    names = table.column_names
    return [leaf for position, name in enumerate(names) for leaf in walk(position, (name,), table.column(position))]


def own_zone(kind: pa.DataType) -> str | None:
    zone = kind.tz if pa.types.is_timestamp(kind) else None
    return None if zone in ("UTC", "Etc/UTC", "+00:00") else zone


def categorical_names(schema: pa.Schema) -> set[str]:
    """Columns of pandas' unordered Categorical, whose type Parquet keeps only in a note."""
    names = {field.name for field in schema if pa.types.is_dictionary(field.type) and not field.type.ordered}
    with suppress(KeyError, TypeError, ValueError):  # there is no such note, or another program wrote it
        noted = (each for each in schema.pandas_metadata["columns"] if each["pandas_type"] == "categorical")
        names.update(each["field_name"] for each in noted if not each["metadata"]["ordered"])
    return names


def _column_type(plain: pa.DataType | None) -> ColumnType | None:
    if plain is None:
        return None
    if pa.types.is_timestamp(plain):
        return "timestamp" if plain.tz else "timestamp_ntz"
    return _NAMED.get(plain) or ("integer" if pa.types.is_integer(plain) else "decimal")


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
        values = pc.struct_field(values, values.type.get_all_field_indices(name)[:1])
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
        values = values.cast(pa.string())  # Arrow's direct cast is not exact
    return values.cast(plain, safe=not pa.types.is_temporal(plain))


def portable_type(kind: pa.DataType) -> pa.DataType:
    """The nearest type that Spark reads from Parquet."""
    types = pa.types
    if (plain := plain_type(kind)) is not None:
        return plain
    if isinstance(kind, pa.BaseExtensionType):
        return portable_type(kind.storage_type)
    if types.is_struct(kind) and kind.num_fields:
        return pa.struct([(field.name, portable_type(field.type)) for field in kind])
    if types.is_map(kind):
        return pa.map_(portable_type(kind.key_type), portable_type(kind.item_type))
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        return pa.list_(portable_type(kind.value_type))
    if types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind):
        return pa.binary()
    return pa.int64() if types.is_duration(kind) else pa.string()


def portable_values(values: pa.ChunkedArray) -> pa.ChunkedArray:
    values = plain_values(values)
    try:
        return values.cast(portable_type(values.type), safe=False)
    except pa.ArrowNotImplementedError:
        return pa.chunked_array([[None if value is None else str(value) for value in values.to_pylist()]], pa.string())
