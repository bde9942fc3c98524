"""Find the row of column names among the first rows of a text file or a sheet."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from riff_spark.errors import InputError
from riff_spark.io.limits import check_width
from riff_spark.io.text.cleaning import ESCAPED_FORMULA, MISSING_VALUE, SPACES

logger = logging.getLogger(__name__)

HEAD_ROWS = 100

FIGURE = re.compile(r"[-+(\u2212]?[$€£¥]? ?[-.,]?\d[\d\s.,:/'+\-%$€£¥)eETZ]*")
_UNIT = re.compile(r"\(.+\)|\[.+\]|[$€£¥%]|USD|EUR|GBP")
_NOT_WORDS = frozenset(MISSING_VALUE)
_DEEPEST_HEADER = 50
_LONGEST_NOTES = 10  # rows above a narrow table that are as full as its own

Grid = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int  # from 0
    first_data_row: int


def find_header(grid: Grid, where: str, wanted: Collection[str], forced: int | None) -> Header:
    """`wanted` are names that the command expects to find, and `forced` is --header-row."""
    check_width(max(map(len, grid), default=0), where)
    rows = [[cell.strip(SPACES) for cell in row] for row in grid]
    ruled = {number for number, row in enumerate(rows) if _is_ruled(row)}
    rows = [[] if number in ruled else row for number, row in enumerate(rows)]
    if not any(map(any, rows)):
        raise InputError(f"{where} is empty.")
    if forced:
        if forced > len(rows) or not any(rows[forced - 1]):
            raise InputError(f"{where} has no names in row {forced}. Give --header-row the row that holds them.")
        return Header(rows[forced - 1], forced - 1, forced + (forced in ruled))
    candidates = _Head(rows).candidates(wanted)
    if not candidates:
        raise InputError(
            f"{where} does not begin with a row of column names. Add one, name its row with --header-row, "
            "or check --delimiter."
        )
    # Of rows that are equally good, the last holds the names and the others group or number them.
    row = max(candidates, key=lambda row: (len(set(rows[row]).intersection(wanted)), _distinct(rows[row]), row))
    passed = [other + 1 for other in range(candidates[-1] + 1) if other != row and any(rows[other])]
    if passed:
        logger.warning(
            "%s: the column names are taken from row %d, and %s skipped. If that is wrong, pass --header-row.",
            where,
            row + 1,
            f"row {passed[0]} is" if len(passed) == 1 else f"rows {', '.join(map(str, passed))} are",
        )
    names = [re.sub(ESCAPED_FORMULA, r"\1", name) for name in _completed(rows, row, candidates)]
    return Header(names, row, candidates[-1] + 1 + (candidates[-1] + 1 in ruled))


def _is_ruled(row: Sequence[str]) -> bool:
    """The line of dashes that SQL clients and Markdown put under the names."""
    return any(row) and all(len(cell) > 1 and not cell.strip("-=:+") for cell in row if cell)


def _distinct(row: Sequence[str]) -> int:
    """Units, such as (EUR), are not names. The blank above a row index is as good as one."""
    names = {cell for cell in row if cell and not (cell[0] in "([" and cell[-1] in ")]")}
    return len(names) + (not row[0] and len(names) == len(row) - 1 > 1)


def _completed(rows: Grid, row: int, candidates: list[int]) -> list[str]:
    """A name that spans two header rows stands in the upper one, unless that row just numbers every column."""
    above = rows[row - 1] if row - 1 in candidates and len(set(rows[row - 1]) - {""}) < len(rows[row]) else []
    return [name or (above[place] if place < len(above) else "") for place, name in enumerate(rows[row])]


class _Head:
    """The first rows, judged against the later ones among them, which are data if any are."""

    def __init__(self, rows: Grid) -> None:
        self._rows = rows
        filled = [row for row in rows if any(row)]
        body = filled[min(len(filled) // 2, _DEEPEST_HEADER) :]
        body = list(dropwhile(lambda row: not any(map(FIGURE.fullmatch, row)), body)) or body
        self._width = Counter(map(len, body)).most_common(1)[0][0]
        columns = list(zip(*(row for row in body if len(row) == self._width), strict=True))
        self._used = [place for place, cells in enumerate(columns) if any(cells)]
        self._figures = [place for place in self._used if _mostly_figures(columns[place])] if len(filled) > 1 else []
        self._words = {place: Counter(columns[place]) for place in self._used if place not in self._figures}

    def candidates(self, wanted: Collection[str]) -> list[int]:
        """Adjacent rows, just before the data, that could hold the names."""
        rows = self._rows
        full = [row for row in range(min(len(rows), _DEEPEST_HEADER)) if self._is_full(rows[row])]
        if not full:
            return []
        first = max(full, key=lambda row: (len(set(rows[row]).intersection(wanted)), -row))
        if not set(rows[first]).intersection(wanted):
            first = next((row for row in full[1:] if self._ends_preamble(row)), first)
            if self._is_data(rows[first]) and not self._is_numbering(rows[first]):
                return []
        found = [first]
        while len(found) < 3 and found[-1] + 2 < len(rows) and self._is_second_header(rows[found[-1] + 1]):
            found.append(found[-1] + 1)
        return [first - 1, *found] if first - 1 in full and len(found) == 1 else found

    def _ends_preamble(self, row: int) -> bool:
        """Whether this row is plainly names, and what stands above it a title or notes on the export."""
        cells, above = self._rows[row], self._rows[:row]
        in_figures = self._in_figure_columns(cells)
        if not any(map(_is_word, in_figures)) or any(map(FIGURE.fullmatch, cells)) or cells in above:
            return False
        if not all(_is_word(cell) or not cell for cell in in_figures) or self._recurs(cells):
            return False
        set_apart = not any(above[-1]) and self._width <= 3 and all(cells) and row <= _LONGEST_NOTES
        return set_apart or all(sum(map(bool, other)) < sum(map(bool, cells)) for other in above)

    def _is_full(self, row: Sequence[str]) -> bool:
        filled = sum(map(bool, row))
        enough = filled > len(self._used) / 2 or (len(self._used) == 2 == len(row) and bool(row[1]))
        return enough and abs(len(row) - self._width) <= 1

    def _is_data(self, row: Sequence[str]) -> bool:
        cells = self._in_figure_columns(row)
        figures = sum(bool(FIGURE.fullmatch(cell)) for cell in cells)
        words = sum(map(_is_word, cells))
        return figures > 0 and words <= figures / 4

    def _is_second_header(self, row: Sequence[str]) -> bool:
        """Takes strong signs, since a mistake here would drop a row."""
        words = sum(map(_is_word, self._in_figure_columns(row)))
        units = all(_UNIT.fullmatch(cell) for cell in self._in_figure_columns(row) if _is_word(cell))
        return words >= 2 - units and not self._recurs(row) and not any(map(FIGURE.fullmatch, row))

    def _recurs(self, row: Sequence[str]) -> bool:
        return any(row[place] and seen[row[place]] > 1 for place, seen in self._words.items() if place < len(row))

    def _is_numbering(self, row: Sequence[str]) -> bool:
        """As pandas names the columns of an array."""
        names = [cell for cell in row if cell]
        numbers = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 6]
        return len(set(names)) == len(names) and len(numbers) > 1 and numbers == list(range(len(numbers)))

    def _in_figure_columns(self, row: Sequence[str]) -> list[str]:
        return [row[place] for place in self._figures if place < len(row)]


def _is_word(cell: str) -> bool:
    return cell not in _NOT_WORDS and not FIGURE.fullmatch(cell)


def _mostly_figures(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell not in _NOT_WORDS]
    return bool(present) and sum(bool(FIGURE.fullmatch(cell)) for cell in present) >= 0.8 * len(present)
