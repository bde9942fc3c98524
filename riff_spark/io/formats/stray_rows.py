"""Rows of a text file or a sheet that are not data: empty ones, the header again, and a closing total."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.errors import InputError
from riff_spark.io.text.cleaning import SPACES

logger = logging.getLogger(__name__)

_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum|summe|gesamt|totaal|totale")


def without_stray_rows(
    tables: Iterable[pa.Table], where: str, on_total: Callable[[], None] = lambda: None
) -> Iterator[pa.Table]:
    held, headers = None, 0
    for piece in tables:
        filled = _without(piece, _is_blank)
        table = _without(filled, _is_name)
        headers += len(filled) - len(table)
        if table.num_columns > 2 and len(_without(table, partial(_is_among, table.column_names))) < len(table):
            raise InputError(f"{where} repeats its column names in another order. Save the parts as separate files.")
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


def _without(table: pa.Table, test: Callable[[pa.ChunkedArray, str], pa.ChunkedArray]) -> pa.Table:
    """Drop the rows in which every cell passes the test. The first column settles nearly all of them."""
    rows = np.arange(len(table))
    for position, (name, cells) in enumerate(zip(table.column_names, table.columns, strict=True)):
        rows = rows[test(cells.take(rows) if position else cells, name).to_numpy()]
        if not len(rows):
            return table
    keep = np.ones(len(table), bool)
    keep[rows] = False
    return table.filter(keep)


def _is_blank(cells: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    return pc.equal(_text(cells), "")


def _is_name(cells: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    return pc.equal(_text(cells), name)


def _is_among(names: list[str], cells: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    return pc.is_in(_text(cells), pa.array(names))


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
