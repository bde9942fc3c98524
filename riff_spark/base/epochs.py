"""Plain numbers that stand for times."""

from typing import Any, Literal

TimeUnit = Literal["microseconds", "milliseconds", "seconds", "minutes", "hours", "days"]
PER_DAY = {
    "microseconds": 86_400_000_000,
    "milliseconds": 86_400_000,
    "seconds": 86_400,
    "minutes": 1_440,
    "hours": 24,
    "days": 1,
}
_RECENT_DAYS = (7_305, 47_482)  # 1990 to 2100


def is_dated(numbers: Any, unit: str) -> Any:
    """Whether each number, counted from 1970 in this unit, is a date of our time."""
    return (_RECENT_DAYS[0] * PER_DAY[unit] <= numbers) & (numbers <= _RECENT_DAYS[1] * PER_DAY[unit])


def micros_in(unit: str) -> int:
    return PER_DAY["microseconds"] // PER_DAY[unit]
