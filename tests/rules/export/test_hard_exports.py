"""An export flags the same rows, or is refused: cases that databases and stored tables make hard."""

from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from riff_spark import InputError, RuleSet, train
from riff_spark.cli.main import run
from riff_spark.io.tables import open_table
from riff_spark.rules.export.dialects import dialect_named
from riff_spark.rules.export.python import python_module
from riff_spark.rules.export.queries import rule_conditions
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.settings.reading import ReadSettings
from tests.support.databases import duckdb_rows, sqlite_rows
from tests.support.samples import SAMPLES


def in_python(rules, events):
    module = {}
    exec(python_module(rules), module)
    return [[rule.id in ids for rule in rules] for ids in map(module["riff_rules"], events)]


def test_sqlite_keeps_fractions_and_case_and_knows_a_missing_column():
    events = pa.table({"amount": [100.5, 200.0], "memo": ["test-2", "TEST-1"]})
    tests = [RuleSet.from_text(text).to_sql("sqlite") for text in ("amount % 100 = 0", "starts_with(memo, 'TEST')")]
    assert sqlite_rows(f"SELECT {', '.join(tests)} FROM events", events=events) == [(0, 0), (1, 1)]
    with pytest.raises(Exception, match="no such column: amt"):
        sqlite_rows(f"SELECT {RuleSet.from_text('amt > 500').to_sql('sqlite')} FROM events", events=events)


def test_trino_does_not_rely_on_nan_equalling_itself():
    sql = RuleSet.from_text("NOT (x > 5)\nx / y != 1").to_sql("trino")
    assert "'NaN'" not in sql and "nan()" not in sql
    events = pa.table({"x": [float("nan"), 1.0], "y": [1.0, 1.0]})
    rows = duckdb_rows(f"SELECT {sql.replace('is_nan', 'isnan')} FROM events", events=events)
    assert [bool(row[0]) for row in rows] == [False, True]


def test_names_are_spelled_as_the_database_stores_them():
    names = ["date", "timestamp", "start", "connect", "amount", "a b"]
    spelled = ['"DATE"', '"TIMESTAMP"', '"START"', '"CONNECT"', "amount", '"a b"']
    assert list(map(dialect_named("snowflake").identifier, names)) == spelled
    assert [dialect_named("postgres", case).identifier("Amount") for case in (None, "lower")] == ['"Amount"', "amount"]


def test_spark_needs_no_function_of_version_4():
    assert "try_mod" not in RuleSet.from_text("x % y = 0 AND n % 3 = 1").to_sql()


@pytest.mark.parametrize("dialect", ["spark", "duckdb", "postgres", "snowflake", "bigquery"])
def test_a_scorecard_reads_a_table_in_a_schema(dialect, capsys):
    run(["export", str(SAMPLES / "scorecard_v2.json"), "--dialect", dialect, "--table", "risk.payments"])
    assert "FROM risk.payments " in capsys.readouterr().out


@pytest.mark.parametrize("write", [RuleSet.to_sql, RuleSet.to_sql_file, python_module])
def test_an_hour_of_unknown_type_draws_the_warning_of_the_command(write, caplog):
    write(RuleSet.from_text("hour(t) = 20"))
    assert "type of 't'" in caplog.text and "--types-from" in caplog.text


def test_python_takes_any_value_or_names_the_column():
    rules = RuleSet.from_text("hour(t) = 20\namount > 5\nnet + fee > 0.25")
    times = [datetime(2025, 1, 1, 15, tzinfo=ZoneInfo("America/New_York")), "2025-01-01T20:00", date(2025, 1, 1)]
    pairs = zip(times, ("6", 6, 5.0), strict=True)
    events = [{"t": t, "amount": amount, "net": Decimal("0.1"), "fee": 0.2} for t, amount in pairs]
    assert in_python(rules, events) == [[True, True, True]] * 2 + [[False, False, True]]
    with pytest.raises(ValueError, match="'amount'"):
        in_python(rules, [events[0] | {"amount": "six"}])


STORED = pa.table(
    {
        "n_row": range(6),
        "code": ["742", "5411", "7995", None, "-12", "3"],
        "price": ["$1,234.50", "$0.10", "($12.00)", "", "$99.99", "n/a"],
        "preis": ["1.234,50 €", "0,10 €", "-12,00 €", None, "99,99 €", "7 €"],
        "share": ["5%", "12.5%", "0.7%", None, "100%", "-3%"],
        "plain": ["1.5", "2e3", "-0.25", " 7 ", "NaN", "-999"],
        "online": ["yes", "No", " TRUE", None, "false", ""],
        "day": ["2025-03-01", "2025-03-09", None, "2024-12-31", "", "2025-03-10"],
        "seen": ["2025-03-01 10:00:00", "2025-03-09T02:30:00", None, "2024-12-31 23:59:59.5", "", "2025-03-10 00:00"],
        "sent": ["2025-03-01T10:00:00Z", "2025-03-09T02:30:00+02:00", None, "2024-12-31T20:00:00-04:00", "", None],
        "age": [17, -999, 40, None, 18, 5],
    }
)
TYPES = {"code": "integer", "online": "boolean", "day": "date", "seen": "timestamp_ntz", "sent": "timestamp"}
TYPES |= dict.fromkeys(("price", "preis", "share", "plain"), "double")
OF_STORED = """code > 1000 | code < 0 | price = 1234.5 | price = -12 | price IS NULL | preis = 99.99 | preis < 1
share = 0.007 | share < 0 | plain >= 7 | plain < 0 | plain IS NULL | online | NOT online | day >= '2025-03-09'
hour(seen) = 2 | seen > day | age < 18 | age IS NULL"""


@pytest.mark.parametrize("dialect", ["duckdb", "postgres", "mysql", pytest.param("spark", marks=pytest.mark.spark)])
def test_text_that_rules_read_as_numbers_and_times_is_cast(dialect, query):
    table = open_table(STORED, ReadSettings.checked({"columns": TYPES, "missing": "-999", "engine": "local"}))
    rules = RuleSet.from_text(OF_STORED.replace(" | ", "\n") + "\nhour(sent) = 0" * (dialect != "mysql")).bind(
        table.columns
    )
    expected = fired(rules, table.rows.table).T.tolist()
    assert [{False, True}] * len(rules) == list(map(set, zip(*expected, strict=True)))
    rows = query(f"SELECT {', '.join(rule_conditions(rules, dialect))} FROM events ORDER BY n_row", events=STORED)
    assert [list(map(bool, row)) for row in rows] == expected == in_python(rules, STORED.to_pylist())


def test_learned_sql_runs_on_the_typed_table_that_it_came_from(tmp_path):
    events = pa.table({"mcc": ["742", "5411", "5411", "5411", "7995"] * 200, "y": [0, 0, 0, 0, 1] * 200})
    pq.write_table(events, tmp_path / "t.parquet")
    rules = train(tmp_path / "t.parquet", label="y", tracking=False, bags=2).rules
    for form in (rules, RuleSet.from_json(rules.to_json()), RuleSet.from_text(rules.to_text())):
        assert all(hit == y for hit, y in duckdb_rows(f"SELECT {form.to_sql('duckdb')}, y FROM events", events=events))


def test_sqlite_refuses_numbers_in_text_by_name():
    note = '-- column: {"name": "price", "type": "double", "stored_as_text": true}'
    with pytest.raises(InputError, match="'price' stores a number as text, which cannot be translated to sqlite"):
        RuleSet.from_text(f"price > 5\n{note}").to_sql("sqlite")
