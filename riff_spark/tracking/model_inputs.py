"""The columns that a logged model takes."""

from riff_spark.columns import Column
from riff_spark.rules.ruleset import RuleSet


def input_columns(rules: RuleSet) -> list[Column]:
    """A request may hold any rows, so each history value is an input in place of the columns that it is made from."""
    known = {column.name: column for column in (*rules.columns, *(value.column for value in rules.history))}
    return [known[name] for name in rules.reads if name in known]
