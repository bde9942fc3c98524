"""Read JSON Lines in pieces of bounded size. Every scalar becomes text, since a key's type may vary between lines."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError
from riff_spark.io import limits
from riff_spark.io.formats.decoding import decoded
from riff_spark.io.text.numbers import unmistakable

_PIECE_ROWS = 50_000
_DECODER = json.JSONDecoder(
    parse_int=str, parse_float=unmistakable, parse_constant=str
)  # numbers keep all their digits

_Record = dict[str, Any]


def read_json_lines(path: Path, encoding: str) -> Iterator[pa.Table]:
    """Pieces differ in their columns where some keys are rare."""
    records: list[_Record] = []
    size = count = 0
    for count, (number, line) in enumerate(_lines(path, encoding), 1):  # noqa: B007
        records.append(_record(line, f"Line {number:,} of {path}"))
        size += len(line)
        if len(records) == _PIECE_ROWS or size > limits.MOST_ROW_BYTES:
            yield _table(records, path)
            records, size = [], 0
    if not count:
        raise InputError(f"{path} is empty.")
    if records:
        yield _table(records, path)


def _lines(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    pending, number = "", 0
    for chunk in decoded(path, encoding):
        text = pending + chunk
        *lines, pending = text.split("\n" if "\n" in text else "\r")
        if len(pending) > limits.MOST_ROW_BYTES:
            raise limits.row_too_long(str(path))
        yield from ((number + offset, line) for offset, line in enumerate(lines, 1) if line.strip())
        number += len(lines)
    if pending.strip():
        yield number + 1, pending


def _record(line: str, where: str) -> _Record:
    try:
        record = _DECODER.decode(line)
    except RecursionError:
        raise limits.too_deep(where) from None
    except json.JSONDecodeError as error:
        fault = f"is not valid JSON ({error.msg.removesuffix(' at')} at character {error.pos + 1})"
        raise InputError(f"{where} {fault}. The file may be cut short. It needs one whole object a line.") from None
    if not isinstance(record, dict):
        raise InputError(f"{where} is not a JSON object. The file needs one object a line.")
    return record


def _table(records: list[_Record], path: Path) -> pa.Table:
    try:
        fields = _fields(records, path, 0)
    except UnicodeEncodeError as error:
        raise InputError(f"{path} holds half of a Unicode character, {error.object[error.start]!a}.") from None
    if not fields:
        raise InputError(f"The objects in {path} have no keys.")
    return pa.table(fields)


def _fields(records: list[_Record], path: Path, depth: int) -> dict[str, pa.Array]:
    keys = dict.fromkeys(key for record in records for key in record)
    limits.check_width(len(keys), str(path))
    if depth > limits.MOST_NESTING:
        raise limits.too_deep(str(path))
    return {key.encode().decode(): _array([each.get(key) for each in records], key, path, depth) for key in keys}


def _array(values: list[Any], key: str, path: Path, depth: int) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {str, bool}:
        texts = [str(value).lower() if isinstance(value, bool) else value for value in values]
        if max(map(len, filter(None, texts)), default=0) > limits.MOST_CELL_BYTES:
            raise limits.cell_too_long(f"Key {key!r} of {path}")
        return pa.array(texts, pa.string() if kinds else pa.null())
    if kinds == {dict}:
        fields = _fields([value or {} for value in values], path, depth + 1)
        if not fields:
            return pa.nulls(len(values))
        mask = pa.array([value is None for value in values])
        return pa.StructArray.from_arrays(list(fields.values()), list(fields), mask=mask)
    if kinds == {list}:
        items = [value and [item if isinstance(item, str) else json.dumps(item) for item in value] for value in values]
        return pa.array(items, pa.list_(pa.string()))
    raise InputError(f"In {path}, the key {key!r} holds an object or a list in some lines and not in others.")
