"""A whole rule set as SQL."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

from riff_spark.errors import InputError
from riff_spark.rules.export.dialects import Dialect, dialect_named
from riff_spark.rules.export.history_sql import ROW, Tables, history_source, select, with_clause
from riff_spark.rules.export.sql import Writer
from riff_spark.rules.export.untyped import warn_of_untyped
from riff_spark.rules.rule import Rule
from riff_spark.rules.syntax.actions import ACTIONS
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
    return _unless_allowed(ruleset, _printed(ruleset, dialect))


def any_rule(ruleset: "RuleSet", dialect: str | Dialect = "spark") -> str:
    """Bracketed when it is an OR, so that `WHERE day = ... AND <expression>` means what it seems to.

    History values are read from the columns that `RuleSet.with_history` adds.
    """
    return _any_of(_printed(ruleset, dialect))


def _unless_allowed(ruleset: "RuleSet", printed: list[Printed]) -> str:
    pairs = list(zip(ruleset, printed, strict=True))
    alerting, allowing = ([sql for rule, sql in pairs if rule.allows == allows] for allows in (False, True))
    return f"({_any_of(alerting)} AND NOT coalesce({_any_of(allowing)}, FALSE))" if allowing else _any_of(alerting)


def _any_of(rules: list[Printed]) -> str:
    if len(rules) <= 1:
        return rules[0].within(NOT - 1) if rules else "FALSE"
    return "(\n  " + "\n  OR ".join(sql.within(NOT) for sql in rules) + "\n)"


def case_expression(ruleset: "RuleSet", dialect: str | Dialect) -> str:
    """An alert's reason code: the name, or else the id, of the first rule with the action that wins. Else NULL."""
    string = dialect_named(dialect).string
    return _case(ruleset, dialect, lambda rule: "NULL" if rule.allows else string(rule.name or rule.id))


def action_expression(ruleset: "RuleSet", dialect: str | Dialect) -> str:
    """The action that wins; NULL when no rule fires."""
    return _case(ruleset, dialect, _action)


def _case(ruleset: "RuleSet", dialect: str | Dialect, result: Callable[[Rule], str]) -> str:
    _refuse_history(ruleset)
    pairs = _strongest_first(zip(ruleset, rule_conditions(ruleset, dialect), strict=True))
    branches = [f"  WHEN {sql} THEN {result(rule)}\n" for rule, sql in pairs]
    warn_of_untyped(ruleset)
    # Some databases refuse a CASE whose results are all NULL.
    return "CASE\n" + "".join(branches) + "  WHEN FALSE THEN ''\n" * all(rule.allows for rule in ruleset) + "END"


def _strongest_first(pairs: Iterable[tuple[Rule, str]]) -> list[tuple[Rule, str]]:
    return sorted(pairs, key=lambda pair: -pair[0].strength)


def _action(rule: Rule) -> str:
    return f"'{ACTIONS[rule.strength]}'"


def alert_query(ruleset: "RuleSet", dialect: str | Dialect, tables: Tables) -> str:
    """One SELECT: the table's rows and columns, then those of `RuleSet.apply`. `riff_alert` is never NULL."""
    target = dialect_named(dialect)
    source = history_source(ruleset, target, tables)
    pairs = list(zip(ruleset, rule_conditions(ruleset, target, source.references), strict=True))
    tests = "".join(
        f"\n    -- {_comment(rule)}\n    WHEN {sql} THEN {'FALSE' if rule.allows else 'TRUE'}"
        for rule, sql in _strongest_first(pairs)
    )
    ids = [f"\n    CASE WHEN {sql} THEN '{rule.id}' END" for rule, sql in pairs] or ["nullif('', '')"]
    if "present" in target.forms:
        listed = target.form("present", ",".join(ids)).text
    else:  # with neither arrays nor a way to join text that skips NULL
        listed = "substr(" + " || ".join(f"coalesce(',' || {each}, '')" for each in ids) + ", 2)"
    added = {"riff_alert": f"CASE{tests}\n    ELSE FALSE\n  END" if pairs else "FALSE", "riff_rules": listed}
    if ruleset.has_actions:
        branches = "".join(f"\n    WHEN {sql} THEN {_action(rule)}" for rule, sql in _strongest_first(pairs))
        added["riff_action"] = f"CASE{branches}\n  END"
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
    parts: dict[bool, list[str]] = {False: [], True: []}
    for number, (rule, sql) in enumerate(zip(ruleset, rule_conditions(ruleset), strict=True), 1):
        own = parts[rule.allows]
        own.append(f"  -- Rule {number}: {_comment(rule)}\n  {'OR ' * bool(own)}({sql})\n")
    alerting, allowing = ("(\n" + ("\n".join(own) or "  FALSE\n") + ")" for own in parts.values())
    heading = "-- Spark SQL: a row alerts when this condition is true.\n"
    heading += "-- It reads the columns that RuleSet.with_history adds.\n" * bool(ruleset.history)
    return heading + (f"({alerting} AND NOT coalesce({allowing}, FALSE))" if parts[True] else alerting) + "\n"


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
    return (f"{name} ({rule.id})" if name else rule.id) + (f", {rule.action}" if rule.action else "")
