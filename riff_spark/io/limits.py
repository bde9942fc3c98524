"""Sizes past which a table is refused. docs/inputs.md lists them."""

from riff_spark.errors import InputError

MOST_COLUMNS = 10_000
MOST_CELL_BYTES = 1 << 20
MOST_ROW_BYTES = 16 << 20
MOST_NESTING = 32
MOST_SHEET_CELLS = 50_000_000
MOST_WORKBOOK_BYTES = 2 << 30  # unpacked


def check_width(columns: int, where: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{where} has {columns:,} columns, over the limit of {MOST_COLUMNS:,}. Select fewer.")


def cell_too_long(where: str) -> InputError:
    return InputError(
        f"{where} has a cell over the limit of {MOST_CELL_BYTES >> 20} MiB. "
        "Look for a quote that is never closed, or leave that column out."
    )


def row_too_long(where: str) -> InputError:
    return InputError(
        f"{where} has a row over the limit of {MOST_ROW_BYTES >> 20} MiB. "
        "It may not be a table, or a quote in it is never closed."
    )


def too_deep(where: str) -> InputError:
    return InputError(f"{where} is nested deeper than the limit of {MOST_NESTING} levels. Flatten it.")
