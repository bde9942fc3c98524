"""Whether a column of text can be written with a type and lose nothing."""

from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import NUMBER_TYPES, Column, TextReading
from riff_spark.io.text import numbers, times
from riff_spark.io.text.cleaning import cleaned
from riff_spark.io.text.evidence import Evidence

# A currency, a unit, a percent sign, quotes; a plus or a zero in front.
_MORE_THAN_A_NUMBER = r"[^-+0-9.,' \x{a0}\x{202f}eE]|^['+]|^-?0[0-9]"
# Nanoseconds, an offset from UTC, a zone's name.
_MORE_THAN_A_TIME = rf"[.,][0-9]{{6}}[0-9]*[1-9]|{times.OFFSET}|\["
_SURE_WIDTH = 15  # a double holds any number of so many digits


def may_be_typed(column: Column, evidence: Evidence) -> bool:
    """What the evidence alone can rule out. Text has no other type, and a year of two digits takes a guess."""
    if column.type in NUMBER_TYPES:
        return not evidence.has_uneven_decimals()
    short_years = evidence.seen[(column.reading and column.reading.date_order) or "dmy"]
    return column.type != "string" and not (short_years or evidence.counts["serial"] or evidence.counts["wrapped"])


def loses_something(cells: pa.Array, column: Column) -> bool:
    reading = column.reading or TextReading()
    texts = cleaned(cells.unique(), reading, stays_text=False).drop_null()
    if column.type == "boolean":
        return not {*pc.ascii_lower(texts).to_pylist()} <= {"true", "false"}
    pattern = _MORE_THAN_A_NUMBER if column.type in NUMBER_TYPES else _MORE_THAN_A_TIME
    if pc.match_substring_regex(texts, pattern).true_count:
        return True
    if column.type != "double":
        return False
    long = texts.filter(pc.match_substring_regex(texts, f".{{{_SURE_WIDTH + 1}}}|[eE].?[0-9]{{3}}"))
    written = numbers.normal_numbers(long, reading.decimal or ".") if len(long) else long
    shortest = written.cast(pa.float64()).cast(pa.string())
    odd = pc.not_equal(written, shortest)
    pairs = zip(written.filter(odd).to_pylist(), shortest.filter(odd).to_pylist(), strict=True)
    return any(Decimal(text) != Decimal(double) for text, double in pairs)
