"""Load whatever a command takes as RULES."""

from os import PathLike

from riff_spark.rules.ruleset import RuleSet

RulesLike = RuleSet | str | PathLike[str]


def load_rules(address: RulesLike) -> RuleSet:
    """A rules.json, a text file of hand-written rules, or a `models:/NAME@champion` address."""
    return address if isinstance(address, RuleSet) else RuleSet.load(address)
