"""Valid SQL that its author can hardly have meant. It keeps SQL's meaning, and draws a warning."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from riff_spark.columns import Column
from riff_spark.rules.expression import COMPARISONS, Node, walk
from riff_spark.rules.meaning.resolve import resolve
from riff_spark.rules.meaning.times import is_iso_time
from riff_spark.rules.syntax.text import constant_text, to_text

logger = logging.getLogger(__name__)

_MOST_WARNINGS = 20
_EQUALITIES = ("=", "!=", "in")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_RANGES = {"year": (1000, 9999), "month": (1, 12), "day": (1, 31), "hour": (0, 23), "minute": (0, 59)}
_RANGES |= {"day_of_week": (1, 7)}


def warn_of_slips(written: Iterable[Node], columns: Mapping[str, Column]) -> None:
    """`written` are the trees of hand-written rules, which have been checked against `columns`."""
    nodes = (node for tree in written for node in walk(tree))
    found = list(dict.fromkeys(f"{node.place}: {slip}" for node in nodes for slip in _slips(node, columns)))
    for warning in found[:_MOST_WARNINGS]:
        logger.warning("%s", warning)
    if found[_MOST_WARNINGS:]:
        logger.warning("The rules have %d more such slips.", len(found) - _MOST_WARNINGS)


def _slips(node: Node, columns: Mapping[str, Column]) -> Iterator[str]:
    if node.op in ("and", "or"):
        yield from _contradictions(node)
    elif node.op in ("-", "/") and _is_bare_date(node):
        yield f"{to_text(node)} is arithmetic. Write a date in quotes, as in '2025-12-31'."
    elif node.op == "like" and "*" in node.value and "%" not in node.value and "*" in (node.value[0], node.value[-1]):
        yield f"in {to_text(node)}, * is an ordinary character. Any text is written %."
    elif node.op == "not" and node.args[0].op == "in" and any(map(_is_null, node.args[0].args[1:])):
        yield f"{to_text(node)} is never true, since the list has NULL. Take it out."
    elif node.op in (*COMPARISONS, "in"):
        yield from _about_test(node, columns)


def _about_test(node: Node, columns: Mapping[str, Column]) -> Iterator[str]:
    op, subject, others = _oriented(node)
    if any(map(_is_null, others)):
        yield f"no value equals NULL, so {to_text(node)} finds no missing one. Use IS NULL or IS NOT NULL."
    constants = [other.value for other in others if other.op in ("literal", "date") and other.value is not None]
    numbers = [value for value in constants if type(value) in (int, float)]
    if subject.op in _RANGES:
        yield from _about_range(op, subject, numbers)
    days = [value for value in constants if isinstance(value, str) and len(value) == 10 and is_iso_time(value)]
    if days and op not in ("<", ">=") and resolve(subject, columns).type in ("timestamp", "timestamp_ntz"):
        yield (
            f"in {to_text(node)}, {constant_text(days[0])} is the midnight at which that day begins, not the whole "
            f"day. For whole days, test date({to_text(subject)})."
        )
    if op not in _EQUALITIES:
        return
    if computed := next((side for side in (subject, *others) if _rounds(side, columns)), None):
        yield (
            f"{to_text(computed)} is computed in floating point, where rounding makes 0.1 + 0.2 differ from 0.3. "
            "Compare with a margin, as in abs(a - b) > 0.005, or store the columns as DECIMAL."
        )
    is_float32 = subject.op == "column" and subject.value in columns and columns[subject.value].type == "float"
    if is_float32 and (odd := [n for n in numbers if abs(n) < 1e38 and float(np.float32(n)) != n]):
        yield f"{to_text(subject)} is float32, whose rounding never gives exactly {odd[0]}. Test a range."


def _about_range(op: str, part: Node, numbers: list[int | float]) -> Iterator[str]:
    low, high = _RANGES[part.op]
    for number in numbers:
        out_of_range = {"<": number <= low, "<=": number < low, ">": number >= high, ">=": number > high}
        if part.op == "day_of_week" and not low <= number <= high and (op != "<" or number < low):
            yield f"day_of_week runs from 1 for Monday to 7 for Sunday, and is never {number}."
        elif part.op == "year" and 0 <= number < 100:
            yield f"{to_text(part)} has four digits, so write {2000 + number} for {number}."
        elif out_of_range.get(op, not low <= number <= high):
            relation = "" if op in _EQUALITIES else f"{op} "
            yield f"{to_text(part)} runs from {low} to {high}, so it is never {relation}{number}."


def _contradictions(node: Node) -> Iterator[str]:
    tests: defaultdict[Node, defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for op, subject, (other,) in (_oriented(part) for part in node.args if part.op in COMPARISONS):
        if other.op in ("literal", "date") and other.value is not None:
            tests[subject][op].append(other.value)
    for subject, found in tests.items():
        equal = found["=" if node.op == "and" else "!="]
        if len(set(equal)) > 1 and len(set(map(type, equal))) == 1 and not is_iso_time(str(equal[0])):
            values = ", ".join(map(constant_text, dict.fromkeys(equal)))
            outcome, remedy = ("no", "IN") if node.op == "and" else ("every", "NOT IN")
            yield f"{outcome} value of {to_text(subject)} passes these tests. Write {remedy} ({values})."
        lows, highs = found[">"] + found[">="], found["<"] + found["<="]
        bounds = lows + highs
        in_order = all(type(each) in (int, float) for each in bounds) or all(is_iso_time(str(each)) for each in bounds)
        if node.op == "and" and lows and highs and in_order and _sort_key(max(lows)) > _sort_key(min(highs)):
            low, high = constant_text(max(lows)), constant_text(min(highs))
            remedy = "For a range that wraps round, join the two tests with OR." if subject.op in _RANGES else ""
            yield f"{to_text(subject)} cannot be from {low} up to {high}. {remedy or 'Put the lower bound first.'}"


def _sort_key(bound: Any) -> Any:
    """Times are told apart by their days, whatever their spelling and offset."""
    return bound[:10] if isinstance(bound, str) else bound


def _oriented(test: Node) -> tuple[str, Node, tuple[Node, ...]]:
    """With the constant on the right."""
    if test.op != "in" and test.args[0].op in ("literal", "date"):
        return _MIRRORED.get(test.op, test.op), test.args[1], test.args[:1]
    return test.op, test.args[0], test.args[1:]


def _is_null(node: Node) -> bool:
    return node.op == "literal" and node.value is None


def _is_bare_date(node: Node) -> bool:
    """As in 2025-12-31 or 31/12/2025."""
    parts = [part.value for part in (*node.args[0].args, node.args[1]) if type(part.value) is int and not part.args]
    if node.args[0].op != node.op or len(parts) != 3:
        return False
    return 1900 <= max(parts[0], parts[2]) <= 2100 and all(1 <= part <= 31 for part in sorted(parts)[:2])


def _rounds(node: Node, columns: Mapping[str, Column]) -> bool:
    """Whether this is arithmetic whose last digit is a matter of luck. A remainder by a whole number is exact."""
    if node.op in ("abs", "negate"):
        return _rounds(node.args[0], columns)
    if node.op not in ("+", "-", "*", "/", "%"):
        return False
    leaves = [leaf for operand in node.args[node.op == "%" :] for leaf in _fractions(resolve(operand, columns))]
    is_decimal = any(part.type == "decimal" for part in walk(resolve(node, columns)))
    return any(leaf.type in ("double", "float") and not (is_decimal and leaf.op == "literal") for leaf in leaves)


def _fractions(node: Node) -> Iterator[Node]:
    """The columns and constants whose fractions reach the value."""
    if node.op in ("column", "literal", "history"):
        yield node
    elif node.type == "double" and node.op not in ("round", "floor", "ceil"):
        for argument in node.args:
            yield from _fractions(argument)
