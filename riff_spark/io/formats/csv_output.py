"""Write UTF-8 CSV with quotes only where they are needed, and text that a spreadsheet cannot take for a formula."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.io.schema.fields import plain_type
from riff_spark.io.text.numbers import PATTERNS

FORMULA = r"^[ \t\r\n]*[=+@-]"
HARMLESS = "|".join([*PATTERNS.values(), "^-+$"])
LIST_SEPARATOR = ";"


def write_csv(
    path: Path, names: Sequence[str], batches: Iterable[pa.RecordBatch], delimiter: str, escape_formulas: bool
) -> None:
    with path.open("wb") as file:
        header = _cells(pa.array(names, pa.string()), delimiter, escape_formulas)
        file.write((delimiter.join(header.to_pylist()) + "\n").encode())
        for batch in filter(len, batches):
            cells = [_cells(values, delimiter, escape_formulas) for values in batch.columns]
            lines = pc.binary_join_element_wise(*cells, delimiter)
            file.write(("\n".join(lines.to_pylist()) + "\n").encode())


def _cells(values: pa.Array, delimiter: str, escape_formulas: bool) -> pa.Array:
    cells = _as_text(values).fill_null("")
    if plain_type(values.type) not in (None, pa.string()) and delimiter in ",;\t|":
        return cells
    if escape_formulas and pc.any(risky := pc.match_substring_regex(cells, FORMULA)).as_py():
        risky = pc.and_not(risky, pc.match_substring_regex(pc.utf8_trim_whitespace(cells), HARMLESS))
        cells = pc.if_else(risky, pc.binary_join_element_wise("'", cells, ""), cells)
    # A spreadsheet may split on semicolons or tabs instead, which would start a new cell inside this one.
    special = pc.match_substring_regex(cells, rf'["\r\n;\t\x{{{ord(delimiter):x}}}]')
    if not pc.any(special).as_py():
        return cells
    return pc.if_else(special, pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', ""), cells)


def _as_text(values: pa.Array) -> pa.Array:
    if pa.types.is_list(values.type) and values.type.value_type == pa.string():
        joined = pc.binary_join(values.cast(pa.list_(pa.string())), LIST_SEPARATOR)
        if joined.null_count == values.null_count:
            return joined
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if plain_type(values.type) is not None and not pa.types.is_run_end_encoded(values.type):
        return values.cast(pa.string())
    return pa.array([None if value is None else _spelled(value) for value in values.to_pylist()], pa.string())


def _spelled(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, default=_spelled, ensure_ascii=False)
    return value.hex() if isinstance(value, bytes) else str(value)
