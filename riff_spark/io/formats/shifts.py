"""Rows that lost a cell in a spreadsheet, where the later cells move left and leave the last column blank."""

import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.io.formats.header import FIGURE
from riff_spark.io.text.cleaning import MISSING_VALUE, SPACES

_MOST_CELLS = 3000  # that are looked at, of the suspect rows and of the full ones
_FEW_ANSWERS = 5
_DATE, _CLOCK = re.compile(r"\d+([-/.])\d\d?\1\d"), re.compile(r"\d\d?:\d\d")

_Kinds = list[str | None]  # of a row's cells; None for a missing one


def first_shifted_row(table: pa.Table) -> int | None:
    """A row with cells that are unlike their own columns, and like those to their right."""
    if table.num_columns < 3 or not 0 < table[-1].null_count < len(table) / 2:
        return None
    most = max(_MOST_CELLS // table.num_columns, 20)
    suspects = pc.indices_nonzero(pc.and_(table[-1].is_null(), table[-2].is_valid()))[:most]
    full = _rows(table, pc.indices_nonzero(table[-1].is_valid())[:most])
    words = {row[-1] for row in full if _kind(row[-1], ()) == "word"}
    answers = words if len(words) <= min(_FEW_ANSWERS, len(full) / 2) else ()
    seen = [{_kind(cell, answers) for cell in cells} - {None} for cells in zip(*full, strict=True)]
    usual = [kinds.pop() if len(kinds) == 1 else None for kinds in seen]
    for row, cells in zip(suspects.to_pylist(), _rows(table, suspects), strict=True):
        kinds = [_kind(cell, answers) for cell in cells[:-1]]
        odd = _first_misfit(kinds, usual)
        if odd is not None and kinds[odd] == usual[odd + 1] and _first_misfit(kinds[odd:], usual[odd + 1 :]) is None:
            return int(row)
    return None


def _rows(table: pa.Table, rows: pa.Array) -> list[tuple[str, ...]]:
    return list(zip(*(cells.cast(pa.string()).fill_null("").to_pylist() for cells in table.take(rows)), strict=True))


def _kind(cell: str, answers: Collection[str]) -> str | None:
    text = cell.strip(SPACES)
    if text in MISSING_VALUE:
        return None
    if cell in answers:
        return "answer"
    return (
        "date"
        if _DATE.match(text)
        else "clock"
        if _CLOCK.match(text)
        else "number"
        if FIGURE.fullmatch(text)
        else "word"
    )


def _first_misfit(kinds: _Kinds, usual: _Kinds) -> int | None:
    pairs = enumerate(zip(kinds, usual, strict=False))
    return next((place for place, (kind, wanted) in pairs if kind and wanted and kind != wanted), None)
