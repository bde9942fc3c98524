"""Numbers as people write them: 1.234,5  $1,234.50  (12.00)  12.5%  1 234 EUR."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import DecimalMark
from riff_spark.io.text.cleaning import SPACES, text_bytes, try_cast

_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR"
_MONEY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč)"
_BLANKS = " \u00a0\u202f\u2009"
_GAP = f"[{_BLANKS}]*"
_MINUS = "[-\u2212\u2013]"
_SIGN = "[-+\u2212\u2013]"
CURRENCY = f"(?P<currency>{_MONEY})"
PADDED = r"^0[0-9]+$"
LETTER_E = r"^[0-9]+[eE][0-9]+$"  # a terminal's code, where a program would write 1.2e+04
PLUS, PHONE = r"^\+[0-9][0-9 ]*$", r"^\+[0-9][0-9 ]{6,}$"
ROUNDED_CODE = r"^[1-9](?:[.,][0-9]{1,5})?E\+(?:1[1-9]|2[0-9])$"  # as a spreadsheet saves a card number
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


def plain_numbers(cells: pa.Array) -> pa.Array | None:
    """The int64 or float64 values, if every cell is a number as programs write them. Far quicker than PATTERNS."""
    if cells.null_count == len(cells):
        return None
    data, offsets = text_bytes(cells)
    text = data.tobytes()
    others = text.translate(None, b"0123456789-")
    # Without a point or a sign in it, 12e34 may as well be a code.
    if others.translate(None, b".eE+") or re.search(rb"[eE][0-9]", text if others.strip(b".") else b""):
        return None
    starts = offsets[:-1][np.diff(offsets) > 1]
    first, second = data[starts], data[starts + 1]
    if np.any((first == ord("+")) | ((first == ord("0")) & (second >= ord("0")) & (second <= ord("9")))):
        return None
    return try_cast(cells, pa.float64() if others else pa.int64())


def unmistakable(number: str) -> str:
    """A true number as text: 1.234 gains a 0 so as not to be thousands, and 1e5 a sign so as not to be a code."""
    if number[-4:-3] == "." and number[-3:].isdigit() and number.lstrip("-")[0] != "0":
        return number + "0"
    return number if "." in number else re.sub(r"[eE](?=[0-9])", "e+", number)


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
