"""A stored column as the rules read it: text becomes its type, and the values that mean "missing" become NULL."""

import math
from contextlib import suppress
from datetime import datetime

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column, TextReading
from riff_spark.rules.export.dialects import Dialect
from riff_spark.rules.expression import normal_number
from riff_spark.rules.meaning.resolve import TRUTH_WORDS, kind_name
from riff_spark.rules.meaning.times import is_iso_time

_MINUS = "-\u2212\u2013"
NEGATIVE = f"^[^0-9]*[{_MINUS}(]|[0-9% ][{_MINUS}]$"
WITH_EXPONENT = "[0-9.,][eE][-+]?[0-9]"


def typed_sql(stored: str, column: Column, dialect: Dialect) -> str:
    if not column.stored_as_text or column.type == "string":
        return stored
    if column.type == "boolean":
        words = (f"WHEN '{word}' THEN {str(truth).upper()}" for word, truth in TRUTH_WORDS.items())
        return f"CASE lower(trim({stored})) {' '.join(words)} END"
    if column.type in TIME_TYPES and dialect.name == "sqlite":  # which has no other way to keep a time
        return stored
    if "matches" not in dialect.forms or (column.type in TIME_TYPES and f"parse_{column.type}" not in dialect.forms):
        what = f"Column {column.name!r} stores {kind_name(column.type)} as text"
        dialect.refuse(what, "Store it with its type, and name that table in --types-from.")
    if column.type in NUMBER_TYPES:
        return _number(stored, column, dialect)
    is_time = dialect.form("matches", stored, dialect.string("^ *[1-9][0-9]{3}-")).text
    return f"CASE WHEN {is_time} THEN {dialect.form(f'parse_{column.type}', f'trim({stored})').text} END"


def missing_values(column: Column) -> list[str | int | float]:
    """Those of the column's own spellings of a missing value that are also values of its type."""
    words = column.reading.missing if column.reading else ()
    if column.type in TIME_TYPES:
        return [word for word in words if is_iso_time(word) and datetime.fromisoformat(word).year > 1]
    if column.type not in NUMBER_TYPES:
        return list(words) if column.type == "string" else []
    numbers: list[str | int | float] = []
    for word in words:
        with suppress(ValueError):
            number = float(word.replace(",", ".") if column.reading and column.reading.decimal == "," else word)
            numbers += [normal_number(number)] if math.isfinite(number) else []
    return numbers


def _number(text: str, column: Column, dialect: Dialect) -> str:
    """Text such as 742, $1,234.50, (12.00) or 5%. A cell with no digit is missing."""

    def call(name: str, subject: str, *constants: str) -> str:
        return dialect.form(name, subject, *map(dialect.string, constants)).text

    def cast(digits: str) -> str:
        return call("to_whole_type" if column.type == "integer" else "to_double", digits)

    reading = column.reading or TextReading()
    text = call("replace", text, reading.unit, "") if reading.unit else text
    negative = f"CASE WHEN {call('matches', text, NEGATIVE)} THEN -1 ELSE 1 END"
    mark = reading.decimal or "."
    if column.type == "integer":
        digits = call("without", text, f"kr[.]|[{mark}][0-9]*|[^0-9]")
        return f"CASE WHEN {call('matches', text, '[0-9]')} THEN {negative} * {cast(digits)} END"
    digits, whole = call("without", text, f"kr[.]|[^0-9{mark}]"), f"trim({text})"
    if mark == ",":
        digits, whole = call("replace", digits, ",", "."), call("replace", whole, ",", ".")
    as_programs_write = f"{WITH_EXPONENT}|^ *[-+]?[iI][nN][fF]"
    percent = f"concat({digits}, 'e-2')"
    return (
        f"CASE WHEN {call('matches', text, as_programs_write)} THEN {cast(whole)} "
        f"WHEN {call('matches', text, '[0-9].*%')} THEN {negative} * {cast(percent)} "
        f"WHEN {call('matches', text, '[0-9]')} THEN {negative} * {cast(digits)} END"
    )
