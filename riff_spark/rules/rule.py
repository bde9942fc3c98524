"""One rule, and its id."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from pydantic.dataclasses import dataclass

from riff_spark.columns import Column
from riff_spark.rules.conditions import Condition
from riff_spark.rules.expression import Node, all_of, call, fingerprint
from riff_spark.rules.history import Timeline
from riff_spark.rules.subjects import STRICT, Expressible


@dataclass(frozen=True, config=STRICT)
class Rule(Expressible):
    """True where all `conditions` hold and no exclusion does. An exclusion is itself an AND of conditions."""

    conditions: tuple[Condition, ...]
    exclusions: tuple[tuple[Condition, ...], ...] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        if not all(self.exclusions):
            raise ValueError("an exclusion needs one or more conditions")

    def __hash__(self) -> int:
        return hash(self.id)

    @cached_property
    def id(self) -> str:
        """From the content alone: neither the name nor the order of conditions changes it."""
        return "r" + hashlib.sha256(fingerprint(self.expression()).encode()).hexdigest()[:10]

    def with_conditions(self, conditions: Sequence[Condition], exclusions: Sequence[tuple[Condition, ...]]) -> "Rule":
        """Another test, with every other field kept."""
        return replace(self, conditions=tuple(conditions), exclusions=tuple(exclusions))

    def expression(self) -> Node:
        excluded = (call("not", all_of(condition.excluding() for condition in group)) for group in self.exclusions)
        return all_of([*(condition.expression() for condition in self.conditions), *excluded])


class RuleParts(NamedTuple):
    """What a `RuleSet` is made of. Readers and `bind` return this, so they need not import `RuleSet`."""

    rules: Sequence[Rule]
    columns: Mapping[str, Column]
    written: Sequence[Node] = ()
    timeline: Timeline | None = None
