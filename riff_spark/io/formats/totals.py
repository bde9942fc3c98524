"""Totals and subtotals among the rows of a text file or a sheet. Their first filled cell says what they are."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.io.text.cleaning import SPACES
from riff_spark.io.text.numbers import PATTERNS

_WORD = "(?:totals?|totaal|totale|sum|summe|gesamt|ergebnis)"
_PREFIX = "(?:grand |sub-? ?|zwischen|gesamt|sous-)"
_CERTAIN = re.compile(rf"(?i){_PREFIX}{_WORD}\b.*|.+ sub-?total")
_LABEL = rf"(?i)(?:^| ){_PREFIX}?{_WORD}:?$|^{_PREFIX}?{_WORD}:? "
_NUMBER = "|".join(PATTERNS.values())
_LEAST_ROWS = 3


def total_rows(table: pa.Table, labels: pa.ChunkedArray, is_last: bool) -> list[int]:
    """`labels` holds each row's first filled cell. `is_last` says that the table ends with these rows."""
    if len(table) < _LEAST_ROWS or table.num_columns < 2:
        return []
    is_labelled = pc.match_substring_regex(labels, _LABEL)
    rows = pc.indices_nonzero(is_labelled).to_pylist()
    if not rows or 3 * len(rows) > 2 * len(table):
        return []
    found, others = table.filter(is_labelled), table.filter(pc.invert(is_labelled))
    # A petrol station may be called Total, but then its row has dates or words too, and is as full as the others.
    filled = sum(cells.is_valid().to_numpy().astype(int) for cells in found.columns)
    sums = sum(_matches(cells, _NUMBER).to_numpy().astype(int) for cells in found.columns)
    gaps = sum(own.is_null().to_numpy() & (not rest.null_count) for own, rest in zip(found, others, strict=True))
    among_figures = _matches(labels.filter(pc.invert(is_labelled)), "^[^A-Za-z]*[0-9]").to_numpy().all()
    totals = []
    for row, only_sums, stands_out in zip(rows, np.equal(filled, sums + 1), (gaps > 0) | among_figures, strict=True):
        label, above = labels[row].as_py(), labels[row - 1].as_py()
        if re.fullmatch(f"(?i){_WORD}:?", label) and is_last and row == len(table) - 1 and len(rows) == 1:
            only_sums = True
        names_its_group = above and re.fullmatch(f"(?i){re.escape(above)} {_WORD}|{_WORD}:? {re.escape(above)}", label)
        if only_sums and (stands_out or names_its_group or _CERTAIN.fullmatch(label)):
            totals.append(row)
    return totals


def ends_in_bare_total(table: pa.Table) -> bool:
    """Whether the last row has a gap that no other has, and nothing but the sums of its columns."""
    if len(table) <= _LEAST_ROWS or not any(cells.null_count == 1 and not cells[-1].is_valid for cells in table):
        return False
    try:
        columns = [cells.cast(pa.float64()) for cells in table if cells[-1].is_valid]
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return False
    ends = [(cells[-1].as_py(), pc.sum(cells[:-1]).as_py() or 0, pc.max(cells[:-1]).as_py()) for cells in columns]
    adds_up = all(abs(last - total) < 0.006 for last, total, _ in ends)
    return adds_up and any(last and last != largest for last, _, largest in ends)


def _matches(cells: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    return pc.match_substring_regex(pc.utf8_trim(cells.cast(pa.string()), SPACES), pattern).fill_null(False)
