"""Every export flags exactly the rows that Arrow evaluation flags, whatever the session's time zone."""

import random
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlglot

from riff_spark.errors import InputError
from riff_spark.rules.export.python import python_module
from riff_spark.rules.export.queries import case_expression, rule_conditions
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from tests.support.postgres import postgres_server
from tests.support.random_rules import PLAIN_COLUMNS, awkward_table, plain_table, random_condition_text, random_rules

SESSION_ZONE = "America/New_York"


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
    for rule, mine, theirs in zip(rules, expected, found, strict=True):
        differing = table.select(rule.columns).filter(mine != theirs)
        assert not (mine != theirs).any(), f"{rule.to_text()} differs on {differing.slice(0, 2).to_pylist()}"


def duckdb_rows(table, expressions):
    with duckdb.connect() as database:
        database.execute(f"SET TimeZone = '{SESSION_ZONE}'")
        database.from_arrow(table).create("events")
        return database.sql(f"SELECT {', '.join(expressions)} FROM events ORDER BY row_number").fetchall()


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as run:
        yield run


def postgres_rows(run, table, expressions):
    names = {"double": "float8", "float": "float4", "int64": "int8", "int32": "int4", "string": "text"}
    names |= {"date32[day]": "date", "timestamp[us]": "timestamp", "timestamp[us, tz=UTC]": "timestamptz"}
    columns = [
        '"' + field.name.replace('"', '""') + '" ' + names.get(str(field.type), str(field.type).replace("128", ""))
        for field in table.schema
    ]
    rows = [
        ", ".join("NULL" if value is None else f"$v${value}$v$" for value in row.values()) for row in table.to_pylist()
    ]
    lines = run(
        f"CREATE TEMP TABLE events ({', '.join(columns)}); INSERT INTO events VALUES ({'), ('.join(rows)});"
        f"SELECT {', '.join(expressions)} FROM events ORDER BY row_number;"
    )
    return [line.split("|") for line in lines]


@CASES
def test_duckdb(case):
    rules, table = case(seed=1, count=400)
    assert_same_rows(rules, table, duckdb_rows(table, rule_conditions(rules, "duckdb")))


@CASES
def test_postgres(case, postgres):
    rules, table = case(seed=2, count=400)
    rows = postgres_rows(postgres, table, rule_conditions(rules, "postgres"))
    assert_same_rows(rules, table, [[value == "t" for value in row] for row in rows])


@pytest.fixture
def spark_events(spark):
    """Registers a table as `events`, in a session whose zone is none of the columns'."""
    zone = spark.conf.get("spark.sql.session.timeZone")

    def register(table, folder):
        pq.write_table(table, folder / "events.parquet")
        spark.read.parquet(str(folder / "events.parquet")).createOrReplaceTempView("events")

    spark.conf.set("spark.sql.session.timeZone", SESSION_ZONE)
    yield register
    spark.conf.set("spark.sql.session.timeZone", zone)
    spark.catalog.dropTempView("events")


@pytest.mark.spark
@pytest.mark.parametrize("case", [learned, written_over_nan])
def test_spark(case, spark, spark_events, tmp_path):
    rules, table = case(seed=3, count=200)
    spark_events(table, tmp_path)
    rows = spark.sql(f"SELECT row_number, array({', '.join(rule_conditions(rules))}) FROM events").collect()
    assert_same_rows(rules, table, [flags for _, flags in sorted(rows)])


@pytest.mark.spark
def test_whole_set_as_a_spark_filter_and_as_reason_codes(spark, spark_events, tmp_path):
    rules, table = rare_named_rules()
    spark_events(table, tmp_path)
    alerted = np.flatnonzero(fired(rules, table).any(axis=0)).tolist()
    for condition in (rules.to_sql(), rules.to_sql_file()):
        assert (
            sorted(row[0] for row in spark.sql(f"SELECT row_number FROM events WHERE {condition}").collect()) == alerted
        )
    rows = spark.sql(f"SELECT row_number, {case_expression(rules, 'spark')} FROM events").collect()
    assert [reason for _, reason in sorted(rows)] == first_reasons(rules, table)


def rare_named_rules():
    rules, table = learned(seed=4, count=60)
    rare = [rule for rule, hits in zip(rules, fired(rules, table), strict=True) if 0 < hits.mean() < 0.1]
    names = ["it's", "a\nOR TRUE --", "ends in \\", "${x}", "*/ ;", None]
    return RuleSet([replace(rule, name=name) for rule, name in zip(rare[:6], names, strict=True)], rules.columns), table


def first_reasons(rules, table):
    reasons = [rule.name or rule.id for rule in rules]
    return [reasons[row.argmax()] if row.any() else None for row in fired(rules, table).T]


def test_whole_set_as_a_duckdb_condition_and_as_reason_codes():
    rules, table = rare_named_rules()
    rows = duckdb_rows(
        table, [f"FALSE AND {rules.to_sql('duckdb')}", rules.to_sql("duckdb"), case_expression(rules, "duckdb")]
    )
    assert not any(row[0] for row in rows)
    assert [bool(row[1]) for row in rows] == fired(rules, table).any(axis=0).tolist()
    assert [row[2] for row in rows] == first_reasons(rules, table)


@CASES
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
    assert_same_rows(rules, table, duckdb_rows(table, [f"({text})" for text in texts]))


@pytest.mark.parametrize("dialect", ["snowflake", "bigquery"])
@pytest.mark.parametrize("case", [learned, written])
def test_dialects_without_a_server_parse_and_name_the_same_columns(case, dialect):
    rules, _ = case(seed=7, count=150)
    for rule, sql in zip(rules, rule_conditions(rules, dialect), strict=True):
        query = sqlglot.parse_one(f"SELECT 1 FROM events WHERE {sql}", dialect=dialect)
        if not (dialect == "bigquery" and any("." in name or "`" in name for name in rule.columns)):  # not legal there
            assert {column.name for column in query.find_all(sqlglot.exp.Column)} == set(rule.columns), sql


def test_a_translated_dialect_runs_plain_rules_and_refuses_time_arithmetic():
    table = plain_table(8).select(["row_number", "x", "y", "n", "s", "t", "flag"])
    text = "x > 1.25 AND s IN ('NG', 'it''s', 'a\\b')\nx / n <= 1 OR y IS NULL\ns != t AND NOT (flag = TRUE AND n > 2)"
    rules = RuleSet.from_text(text).bind(PLAIN_COLUMNS)
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_pandas().to_sql("events", database)
        rows = database.execute(f"SELECT {', '.join(rule_conditions(rules, 'sqlite'))} FROM events").fetchall()
    assert_same_rows(rules, table, rows)
    for dialect in ("trino", "presto", "athena", "mysql"):
        assert {
            column.name for column in sqlglot.parse_one(rules.to_sql(dialect), dialect).find_all(sqlglot.exp.Column)
        } == set(rules.column_names)
    with pytest.raises(InputError, match="cannot be translated to trino"):
        RuleSet.from_text("seconds_between(a, b) < 60").to_sql("trino")
