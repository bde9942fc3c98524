"""A table of awkward values, and seeded random rules over it."""

import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa

from riff_spark.columns import Column
from riff_spark.rules.conditions import CategorySet, Comparison, Interval, Item, NullTest, Points
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.subjects import ColumnValue, Elapsed, Hour, Ratio, Weekday

INF, NAN = float("inf"), float("nan")
NUMBERS = [0.0, -0.0, 1.0, -1.0, 1.9, 0.1, 0.1 + 0.2, 2e-6, 2.5, 99.99, 100.0, 220.0, 2.0**24 + 1, 1e22, 1.5e-30]
INTEGERS = [0, 1, -1, 2, 3, 100, 220, 2**24 + 1, 2**53, 2**53 + 1, -(2**62)]
WORDS = [
    "NG",
    "RO",
    "ng",
    "",
    " ",
    "it's",
    "''",
    'a"b',
    "a\\",
    "\\'",
    "a.b",
    "${x}",
    "$1",
    "--",
    "a\nb",
    "é",
    "日本",
    "😀",
]
WORDS += ["%", "NaN", "NULL", "{0}", "\u202e", "x;y"]
# Both sides of daylight-saving changes in New York and Lisbon, a leap day, and times before 1970 and after 2038.
TIMES = [
    datetime(2024, 3, 10, 2, 30),
    datetime(2024, 3, 10, 7, 0),
    datetime(2024, 3, 31, 0, 59, 59, 999_999),
    datetime(2024, 3, 31, 1, 0),
    datetime(2024, 11, 3, 5, 30),
    datetime(2024, 11, 3, 6, 30),
    datetime(2024, 2, 29, 20, 4, 53, 80_758),
    datetime(1969, 12, 31, 23, 59, 59, 500_000),
    datetime(2040, 1, 1),
]
INSTANTS = [time.replace(tzinfo=UTC) for time in TIMES]
CENTS = [Decimal(text) for text in ("0.00", "0.10", "1.90", "99.99", "100.00", "100.01", "-1.00", "220.00")]

# name -> (Column type, Arrow type, values)
_COLUMNS = {
    "amount": ("double", pa.float64(), [*NUMBERS, INF, -INF, NAN]),
    "distance, km": ("double", pa.float64(), [*NUMBERS, INF, NAN]),
    "card.age": ("float", pa.float32(), [*NUMBERS, INF, NAN]),
    "Price": ("decimal", pa.decimal128(18, 2), CENTS),
    "[a]": ("decimal", pa.decimal128(38, 18), [*CENTS, Decimal("0.300000000000000044"), Decimal("2e-6")]),
    "blocked=True": ("decimal", pa.decimal128(38, 0), [Decimal(number) for number in (0, 2, 3, 100, 10**30)]),
    "order": ("integer", pa.int64(), INTEGERS),
    "a`b\"c'd\\": ("integer", pa.int32(), INTEGERS[:8]),
    "Código país": ("string", pa.string(), WORDS),
    "${name}": ("string", pa.string(), WORDS),
    "user": ("boolean", pa.bool_(), [True, False]),
    "date": ("date", pa.date32(), [time.date() for time in TIMES]),
    "timestamp": ("timestamp_ntz", pa.timestamp("us"), TIMES),
    "seen -- at": ("timestamp_ntz", pa.timestamp("us"), [time + timedelta(seconds=100) for time in TIMES] + TIMES),
    "utc": ("timestamp", pa.timestamp("us", "UTC"), INSTANTS),
    "lisbon": ("timestamp", pa.timestamp("us", "UTC"), INSTANTS),
    "delhi": ("timestamp", pa.timestamp("us", "UTC"), INSTANTS),
}
_ZONES = {"utc": "UTC", "lisbon": "Europe/Lisbon", "delhi": "+05:30"}


def _column(name, type_name, arrow_type):
    digits = {"precision": arrow_type.precision, "scale": arrow_type.scale} if type_name == "decimal" else {}
    return Column(name=name, type=type_name, zone=_ZONES.get(name), **digits)


COLUMNS = {name: _column(name, type_name, arrow_type) for name, (type_name, arrow_type, _) in _COLUMNS.items()}


def awkward_table(seed, rows=300):
    rng = random.Random(seed)
    arrays = {
        name: pa.array([None if rng.random() < 0.12 else rng.choice(values) for _ in range(rows)], arrow_type)
        for name, (_, arrow_type, values) in _COLUMNS.items()
    }
    return pa.table({"row_number": range(rows), **arrays})


def random_rules(seed, count):
    """Rules of the kinds that are learned."""
    rng = random.Random(seed)

    def conditions(most):
        return [_points(rng) if rng.random() < 0.06 else _condition(rng) for _ in range(rng.randint(1, most))]

    return RuleSet(
        [Rule(conditions(2), [conditions(3) for _ in range(rng.choice([0, 0, 1, 2]))]) for _ in range(count)], COLUMNS
    )


def _points(rng):
    items = [Item(rng.choice([-2, 1, 1, 2, 3]), _condition(rng)) for _ in range(rng.randint(1, 5))]
    return Points(items, sum(item.points for item in items) // 2)


def _named(*types):
    return [name for name, column in COLUMNS.items() if column.type in types]


def _condition(rng):
    numbers, times = _named("double", "float", "decimal", "integer"), _named("date", "timestamp", "timestamp_ntz")
    missing = rng.random() < 0.4
    kind = rng.choice(["number"] * 4 + ["ratio", "elapsed", "clock", "set", "set", "null", "pair", "pair"])
    if kind == "null":
        subject = rng.choice([ColumnValue(rng.choice(list(COLUMNS))), Ratio(*rng.sample(numbers, 2))])
        return NullTest(subject, rng.random() < 0.5)
    if kind == "pair":
        pair = rng.sample(rng.choice([numbers, times, _named("string")]), 2)
        return Comparison(*pair, rng.choice(["=", "!=", "<", "<=", ">", ">="]), missing)
    if kind == "set":
        name = rng.choice(_named("string", "string", "integer", "boolean"))
        values = [*_COLUMNS[name][2], *(["unseen"] if COLUMNS[name].type == "string" else [])]
        chosen = rng.sample(values, min(rng.choice([1, 2, 5, 12]), len(values) - 1))
        return CategorySet(ColumnValue(name), chosen, rng.random() < 0.5, missing)
    subject, bounds = {
        "number": (ColumnValue(rng.choice(numbers)), NUMBERS + INTEGERS),
        "ratio": (Ratio(*rng.sample(numbers, 2)), NUMBERS),
        "elapsed": (Elapsed(*rng.sample(times, 2)), [0, 100, -100, 1e-6, 3600, 16_200, 86_400]),
        "clock": (rng.choice([Hour, Weekday])(rng.choice(times)), [0, 1, 2, 2.5, 4, 6, 7, 20, 23]),
    }[kind]
    low, high = sorted(rng.sample(bounds, 2))
    low, high = rng.choice([(low, None), (high, None), (None, low), (None, high), (low, high)])
    return Interval(subject, low, high, rng.random() < 0.5, rng.random() < 0.5, missing)


def plain_table(seed, rows=300):
    """No NaN and no extreme value, so that a database can run hand-written text as it stands."""
    rng = random.Random(seed)
    values = {
        "x": [0.0, 0.5, -2.5, 1.25, 2.5, 100.0, 99.5, 3.0],
        "y": [0.0, 1.0, -1.5, 2.0, 8.0],
        "n": [0, 1, -7, 2, 3, 100],
        "s": ["NG", "RO", "ng", "", " a ", "a@corp.com", "50%", "a_b", "axb", "it's", "a\\b", "a\nb", "12"],
        "t": ["NG", "RO", "a"],
        "flag": [True, False],
        "ts": TIMES[:7],
        "created": [time - timedelta(hours=hours) for time in TIMES[:7] for hours in (0, 1, 30)],
        "d": [date(2024, 3, 10), date(2024, 2, 29), date(2024, 3, 31)],
    }
    arrays = {
        name: [None if rng.random() < 0.15 else rng.choice(pool) for _ in range(rows)] for name, pool in values.items()
    }
    return pa.table({"row_number": range(rows), **arrays})


PLAIN_COLUMNS = {
    name: Column(name=name, type=type_name)
    for name, type_name in zip(
        ["x", "y", "n", "s", "t", "flag", "ts", "created", "d"],
        ["double", "double", "integer", "string", "string", "boolean", "timestamp_ntz", "timestamp_ntz", "date"],
        strict=True,
    )
}
# Each <kind> is replaced by one of its forms; the first list holds those that end the recursion.
_GRAMMAR = {
    "number": (
        [
            "x",
            "y",
            "n",
            "X",
            "0",
            "2",
            "-1.5",
            "2.5",
            "1e2",
            "hour(ts)",
            "length(s)",
            "n % 3",
            "EXTRACT(MINUTE FROM ts)",
        ]
        + ["month(d)", "year(ts)", "day(ts)", "isodow(ts)", "(d - DATE '2024-03-01')"],
        ["<number> + <number>", "<number> - <number>", "(<number> - <number>) * <number>", "-(<number>)"]
        + ["(<number>) / nullif(y, 0)", "abs(<number>)", "floor(x)", "ceil(x * y)", "round(x)", "round(x / 4, 1)"]
        + ["coalesce(<number>, <number>)", "greatest(<number>, <number>)", "least(<number>, <number>, 1)", "x % 2"]
        + ["CASE WHEN <test> THEN <number> ELSE <number> END", "CASE t WHEN 'NG' THEN 1 WHEN 'RO' THEN 2.5 END"]
        + ["if(<test>, x, n)", "sqrt(abs(x))", "ln(abs(x) + 1)", "CAST(n AS DOUBLE)", "n::double / 2"],
    ),
    "text": (
        ["s", "t", "'NG'", "'it''s'", "''", "'a'"],
        ["lower(<text>)", "upper(<text>)", "trim(<text>)", "<text> || <text>", "substr(<text>, 2, 2)", "substr(s, 2)"]
        + ["left(<text>, 1)", "right(<text>, 2)", "coalesce(<text>, <text>)", "nullif(<text>, 'NG')"]
        + ["CAST(n AS VARCHAR)", "greatest(s, t)"],
    ),
    "op": (["=", "==", "!=", "<>", "<", "<=", ">", ">="], []),
    "not": (["", "NOT "], []),
    "test": (
        ["flag", "x > 1", "flag = TRUE", "flag IS <not>FALSE", "s IS <not>NULL", "n <not>IN (1, 2, NULL)", "s != t"]
        + [
            "n <not>IN (0, 2.5, 3)",
            "x <not>IN (0, 2.5)",
            "ts <op> '2024-03-10 07:00:00'",
            "d <op> '2024-03-10'",
            "ts <op> d",
        ]
        + ["ts - created <op> INTERVAL '1' HOUR", "ts <op> created + INTERVAL 1 DAY", "CAST(ts AS DATE) = d", "n = '2'"]
        + ["s LIKE 'a!_b' ESCAPE '!'", "s LIKE '%!%' ESCAPE '!'", "s ILIKE 'n_'", "s LIKE 'a\\b'", "x = NULL"]
        + [
            "starts_with(s, 'a_')",
            "contains(s, '%')",
            "flag = 1",
            "ts = NULL",
            "d IN ('2024-02-29', '2024-03-31')",
        ],
        ["<number> <op> <number>"] * 4
        + ["<text> <op> <text>", "<test> AND <test>", "<test> OR <test>", "NOT (<test>)", "NOT (<test> AND <test>)"]
        + ["(<test> OR <test>) AND <test>", "<number> <not>BETWEEN <number> AND <number>", "(<number>) IS <not>NULL"]
        + ["<text> <not>IN ('NG', 'a', '')", "<text> <not>LIKE '%a%b%'", "s <not>LIKE 'a_b'", "n IN (x, y, 1)"]
        + ["(<test>) IS <not>TRUE", "(<number>) IS <not>DISTINCT FROM (<number>)", "(<test>) = (<test>)"],
    ),
}


def random_condition_text(rng, kind="test", depth=3):
    last, deeper = _GRAMMAR[kind]
    text = rng.choice(deeper if deeper and depth and rng.random() < 0.8 else last)
    for name in _GRAMMAR:
        pieces = text.split(f"<{name}>")
        text = pieces[0] + "".join(random_condition_text(rng, name, max(depth - 1, 0)) + piece for piece in pieces[1:])
    return text
