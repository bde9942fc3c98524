"""Change the champion by hand: back to the previous one, or on to a challenger that waits."""

from dataclasses import dataclass

from riff_spark.errors import InputError
from riff_spark.monitoring.rule_changes import RuleChange, rule_changes
from riff_spark.rules.ruleset import RuleSet
from riff_spark.tracking.registry import CHALLENGER, CHAMPION, open_registry


@dataclass(frozen=True)
class Handover:
    old_version: int | None
    new_version: int
    changes: list[RuleChange]
    lifted: tuple[int, ...] = ()  # the versions whose rollback no longer stands


def rollback(model_name: str) -> Handover:
    with open_registry(model_name) as registry:
        old, new = registry.require(CHAMPION), registry.previous_champion()
        changes = rule_changes(registry.rules(old), registry.rules(new))  # proves that the old rules still load
        registry.roll_back(old, new)
        return Handover(old.number, new.number, changes)


def lift_rollbacks(model_name: str) -> list[int]:
    with open_registry(model_name) as registry:
        registry.require(CHAMPION)
        standing = list(registry.rollbacks())
        for number in standing:
            registry.lift(number)
        return standing


def promote(model_name: str, number: int | None = None) -> Handover:
    """A person who promotes what a rollback removed thereby lifts that rollback."""
    with open_registry(model_name) as registry:
        new = registry.require(CHALLENGER) if number is None else registry.version(number)
        if new is None:
            raise InputError(f"The MLflow registry has no version {number} of {model_name!r}.")
        old, rules = registry.aliased(CHAMPION), registry.rules(new)
        if not len(rules):
            raise InputError(f"Version {new.number} of {model_name!r} has no rules, so it cannot be the champion.")
        changes = rule_changes(registry.rules(old) if old else RuleSet((), ()), rules)
        lifted = tuple(each for each in registry.rollbacks() if each in (new.number, *new.brings_back))
        registry.promote(new)
        for each in lifted:
            registry.lift(each)
        return Handover(old.number if old else None, new.number, changes, lifted)
