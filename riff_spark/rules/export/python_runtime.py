"""Helpers that `python.py` copies into an exported module. They use the standard library alone.

None is SQL's NULL: a test on it is unknown, which is None too.
"""

# ruff: noqa: UP017 (exported code may run on a Python older than datetime.UTC)

import math
import re
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo


def _value(event: Mapping[str, Any], name: str, *path: str) -> Any:
    """An absent key is an error, never a quiet "no alert". NaN, NaT and pandas.NA are missing values."""
    value: Any = event
    for key in path if path and name not in event else (name,):
        if value is not None:
            value = value[key]
    if value is None or type(value) in (str, int, bool):
        return value
    if hasattr(value, "dtype") and value.dtype.kind != "M":  # a numpy number or Boolean
        value = value.item()
    return None if type(value).__name__ == "NAType" or value != value else value


def _read(event: Mapping[str, Any], names: tuple[str, ...], convert: Callable[..., Any], *details: Any) -> Any:
    value = _value(event, *names)
    try:
        return None if value is None else convert(value, *details)
    except (TypeError, ValueError, ArithmeticError) as error:
        fault = TypeError if isinstance(error, TypeError) else ValueError
        raise fault(f"The rules cannot read {value!r} in {names[0]!r}: {error}") from None


def _field(event: Mapping[str, Any], name: str) -> Any:
    return _plain(_value(event, name))


def _plain(value: Any) -> Any:
    """A value that JSON can hold, and that equals the same value of another type."""
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, (float, Decimal)):
        return int(value) if math.isfinite(value) and value == int(value) else float(value)
    return str(_time(value) if isinstance(value, date) else value)


def _any(value: Any) -> Any:
    """A value of a column whose type the rules do not give."""
    if isinstance(value, date) or type(value).__name__ == "datetime64":
        return _time(value)
    return _number(value) if isinstance(value, Decimal) else value


def _written(value: Any, convert: Callable[..., Any], mark: str, unit: str) -> Any:
    """A number, or text such as $1,234.50, (12.00) or 5%."""
    if not isinstance(value, str):
        return convert(value)
    text = (value.replace(unit, "") if unit else value).strip()
    if re.search("[0-9.,][eE][-+]?[0-9]|^[-+]?[iI][nN][fF]", text):
        return convert(text.replace(mark, "."))
    if not re.search("[0-9]", text):
        return None
    other = "," if mark == "." else "."
    found = re.fullmatch(
        f"[^0-9]*?((?:[0-9]+(?:[{other}'\u2019\\s][0-9]{{2,3}})*)?(?:[{mark}][0-9]*)?)[^0-9]*", text.replace("kr.", "")
    )
    if found is None or re.search(f"[{other}][0-9]{{2}}(?![0-9]|[{other}])", text):
        raise ValueError(f"it is no number with the decimal mark {mark!r}")
    digits = re.sub(f"[^0-9{mark}]", "", text.replace("kr.", "")).replace(",", ".")
    negative = re.search("^[^0-9]*[-\u2212\u2013(]|[0-9% ][-\u2212\u2013]$", text)
    return convert("-" * bool(negative) + digits + "e-2" * ("%" in text))


def _unless(value: Any, missing: set[Any]) -> Any:
    return None if value in missing else value


def _number(value: Any) -> Any:
    """Whole numbers stay exact, whatever their type."""
    if value is None or isinstance(value, int):
        return value
    exact = Decimal(value.strip() if isinstance(value, str) else value)
    return int(exact) if exact.is_finite() and exact == int(exact) and abs(exact) < 2**63 else _double(value)


def _double(value: Any) -> float | None:
    number = math.nan if value is None else float(value)
    return None if math.isnan(number) else number


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    raise TypeError("they need text")


def _digits(value: Any) -> str:
    whole = value if isinstance(value, str) else _number(value)
    if isinstance(whole, (bool, float)):
        raise TypeError(f"the rules can cast a whole number to text, but not {value!r}")
    return str(whole)


def _truth(value: Any) -> bool | None:
    word = value.strip().lower() if isinstance(value, str) else value
    if word in (1, "true", "t", "yes", "y", "1", 0, "false", "f", "no", "n", "0", ""):
        return None if word == "" else word in (1, "true", "t", "yes", "y", "1")
    raise TypeError("they need True or False")


def _time(value: Any, zone: str = "UTC", instant: bool = False) -> datetime | None:
    """A datetime, a date or ISO text, as a UTC instant or as the wall-clock time in `zone`."""
    if value is None or value == "":
        return None
    time = value
    if type(time) is not datetime:
        time = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value).strip())
    if time.tzinfo is None and not instant:
        return time
    home = (
        datetime.strptime(zone, "%z").tzinfo if zone[0] in "+-" else timezone.utc if zone == "UTC" else ZoneInfo(zone)
    )
    time = time if time.tzinfo else time.replace(tzinfo=home)
    return time.astimezone(timezone.utc) if instant else time.astimezone(home).replace(tzinfo=None)


def _micros(time: Any, unit: int = 0, zone: str = "UTC", instant: bool = True) -> int | None:
    """Microseconds since 1970, from a time or from a number that counts `unit` microseconds."""
    if unit and not isinstance(time, date) and time not in (None, "") and not re.match(r"\d{4}-", str(time)):
        return round(float(time) * unit) if math.isfinite(float(time)) else None
    if isinstance(time, (int, float)):
        raise TypeError("for a time that is a number, export the rules with --time-unit")
    time = _time(time, zone, instant)
    return None if time is None else (time.replace(tzinfo=None) - datetime(1970, 1, 1)) // timedelta(microseconds=1)


def _finite(number: Any) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _and(*tests: bool | None) -> bool | None:
    return False if False in tests else None if None in tests else True


def _or(*tests: bool | None) -> bool | None:
    return True if True in tests else None if None in tests else False


def _not(test: bool | None) -> bool | None:
    return None if test is None else not test


def _compare(left: Any, operator: str, right: Any) -> bool | None:
    if left is None or right is None:
        return None
    if isinstance(left, str) != isinstance(right, str):
        raise TypeError(f"the rules cannot compare {left!r} with {right!r}")
    if isinstance(left, float) or isinstance(right, float):
        left, right = float(left), float(right)
    if operator in ("=", "!="):
        return bool(left == right) == (operator == "=")
    return bool((operator[-1] == "=" and left == right) or (left < right if operator[0] == "<" else left > right))


def _in(value: Any, options: set[Any]) -> bool | None:
    if value is None:
        return None
    return True if value in options else None if None in options else False


def _distinct(left: Any, right: Any) -> bool:
    return left is not right if left is None or right is None else bool(_compare(left, "!=", right))


def _known(function: Callable[..., Any], *values: Any) -> Any:
    """The function's result, or None when an argument is missing."""
    return None if None in values else function(*values)


def _calculate(function: Callable[..., Any], *values: Any) -> float | None:
    """Arithmetic in doubles. What has no answer, such as a division by zero, is missing."""
    try:
        return None if None in values else _double(function(*map(float, values)))
    except (ZeroDivisionError, ValueError):
        return None


def _whole(function: Callable[[float], float], number: float) -> float:
    return function(number) if math.isfinite(number) else number


def _round(number: float) -> float:
    return math.trunc(number) + math.copysign(abs(number - math.trunc(number)) >= 0.5, number)


def _remainder(left: int, right: int) -> int | None:
    return abs(left) % abs(right) * (-1 if left < 0 else 1) if right else None


def _coalesce(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _nullif(value: Any, other: Any) -> Any:
    return None if _compare(value, "=", other) else value


def _extreme(pick: Callable[..., Any], *values: Any) -> Any:
    return pick((value for value in values if value is not None), default=None)


def _case(*parts: Any) -> Any:
    return next((parts[at + 1] for at in range(0, len(parts) - 1, 2) if parts[at]), parts[-1])


def _lower(text: str) -> str:
    """Letter by letter: `str.lower` may turn one letter into two."""
    return text.lower() if text.isascii() else "".join(letter.lower()[0] for letter in text)


def _upper(text: str) -> str:
    forms = ((letter.upper(), letter.title(), letter) for letter in text.replace("\u00df", "\u1e9e"))
    return text.upper() if text.isascii() else "".join(next(form for form in each if len(form) == 1) for each in forms)


def _like(text: str | None, regex: str) -> bool | None:
    return None if text is None else re.fullmatch(regex, text, re.DOTALL) is not None


def _seconds(start: datetime, end: datetime) -> float:
    return (end - start) // timedelta(microseconds=1) / 1e6
