"""Read one sheet of an Excel workbook."""

import re
import zipfile
import zlib
from collections.abc import Collection, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError, suggest
from riff_spark.io.formats.decoding import CHUNK_BYTES, damaged
from riff_spark.io.formats.header import HEAD_ROWS, find_header
from riff_spark.io.formats.stray_rows import Note, without_stray_rows
from riff_spark.io.limits import MOST_SHEET_CELLS, MOST_WORKBOOK_BYTES
from riff_spark.io.text.numbers import unmistakable
from riff_spark.settings.reading import ReadSettings

_LARGEST_EXACT = 2**53
Cells = list[list[Any]]
Ranges = list[tuple[tuple[int, int], tuple[int, int]]]  # the row and column of two corners


def read_workbook(path: Path, settings: ReadSettings, wanted: Collection[str], note: Note) -> tuple[str, pa.Table]:
    """A description, and the table. A column of true numbers is typed; any other is text."""
    sheets, merged = _load(path, settings.sheet)
    sheet, cells = _choose_sheet(path, sheets, wanted)
    where = f"Sheet {sheet!r} of {path}"
    head = [list(map(_text, row)) for row in cells[: HEAD_ROWS + (settings.header_row or 0)]]
    header = find_header(head, where, wanted, settings.header_row)
    _fill_down(cells, merged[sheet], header.first_data_row)
    body = cells[header.first_data_row :]
    columns = [_column([row[place] for row in body]) for place in range(len(header.names))]
    (table,) = without_stray_rows([pa.table(columns, names=header.names)], where, header.first_data_row, note)
    return f"sheet {sheet!r}, names in row {header.row + 1}", table


def _load(path: Path, sheet: str | None) -> tuple[dict[str, Cells], dict[str, Ranges]]:
    """Each sheet's cells, and its merged ranges."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            hint = suggest(sheet, book.sheet_names) or f" Its sheets are {', '.join(map(repr, book.sheet_names))}."
            raise InputError(f"{path} has no sheet {sheet!r}.{hint}")
        visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        sheets = {name: book.get_sheet_by_name(name) for name in (visible if sheet is None else [sheet])}
        cells = {name: each.to_python(skip_empty_area=False) for name, each in sheets.items()}
        return cells, {name: each.merged_cell_ranges or [] for name, each in sheets.items()}
    except (CalamineError, OSError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path, error) from error


def _fill_down(cells: Cells, merged: Ranges, first_row: int) -> None:
    """A value that is merged over several rows belongs to each of them, but is stored in the first alone."""
    reached: dict[int, int] = {}  # a damaged sheet may repeat a long range many times
    for (top, left), (bottom, _) in sorted(merged):
        if max(first_row, reached.get(left, 0)) <= top < len(cells) and left < len(cells[top]):
            reached[left] = bottom + 1
            for row in cells[top + 1 : bottom + 1]:
                if any(cell != "" for cell in row):
                    row[left] = cells[top][left]


def _check_size(path: Path) -> None:
    """A sheet is loaded as a full grid, so one far cell in a tiny file could take all the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MOST_WORKBOOK_BYTES >> 30} GiB. Use CSV.")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml") and _grid_cells(archive, name) > MOST_SHEET_CELLS:
                raise InputError(
                    f"A sheet of {path} spans more than the limit of {MOST_SHEET_CELLS:,} cells. "
                    "Delete stray cells far from the table, or save it as CSV."
                )


def _grid_cells(archive: zipfile.ZipFile, name: str) -> int:
    rows, columns, tail = 0, 0, b""
    with archive.open(name) as sheet:
        while chunk := sheet.read(CHUNK_BYTES):
            text, tail = tail + chunk, chunk[-200:]
            for letters, row in set(re.findall(rb' r=["\']([A-Z]{1,7})(\d{1,10})["\'][^>/]*>', text)):
                column = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
                rows, columns = max(rows, int(row)), max(columns, column)
    return rows * columns


def _choose_sheet(path: Path, sheets: dict[str, Cells], wanted: Collection[str]) -> tuple[str, Cells]:
    """The only sheet that has content, that has a table's shape, or that names the wanted columns."""
    filled = {name: cells for name, cells in sheets.items() if cells}
    tables = {name: cells for name, cells in filled.items() if len(cells) > 1 and len(cells[0]) > 1}
    named = {name: cells for name, cells in filled.items() if wanted and _has_names(cells, wanted)}
    for choice in (filled, named, tables):
        if len(choice) == 1:
            return choice.popitem()
    if not filled:
        raise InputError(f"{path} is empty.")
    raise InputError(f"{path} has several sheets: {', '.join(map(repr, filled))}. Name one with --sheet.")


def _has_names(cells: Cells, wanted: Collection[str]) -> bool:
    return any({_text(cell).strip() for cell in row}.issuperset(wanted) for row in cells[:HEAD_ROWS])


def _column(cells: Sequence[Any]) -> pa.Array:
    present = [cell for cell in cells if cell != ""]
    if present and all(type(cell) in (int, float) for cell in present):
        whole = all(map(_is_whole, present))
        return pa.array([None if cell == "" else int(cell) if whole else float(cell) for cell in cells])
    return pa.array([_text(cell) or None for cell in cells], pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, float):
        return str(int(cell)) if _is_whole(cell) else unmistakable(repr(cell))
    return str(cell)


def _is_whole(number: float) -> bool:
    return abs(number) <= _LARGEST_EXACT and number == int(number)
