"""Load whatever a command takes as RULES."""

from os import PathLike

from riff_spark.rules.formats.files import read_rule_file
from riff_spark.rules.ruleset import RuleSet


def load_rules(address: str | PathLike[str] | RuleSet) -> RuleSet:
    """A rules.json, a text file of hand-written rules, or a `models:/NAME@champion` address."""
    if isinstance(address, RuleSet):
        return address
    if str(address).startswith("models:/"):
        from riff_spark.tracking import registry

        return registry.load_rules(str(address))
    return read_rule_file(address)
