"""Every export flags exactly the rows that Arrow evaluation flags, whatever the session's time zone."""

import math
import random
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
import sqlglot

from riff_spark.errors import InputError
from riff_spark.rules.export.python import python_module
from riff_spark.rules.export.queries import case_expression, rule_conditions
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from tests.support.databases import duckdb_rows
from tests.support.every_function import every_function
from tests.support.random_rules import PLAIN_COLUMNS, awkward_table, plain_table, random_condition_text, random_rules

DIALECTS = ["duckdb", "postgres", "sqlite", "mysql", pytest.param("spark", marks=pytest.mark.spark)]


def written_texts(seed, count):
    rng = random.Random(seed)
    return [random_condition_text(rng) for _ in range(count)]


def learned(seed, count):
    return random_rules(seed, count), awkward_table(seed)


def written(seed, count):
    return RuleSet.from_text("\n".join(written_texts(seed, count))).bind(PLAIN_COLUMNS), plain_table(seed)


def written_over_nan(seed, count):
    rules, table = written(seed, count)
    rng = random.Random(seed)
    for name in ("x", "y"):
        values = [
            rng.choice([np.nan, np.nan, np.inf, -np.inf]) if rng.random() < 0.2 else v for v in table[name].to_pylist()
        ]
        table = table.set_column(table.column_names.index(name), name, pa.array(values, pa.float64()))
    return rules, table


CASES = pytest.mark.parametrize("case", [learned, written, written_over_nan])


def assert_same_rows(rules, table, flags_by_row):
    expected, found = fired(rules, table), np.array(flags_by_row, dtype=bool).T
    assert 0.1 < expected.mean() < 0.9
    faults = [
        f"{rule.to_text()} differs on {table.select(rule.columns).filter(mine != theirs).slice(0, 2).to_pylist()}"
        for rule, mine, theirs in zip(rules, expected, found, strict=True)
        if (mine != theirs).any()
    ]
    assert not faults, "\n".join(faults[:20])


def selected(query, table, expressions):
    return query(f"SELECT {', '.join(expressions)} FROM events ORDER BY n_row", events=numbered(table))


def numbered(table):
    return table.rename_columns(["n_row", *table.column_names[1:]])  # MySQL reserves row_number


def storable(table, dialect):
    """Without the values that the database cannot hold."""

    def held(value):
        if isinstance(value, float):
            return math.isfinite(value)
        return not (isinstance(value, datetime) and value.tzinfo) or 1970 <= value.year < 2038

    if dialect != "mysql":
        return table
    return pa.table(
        [pa.array([v if held(v) else None for v in c.to_pylist()], c.type) for c in table], table.schema.names
    )


def exportable(rules, dialect):
    def accepted(rule):
        try:
            return rule_conditions(RuleSet([rule], rules.columns), dialect)
        except InputError as error:
            assert dialect in ("sqlite", "mysql") and f"cannot be translated to {dialect}" in str(error)
            return False

    kept = RuleSet(filter(accepted, rules), rules.columns)
    assert len(kept) > 0.8 * len(rules)
    return kept


@CASES
@pytest.mark.parametrize("dialect", DIALECTS)
def test_random_rules(case, dialect, query):
    rules, table = case(seed=len(dialect), count=130 if dialect == "spark" else 400)
    rules, table = exportable(rules, dialect), storable(table, dialect)
    assert_same_rows(rules, table, selected(query, table, rule_conditions(rules, dialect)))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_operator_and_function(dialect, query):
    rules, table = every_function()
    rules = exportable(rules, dialect)
    assert_same_rows(rules, table, selected(query, table, rule_conditions(rules, dialect)))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_whole_set_as_a_condition_and_as_reason_codes(dialect, query):
    rules, table = rare_named_rules(dialect)
    conditions = [rules.to_sql(dialect), *([rules.to_sql_file()] if dialect == "spark" else [])]
    first = f"length({case_expression(rules, dialect)})"
    rows = selected(query, table, [first, *conditions, *(f"FALSE AND {condition}" for condition in conditions)])
    for row, reason in zip(rows, first_reasons(rules, table), strict=True):
        assert row[0] == (reason and len(reason))  # each has its own length
        assert list(map(bool, row[1:])) == [bool(reason)] * len(conditions) + [False] * len(conditions)


def rare_named_rules(dialect):
    rules, table = learned(seed=4, count=80)
    rules, table = exportable(rules, dialect), storable(table, dialect)
    rare = [rule for rule, hits in zip(rules, fired(rules, table), strict=True) if 0 < hits.mean() < 0.1]
    names = ["it's", "a\nOR TRUE --x", "ends in \\", "${xy}", "*/ ; ;", None]
    return RuleSet([replace(rule, name=name) for rule, name in zip(rare[:6], names, strict=True)], rules.columns), table


def first_reasons(rules, table):
    reasons = [rule.name or rule.id for rule in rules]
    return [reasons[row.argmax()] if row.any() else None for row in fired(rules, table).T]


@pytest.mark.parametrize("case", [learned, written, written_over_nan, every_function])
def test_python(case):
    rules, table = case(seed=5, count=200)
    module = {}
    exec(python_module(rules), module)
    events = table.to_pylist()
    ids = [set(module["riff_rules"](event)) for event in events]
    assert_same_rows(rules, table, [[rule.id in found for rule in rules] for found in ids])


def test_python_needs_no_package_and_keeps_names_as_text(tmp_path):
    rules = RuleSet.from_text('''"""""); raise SystemExit(3) #": "\'\'\'+exit(4)+\'" = \'"""\\\' AND hour(t) < 5''')
    (tmp_path / "fraud_rules.py").write_text(python_module(rules))
    event = {"'''+exit(4)+'": '"""\\', "t": "2024-01-01 03:00"}
    script = f"import fraud_rules; print(fraud_rules.riff_alert({event!r}))"
    done = subprocess.run([sys.executable, "-S", "-E", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_python_refuses_an_event_without_a_needed_key():
    module = {}
    exec(python_module(RuleSet.from_text("amount > 5")), module)
    assert [module["riff_alert"]({"amount": value}) for value in (6, np.float32(6), None, np.nan)] == [1, 1, 0, 0]
    with pytest.raises(KeyError, match="amount"):
        module["riff_alert"]({"total": 6})


def test_hand_written_text_selects_what_a_where_clause_selects():
    """DuckDB runs the analyst's own text, untouched by any code of ours."""
    texts, (rules, table) = written_texts(6, 600), written(6, 600)
    assert_same_rows(rules, table, selected(duckdb_rows, table, [f"({text})" for text in texts]))


@pytest.mark.parametrize("dialect", ["snowflake", "bigquery"])
@pytest.mark.parametrize("case", [learned, written])
def test_dialects_without_a_server_parse_and_name_the_same_columns(case, dialect):
    rules, _ = case(seed=7, count=150)
    for rule, sql in zip(rules, rule_conditions(rules, dialect), strict=True):
        query = sqlglot.parse_one(f"SELECT 1 FROM events WHERE {sql}", dialect=dialect)
        if not (dialect == "bigquery" and any("." in name or "`" in name for name in rule.columns)):  # not legal there
            named = {column.name.lower() for column in query.find_all(sqlglot.exp.Column)}
            assert named == set(map(str.lower, rule.columns)), sql
