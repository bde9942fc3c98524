"""Why rules fired on a few rows, and which just failed to: each condition with the values that it saw."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.errors import InputError
from riff_spark.evaluation.sheet import Figures
from riff_spark.rules.expression import COMPARISONS, Node, column, column_names, is_points_test, walk
from riff_spark.rules.meaning.actions import NO_ACTION, actions_taken, is_alert
from riff_spark.rules.meaning.evaluate import Evaluator
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.actions import ACTIONS
from riff_spark.rules.syntax.text import to_text

_TESTS = (*COMPARISONS, "in", "like", "is_null", "distinct")


def explain_rows(rules: RuleSet, rows: pa.Table, shown: list[str]) -> list[Figures]:
    """For each row, its `shown` columns, its outcome, the rules that fired and those that missed by one condition."""
    reader = _Reader(Evaluator(rows, {each.name: each for each in rules.columns}))
    explained: list[Figures] = [{"fired": [], "missed_by_one": []} for _ in range(len(rows))]
    hits = np.zeros((len(rules), len(rows)), bool)
    for place, rule in enumerate(rules):
        parts = rule.parts
        holding = np.array([reader.evaluator.holds(part) for part in parts]).reshape(len(parts), len(rows))
        failures = np.count_nonzero(~holding, axis=0)
        hits[place] = failures == 0
        for row in np.flatnonzero(failures <= 1).tolist():
            conditions = [reader.condition(*pair, row) for pair in zip(parts, holding[:, row].tolist(), strict=True)]
            entry = _named(rule) | {"conditions": conditions}
            if failures[row]:
                entry["gap"] = reader.gap(parts[holding[:, row].argmin()], row)
            explained[row]["missed_by_one" if failures[row] else "fired"].append(entry)
    taken = actions_taken(rules, hits)
    for entries in explained:
        entries["fired"].sort(key=lambda entry: -ACTIONS.index(entry["action"]))
        entries["missed_by_one"].sort(key=_nearness)
    return [
        {
            "row": {name: reader.values(column(name))[row] for name in shown},
            "alert": bool(is_alert(taken)[row]),
            "action": None if taken[row] == NO_ACTION else ACTIONS[taken[row]],
            **entries,
        }
        for row, entries in enumerate(explained)
    ]


def _named(rule: Rule) -> Figures:
    return {"id": rule.id, "name": rule.name, "action": ACTIONS[rule.strength], "text": rule.to_text()}


def _nearness(entry: Figures) -> tuple[float, int]:
    """A miss that has no size, such as another category, ranks as a number that is off by its whole threshold."""
    others = len(entry["conditions"]) - 1
    return (1.0 if entry["gap"] is None else entry["gap"]) + (not others) / 2, -others


@dataclass(frozen=True)
class _Reader:
    evaluator: Evaluator
    known: dict[Node, list[Any]] = field(default_factory=dict)

    def values(self, node: Node) -> list[Any]:
        """As JSON has them. Empty for what has no value of its own, such as the difference of two times."""
        if node not in self.known:
            self.known[node] = []
            with suppress(InputError):
                self.known[node] = list(map(_plain, self.evaluator.values(node).to_pylist()))
        return self.known[node]

    def condition(self, part: Node, holds: bool, row: int) -> Figures:
        if is_points_test(part):
            score, threshold = part.args
            items = [
                {"points": points} | self.condition(test, bool(self.evaluator.holds(test)[row]), row)
                for points, test in zip(score.value, score.args, strict=True)
            ]
            total = {"points": self.values(score)[row]}
            return {"text": f"points >= {threshold.value}", "holds": holds, "values": total, "items": items}
        subjects = (subject for subject in dict.fromkeys(_subjects(part)) if self.values(subject))
        values = {to_text(subject): self.values(subject)[row] for subject in subjects}
        return {"text": to_text(part), "holds": holds, "values": values}

    def gap(self, part: Node, row: int) -> float | None:
        """From the row's value to the nearest threshold, as a share of that threshold, or of 1 if that is 0."""
        orderings = (node.args for node in walk(part) if node.op in ("<", "<=", ">", ">="))
        subject = next(_subjects(part), None)
        pairs = [
            (self.values(left)[row], right.value) for left, right in orderings if left == subject and self.values(left)
        ]
        numbers = (pair for pair in pairs if all(type(each) in (int, float) for each in pair))
        return min((abs(value - bound) / (abs(bound) or 1) for value, bound in numbers), default=None)


def _subjects(node: Node) -> Iterator[Node]:
    """Each value that a condition tests, and after it the columns and history values that it is made of."""
    if node.op in ("column", "history"):
        yield node
        return
    for argument in node.args:
        if node.op in _TESTS and column_names(argument):
            yield argument
        yield from _subjects(argument)


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
