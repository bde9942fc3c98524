"""A whole rule set as SQL."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from riff_spark.errors import InputError
from riff_spark.rules.export.dialects import Dialect, dialect_named
from riff_spark.rules.export.history_sql import ROW, Tables, history_source, select, with_clause
from riff_spark.rules.export.sql import Writer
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


def alert_query(ruleset: "RuleSet", dialect: str | Dialect, tables: Tables) -> str:
    """One SELECT: the table's rows and columns, then `riff_alert`, which is never NULL, and `riff_rules`."""
    target = dialect_named(dialect)
    source = history_source(ruleset, target, tables)
    pairs = list(zip(ruleset, rule_conditions(ruleset, target, source.references), strict=True))
    tests = "".join(f"\n    -- {_comment(rule)}\n    WHEN {sql} THEN TRUE" for rule, sql in pairs)
    ids = [f"\n    CASE WHEN {sql} THEN '{rule.id}' END" for rule, sql in pairs] or ["nullif('', '')"]
    if "present" in target.forms:
        listed = target.form("present", ",".join(ids)).text
    else:  # with neither arrays nor a way to join text that skips NULL
        listed = "substr(" + " || ".join(f"coalesce(',' || {each}, '')" for each in ids) + ", 2)"
    added = {"riff_alert": f"CASE{tests}\n    ELSE FALSE\n  END" if pairs else "FALSE", "riff_rules": listed}
    return with_clause(source.steps) + select([f"{ROW}.*"], added, source.joined)


def stand_in_tables(ruleset: "RuleSet") -> Tables:
    """The names in the SQL that a run writes, which cannot know the real ones."""
    return Tables(reports="fraud_reports" if ruleset.timeline and not ruleset.timeline.label else None)


def commented_sql(ruleset: "RuleSet") -> str:
    """A condition, or for rules with history a whole query."""
    if ruleset.history and ruleset.timeline:
        heading = (
            "-- Spark SQL: the rows of a table, with their alerts. riff export --to query takes your tables' names."
        )
        return f"{heading}\n{alert_query(ruleset, 'spark', stand_in_tables(ruleset))}\n"
    warn_of_untyped(ruleset)
    parts = [
        f"  -- Rule {number}: {_comment(rule)}\n  {'OR ' if number > 1 else ''}({sql.text})\n"
        for number, (rule, sql) in enumerate(zip(ruleset, _printed(ruleset, "spark"), strict=True), 1)
    ]
    heading = "-- Spark SQL: a row alerts when this condition is true.\n"
    heading += "-- It reads the columns that RuleSet.with_history adds.\n" * bool(ruleset.history)
    return heading + "(\n" + ("\n".join(parts) or "  FALSE\n") + ")\n"


def _refuse_history(ruleset: "RuleSet") -> None:
    if ruleset.history:
        raise InputError(
            f"A condition sees one row, so it cannot hold {to_text(ruleset.history[0].expression())}. "
            "Export a whole query: riff export RULES --to query --table TABLE."
        )


def _printed(ruleset: "RuleSet", dialect: str | Dialect, references: Mapping[str, str] | None = None) -> list[Printed]:
    columns = {column.name: column for column in (*ruleset.columns, *(value.column for value in ruleset.history))}
    writer = Writer(columns, dialect_named(dialect), references)
    return [writer.condition(rule.expression()) for rule in ruleset]


def _comment(rule: Rule) -> str:
    """A line break would end the comment, and Spark acts on ${...} and a final backslash even inside one."""
    name = "".join(c if c.isprintable() and c not in "$\\;" else " " for c in rule.name or "")
    return f"{name} ({rule.id})" if name else rule.id
