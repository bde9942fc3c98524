"""The closed list of functions and casts that a hand-written rule may use, and the trees they stand for."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NoReturn

from riff_spark.errors import suggest
from riff_spark.rules import history
from riff_spark.rules.expression import CLOCK_PARTS, Node, call, column, literal
from riff_spark.rules.syntax.letters import lower, upper
from riff_spark.rules.syntax.limits import MAX_WINDOW_DAYS
from riff_spark.rules.syntax.text import SECONDS, to_text
from riff_spark.rules.syntax.tokens import Token, fail

_MANY = 100
_ONE_ARGUMENT = ("abs", "floor", "ceil", "sqrt", "ln", "lower", "upper", "trim", "length")
# name -> fewest and most arguments
FUNCTIONS = {
    **dict.fromkeys((*_ONE_ARGUMENT, *CLOCK_PARTS, "date"), (1, 1)),
    **dict.fromkeys(("coalesce", "greatest", "least"), (2, _MANY)),
    **dict.fromkeys(("nullif", "mod", "try_divide", "left", "right", "seconds_between", "datediff"), (2, 2)),
    **dict.fromkeys(("starts_with", "ends_with", "contains"), (2, 2)),
    "round": (1, 2),
    "substr": (2, 3),
    "if": (3, 3),
}
_ALIASES = {"ceiling": "ceil", "ifnull": "coalesce", "nvl": "coalesce", "substring": "substr", "iff": "if"}
_ALIASES |= {"len": "length", "char_length": "length", "startswith": "starts_with", "endswith": "ends_with"}
_ALIASES |= {"isodow": "day_of_week", "dayofweek_iso": "day_of_week", "to_date": "date", "safe_divide": "try_divide"}
_AMBIGUOUS = dict.fromkeys(
    ("dayofweek", "weekday", "dow"),
    "databases number the days differently. Use day_of_week(...), which gives 1 for Monday to 7 for Sunday.",
) | {
    "log": "databases differ on its base. Use ln(...).",
    "isnan": "rules read NaN as NULL. Use IS NULL or IS NOT NULL, which cover both.",
}
_INSTEAD = {
    "concat": "a || b",
    "isnull": "x IS NULL or coalesce(...)",
    "isnotnull": "x IS NOT NULL",
    "log10": "ln(x) / ln(10)",
    **dict.fromkeys(("pow", "power"), "x * x or sqrt(x)"),
    **dict.fromkeys(("instr", "position", "strpos", "regexp_like", "regexp_matches"), "LIKE or contains(...)"),
}
_CASTS = dict.fromkeys(("DOUBLE", "FLOAT8", "FLOAT64"), "double") | {"DATE": "date"}
_CASTS |= dict.fromkeys(("STRING", "VARCHAR", "TEXT"), "string")
_INTERVAL = re.compile(r"\s*([+-]?[0-9]{1,12})\s+([A-Za-z]+)\s*")
_LONGEST_INTERVAL = 1000 * 366 * SECONDS["DAY"]


def function_name(token: Token) -> str:
    name = _ALIASES.get(token.text.lower(), token.text.lower())
    if name in _AMBIGUOUS:
        fail(token.place, f"{token.text} is not allowed, because {_AMBIGUOUS[name]}")
    if name not in FUNCTIONS:
        known = [*FUNCTIONS, *history.FUNCTIONS]
        hint = f" Use {_INSTEAD[name]}." if name in _INSTEAD else suggest(name, known)
        hint = hint or f" The functions are {', '.join(sorted(known))}."
        fail(token.place, f"the function {token.describe()} is not allowed in a rule.{hint}")
    return name


def function_call(name: str, args: list[Node], place: str) -> Node:
    fewest, most = FUNCTIONS[name]
    if not fewest <= len(args) <= most:
        wanted = str(fewest) if fewest == most else f"{fewest} to {most}"
        fail(place, f"{name} takes {wanted} argument{'s' if most > 1 else ''}, not {len(args)}.")
    return replace(_REWRITES[name](*args) if name in _REWRITES else call(name, *args), place=place)


def clock_part(token: Token) -> str:
    """The function that EXTRACT(part FROM ...) stands for."""
    name = token.text.lower()
    if name not in _AMBIGUOUS and _ALIASES.get(name, name) not in CLOCK_PARTS:
        fail(token.place, f"EXTRACT takes YEAR, MONTH, DAY, HOUR, MINUTE or ISODOW, not {token.describe()}.")
    return function_name(token)


def cast(value: Node, target: Token) -> Node:
    if target.key not in _CASTS:
        fail(
            target.place,
            f"a rule can cast to DOUBLE, STRING or DATE, not to {target.describe()}. "
            "For a whole number use floor(...) or round(...).",
        )
    return Node("cast", (value,), _CASTS[target.key], place=value.place)


def interval(text: str, place: str) -> Node:
    match = _INTERVAL.fullmatch(text)
    unit = SECONDS.get(match[2].upper().removesuffix("S")) if match else None
    if match is None or unit is None or abs(int(match[1])) * unit > _LONGEST_INTERVAL:
        fail(place, "an interval is a whole number of weeks, days, hours, minutes or seconds: INTERVAL '2' HOUR.")
    return Node("interval", value=int(match[1]) * unit, place=place)


def refuse_history(function: str, name: Token) -> NoReturn:
    measured = column("shop" if function == "distinct" else "amount")
    example = to_text(history.HistoryValue(function, ("card",), SECONDS["DAY"], measured).expression())
    row_wise = {"min": "least", "max": "greatest"}.get(function)
    instead = f" For values of one row, use {row_wise}(...)." if row_wise else ""
    fail(name.place, f"{name.text} looks back over the earlier events of a key. Write it as in {example}.{instead}")


def window(count: Token, unit: Token) -> int:
    """The seconds of `LAST count unit`."""
    seconds = SECONDS.get(unit.key.removesuffix("S"))
    if count.kind != "number" or not count.text.isdecimal() or seconds is None:
        fail(count.place, "a window is a whole number of weeks, days, hours, minutes or seconds: LAST 90 MINUTES.")
    if len(count.text) > 19 or int(count.text) * seconds > MAX_WINDOW_DAYS * SECONDS["DAY"]:
        fail(count.place, f"this window is too long; the limit is {MAX_WINDOW_DAYS:,} days. Shorten it.")
    if not int(count.text):
        fail(count.place, "a window of zero holds no event. Give it a length, such as LAST 1 HOUR.")
    return int(count.text) * seconds


def like(value: Node, pattern: Node, escape: Node | None, ignore_case: bool) -> Node:
    """The stored pattern escapes with a backslash, and only `%`, `_` and the backslash itself."""
    text, mark = _text_of(pattern), "\\" if escape is None else _text_of(escape)
    if len(mark) != 1:
        fail(pattern.place, "ESCAPE takes one character.")
    parts = re.findall(rf"{re.escape(mark)}[%_{re.escape(mark)}]|.", text, re.DOTALL)
    stored = "".join(part if part in ("%", "_") else _escaped(part[-1]) for part in parts)
    if ignore_case:
        if "σ" in lower(upper(stored)):  # Greek has two small sigmas, which meet only in their capital
            value, stored = Node("upper", (value,), place=value.place), upper(stored)
        else:
            value, stored = Node("lower", (value,), place=value.place), lower(stored)
    return Node("like", (value,), stored, place=value.place)


def _text_of(node: Node) -> str:
    if node.op != "literal" or not isinstance(node.value, str):
        fail(node.place, "a value in single quotes is needed here.")
    return node.value


def _escaped(text: str) -> str:
    return re.sub(r"([%_\\])", r"\\\1", text)


def _matching(form: str) -> Callable[..., Node]:
    return lambda value, part: Node("like", (value,), form.format(_escaped(_text_of(part))))


def _left(text: Node, count: Node) -> Node:
    return call("substr", text, literal(1), count)


def _date(time: Node) -> Node:
    return Node("cast", (time,), "date")


_REWRITES: dict[str, Callable[..., Node]] = {
    "mod": partial(call, "%"),
    "try_divide": partial(call, "/"),
    "if": partial(call, "case"),
    "left": _left,
    "date": _date,
    "starts_with": _matching("{}%"),
    "ends_with": _matching("%{}"),
    "contains": _matching("%{}%"),
}
