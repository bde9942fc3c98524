import numpy as np
import pyarrow as pa
import pytest

from riff_spark.features.profile import Duties, column_uses
from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings
from tests.support.blocks import labelled, learned

ROWS = 8000
START = np.datetime64("2025-03-01", "us")


def test_ids_and_copies_of_the_time_are_not_used():
    random = np.random.default_rng(0)
    seconds = random.integers(10**7, size=ROWS)
    table = pa.table(
        {
            "at": START + seconds.astype("timedelta64[s]"),
            "day": seconds // 86_400,
            "counter": random.permutation(ROWS) + 500,
            "CustomerID": random.integers(300, size=ROWS),
            "token": [f"t{at}" for at in range(ROWS)],
            "constant": np.ones(ROWS),
            "cents": random.integers(10**9, size=ROWS),
            "paid": random.integers(300, size=ROWS),
            "merchant_id": random.integers(300, size=ROWS),
        }
    )
    uses = column_uses(table, open_table(table, ReadSettings()).columns, Duties(time="at"), ROWS)
    kinds = {name: use.kind for name, use in uses.items() if use.kind != "unused"}
    assert kinds == {"at": "time", "cents": "number", "paid": "number", "merchant_id": "category"}


def test_a_column_that_gives_the_label_away_draws_a_warning():
    random = np.random.default_rng(0)
    is_fraud = random.random(3000) < 0.05
    table = labelled({"refund": is_fraud * random.integers(1, 4, 3000), "x": random.random(3000)}, is_fraud, random)
    leaks = [warning for warning in learned(table).metrics["warnings"] if "gives the label away" in warning]
    assert len(leaks) == 1 and "'refund'" in leaks[0]


@pytest.fixture(scope="module")
def columns():
    random = np.random.default_rng(0)
    states = np.array([f"S{at}" for at in range(30)])
    home, paid = random.choice(states, ROWS), START + random.integers(10**7, size=ROWS).astype("timedelta64[s]")
    return {
        "amount": random.lognormal(4, 1, ROWS).round(2),
        "usual": random.lognormal(4, 1, ROWS).round(2),
        "home": home,
        "ip": np.where(random.random(ROWS) < 0.06, random.choice(states, ROWS), home),
        "paid": paid,
        "signed_up": paid - random.lognormal(13, 2, ROWS).astype("timedelta64[s]"),
    }


@pytest.mark.parametrize(
    ("subject", "is_risky"),
    [
        ("amount / usual", lambda c: c["amount"] / c["usual"] > 10),
        ("home != ip", lambda c: c["home"] != c["ip"]),
        ("seconds_between(signed_up, paid)", lambda c: c["paid"] - c["signed_up"] < np.timedelta64(5, "h")),
        ("hour(paid)", lambda c: c["paid"].astype("datetime64[h]").astype(int) % 24 == 3),
        ("day_of_week(paid)", lambda c: c["paid"].astype("datetime64[D]").astype(int) % 7 == 2),
    ],
)
def test_the_derived_value_that_explains_the_fraud_is_found(columns, subject, is_risky):
    result = learned(labelled(columns, np.where(is_risky(columns), 0.97, 0.003), np.random.default_rng(1)))
    assert subject in result.rules[0].to_text() and len(result.rules[0].conditions) == 1
    assert result.metrics["test"]["recall"] > 0.85


def test_no_derived_value_is_used_where_a_plain_column_does(columns):
    rules = learned(labelled(columns, np.where(columns["amount"] > 300, 0.9, 0.01), np.random.default_rng(1))).rules
    assert rules.column_names == ["amount"]
