"""A whole rule set as SQL."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from riff_spark.errors import InputError
from riff_spark.rules.export.dialects import Dialect, dialect_named
from riff_spark.rules.export.sql import condition_sql
from riff_spark.rules.export.untyped import warn_of_untyped
from riff_spark.rules.rule import Rule
from riff_spark.rules.syntax.text import NOT, Printed, to_text

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet


def rule_conditions(
    ruleset: "RuleSet", dialect: str | Dialect = "spark", references: Mapping[str, str] | None = None
) -> list[str]:
    """One expression for each rule: TRUE where it fires, else FALSE or NULL. Safe to pass to `F.expr`.

    `references` maps a column's name to its SQL in the query, such as `c3`, when it goes by another name there.
    """
    return [sql.text for sql in _printed(ruleset, dialect, references)]


def where_clause(ruleset: "RuleSet", dialect: str | Dialect) -> str:
    _refuse_history(ruleset)
    warn_of_untyped(ruleset)
    return any_rule(ruleset, dialect)


def any_rule(ruleset: "RuleSet", dialect: str | Dialect = "spark") -> str:
    """Bracketed when it is an OR, so that `WHERE day = ... AND <expression>` means what it seems to.

    History values are read from the columns that `RuleSet.with_history` adds.
    """
    rules = _printed(ruleset, dialect)
    if len(rules) <= 1:
        return rules[0].within(NOT - 1) if rules else "FALSE"
    return "(\n  " + "\n  OR ".join(sql.within(NOT) for sql in rules) + "\n)"


def case_expression(ruleset: "RuleSet", dialect: str | Dialect) -> str:
    """The reason code of the first rule that fires, which is its name or else its id; NULL when none does."""
    _refuse_history(ruleset)
    target = dialect_named(dialect)
    branches = [
        f"  WHEN {sql.text} THEN {target.string(rule.name or rule.id)}\n"
        for rule, sql in zip(ruleset, _printed(ruleset, dialect), strict=True)
    ]
    warn_of_untyped(ruleset)
    return "CASE\n" + "".join(branches or ["  WHEN FALSE THEN ''\n"]) + "END"


def commented_sql(ruleset: "RuleSet") -> str:
    parts = [
        f"  -- Rule {number}: {_comment(rule)}\n  {'OR ' if number > 1 else ''}({sql.text})\n"
        for number, (rule, sql) in enumerate(zip(ruleset, _printed(ruleset, "spark"), strict=True), 1)
    ]
    return "-- Spark SQL: a row alerts when this condition is true.\n(\n" + ("\n".join(parts) or "  FALSE\n") + ")\n"


def _refuse_history(ruleset: "RuleSet") -> None:
    if ruleset.history:
        raise InputError(
            f"A condition sees one row, so it cannot hold {to_text(ruleset.history[0].expression())}. "
            "Export a whole query: riff export RULES --to query --table TABLE."
        )


def _printed(ruleset: "RuleSet", dialect: str | Dialect, references: Mapping[str, str] | None = None) -> list[Printed]:
    dialect_named(dialect)  # an empty set refuses an unknown dialect too
    columns = {column.name: column for column in ruleset.columns}
    return [condition_sql(rule.expression(), columns, dialect, references) for rule in ruleset]


def _comment(rule: Rule) -> str:
    """A line break would end the comment, and Spark acts on ${...} and a final backslash even inside one."""
    name = "".join(c if c.isprintable() and c not in "$\\;" else " " for c in rule.name or "")
    return f"{name} ({rule.id})" if name else rule.id
