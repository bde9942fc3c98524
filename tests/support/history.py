"""Random events with ties and gaps, and history values by a self-join in exact arithmetic."""

import math
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa

from riff_spark import RuleSet

START = datetime(2025, 3, 29, 12, tzinfo=UTC)  # the clocks in Berlin change the next night
HOUR = 3600


def _is_number(value):
    return value is not None and math.isfinite(value)


def _exact(rows):
    millionths = (Decimal(row["amount"]).quantize(Decimal("1e-6"), ROUND_HALF_UP) for row in _priced(rows))
    return sum(map(Fraction, millionths), Fraction())


def _priced(rows):
    return [row for row in rows if _is_number(row["amount"])]


def _small(rows):
    return [row for row in rows if row["amount"] is not None and row["amount"] < 1]


def _since(rows, now):
    return min(((now - row["at"]).total_seconds() for row in rows), default=None)


def _known(rows, now):
    return sum(bool(row["fraud"]) and row["reported"] is not None and row["reported"] < now for row in rows)


def _extreme(choose):
    return lambda rows, now: choose((row["amount"] for row in _priced(rows)), default=None)


# text -> keys, seconds, and the value of the rows in the window
VALUES = {
    "count(BY card LAST 1 HOUR)": (["card"], HOUR, lambda rows, now: len(rows)),
    "count(BY card, shop LAST 1 DAY)": (["card", "shop"], 24 * HOUR, lambda rows, now: len(rows)),
    "count(BY card LAST 1 DAY WHERE amount < 1)": (["card"], 24 * HOUR, lambda rows, now: len(_small(rows))),
    "sum(amount BY card LAST 6 HOURS)": (["card"], 6 * HOUR, lambda rows, now: float(_exact(rows))),
    "avg(amount BY shop LAST 2 HOURS)": (
        ["shop"],
        2 * HOUR,
        lambda rows, now: float(_exact(rows) / len(_priced(rows))) if _priced(rows) else None,
    ),
    "min(amount BY card LAST 3 HOURS)": (["card"], 3 * HOUR, _extreme(min)),
    "max(amount BY shop LAST 90 MINUTES)": (["shop"], 5400, _extreme(max)),
    "max(amount BY card LAST 1 DAY WHERE amount < 1)": (
        ["card"],
        24 * HOUR,
        lambda rows, now: _extreme(max)(_small(rows), now),
    ),
    "count(DISTINCT card BY shop LAST 4 HOURS)": (
        ["shop"],
        4 * HOUR,
        lambda rows, now: len({row["card"] for row in rows} - {None}),
    ),
    "seconds_since_last(BY card LAST 2 HOURS)": (["card"], 2 * HOUR, _since),
    "seconds_since_last(BY shop LAST 1 DAY WHERE amount < 1)": (
        ["shop"],
        24 * HOUR,
        lambda rows, now: _since(_small(rows), now),
    ),
    "frauds(BY shop LAST 12 HOURS)": (["shop"], 12 * HOUR, _known),
    "frauds(BY card LAST 1 DAY WHERE amount < 1)": (["card"], 24 * HOUR, lambda rows, now: _known(_small(rows), now)),
}
RULES = RuleSet.from_text("\n".join(f"{text} > 1" for text in VALUES))
FLAGS = {"time": "at", "label": "fraud", "reported_at": "reported"}


def random_events(seed, count=150):
    """Times fall on half hours, so that ties and the windows' edges are common. One card has half of the rows."""
    random = np.random.default_rng(seed)

    def gappy(values):
        return [None if random.random() < 0.08 else value for value in values]

    times = [START + timedelta(minutes=30 * int(step)) for step in random.integers(0, 100, count)]
    amounts = [0.1, 0.2, 0.3, 0.0, -4.5, 19.99, 1234.567891, 0.1234564, math.nan, math.inf]
    delays = random.integers(-2, 12, count)
    instant = pa.timestamp("us", "Europe/Berlin")
    return pa.table(
        {
            "id": random.permutation(count),
            "at": pa.array(gappy(times), instant),
            "card": pa.array(gappy(np.maximum(random.integers(-5, 6, count), 0).tolist()), pa.int64()),
            "shop": pa.array(gappy(random.choice(["a", "b", "A", "é"], count).tolist()), pa.string()),
            "amount": pa.array(gappy(random.choice(amounts, count).tolist()), pa.float64()),
            "fraud": pa.array(gappy((random.random(count) < 0.3).tolist()), pa.bool_()),
            "reported": pa.array(
                gappy(time + timedelta(minutes=30 * int(delay)) for time, delay in zip(times, delays, strict=True)),
                instant,
            ),
        }
    )


def by_self_join(events):
    """For each event's id, the values in the order of VALUES."""
    utc = pa.timestamp("us", "UTC")  # Python subtracts times of one zone on the wall clock
    rows = events.cast(pa.schema((f.name, utc if pa.types.is_timestamp(f.type) else f.type) for f in events.schema))
    rows = rows.to_pylist()

    def value(event, keys, seconds, of_rows):
        if any(event[name] is None for name in (*keys, "at")):
            return None
        alike = (row for row in rows if row["at"] is not None and all(row[key] == event[key] for key in keys))
        return of_rows([row for row in alike if 0 < (event["at"] - row["at"]).total_seconds() <= seconds], event["at"])

    return {event["id"]: [value(event, *how) for how in VALUES.values()] for event in rows}


def by_id(table, rules=RULES):
    """The same form, from a table that `with_history` returned."""
    return {row["id"]: [row[value.name] for value in rules.history] for row in table.to_pylist()}
