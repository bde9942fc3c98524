"""The frauds that would get away by moving just past a threshold, as with 99 against "over 100".

A moved fraud is lost only if the set no longer alerts on it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.values import as_doubles
from riff_spark.rules.expression import Node, column, literal, substituted, walk
from riff_spark.rules.history import flattened
from riff_spark.rules.meaning.actions import actions_taken, is_alert
from riff_spark.rules.meaning.evaluate import Evaluator, fired
from riff_spark.rules.ruleset import RuleSet

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MOVED = "\0moved"


@dataclass(frozen=True)
class Threshold:
    """`subject operator value` is the side on which the rule alerts."""

    rule: int
    subject: Node
    operator: str
    value: int | float

    def expression(self) -> Node:
        return Node(self.operator, (self.subject, literal(self.value)))

    def just_past(self, whole_numbers: bool) -> int | float:
        upward, inclusive = self.operator[0] == "<", self.operator[-1] == "="
        if whole_numbers:
            nearest = math.ceil(self.value) if upward else math.floor(self.value)
            return nearest + (1 if upward else -1) * (inclusive and nearest == self.value)
        return math.nextafter(self.value, math.inf if upward else -math.inf) if inclusive else float(self.value)


def thresholds_of(rules: RuleSet) -> list[Threshold]:
    found = (
        Threshold(at, *parts)
        for at, rule in enumerate(rules)
        if not rule.allows
        for parts in _orderings(rule.expression(), False)
    )
    return list(dict.fromkeys(found))


def frauds_lost(rules: RuleSet, thresholds: list[Threshold], caught: pa.Table, margin: float) -> NDArray[np.int64]:
    """[threshold, (lost if those within the margin move, lost if all move)], among the `caught` frauds."""
    lost = np.zeros((len(thresholds), 2), np.int64)
    columns = {known.name: known for known in rules.columns}
    evaluator, hits = Evaluator(caught, columns), fired(rules, caught)
    by_subject = defaultdict(list)
    for position, threshold in enumerate(thresholds):
        by_subject[threshold.subject].append(position)
    for subject, positions in by_subject.items():
        values = evaluator.values(subject)
        if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
            continue
        whole, own = pa.types.is_integer(values.type), [thresholds[position] for position in positions]
        # Every move of one subject goes into one table, so each rule is evaluated once for it.
        movers = [np.flatnonzero(hits[each.rule] & evaluator.holds(each.expression())) for each in own]
        rows, move = np.concatenate(movers), np.repeat(np.arange(len(own)), list(map(len, movers)))
        targets = pa.array([_representable(each.just_past(whole), whole) for each in own], values.type).take(move)
        moved = Evaluator(caught.take(rows).append_column(_MOVED, targets), columns)
        escaped = ~_still_caught(rules, subject, moved, hits[:, rows])
        reach = np.array([margin * abs(each.value) for each in own])[move]
        distance = np.abs(as_doubles(values)[rows] - as_doubles(targets))
        near = distance <= np.maximum(reach * (1 + 1e-12), whole)  # a count can always move by one
        for place, counted in enumerate((escaped & near, escaped)):
            lost[positions, place] = np.bincount(move[counted], minlength=len(own))
    return lost


def _representable(value: int | float, whole: bool) -> int | float:
    return max(-(2**63), min(value, 2**63 - 1)) if whole else value


def _still_caught(rules: RuleSet, subject: Node, moved: Evaluator, hits: NDArray[np.bool_]) -> NDArray[np.bool_]:
    hits, subject = hits.copy(), flattened(subject)  # moving an amount leaves the earlier amounts as they were
    for place, rule in enumerate(rules):
        if subject in walk(tree := flattened(rule.expression())):
            hits[place] = moved.holds(substituted(tree, subject, column(_MOVED)))
    return is_alert(actions_taken(rules, hits))


def _orderings(node: Node, negated: bool) -> Iterator[tuple[Node, str, int | float]]:
    if node.op in ("and", "or", "not", "coalesce"):
        for argument in node.args:
            yield from _orderings(argument, negated != (node.op == "not"))
    elif node.op in _MIRRORED and node.args[0].op == "points":  # a fraud can move an item's value, not the sum
        for points, item in zip(node.args[0].value, node.args[0].args, strict=True):
            yield from _orderings(item, negated ^ (points < 0) ^ (node.op[0] == "<"))
    elif node.op in _MIRRORED:
        for (subject, bound), operator in ((node.args, node.op), (node.args[::-1], _MIRRORED[node.op])):
            if subject.op != "literal" and bound.op == "literal" and type(bound.value) in (int, float):
                yield subject, _OPPOSITE[operator] if negated else operator, bound.value
