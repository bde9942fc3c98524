"""What happens to every cell first: stray spaces go, and spellings of a missing value become null.

Stored rules depend on these lists, so a change to them needs a new version of rules.json.
"""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.columns import TextReading

SPACES = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"
MISSING_TEXT = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "Null", "(null)", "\\N", "NaN", "nan", "?")
# These can be the names of categories, so they are missing only among numbers, times and Booleans.
MISSING_VALUE = (
    *MISSING_TEXT,
    *("None", "none", "NONE", "na", "n.a.", "N.A.", "nil", "NAN", "-nan", "NaT", "-", "--", "\u2013", "\u2014", "."),
    *("#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "0000-00-00", "0000-00-00 00:00:00"),
)
YES_WORDS = ("true", "yes", "t", "y", "1")
NO_WORDS = ("false", "no", "f", "n", "0")
# The apostrophe with which a CSV stops a spreadsheet from taking text for a formula.
ESCAPED_FORMULA = r"^'[ \t\r\n]*([=+@-])"
# What exports put around a number or a time: a second pair of quotes, ="12", or an apostrophe in front.
_QUOTES = "\"'`\u2018\u2019\u201c\u201d"
_WRAPPED = f"^=?[{_QUOTES}]+ *([^{_QUOTES}]*?) *[{_QUOTES}]*$"
_WRAPPER_STARTS = np.isin(np.arange(256), [mark.encode()[0] for mark in "=" + _QUOTES])
# No-break spaces, and marks that Unicode may join to the letter before them.
MAY_LOOK_ALIKE = "[\u00a0\u202f\u0300-\u036f\u1161-\u11c2\u3099\u309a]"


def as_typed(text: str) -> str:
    """The text that looks the same and comes from a keyboard."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u202f", " ")


def missing_spellings(reading: TextReading, stays_text: bool) -> list[str]:
    usual = MISSING_TEXT if stays_text else MISSING_VALUE
    return [*(word for word in usual if word not in reading.literal), *reading.missing]


def trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim(cells, SPACES)
    if pc.any(pc.starts_with(cells, "'")).as_py():
        cells = pc.replace_substring_regex(cells, ESCAPED_FORMULA, r"\1")
    return cells


def unwrapped(cells: pa.Array) -> pa.Array:
    """For numbers and times. In text, quotes are part of the value."""
    data, starts = text_bytes(cells)
    if not _WRAPPER_STARTS[data[starts[starts < len(data)]]].any():
        return cells
    return pc.replace_substring_regex(cells, _WRAPPED, r"\1")


def text_bytes(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The bytes of all cells, and where each cell starts, then where the last one ends."""
    if not len(cells):
        return np.empty(0, np.uint8), np.zeros(1, np.int32)
    offsets = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return np.frombuffer(cells.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def cleaned(cells: pa.Array, reading: TextReading, stays_text: bool) -> pa.Array:
    cells = trimmed(cells)
    missing = pc.is_in(cells, pa.array(missing_spellings(reading, stays_text), pa.string()))
    return pc.if_else(missing, None, cells)


def try_cast(cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        cells[:16].cast(kind)  # a cast that fails on every value is slow
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None
