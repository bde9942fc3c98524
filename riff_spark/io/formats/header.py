"""Find the row of column names among the first rows of a text file or a sheet."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from riff_spark.errors import InputError
from riff_spark.io.limits import check_width
from riff_spark.io.text.cleaning import MISSING_VALUE, SPACES

logger = logging.getLogger(__name__)

HEAD_ROWS = 100

_FIGURE = re.compile(r"[-+(\u2212]?[$€£¥]? ?[-.,]?\d[\d\s.,:/'+\-%$€£¥)eETZ]*")
_NOT_WORDS = frozenset(MISSING_VALUE)
_DEEPEST_HEADER = 50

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
    if not any(map(any, rows)):
        raise InputError(f"{where} is empty.")
    if forced:
        if forced > len(rows) or not any(rows[forced - 1]):
            raise InputError(f"{where} has no names in row {forced}. Give --header-row the row that holds them.")
        return Header(rows[forced - 1], forced - 1, forced)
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
    return Header(_completed(rows, row, candidates), row, candidates[-1] + 1)


def _distinct(row: Sequence[str]) -> int:
    """Units, such as (EUR), are not names."""
    return len({cell for cell in row if cell and not (cell[0] in "([" and cell[-1] in ")]")})


def _completed(rows: Grid, row: int, candidates: list[int]) -> list[str]:
    """A name that spans two header rows stands in the upper one."""
    above = rows[row - 1] if row - 1 in candidates else []
    return [name or (above[place] if place < len(above) else "") for place, name in enumerate(rows[row])]


class _Head:
    """The first rows, judged against the later ones among them, which are data if any are."""

    def __init__(self, rows: Grid) -> None:
        self._rows = rows
        filled = [row for row in rows if any(row)]
        body = filled[min(len(filled) // 2, _DEEPEST_HEADER) :]
        self._width = Counter(map(len, body)).most_common(1)[0][0]
        columns = list(zip(*(row for row in body if len(row) == self._width), strict=True))
        self._used = [place for place, cells in enumerate(columns) if any(cells)]
        self._figures = [place for place in self._used if _mostly_figures(columns[place])] if len(filled) > 1 else []
        self._words = {place: Counter(columns[place]) for place in self._used if place not in self._figures}

    def candidates(self, wanted: Collection[str]) -> list[int]:
        """The rows before the data that could hold the names."""
        full = [row for row in range(min(len(self._rows), _DEEPEST_HEADER)) if self._is_full(self._rows[row])]
        named = [row for row in full if set(self._rows[row]).intersection(wanted)]
        first = next((row for row in full if not self._is_data(self._rows[row])), None)
        if named and not self._is_data(self._rows[named[0]]):
            first = named[0]
        elif first is None or (first != full[0] and any(self._rows[first - 1]) and not named):
            return full[:1] if full and (named[:1] == full[:1] or self._is_numbering(self._rows[full[0]])) else []
        elif first != full[0] and not self._all_words(self._rows[first]):
            return []
        found = [first]
        for row in range(first + 1, min(first + 3, len(self._rows) - 1)):
            if not self._is_second_header(self._rows[row]):
                break
            found.append(row)
        return [first - 1, *found] if first - 1 in full and len(found) == 1 else found

    def _is_full(self, row: Sequence[str]) -> bool:
        filled = sum(map(bool, row))
        enough = filled > len(self._used) / 2 or (len(self._used) == 2 == len(row) and bool(row[1]))
        return enough and abs(len(row) - self._width) <= 1

    def _is_data(self, row: Sequence[str]) -> bool:
        cells = self._in_figure_columns(row)
        figures = sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)
        words = sum(map(_is_word, cells))
        return figures > 0 and words <= figures / 4

    def _all_words(self, row: Sequence[str]) -> bool:
        return all(map(_is_word, self._in_figure_columns(row)))

    def _is_second_header(self, row: Sequence[str]) -> bool:
        """Takes strong signs, since a mistake here would drop a row."""
        cells = self._in_figure_columns(row)
        words = sum(map(_is_word, cells))
        recurs = any(row[place] and seen[row[place]] > 1 for place, seen in self._words.items() if place < len(row))
        return words >= 2 and not recurs and not any(_FIGURE.fullmatch(cell) for cell in row)

    def _is_numbering(self, row: Sequence[str]) -> bool:
        """As pandas names the columns of an array."""
        names = [cell for cell in row if cell]
        numbers = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 6]
        return len(set(names)) == len(names) and len(numbers) > 1 and numbers == list(range(len(numbers)))

    def _in_figure_columns(self, row: Sequence[str]) -> list[str]:
        return [row[place] for place in self._figures if place < len(row)]


def _is_word(cell: str) -> bool:
    return cell not in _NOT_WORDS and not _FIGURE.fullmatch(cell)


def _mostly_figures(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell not in _NOT_WORDS]
    return bool(present) and sum(bool(_FIGURE.fullmatch(cell)) for cell in present) >= 0.8 * len(present)
