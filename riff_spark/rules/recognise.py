"""Turn a parsed tree into a rule with intervals, sets and exclusions wherever those say exactly the same."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from riff_spark.rules.conditions import (
    CategorySet,
    Comparison,
    Condition,
    Interval,
    Item,
    NullTest,
    Points,
    SqlCondition,
)
from riff_spark.rules.expression import COMPARISONS, Node, all_of, fingerprint, is_points_test, literal, operands
from riff_spark.rules.history import history_values
from riff_spark.rules.rule import Rule
from riff_spark.rules.subjects import ColumnValue, Elapsed, History, Hour, Ratio, Subject, Weekday
from riff_spark.rules.syntax.text import to_text

_DERIVED: dict[str, Callable[..., Subject]] = {"/": Ratio, "seconds_between": Elapsed}
_DERIVED |= {"hour": Hour, "day_of_week": Weekday}
_LONGEST_FORM = 3  # two bounds and a null test, or a comparison and two


def to_rule(tree: Node, like: Rule | None = None) -> Rule:
    """`like` gives all that is no condition, such as the name."""
    conditions: list[Condition] = []
    exclusions = []
    for part, condition in _runs(() if tree == literal(True) else operands("and", tree), excluding=False):
        if condition is None and part.op == "not":
            group = [found for _, found in _runs(operands("and", part.args[0]), excluding=True)]
            if None not in group:
                exclusions.append(tuple(filter(None, group)))
                continue
        conditions.append(condition or SqlCondition(to_text(part)))
    return (like or Rule(())).with_conditions(conditions, exclusions)


def _runs(parts: Sequence[Node], excluding: bool) -> Iterator[tuple[Node, Condition | None]]:
    """Group the parts of an AND into the longest runs that are one condition."""
    start = 0
    while start < len(parts):
        for end in range(min(start + _LONGEST_FORM, len(parts)), start, -1):
            run = all_of(parts[start:end])
            if condition := _condition(run, excluding):
                break
        yield run, condition
        start = end


def _condition(node: Node, excluding: bool) -> Condition | None:
    """A guess is kept only if it writes back as the same tree, so recognising never changes a meaning or an id."""
    for guess in _guesses(node, excluding):
        if fingerprint(guess.excluding() if excluding else guess.expression()) == fingerprint(node):
            return guess
    return None


def _guesses(node: Node, excluding: bool) -> Iterator[Condition]:
    if excluding and node.op == "coalesce":
        yield SqlCondition(to_text(node.args[0]))
    if is_points_test(node):
        score, threshold = node.args
        yield Points(tuple(map(_item, score.value, score.args)), threshold.value)
    tests = operands("and", operands("or", node)[0])
    negated = tests[0].op == "not"
    first = tests[0].args[0] if negated else tests[0]
    subject = _subject(first.args[0]) if first.args else None
    if subject is None:
        return
    if first.op == "is_null":
        yield NullTest(subject, not negated)
    for guess in _value_tests(subject, first, tests, negated):
        yield guess
        yield replace(guess, missing=True)


def _item(points: int, test: Node) -> Item:
    found = _condition(test, excluding=False)
    return Item(points, SqlCondition(to_text(test)) if found is None or isinstance(found, Points) else found)


def _value_tests(
    subject: Subject, first: Node, tests: Iterable[Node], negated: bool
) -> Iterator[Interval | CategorySet | Comparison]:
    others = first.args[1:]
    if first.op in COMPARISONS and isinstance(subject, ColumnValue) and others[0].op == "column":
        yield Comparison(subject.column, others[0].value, first.op)  # type: ignore[arg-type]
    kinds = {type(other.value) if other.op == "literal" else None for other in others}
    if first.op in ("=", "!=", "in") and kinds in ({str}, {int}, {bool}):
        yield CategorySet(subject, tuple(other.value for other in others), negated or first.op == "!=")
    bounds: dict[str, Any] = {}
    for test in islice(tests, 2):
        if (
            test.op in ("<", "<=", ">", ">=")
            and test.args[1].op == "literal"
            and type(test.args[1].value) in (int, float)
        ):
            side = "low" if test.op[0] == ">" else "high"
            bounds |= {side: test.args[1].value, f"{side}_inclusive": test.op.endswith("=")}
    if bounds:
        yield Interval(subject, **bounds)


def _subject(node: Node) -> Subject | None:
    if node.op == "column":
        return ColumnValue(node.value)
    if node.op in _DERIVED and all(argument.op == "column" for argument in node.args):
        return _DERIVED[node.op](*(argument.value for argument in node.args))
    return History(to_text(node)) if node.op in ("history", "/") and history_values(node) else None
