"""A rule as ANDs, ORs and sums of tests. Each test is a slot, which an adaptation fills with one of its options."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from riff_spark.rules.expression import COMPARISONS, Node, all_of, any_of, call, column_names, is_points_test

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


@dataclass(frozen=True)
class Gate:
    """True when all of its inputs are, or when any is. An integer input is a slot."""

    needs_all: bool
    inputs: tuple["Gate | int", ...]
    points: tuple[int, ...] = ()  # with these, it is true when the true inputs have `threshold` points together
    threshold: int = 0

    @property
    def has_points(self) -> bool:
        return bool(self.points) or any(isinstance(part, Gate) and part.has_points for part in self.inputs)


@dataclass(frozen=True)
class Slot:
    test: Node
    negated: bool  # under a NOT, where the rule needs the test to be false, which a missing value is not

    def wanted(self, option: Node) -> Node:
        return call("not", option) if self.negated else option


@dataclass(frozen=True)
class ConstantTest:
    """`subject op constants`, with the subject on the left; `op` is a comparison or `in`."""

    subject: Node
    op: str
    constants: tuple[int | float | str, ...]
    inverted: bool = False  # NOT IN

    @classmethod
    def of(cls, test: Node) -> "ConstantTest | None":
        inverted = test.op == "not"
        test = test.args[0] if inverted else test
        if test.op not in (*COMPARISONS, "in"):
            return None
        (subject, *others), op = test.args, test.op
        if subject.op == "literal" and op != "in":
            subject, others, op = others[0], [subject], _MIRRORED.get(op, op)
        plain = all(other.op == "literal" and type(other.value) in (int, float, str) for other in others)
        if not plain or not column_names(subject):
            return None
        return cls(subject, op, tuple(other.value for other in others), inverted)

    @property
    def is_bound(self) -> bool:
        return self.op in _MIRRORED

    def with_constants(self, constants: Sequence[int | float | str]) -> Node:
        values = [Node("literal", value=constant) for constant in dict.fromkeys(constants)]
        op, inverted = self.op, self.inverted
        if not self.is_bound:
            inverted ^= op == "!="
            if len(values) == 1:
                return call("!=" if inverted else "=", self.subject, *values)
            op = "in"
        test = call(op, self.subject, *values)
        return call("not", test) if inverted else test


def take_apart(tree: Node) -> tuple[Gate, list[Slot]]:
    """De Morgan's laws hold in SQL's logic too, so every NOT can sink into the slots."""
    slots: list[Slot] = []

    def sink(node: Node, negated: bool) -> Gate | int:
        if _is_test(node, negated):
            slots.append(Slot(node, negated))
            return len(slots) - 1
        if node.op == "not":
            return sink(node.args[0], not negated)
        if is_points_test(node):
            score, threshold = node.args
            return Gate(False, tuple(sink(item, negated) for item in score.args), score.value, threshold.value)
        return Gate((node.op == "and") != negated, tuple(sink(part, negated) for part in node.args))

    root = sink(tree, False)
    return root if isinstance(root, Gate) else Gate(True, (root,)), slots


def filled(tree: Node, tests: Iterator[Node], negated: bool = False) -> Node:
    """The tree with other tests in its slots."""
    if _is_test(tree, negated):
        return next(tests)
    if is_points_test(tree):
        score, threshold = tree.args
        return call(">=", replace(score, args=tuple(filled(item, tests) for item in score.args)), threshold)
    parts = [filled(part, tests, negated != (tree.op == "not")) for part in tree.args]
    return call("not", *parts) if tree.op == "not" else all_of(parts) if tree.op == "and" else any_of(parts)


def holds(gate: Gate | int, slots: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    if isinstance(gate, int):
        return slots[gate]
    inputs = (holds(part, slots) for part in gate.inputs)
    if gate.points:
        return np.asarray(sum(map(np.multiply, inputs, gate.points)) >= gate.threshold)
    return reduce(np.logical_and if gate.needs_all else np.logical_or, inputs)


def _is_test(node: Node, negated: bool) -> bool:
    """A sum of points is opened only where a true item can do nothing but help the rule to fire."""
    if is_points_test(node):
        return negated or min(node.args[0].value) < 0
    return (node.args[0] if node.op == "not" else node).op not in ("and", "or", "not")
