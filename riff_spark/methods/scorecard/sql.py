"""A scorecard as one query."""

import math
from collections.abc import Sequence

from riff_spark.errors import InputError
from riff_spark.methods.scorecard.card import MOST_LOG_ODDS, POINTS_TO_HALVE, Model, Scorecard, Tree
from riff_spark.rules.export.dialects import Dialect, dialect_named
from riff_spark.rules.export.history_sql import ROW, Tables, history_source, select, with_clause
from riff_spark.rules.export.queries import rule_conditions, stand_in_tables

_ALL_BUT = {"bigquery": "EXCEPT", "duckdb": "EXCLUDE", "snowflake": "EXCLUDE"}
_LONGEST_CHAIN = 32  # parsers recurse on each operator

Step = dict[str, str]  # the columns that one SELECT adds


def scoring_query(card: Scorecard, dialect: str | Dialect = "spark", table: str | Tables | None = None) -> str:
    """The table's columns, then riff_probability and riff_score. PostgreSQL shows the working columns too."""
    spelling = dialect_named(dialect)
    if spelling.name not in (*_ALL_BUT, "spark", "postgres"):
        raise InputError(
            f"A scorecard exports to spark, duckdb, postgres, snowflake or bigquery, not to {spelling.name}."
        )
    tables = Tables(table) if isinstance(table, str) else table or stand_in_tables(card.ruleset)
    source = history_source(card.ruleset, spelling, tables)
    steps = _steps(card.model, rule_conditions(card.ruleset, spelling, source.references))
    working = ", ".join(name for step in steps for name in step)
    if spelling.name == "spark":  # 3.5 has no * EXCEPT
        columns, shown = f"struct({ROW}.*) AS {ROW}", f"{ROW}.*"
    else:
        columns, shown = f"{ROW}.*", f"* {_ALL_BUT[spelling.name]} ({working})" if spelling.name in _ALL_BUT else "*"
    selects, last = source.steps, source.joined
    for number, step in enumerate(steps, 1):
        selects[f"riff_step_{number}"] = select([columns], step, last)
        columns, last = "*", f"riff_step_{number}"
    odds = f"ln(1 + exp(-greatest({-MOST_LOG_ODDS}, least({MOST_LOG_ODDS}, riff_log_odds))))"
    results = {
        "riff_probability": f"exp(-{odds})",
        "riff_score": f"{_number(card.offset)} + {_number(POINTS_TO_HALVE / math.log(2))} * {odds}",
    }
    return with_clause(selects) + select([shown], results, last)


def _steps(model: Model, conditions: Sequence[str]) -> list[Step]:
    patterns, scores, grades, alarmed = {}, {}, [], []
    for number, cluster in enumerate(model.clusters, 1):
        pattern, name = f"riff_pattern_{number}", f"riff_log_odds_{number}" if model.top else "riff_log_odds"
        patterns[pattern] = _pattern([conditions[place] for place in cluster.rules])
        tests = [f"substr({pattern}, {at + 1}, 1) = '1'" for at in range(len(cluster.rules))]
        alarmed.append(f"substr({pattern}, 1, {len(cluster.alarms)}) != '{'0' * len(cluster.alarms)}'")
        scores[name] = _log_odds(cluster.tree, pattern, list(map(_indicator, [*tests, alarmed[-1]])))
        grades += [f"{name} > {_number(cut)}" for cut in cluster.cuts]
    if model.top is None:
        return [patterns, scores]
    graded = [{"riff_grades": _pattern(grades)}] if model.top.nodes else []
    inputs = [*scores, _indicator(_chain("OR", alarmed))]
    return [patterns, scores, *graded, {"riff_log_odds": _log_odds(model.top, "riff_grades", inputs)}]


def _indicator(test: str) -> str:
    return f"CASE WHEN {test} THEN 1 ELSE 0 END"


def _pattern(conditions: Sequence[str]) -> str:
    return _chain("||", [f"CASE WHEN {condition} THEN '1' ELSE '0' END" for condition in conditions] or ["''"])


def _log_odds(tree: Tree, pattern: str, inputs: Sequence[str]) -> str:
    terms = (f"{_number(weight)} * {value}" for weight, value in zip(tree.regression.weights, inputs, strict=True))
    regression = _chain("+", [_number(tree.regression.intercept), *terms])
    nodes = "".join(f"\n    WHEN '{node.pattern}' THEN {_number(node.log_odds)}" for node in tree.nodes)
    return f"CASE {pattern}{nodes}\n    ELSE {regression}\n  END" if nodes else regression


def _chain(operator: str, parts: list[str]) -> str:
    if len(parts) > _LONGEST_CHAIN:
        starts = range(0, len(parts), _LONGEST_CHAIN)
        parts = [f"({_chain(operator, parts[start : start + _LONGEST_CHAIN])})" for start in starts]
    return f"\n    {operator} ".join(parts)


def _number(value: float) -> str:
    """With an exponent, which makes it a double rather than a decimal."""
    return repr(value) if "e" in repr(value) else f"{value!r}e0"
