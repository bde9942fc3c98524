"""Tests restated in another currency or on another clock."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from riff_spark.methods.adaptation.formula import ConstantTest
from riff_spark.rules.expression import COMPARISONS, Node, all_of, any_of, call, literal, normal_number
from riff_spark.rules.history import OF_A_NUMBER, HistoryValue

# The arguments of these are in one unit, so a constant among them is in the unit of the others.
_COMPARES = (*COMPARISONS, "in", "distinct")
_COMBINES = ("+", "-", "%", "coalesce", "nullif", "greatest", "least")
_KEEPS_UNIT = ("abs", "negate", "floor", "ceil", "round", "cast")
_CLOCK = re.compile(r"([01]\d|2[0-3]):([0-5]\d)(:[0-5]\d)?")
_DAY = 24
_SAME = Fraction(1)


def converted(test: Node, rates: Mapping[str, float]) -> Node:
    """`amount > 3 * average + 50` converts the 50 and leaves the 3, which has no unit, if both columns have a rate."""
    return _converted(test, {name: Fraction(str(rate)) for name, rate in rates.items()})[0]


def _converted(node: Node, rates: Mapping[str, Fraction]) -> tuple[Node, Fraction]:
    """The new node, and the factor by which its value changes."""
    if not node.args:
        return node, rates.get(node.value, _SAME) if node.op == "column" else _SAME
    args, factors = zip(*(_converted(argument, rates) for argument in node.args), strict=True)
    node = replace(node, args=args)
    if node.op in ("*", "/"):
        return node, factors[0] * factors[1] if node.op == "*" else factors[0] / factors[1]
    if node.op in ("sqrt", "ln") and factors[0] != 1:  # no factor would do, so these get the source's amount
        return call(node.op, call("/", args[0], _scaled(literal(1), factors[0]))), _SAME
    if _is_of_a_number(node):
        return node, factors[0]
    places = range(len(args)) if node.op in _COMPARES else _alike(node)
    factor = next((factors[place] for place in places if factors[place] != 1), _SAME)
    node = _with_scaled(node, [place for place in places if factors[place] == 1], factor)
    return node, _SAME if node.op in _COMPARES else factor


def _alike(node: Node) -> Sequence[int]:
    """The places of the arguments that are in the node's own unit."""
    count = len(node.args)
    if node.op == "case":
        return [*range(1, count, 2), count - 1]
    return range(count if node.op in _COMBINES else node.op in _KEEPS_UNIT)


def _is_of_a_number(node: Node) -> bool:
    return node.op == "history" and HistoryValue.of(node).function in OF_A_NUMBER


def measured_columns(node: Node) -> tuple[str, ...]:
    """The columns in whose unit a test's constants are: those of a history value's keys and filter are not."""
    if node.op == "history":
        return measured_columns(node.args[0]) if _is_of_a_number(node) else ()
    names = [node.value] if node.op == "column" else (name for each in node.args for name in measured_columns(each))
    return tuple(dict.fromkeys(names))


def _scaled(node: Node, factor: Fraction) -> Node:
    """A value without a unit of its own, such as `100 * items`, stands where money does. Its constants carry it."""
    if node.op == "literal" and type(node.value) in (int, float):
        with suppress(OverflowError, ValueError):  # infinity
            exact = Fraction(str(node.value)) * factor
            return literal(normal_number(int(exact) if exact.denominator == 1 else float(exact)))
    if node.op in ("*", "/"):
        first = _with_scaled(node, [0], factor)
        return first if first != node else _with_scaled(node, [1], factor if node.op == "*" else 1 / factor)
    return _with_scaled(node, _alike(node), factor)


def _with_scaled(node: Node, places: Sequence[int], factor: Fraction) -> Node:
    if factor == 1:
        return node
    return replace(
        node, args=tuple(_scaled(each, factor) if at in places else each for at, each in enumerate(node.args))
    )


def on_earlier_clock(node: Node, name: str, hours: float) -> Node:
    """The test on the time column `name` set back by `hours`: exact for weekdays, dates and half hours too."""
    if node.op == "history":
        return node
    if node.op == "column" and node.value == name:
        return call("-" if hours > 0 else "+", node, Node("interval", value=round(abs(hours) * 3600)))
    return replace(node, args=tuple(on_earlier_clock(argument, name, hours) for argument in node.args))


def shifted(test: ConstantTest, hours: float) -> list[Node]:
    """A test of the time of day, as hours or as HH:MM text, with its constants moved.

    A bound has two readings. `>= 16` moved by 4 is `>= 20` if the day's end ends it, and 20:00 to 04:00 if not.
    """
    moved = [_moved(constant, hours) for constant in test.constants]
    constants = [constant for constant in moved if constant is not None]
    if len(constants) < len(moved):
        return []
    plain = test.with_constants(constants)
    if not test.is_bound or test.inverted:
        return [plain]
    first = test.constants[0]
    midnight = _moved(re.sub(r"\d", "0", first) if isinstance(first, str) else 0, hours)
    wrapped = constants[0] < midnight  # type: ignore[operator]
    if test.op.startswith(">"):
        return [plain, (all_of if wrapped else any_of)([plain, call("<", test.subject, literal(midnight))])]
    return [plain, (any_of if wrapped else all_of)([call(">=", test.subject, literal(midnight)), plain])]


def _moved(constant: int | float | str, hours: float) -> int | float | str | None:
    if not isinstance(constant, str):
        return normal_number(round(float(constant + hours) % _DAY, 6)) if 0 <= constant < _DAY else None
    if not (clock := _CLOCK.fullmatch(constant)):
        return None
    minutes = (int(clock[1]) * 60 + int(clock[2]) + round(hours * 60)) % (_DAY * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}{clock[3] or ''}"
