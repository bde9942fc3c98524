"""One rule, and its id."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from pydantic.dataclasses import dataclass

from riff_spark.columns import Column
from riff_spark.rules.conditions import Condition, Plain, Points
from riff_spark.rules.expression import Node, all_of, call, fingerprint, walk
from riff_spark.rules.history import Timeline
from riff_spark.rules.subjects import STRICT, Expressible
from riff_spark.rules.syntax.actions import ACTIONS, Action
from riff_spark.rules.syntax.text import to_table


@dataclass(frozen=True, config=STRICT)
class Rule(Expressible):
    """True where all `conditions` hold and no exclusion does. An exclusion is itself an AND of conditions."""

    conditions: tuple[Condition, ...]
    exclusions: tuple[tuple[Condition, ...], ...] = ()
    name: str | None = None
    action: Action | None = None  # None acts as review, and lets a set go without riff_action

    def __post_init__(self) -> None:
        if not all(self.exclusions):
            raise ValueError("an exclusion needs one or more conditions")

    def __hash__(self) -> int:
        return hash(self.id)

    @cached_property
    def id(self) -> str:
        """From the content alone: neither the name, the action nor the order of conditions changes it."""
        return "r" + hashlib.sha256(fingerprint(self.expression()).encode()).hexdigest()[:10]

    @property
    def strength(self) -> int:
        """Its action's place in ACTIONS."""
        return ACTIONS.index(self.action or "review")

    @property
    def allows(self) -> bool:
        return self.action == "allow"

    def with_conditions(self, conditions: Sequence[Condition], exclusions: Sequence[tuple[Condition, ...]]) -> "Rule":
        """Another test, with every other field kept."""
        return replace(self, conditions=tuple(conditions), exclusions=tuple(exclusions))

    @property
    def parts(self) -> list[Node]:
        """What must all be true: each condition, and for each exclusion that it does not apply."""
        excluded = (call("not", all_of(condition.excluding() for condition in group)) for group in self.exclusions)
        return [*(condition.expression() for condition in self.conditions), *excluded]

    @property
    def plain_conditions(self) -> list[Plain]:
        """Every condition, those of exclusions too, with a sum of points opened into its items."""
        groups = (
            [item.condition for item in each.items] if isinstance(each, Points) else [each]
            for each in chain(self.conditions, *self.exclusions)
        )
        return list(chain.from_iterable(groups))

    @property
    def has_points(self) -> bool:
        return any(node.op == "points" for node in walk(self.expression()))

    def expression(self) -> Node:
        return all_of(self.parts)

    def to_line(self, as_table: bool = False) -> str:
        """The text, and the action if it has one. `as_table` gives each item of a points rule a line."""
        text = to_table(self.expression()) if as_table else self.to_text()
        return text + (f" THEN {self.action.upper()}" if self.action else "")


def distinct(rules: Iterable[Rule]) -> list[Rule]:
    """Of rules with the same test, the first that has their strongest action."""
    found: dict[str, Rule] = {}
    for rule in rules:
        if found.setdefault(rule.id, rule).strength < rule.strength:
            found[rule.id] = rule
    return list(found.values())


class RuleParts(NamedTuple):
    """What a `RuleSet` is made of. Readers and `bind` return this, so they need not import `RuleSet`."""

    rules: Sequence[Rule]
    columns: Mapping[str, Column]
    written: Sequence[Node] = ()
    timeline: Timeline | None = None
