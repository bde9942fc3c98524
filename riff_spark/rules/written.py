"""Rule sets as text: one rule a line."""

from riff_spark.rules.ruleset import RuleSet


def to_text(ruleset: RuleSet) -> str:
    return "\n".join(f"{rule.to_text()}  -- {rule.id}" for rule in ruleset) or "-- no rules"


def from_text(text: str, source: str = "") -> RuleSet:
    from riff_spark.rules.parser import parse_rules

    return parse_rules(text, source)
