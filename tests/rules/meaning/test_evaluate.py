"""Arrow evaluation against a plain reading of each condition, and the hard cases by name."""

import math
import operator
import pickle
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa
import pytest

from riff_spark import InputError, RuleSet
from riff_spark.columns import Column
from riff_spark.rules.conditions import CategorySet, Comparison, NullTest
from riff_spark.rules.meaning.evaluate import fired
from tests.support.random_rules import COLUMNS, awkward_table, random_rules

OPERATORS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
ZONES = {"UTC": UTC, "Europe/Lisbon": ZoneInfo("Europe/Lisbon"), "+05:30": timezone(timedelta(minutes=330))}


def cell(row, name):
    value = float(row[name]) if isinstance(row[name], Decimal) else row[name]
    return None if value != value else value


def wall_clock(row, name):
    value = row[name]
    if type(value) is date:
        return datetime(value.year, value.month, value.day)
    return value.astimezone(ZONES[COLUMNS[name].zone]).replace(tzinfo=None) if value.tzinfo else value


def two_times(row, names):
    instants = all(COLUMNS[name].type == "timestamp" for name in names)
    return [row[name] if instants else wall_clock(row, name) for name in names]


def value_of(subject, row):
    values = [cell(row, name) for name in subject.columns]
    if None in values or subject.kind == "column":
        return None if None in values else values[0]
    if subject.kind == "ratio":
        ratio = float(values[0]) / float(values[1]) if values[1] else math.nan
        return None if math.isnan(ratio) else ratio
    if subject.kind == "elapsed":
        start, end = two_times(row, subject.columns)
        return (end - start).total_seconds()
    time = wall_clock(row, subject.column)
    return time.hour if subject.kind == "hour" else time.isoweekday()


def compare(left, symbol, right):
    as_doubles = isinstance(left, float) or isinstance(right, float)
    return OPERATORS[symbol](float(left), float(right)) if as_doubles else OPERATORS[symbol](left, right)


def holds(condition, row):
    if condition.kind == "points":
        return sum(item.points * holds(item.condition, row) for item in condition.items) >= condition.threshold
    if isinstance(condition, Comparison):
        left, right = cell(row, condition.left), cell(row, condition.right)
        if left is None or right is None:
            return condition.missing
        left, right = two_times(row, condition.columns) if isinstance(left, date) else (left, right)
        return compare(left, condition.operator, right)
    value = value_of(condition.subject, row)
    if isinstance(condition, NullTest):
        return (value is None) == condition.is_null
    if value is None:
        return condition.missing
    if isinstance(condition, CategorySet):
        return (value in condition.values) != condition.negated
    above = condition.low is None or compare(value, ">=" if condition.low_inclusive else ">", condition.low)
    return above and (
        condition.high is None or compare(value, "<=" if condition.high_inclusive else "<", condition.high)
    )


def test_rules_fire_as_their_conditions_say():
    rules, table = random_rules(seed=21, count=300), awkward_table(21, rows=150)
    rows = table.to_pylist()
    for rule, found in zip(rules, fired(pickle.loads(pickle.dumps(rules)), table), strict=True):
        expected = [
            all(holds(condition, row) for condition in rule.conditions)
            and not any(all(holds(condition, row) for condition in group) for group in rule.exclusions)
            for row in rows
        ]
        assert found.tolist() == expected, rule.to_text()


def test_a_row_gets_the_same_answer_in_any_batch():
    rules, table = random_rules(seed=22, count=40), awkward_table(22, rows=12)
    together = fired(rules, table)
    for row in range(len(table)):
        assert fired(rules, table.slice(row, 1).to_batches()[0])[:, 0].tolist() == together[:, row].tolist()
    assert fired(rules, table.slice(0, 0)).shape == (40, 0)


@pytest.mark.parametrize(
    ("type_name", "values", "text", "expected"),
    [
        ("double", pa.array([1e-6, 2e-6, 2.0000001e-6]), "x > 2e-06", [0, 0, 1]),
        ("float", pa.array([1.9, 1.9000001, 1.8], pa.float32()), "x >= 1.9", [0, 1, 0]),  # float32's 1.9 is just under
        ("double", pa.array([math.nan, None, math.inf]), "x IS NULL", [1, 1, 0]),
        ("double", pa.array([math.nan, None, 1.0]), "NOT (x > 5)", [0, 0, 1]),
        ("double", pa.array([math.nan, None, 1.0]), "x NOT IN (5, 6)", [0, 0, 1]),
        ("decimal", pa.array([Decimal("99.99"), Decimal("100.00")], pa.decimal128(18, 2)), "x >= 100", [0, 1]),
        ("integer", pa.array([2**53, 2**53 + 1]), "x = 9007199254740993", [0, 1]),
        ("integer", pa.array([2**53, 2**53 + 1]), "x % 10 = 3", [0, 1]),
        ("string", pa.array(["NG", "unseen", None]), "x NOT IN ('NG', 'RO')", [0, 1, 0]),
        ("boolean", pa.array([True, False, None]), "x = 'yes'", [1, 0, 0]),
        ("integer", pa.array([0, 2, None]), "1 / x > 0 OR 1 / x IS NULL AND x = 0", [1, 1, 0]),
    ],
)
def test_hard_values_in_text_json_and_sql(type_name, values, text, expected):
    table = pa.table({"x": values})
    rules = RuleSet.from_text(text).bind({"x": Column(name="x", type=type_name)})
    for form in (rules, RuleSet.from_text(rules.to_text()), RuleSet.from_json(rules.to_json())):
        assert fired(form, table)[0].tolist() == expected
    assert [bool(row[0]) for row in duckdb.from_arrow(table).select(rules.to_sql("duckdb")).fetchall()] == expected


def test_a_time_constant_is_read_in_the_zone_of_its_column():
    table = pa.table({"t": [datetime(2025, 7, 1, hour, tzinfo=UTC) for hour in (10, 11)]})
    column = Column(name="t", type="timestamp", zone="Europe/Lisbon")
    rules = RuleSet.from_text("t >= '2025-07-01 12:00'\nt >= '2025-07-01 12:00+02:00'").bind({"t": column})
    assert fired(rules, table).tolist() == [[False, True], [True, True]]


def test_binding_names_a_column_that_is_absent_or_of_another_kind():
    number, text = Column(name="mcc", type="integer"), Column(name="mcc", type="string")
    rules = RuleSet.from_text("MCC = 5411").bind({"mcc": number, "other": number})
    assert (rules.column_names, rules.columns) == (["mcc"], (number,))
    assert rules.bind({"mcc": Column(name="mcc", type="double")}).columns[0].type == "double"
    with pytest.raises(InputError, match="'mcc' has changed kind"):
        rules.bind({"mcc": text})
    with pytest.raises(InputError, match="no column 'mcc'"):
        rules.bind({"other": number})
