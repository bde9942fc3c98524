"""Numbers as people write them: 1.234,5  $1,234.50  (12.00)  12.5%  1 234 EUR."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import DecimalMark
from riff_spark.io.text.cleaning import SPACES, try_cast

_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR"
_MONEY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč)"
_BLANKS = " \u00a0\u202f\u2009"
_GAP = f"[{_BLANKS}]*"
_MINUS = "[-\u2212\u2013]"
_SIGN = "[-+\u2212\u2013]"
CURRENCY = f"(?P<currency>{_MONEY})"
PADDED = r"^0[0-9]+$"
# 12 days, 12km, RM12.50; but not C1234 or 12A, which are codes.
WITH_UNIT = (
    r"^-?[0-9][0-9.,]*(?: [^0-9]{1,12}|[^0-9A-Z.,]{1,4})$|^[^0-9]{0,5}[0-9]+(?:,[0-9]{3})*[.,][0-9]+[^0-9]{0,5}$"
)
# Compiling PATTERNS takes milliseconds, which these two spare most columns.
MAY_BE_NUMBER = rf"^(?:[^0-9]{_GAP}){{0,6}}[0-9][^a-df-z]*(?:kr\.?|zł)?\)?{_MINUS}?$|(?i:inf)"
PLAIN_WITHOUT_DECIMALS = r"^[-+]?(?:[0-9]+(?:[eE][-+][0-9]{1,3})?|[1-9][0-9]{0,2}\.[0-9]{3})$"


def _pattern(mark: str) -> str:
    other = "," if mark == "." else "."
    group = f"[{other}'\u2019{_BLANKS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}})"
    digits = f"(?:{whole}(?:[{mark}](?:[0-9]*|{_MINUS}{{1,2}}))?|[{mark}][0-9]+)"  # 12,- is 12 and no cents
    amount = f"(?:{_MONEY}{_GAP}{digits}(?: (?:{_CODES}))?|{digits}(?:{_GAP}(?:{_MONEY}|%))?)"
    forms = [
        f"(?:{_SIGN} ?)?{amount}",
        f"{_MONEY}{_GAP}{_MINUS}{digits}",
        f"{amount}{_MINUS}",
        rf"\({amount}\)",
        rf"{_MONEY}{_GAP}\({digits}\)",
        f"{_SIGN}?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)[eE][-+]?[0-9]{{1,3}}",
        f"{_SIGN}?(?i:inf|infinity)",
    ]
    return f"^(?:{'|'.join(forms)})$"


PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def plain_type(cells: pa.Array) -> pa.DataType | None:
    """int64 or float64 if every cell is a number as programs write them. Far quicker than a regular expression."""
    if cells.null_count == len(cells):
        return None
    offsets = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(cells.buffers()[2] or b"", np.uint8)
    text = data[offsets[0] : offsets[-1]].tobytes()
    others = text.translate(None, b"0123456789-")
    # Without a point or a sign in it, 12e34 may as well be a code.
    if others.translate(None, b".eE+") or re.search(rb"[eE][0-9]", text if others.strip(b".") else b""):
        return None
    starts = offsets[:-1][np.diff(offsets) > 1]
    second = data[starts + 1]
    if np.any((data[starts] == ord("0")) & (second >= ord("0")) & (second <= ord("9"))):
        return None
    kind = pa.float64() if others else pa.int64()
    return kind if try_cast(cells, kind) is not None else None


def unmistakable(number: str) -> str:
    """A true number as text. The added 0 keeps 1.234 from being taken for thousands beside decimal commas."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() and number.lstrip("-")[0] != "0" else number


def without_unit(cells: pa.Array, unit: str | None) -> pa.Array:
    return pc.utf8_trim(pc.replace_substring(cells, unit, ""), SPACES) if unit else cells


def normal_numbers(cells: pa.Array, mark: DecimalMark) -> pa.Array:
    """Each number as programs write it, so that one exact parser does the rest; null for what is no number."""
    cells = pc.if_else(pc.match_substring_regex(cells, PATTERNS[mark]), cells, None)
    digits = pc.replace_substring_regex(cells, _MONEY, "")
    negative = pc.match_substring_regex(digits, rf"^{_GAP}(?:{_MINUS}|\()|[0-9%{_BLANKS}]{_MINUS}$")
    digits = pc.replace_substring_regex(digits, rf"([eE][-+]?)|[^0-9%{mark}a-zA-Z]", r"\1")
    digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "%", "e-2")
    return pc.binary_join_element_wise(pc.if_else(negative, "-", ""), digits, "")
