"""Exact arithmetic on DECIMAL columns, though every engine computes in doubles.

A sum or product of decimals has a known number of places, and its double is a hair away from such a number. Rounding
it there gives the double of the exact result, as long as that has at most 15 digits.
"""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import islice

from riff_spark.columns import Column
from riff_spark.rules.expression import CHOICES, Node, walk
from riff_spark.rules.syntax.text import is_short

_MOST_PLACES = 6  # each further place would take a digit from the largest amount that is exact
_MOST_REPEATED = 300  # terms; without a limit, nesting would multiply them
_RELATIVE_ERROR = 1e-15  # of a few operations on doubles
_CARRY_ERRORS = ("+", "-", "*", "/", "negate", "abs")


def with_exact_decimals(node: Node, columns: Mapping[str, Column]) -> Node:
    """Takes and gives a typed tree."""
    places = _places(node, columns) if node.op in ("+", "-", "*", "/", "%") else None
    if places is None or places <= 0 or not any(part.type == "decimal" for part in walk(node)):
        return replace(node, args=tuple(with_exact_decimals(argument, columns) for argument in node.args))
    if node.op == "%":
        args = [with_exact_decimals(argument, columns) for argument in node.args]
        if places > _MOST_PLACES:
            return replace(node, args=tuple(args))
        return _double("/", _double("%", *(_in_steps(argument, places) for argument in args)), _number(10**places))
    rough = _unrounded(node, columns)
    if node.op == "/" and not _places(node.args[0], columns):
        return rough
    kept = min(places, _MOST_PLACES)
    rounded = _double("/", _in_steps(rough, kept), _number(10**kept))
    if places == kept:
        return rounded
    if next(islice(walk(rough), _MOST_REPEATED, None), None):
        return rough
    # A type such as DECIMAL(38, 18) mostly holds cents, but a result that really has more places must keep them.
    error = _double("*", _size(rough), _number(_RELATIVE_ERROR))
    is_near = Node("<=", (_double("abs", _double("-", rounded, rough)), error), type="boolean")
    return _double("case", is_near, rounded, rough)


def _places(node: Node, columns: Mapping[str, Column]) -> int | None:
    """How many digits the exact value can have after the point. None for a double."""
    if node.type == "integer" or node.op in ("round", "floor", "ceil"):
        return 0
    if node.op == "column":
        return columns[node.value].scale if node.type == "decimal" else None
    if node.op == "literal":
        value = node.value or 0
        return max(-int(Decimal(repr(value)).as_tuple().exponent), 0) if is_short(value) else None
    if node.op not in (*_CARRY_ERRORS, "%", *CHOICES):
        return None
    found = [_places(argument, columns) for argument in node.args if argument.type != "boolean"]
    places = [each for each in found if each is not None]
    if places != found:
        return None
    if node.op == "/":
        digits = str(node.args[1].value) if node.args[1].op == "literal" else ""
        return places[0] + len(digits) - 1 if digits.rstrip("0") == "1" else None
    return sum(places) if node.op == "*" else max(places)


def _unrounded(node: Node, columns: Mapping[str, Column]) -> Node:
    """A chain of operators is rounded once, at its end."""
    if node.op not in _CARRY_ERRORS:
        return with_exact_decimals(node, columns)
    return replace(node, args=tuple(_unrounded(argument, columns) for argument in node.args))


def _size(node: Node) -> Node:
    """What the rounding error is in proportion to: the result if nothing cancelled."""
    if node.op in ("negate", "abs"):
        return _size(node.args[0])
    if node.op in _CARRY_ERRORS:
        return _double("+" if node.op == "-" else node.op, *map(_size, node.args))
    return _double("abs", node)


def _in_steps(node: Node, places: int) -> Node:
    return _double("round", _double("*", node, _number(10**places)))


def _double(op: str, *args: Node) -> Node:
    return Node(op, args, type="double")


def _number(value: int | float) -> Node:
    return Node("literal", value=value, type="integer" if isinstance(value, int) else "double")
