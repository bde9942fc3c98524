"""Rows of a text file or a sheet that are not data: empty ones, the header again, totals and subtotals."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.errors import InputError
from riff_spark.io.formats.shifts import first_shifted_row
from riff_spark.io.formats.totals import ends_in_bare_total, total_rows
from riff_spark.io.text.cleaning import SPACES

logger = logging.getLogger(__name__)

Note = Callable[..., None]  # takes fields of FileFacts
_Rows = NDArray[np.int64]


def without_stray_rows(tables: Iterable[pa.Table], where: str, rows_above: int, note: Note) -> Iterator[pa.Table]:
    """One table for each that comes. `rows_above` them lie the title and the names."""
    headers, totals, shifted = 0, list[str](), None
    for position, (piece, following) in enumerate(pairwise(chain(tables, [None]))):
        assert piece is not None
        first = _text(piece[0])
        repeats = _header_rows(piece, first, where)
        numbers = np.arange(rows_above + 1, rows_above + 1 + len(piece))
        table, first, numbers = _without(np.append(_rows_of(piece, first, [""]), repeats), piece, first, numbers)
        labels = _first_filled(table, first)
        sums = total_rows(table, labels, is_last=following is None)
        if not (sums or position or following) and ends_in_bare_total(table):
            sums = [len(table) - 1]
        totals += [f"row {numbers[row]:,}, {labels[row].as_py()[:40]!r}" for row in sums]
        table, numbers = _without(np.array(sums, int), table, numbers)
        if shifted is None and (row := first_shifted_row(table)) is not None:
            shifted = numbers[row]
        headers, rows_above = headers + len(repeats), rows_above + len(piece)
        yield table
    if headers:
        logger.warning("%s: rows that repeat the column names are skipped (%s).", where, f"{headers:,}")
    if totals:
        others = f", as are {len(totals) - 1:,} more" if len(totals) > 1 else ""
        logger.warning(
            "%s: %s, is a total and is skipped%s. If it is data, change that cell.", where, totals[0], others
        )
        note(lossy=True)
    if shifted is not None:
        doubt = (
            f"{where}: row {shifted:,} seems to have lost a cell, so that its later ones stand a column too far left. "
            "Put the cell back or delete the row, and look for others with an empty last column."
        )
        logger.warning("%s", doubt)
        note(doubt=doubt)


def _header_rows(table: pa.Table, first: pa.ChunkedArray, where: str) -> _Rows:
    names = table.column_names
    word = next((name for name in names if any(map(str.isalpha, name))), None)
    rows = _rows_of(table, first, names) if word else np.arange(0)  # 0,1,2 may well be data too
    if not len(rows):
        return rows
    columns = [_text(column.take(rows)) for column in table.columns]
    has_word = np.any([pc.equal(cells, word).to_numpy() for cells in columns], axis=0)
    rows, found = rows[has_word], list(zip(*(cells.filter(has_word).to_pylist() for cells in columns), strict=True))
    same = [list(row) == names for row in found]
    if len(names) > 2 and sum(sorted(row) == sorted(names) for row in found) > sum(same):
        raise InputError(f"{where} repeats its column names in another order. Save the parts as separate files.")
    return rows[same]


def _rows_of(table: pa.Table, first: pa.ChunkedArray, words: list[str]) -> _Rows:
    """The rows in which every cell is one of the words. The first column settles nearly all of them."""
    known = pa.array(words, pa.string())
    rows = np.flatnonzero(pc.is_in(first, known).to_numpy())
    for cells in table.columns[1:]:
        if not len(rows):
            break
        rows = rows[pc.is_in(_text(cells.take(rows)), known).to_numpy()]
    return rows


def _first_filled(table: pa.Table, labels: pa.ChunkedArray) -> pa.ChunkedArray:
    for cells in table.columns[1:]:
        if not pc.any(blank := pc.equal(labels, "")).as_py():
            break
        labels = pc.if_else(blank, _text(cells), labels)
    return labels


def _without(rows: _Rows, table: pa.Table, *beside: pa.ChunkedArray | _Rows) -> list[pa.Table]:
    if not len(rows):
        return [table, *beside]
    kept = np.isin(np.arange(len(table)), rows, invert=True)
    return [each[kept] if isinstance(each, np.ndarray) else each.filter(kept) for each in (table, *beside)]


def _text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(cells.cast(pa.string()), SPACES).fill_null("")
