"""The errors that riff-spark raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class RiffError(Exception):
    """A failure with a message meant for the user. The command exits with 1.

    >>> try:
    ...     RuleSet.load("absent.json")
    ... except RiffError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(RiffError, ValueError):
    """Bad data, settings or set-up. The message names the cause and the fix; the command exits with 2.

    >>> train(demo_payments(100), label="is_fraud", max_rule=3)
    Traceback (most recent call last):
    riff_spark.errors.InputError: Unknown setting 'max_rule'. Did you mean 'max_rules'?
    """


class TooLittleDataError(InputError):
    """The table is well formed, but holds too few rows of a class, or no usable column."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or nothing when none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def require_column(name: str, known: Iterable[str], wanted_by: str) -> None:
    """Raise unless `name` is a column. `wanted_by` is the flag or the rule that asks for it."""
    names = list(known)
    if name not in names:
        listed = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
        hint = suggest(name, names) or f" The columns are {listed}."
        raise InputError(f"The table has no column {name!r}, which {wanted_by} needs.{hint}")
