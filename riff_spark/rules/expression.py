"""The expression tree behind every condition. Text, SQL, Python and Arrow evaluation are all made from it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
CLOCK_PARTS = ("year", "month", "day", "hour", "minute", "day_of_week")
CHOICES = ("case", "coalesce", "nullif", "greatest", "least")  # their result is one of their arguments
EXACT_INTEGERS = 2**53  # doubles hold every integer up to here


@dataclass(frozen=True, slots=True)
class Node:
    """An operator or function with its arguments. `value` is a column's name, a constant or a LIKE pattern."""

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    type: str = ""  # filled in by `resolve`
    place: str = field(default="", compare=False)  # where a hand-written expression has it, for error messages


def call(op: str, *args: Node) -> Node:
    return Node(op, args)


def column(name: str) -> Node:
    return Node("column", value=name)


def literal(value: Any) -> Node:
    return Node("literal", value=value)


def all_of(parts: Iterable[Node]) -> Node:
    return _joined("and", parts)


def any_of(parts: Iterable[Node]) -> Node:
    return _joined("or", parts)


def operands(op: str, node: Node) -> tuple[Node, ...]:
    """The parts of an AND or an OR; any other node is its own only part."""
    return node.args if node.op == op else (node,)


def _joined(op: str, parts: Iterable[Node]) -> Node:
    flat = tuple(operand for part in parts for operand in operands(op, part))
    if not flat:
        return literal(op == "and")
    return flat[0] if len(flat) == 1 else Node(op, flat, place=flat[0].place)


def is_points_test(node: Node) -> bool:
    """Whether a sum of points must reach a whole number. The sum's arguments are tests, and its value their points."""
    return (
        node.op == ">="
        and node.args[0].op == "points"
        and node.args[1].op == "literal"
        and type(node.args[1].value) is int
    )


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(node.args))


def column_names(node: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(part.value for part in walk(node) if part.op == "column"))


def renamed(node: Node, names: Mapping[str, str]) -> Node:
    if node.op == "column":
        return replace(node, value=names.get(node.value, node.value))
    return replace(node, args=tuple(renamed(argument, names) for argument in node.args))


def substituted(node: Node, old: Node, new: Node) -> Node:
    return new if node == old else replace(node, args=tuple(substituted(argument, old, new) for argument in node.args))


def normal_number(number: int | float) -> int | float:
    """One spelling for each constant: 220.0 is the integer 220, and an integer past 64 bits is a double."""
    if isinstance(number, int):
        return number if abs(number) < 2**63 else float(number)
    return int(number) if number.is_integer() and abs(number) <= EXACT_INTEGERS else number


def fingerprint(node: Node) -> str:
    """Equal for trees that differ only in the order or repetition of ANDs, ORs and IN values, or the order of items."""
    parts = [fingerprint(argument) for argument in node.args]
    if node.op in ("and", "or"):
        parts = sorted(set(parts))
        if len(parts) == 1:
            return parts[0]
    elif node.op == "points":
        return f"points({','.join(sorted(map('{}*{}'.format, node.value, parts)))})"
    elif node.op == "in":
        parts[1:] = sorted(set(parts[1:]))
    return f"{node.op}[{node.value!a}]({','.join(parts)})"
