"""What differs between two rule sets."""

from dataclasses import dataclass
from typing import Literal

from riff_spark.rules.rule import Rule, distinct
from riff_spark.rules.ruleset import RuleSet

_SAME_IDEA = 0.5  # the share of columns in common from which a new rule counts as an old one, changed


@dataclass(frozen=True)
class RuleChange:
    kind: Literal["kept", "changed", "added", "dropped"]
    rule: Rule
    before: Rule | None = None  # of a changed rule


def rule_changes(old: RuleSet, new: RuleSet) -> list[RuleChange]:
    """The new set's rules in order, then the dropped ones."""
    old_ids, new_ids = {rule.id for rule in old}, {rule.id for rule in new}
    gone = {rule.id: rule for rule in old if rule.id not in new_ids}
    pairs = [(before, after) for before in gone.values() for after in new if after.id not in old_ids]
    was = {rule.id: rule for rule in distinct(old)}
    predecessors = {rule.id: was[rule.id] for rule in distinct(new) if was.get(rule.id, rule).strength != rule.strength}
    for before, after in sorted(pairs, key=lambda pair: -_likeness(*pair)):
        if is_same_idea(before, after) and before.id in gone and after.id not in predecessors:
            predecessors[after.id] = gone.pop(before.id)
    changes = [
        RuleChange("kept", rule)
        if rule.id in old_ids and rule.id not in predecessors
        else RuleChange("changed" if rule.id in predecessors else "added", rule, predecessors.get(rule.id))
        for rule in new
    ]
    return changes + [RuleChange("dropped", rule) for rule in gone.values()]


def is_same_idea(first: Rule, second: Rule) -> bool:
    return _likeness(first, second) >= _SAME_IDEA


def _likeness(first: Rule, second: Rule) -> float:
    mine, theirs = set(first.columns), set(second.columns)
    return len(mine & theirs) / max(len(mine | theirs), 1)
