"""A written rule does what its author meant, or says why not."""

import operator
import random
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from riff_spark import RuleSet

TABLE = pa.table(
    {
        "t": [datetime(2025, 3, 3), datetime(2025, 3, 9, 12), datetime(2025, 3, 10)],
        "d": [date(2025, 3, 3)] * 3,
        "x": [0.1, 0.2, 0.3],
        "y": [0.2, 0.2, 0.2],
        "small": pa.array([0.1, 0.5, 1], pa.float32()),
        "n": [1, 2, 3],
        "net": [Decimal("0.10")] * 3,
        "s": ["a", "b", "c"],
    }
)


def alerts(text, table=TABLE):
    return RuleSet.from_text(text).apply(table)["riff_alert"].to_pylist()


@pytest.mark.parametrize("digits", [(18, 2), (20, 4), (38, 10), (38, 18)])
@pytest.mark.parametrize(
    ("sign", "exact"), [("+", operator.add), ("-", operator.sub), ("* 3 -", lambda a, b: a * 3 - b)]
)
def test_decimals_that_add_up_never_alert_and_a_cent_always_does(digits, sign, exact, caplog):
    rng = random.Random(0)
    net, fee = ([Decimal(rng.randrange(10 ** rng.randint(2, 10))) / 100 for _ in range(2000)] for _ in "ab")
    wrong = [row % 7 == 0 for row in range(2000)]
    total = [exact(a, b) + Decimal("0.01") * off for a, b, off in zip(net, fee, wrong, strict=True)]
    kind = pa.decimal128(*digits)
    table = pa.table({"net": pa.array(net, kind), "fee": pa.array(fee, kind), "total": pa.array(total, kind)})
    assert alerts(f"net {sign} fee != total", table) == wrong
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("net * 3 = 0.3", "0.10"),
        ("net % 0.05 = 0", "1.15"),
        ("floor(net * 100) = 115", "1.15"),
        ("round(net, 2) = 1.01", "1.005"),
        ("net / 100 = 0.0115", "1.15"),
        ("coalesce(net, 0) + 0.2 <= 0.3", "0.10"),
        ("net + net > 0", "0.000000000000000001"),
        ("net + 0 = net", "0.123456789012"),
    ],
)
def test_arithmetic_on_decimals_is_exact(text, value):
    assert alerts(text, pa.table({"net": [Decimal(value)]})) == [True]


def test_between_days_gives_the_answer_of_sql(caplog):
    assert alerts("t BETWEEN '2025-03-03' AND '2025-03-09'") == [True, False, False]
    assert len(caplog.records) == 1 and "'2025-03-09' is the midnight" in caplog.text and "date(t)" in caplog.text


def test_the_hour_is_that_of_the_given_zone_or_the_user_is_told(caplog):
    table = pa.table({"t": [datetime(2025, 1, 6, 3, 30, tzinfo=ZoneInfo("America/New_York"))]})
    assert alerts("hour(t) = 3", table) == [False]
    assert "UTC" in caplog.text and "--zone America/New_York" in caplog.text
    assert RuleSet.from_text("hour(t) = 3").apply(table, zone="America/New_York")["riff_alert"].to_pylist() == [True]


@pytest.mark.parametrize("city", ["İzmir", "ΟΔΟΣ", "Straße", "École"])
def test_ilike_finds_its_own_pattern(city):
    assert alerts(f"city ILIKE '{city}'", pa.table({"city": [city, "Ankara"]})) == [True, False]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("x + y != 0.3", "rounding"),
        ("abs(x - y) = 0.1", "rounding"),
        ("n * 0.1 IN (0.3, 0.6)", "rounding"),
        ("x % 0.05 = 0", "rounding"),
        ("net + x = y", "rounding"),
        ("small = 0.1", "float32"),
        ("t = '2025-03-09'", "midnight"),
        ("DATE '2025-03-09' < t", "midnight"),
        ("day_of_week(t) IN (0, 6)", "day_of_week runs from 1 for Monday to 7 for Sunday"),
        ("day_of_week(t) BETWEEN 0 AND 4", "7 for Sunday"),
        ("hour(t) = 24", "from 0 to 23"),
        ("hour(t) > 2200", "never > 2200"),
        ("month(t) = 0", "from 1 to 12"),
        ("year(t) >= 25", "write 2025"),
        ("hour(t) BETWEEN 22 AND 5", "join the two tests with OR"),
        ("x BETWEEN 10 AND 1", "lower bound first"),
        ("d BETWEEN '2025-03-09' AND '2025-03-03'", "lower bound first"),
        ("s = 'a' AND s = 'b'", "IN ('a', 'b')"),
        ("s != 'a' OR s != 'b'", "NOT IN ('a', 'b')"),
        ("x = NULL", "IS NULL"),
        ("n NOT IN (1, NULL)", "never true"),
        ("n > 2025-03-01", "date in quotes"),
        ("n > 1/3/2025", "date in quotes"),
        ("n IN (1,000)", "1,000 is two numbers"),
        ("n IN (1,500, 2,500)", "1,500 is two numbers"),
        ("x > 10.000", "For 10000"),
        ("s LIKE '*@mail.com'", "written %"),
    ],
)
def test_a_slip_is_named_with_its_line(text, told, caplog):
    alerts(f"n > 5\n{text}")
    assert told in caplog.text and "line 2" in caplog.text


def test_sound_rules_draw_no_warning(caplog):
    sound = """x % 100 = 0 | n * 2 = 4 | net + net = 0.2 | x + y > 0.3 | floor(x * 100) = 10 | small = 0.5
    t >= '2025-03-03' AND t < '2025-03-10' | d <= '2025-03-09' | date(t) = '2025-03-09' | t <= '2025-03-09 23:59'
    hour(t) >= 0 AND hour(t) < 24 | day_of_week(t) IN (6, 7) | day_of_week(t) < 8 | n IN (1,200,300) | x > 0.125
    n BETWEEN 2 AND 2 | s = 'a' OR s = 'b' | s LIKE 'PAYPAL *%' | n > 100 - 3 - 1 | t - d = INTERVAL 1 DAY"""
    alerts("\n".join(line.strip() for line in sound.replace("|", "\n").splitlines()))
    assert not caplog.text


def test_an_export_names_slips_too_and_not_without_end(caplog):
    RuleSet.from_text("\n".join(f"n = {n} AND x = NULL" for n in range(30))).to_sql()
    assert sum("IS NULL" in record.message for record in caplog.records) == 20 and "10 more" in caplog.text
