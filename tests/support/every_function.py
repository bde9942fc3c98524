"""Each operator and function of the rule language, over the values on which databases are known to differ."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa

from riff_spark.columns import Column
from riff_spark.rules.ruleset import RuleSet

TEXTS = ["TEST-1", "test-2", "test", "test ", " test", "tést", "\ttest", "", "a", "ab", "A", "a%b", "a_b", "a*b", "a?"]
TEXTS += [
    "[a]",
    "a!b",
    "a\\b",
    "İzmir",
    "izmir",
    "ÉCOLE",
    "école",
    "straße",
    "ΟΔΟΣ",
    "οδος",
    "😀",
    "😁x",
    "0",
    "00",
    "1e0",
]
NUMBERS = [100.5, 100.0, 200.0, 19.99, 0.3, 1.0, 0.1, -7.5, 2.5, 0.5, -0.5, 0.49999999999999994, 0.0, 7.0, 1.005, 2.0]
TIMES = [datetime(2025, 3, 9, 23, 59, 59, 999_999), datetime(2025, 3, 10), datetime(2024, 12, 31, 3, 30, 0, 250)]
TIMES += [datetime(2025, 3, 9, 6, 45), datetime(2025, 3, 9, 7, 45)]
CENTS = [Decimal(text) for text in ("0.10", "0.20", "0.30", "0.00", "-0.10", "1.15", "100.50", "1.05", "-2.50")]
_COLUMNS = {
    **dict.fromkeys("xy", ("double", pa.float64(), NUMBERS)),
    **dict.fromkeys("nm", ("integer", pa.int64(), [0, 1, 2, 7, -7, 100, -3])),
    **dict.fromkeys("st", ("string", pa.string(), TEXTS)),
    **dict.fromkeys(("net", "fee", "total"), ("decimal", pa.decimal128(18, 2), CENTS)),
    **dict.fromkeys(("wide", "wider"), ("decimal", pa.decimal128(38, 18), CENTS)),
    **dict.fromkeys(
        ("ts", "ts2"), ("timestamp_ntz", pa.timestamp("us"), [*TIMES, datetime(1969, 12, 31, 23, 0, 0, 5)])
    ),
    **dict.fromkeys(("utc", "delhi"), ("timestamp", pa.timestamp("us", "UTC"), [t.replace(tzinfo=UTC) for t in TIMES])),
    "d": ("date", pa.date32(), [date(2025, 3, 9), date(2025, 3, 10), date(1969, 12, 31)]),
    "flag": ("boolean", pa.bool_(), [True, False]),
}
_RULES = r"""
x % 100 = 0 | x % 1 = 0 | x % 0.1 < 0.05 | x % y > 0.09 | x % n < 0 | n % m = -1 | n % 0 IS NULL | mod(n, 2.5) = 2
x / y > 3 | n / m = 3.5 | 7 / n = 3.5 | x / 2 = 3.5 | try_divide(x, n) IS NULL | x + y = 0.4 | x - n < 0 | -x * y > 0
round(x) = 3 | round(x) = 0 | round(x) = -1 | round(x, 2) = 1 | round(x, -1) = 20 | floor(x) = -8 | ceil(x) = 0
floor(x) / ceil(y) = 3.5 | abs(n) / 2 = 3.5 | sqrt(x) IS NULL | sqrt(x) > 1 | ln(x) IS NULL | ln(n) > 0.5
greatest(x, n, 1) = 1 | least(x, y) < 1 | greatest(n, m) / 2 = 3.5 | coalesce(x, n) / 2 = 3.5 | nullif(n, m) IS NULL
CAST(n AS DOUBLE) / 2 = 3.5 | CAST(n AS STRING) = '-7' | CAST(n AS STRING) < '2' | CAST(n AS STRING) = s
flag + flag = 2 | NOT flag | flag IS NOT TRUE | flag = (x > 1) | if(flag, x, n) > 1 | n BETWEEN m AND x
x IS DISTINCT FROM y | n IS NOT DISTINCT FROM m | NOT (s IS DISTINCT FROM t) = flag
n NOT IN (1, NULL) OR n IN (7, 2.5) | s = 'test' | s != 'a' | s = t | s < t | s >= 'a' | s IN ('a', 'test', '0', '😀')
s NOT IN ('', 'é') | s = 'a\b' | s IS DISTINCT FROM 'test' | nullif(s, 'test') IS NULL | greatest(s, t) = s
least(s, 'a') = 'a' | coalesce(s, t) = 'a' | CASE s WHEN 'a' THEN 1 WHEN 'test' THEN 2 END > 0 | if(flag, s, 'A') = 'a'
s || t = 'aa' | s || 'b' = t | (s || t) IS NULL | starts_with(s, 'TEST') | ends_with(s, 'b') | contains(s, '%')
contains(s, '*') | contains(s, '?') | contains(s, '[a') | s LIKE 'a_b' | s LIKE 'a\_b' | s LIKE '_' | s NOT LIKE 't_st'
contains(s, '\') | s LIKE 'a!%\%%' OR s LIKE 'a!b' | s LIKE 'test' | s ILIKE 'test%' | s ILIKE 'İzmir' | s ILIKE 'École'
s ILIKE 'ΟΔΟΣ' | s ILIKE '_zmir' | lower(s) = 'école' | upper(s) = 'ÉCOLE' | upper(s) = 'STRASSE' OR flag
length(upper(s)) = 6 | length(lower(s)) = 5 | lower(trim(s)) = 'test' | lower(s) IN ('οδοσ', 'École') | length(s) = 4
length(s) = 1 | trim(s) = 'test' | left(s, 2) = 'té' | right(s, 4) = s | right(s, 1) = 'x' | substr(s, 2) = ''
substr(s, 2, 1) = 'x' | substr(s, 9, 2) = '' | ts > '2025-03-09 23:59:59' | ts >= '2025-03-10'
ts = '2024-12-31 03:30:00.00025' | ts < ts2 | ts <= d | d = '2025-03-09' | d IN ('2025-03-10', '1969-12-31')
date(ts) = d | year(ts) = 1969 | month(d) = 3 | day(ts) = 9 | hour(ts) = 23 | minute(ts) = 59 | day_of_week(ts) = 7
day_of_week(d) = 3 | datediff(ts, ts2) = 1 | d - DATE '2025-03-01' = 8 | seconds_between(ts, ts2) = 0.000001
ts2 - ts >= INTERVAL 1 HOUR | ts + INTERVAL 1 HOUR = ts2 | ts - INTERVAL 1 DAY < d | coalesce(ts, ts2) > d
greatest(ts, ts2) = ts | ts IS NULL | hour(utc) = 23 | hour(delhi) = 5 | date(delhi) = d | utc >= '2025-03-09 07:00'
delhi < '2025-03-09 13:00' | utc = delhi | utc > ts | seconds_between(utc, delhi) = 3600 | net + fee != total
net - fee = total | net * 3 = total | net * n = total | net * fee > 0.03 | -net + 0.3 = fee
net + coalesce(fee, 0) = total | abs(net - total) > 0.2 | net % 0.05 = 0 | net % fee = 0 | net % 100 = 0.5
net / fee = 3 | round(net, 1) = 1.2 | round(net * 0.1, 2) + fee = 0.22 | floor(net * 100) = 115 | ceil(net) = -2
net + x > 0.4 | greatest(net, fee) + 0.1 = total | if(flag, net, 0.1) + fee = 0.3 | nullif(net, fee) + 0.1 = total
net + fee IN (0.3, 2.2) | wide + wider != total | wide - net = wider
wide + wider + wide = 0.4 | wide * 3 = wider | wide % 0.05 = 0 | net + fee > n
"""


def every_function(seed=0, count=None):
    """The rules and their table."""
    rng = random.Random(seed)
    arrays, columns = {"row_number": range(400)}, {}
    for name, (type_name, arrow_type, values) in _COLUMNS.items():
        arrays[name] = pa.array([None if rng.random() < 0.08 else rng.choice(values) for _ in range(400)], arrow_type)
        digits = {"precision": arrow_type.precision, "scale": arrow_type.scale} if type_name == "decimal" else {}
        columns[name] = Column(name=name, type=type_name, zone={"utc": "UTC", "delhi": "+05:30"}.get(name), **digits)
    return RuleSet.from_text(_RULES.replace(" | ", "\n")).bind(columns), pa.table(arrays)
