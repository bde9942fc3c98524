"""Rows of a text file or a sheet that are not data: empty ones, the header again, and a closing total."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.errors import InputError
from riff_spark.io.text.cleaning import SPACES

logger = logging.getLogger(__name__)

_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum|summe|gesamt|totaal|totale")

_Rows = NDArray[np.int64]


def without_stray_rows(
    tables: Iterable[pa.Table], where: str, on_total: Callable[[], None] = lambda: None
) -> Iterator[pa.Table]:
    held, headers = None, 0
    for piece in tables:
        filled = _without(piece, _rows_of(piece, [""]))
        table = _without(filled, _header_rows(filled, where))
        headers += len(filled) - len(table)
        if held is not None and len(table):
            yield held
        if held is None or len(table):
            held = table
    if headers:
        logger.warning("%s: rows that repeat the column names are skipped (%s).", where, f"{headers:,}")
    if held is not None:
        table = _without_total(held, where)
        if len(table) < len(held):
            on_total()
        yield table


def _header_rows(table: pa.Table, where: str) -> _Rows:
    names = table.column_names
    word = next((name for name in names if any(map(str.isalpha, name))), None)
    rows = _rows_of(table, names) if word else np.arange(0)  # 0,1,2 may well be data too
    if not len(rows):
        return rows
    columns = [_text(column.take(rows)) for column in table.columns]
    has_word = np.any([pc.equal(cells, word).to_numpy() for cells in columns], axis=0)
    rows, found = rows[has_word], list(zip(*(cells.filter(has_word).to_pylist() for cells in columns), strict=True))
    same = [list(row) == names for row in found]
    if len(names) > 2 and sum(sorted(row) == sorted(names) for row in found) > sum(same):
        raise InputError(f"{where} repeats its column names in another order. Save the parts as separate files.")
    return rows[same]


def _rows_of(table: pa.Table, words: list[str]) -> _Rows:
    """The rows in which every cell is one of the words. The first column settles nearly all of them."""
    rows, known = np.arange(len(table)), pa.array(words, pa.string())
    for position, cells in enumerate(table.columns):
        rows = rows[pc.is_in(_text(cells.take(rows) if position else cells), known).to_numpy()]
        if not len(rows):
            break
    return rows


def _without(table: pa.Table, rows: _Rows) -> pa.Table:
    return table.filter(np.isin(np.arange(len(table)), rows, invert=True)) if len(rows) else table


def _text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(cells.cast(pa.string()), SPACES).fill_null("")


def _without_total(table: pa.Table, where: str) -> pa.Table:
    if len(table) < 3 or table.num_columns < 2:
        return table
    for cells in table.columns:
        word = _text(cells[-1:])[0].as_py()
        if not word:
            continue
        if not _TOTAL.fullmatch(word) or pc.sum(pc.equal(_text(cells), word)).as_py() > 1:
            break
        # A petrol station may be called Total, but then its row is as full as the others and its column holds words.
        gaps = any(not other[-1].is_valid and other.null_count == 1 for other in table.columns)
        if gaps or pc.all(pc.match_substring_regex(_text(cells[:-1]), "[0-9]|^$")).as_py():
            logger.warning("%s: the last row, %r, is a total and is skipped.", where, word)
            return table[:-1]
        break
    return table
