"""Generated card payments with known fraud patterns."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet

LABEL, TIME, AMOUNT, CARD = "is_fraud", "paid_at", "amount", "card_id"


@dataclass(frozen=True)
class Pattern:
    name: str
    condition: str
    fraud_rate: float


PATTERNS = (
    Pattern("card testing", "payments_last_hour > 4 AND amount < 10 AND channel = 'web'", 0.85),
    Pattern("account takeover", "amount / card_average > 6 AND device_age_days < 3", 0.8),
    Pattern("stolen card abroad", "ip_country != card_country AND merchant_category IN ('crypto', 'gift cards')", 0.75),
    Pattern("new account spree", "account_age_days < 14 AND amount > 300", 0.7),
    Pattern("night cash-out", "HOUR(paid_at) < 4 AND channel = 'atm' AND amount > 200", 0.8),
)
# Raw events lack these two columns, and the same patterns then test the card's history.
_FROM_HISTORY = {
    "payments_last_hour": f"count(BY {CARD} LAST 1 HOUR)",
    "card_average": f"avg(amount BY {CARD} LAST 14 DAYS)",
}
_BURST_PAYMENTS, _PAYMENTS_A_CARD = 12, 60
_BACKGROUND_RATE = 0.0015  # fraud that no rule can tell from the rest
_COUNTRIES = {"US": 40, "GB": 14, "DE": 12, "FR": 10, "ES": 7, "BR": 6, "IN": 5, "NL": 3, "PT": 2, "NA": 1}
_CATEGORIES = {
    "groceries": 26, "restaurants": 18, "fuel": 11, "clothing": 10, "streaming": 9, "pharmacy": 7,
    "travel": 6, "electronics": 6, "gaming": 3, "gift cards": 2.5, "crypto": 1.5,
}  # fmt: skip
_CHANNELS = {"store": 46, "web": 30, "app": 16, "atm": 8}
_HOURS = (3, 2, 2, 2, 2, 2, 3, 5, 7, 8, 8, 9, 11, 10, 9, 9, 10, 12, 12, 11, 9, 7, 5, 4)
_CARDS = 50_000
_DAYS = 90
_FIRST_DAY = np.datetime64("2025-01-01", "us")


def demo_payments(rows: int, start: int = 0) -> pa.Table:
    """Generated card payments of the first 90 days of 2025, with five planted fraud patterns, as an Arrow table.

    The same arguments give the same rows. Payments are numbered from `start`; another start gives other payments.

    >>> demo_payments(1_000).select(["paid_at", "card_id", "amount", "is_fraud"]).shape
    (1000, 4)
    """
    return payments(start, rows)


def demo_events(rows: int, start: int = 0) -> pa.Table:
    """`demo_payments` as raw events: no column tells of a card's past, and two of the patterns depend on it.

    >>> result = train(demo_events(60_000), "is_fraud", time="paid_at", amount="amount", history="auto", bags=4)
    >>> "BY card_id LAST" in result.rules.to_text()
    True
    """
    return payments(start, rows, raw=True)


def payments(start: int, rows: int, raw: bool = False) -> pa.Table:
    """The payments numbered from `start`, the same on every call. If `raw`, no card is in those of another call."""
    cards, random = np.random.default_rng(0), np.random.default_rng([1, start])
    averages, countries = cards.lognormal(3.6, 0.7, _CARDS).round(2), _draw(cards, _COUNTRIES, _CARDS)
    card = random.integers(_CARDS, size=rows)
    hours = random.integers(_DAYS, size=rows) * 24 + random.choice(24, rows, p=np.divide(_HOURS, sum(_HOURS)))
    channel, is_burst = _draw(random, _CHANNELS, rows), random.random(rows) < 0.012
    if raw:
        card %= min(rows // _PAYMENTS_A_CARD + 1, _CARDS)
        bursts = np.flatnonzero(is_burst)
        firsts = bursts[np.arange(len(bursts)) // _BURST_PAYMENTS * _BURST_PAYMENTS]
        card[bursts], hours[bursts] = card[firsts], hours[firsts]
    scale = np.where(channel == "atm", 2.5, np.where(is_burst, 0.2, 0.8))
    table = pa.table(
        {
            "payment_id": start + np.arange(rows),
            TIME: _FIRST_DAY + (hours * 3600 + random.integers(3600, size=rows)).astype("timedelta64[s]"),
            CARD: card + start * raw,
            AMOUNT: (averages[card] * scale * random.lognormal(0, 0.95, rows)).round(2).clip(0.01),
            "card_average": averages[card],
            "merchant_category": _draw(random, _CATEGORIES, rows),
            "channel": channel,
            "card_country": countries[card],
            "ip_country": np.where(random.random(rows) < 0.06, _draw(random, _COUNTRIES, rows), countries[card]),
            "account_age_days": random.exponential(450, rows).astype(np.int32),
            "device_age_days": pa.array(random.lognormal(4, 1.8, rows).astype(np.int32), mask=channel == "atm"),
            "payments_last_hour": random.poisson(np.where(is_burst, 6, 0.4)).astype(np.int32),
            "email_verified": random.random(rows) < 0.85,
            "distance_from_home_km": pa.array(random.lognormal(2, 1.4, rows).round(1), mask=random.random(rows) < 0.1),
        }
    )
    table = table.drop_columns(list(_FROM_HISTORY)) if raw else table
    rates = np.array([[pattern.fraud_rate] for pattern in PATTERNS]) * pattern_hits(table)
    return table.append_column(LABEL, pa.array(random.random(rows) < rates.max(axis=0, initial=_BACKGROUND_RATE)))


def patterns_of(table: pa.Table) -> list[Pattern]:
    """In terms of the table's columns."""
    patterns = list(PATTERNS)
    for name, value in _FROM_HISTORY.items():
        if name not in table.column_names:
            patterns = [replace(each, condition=each.condition.replace(name, value)) for each in patterns]
    return patterns


def pattern_hits(table: pa.Table) -> NDArray[np.bool_]:
    """[pattern, row]"""
    rules = RuleSet.from_text("\n".join(pattern.condition for pattern in patterns_of(table)))
    return fired(rules, rules.with_history(table, time=TIME, engine="local") if rules.history else table)


def _draw(random: np.random.Generator, weights: dict[str, float] | dict[str, int], size: int) -> np.ndarray:
    return random.choice(list(weights), size, p=np.divide(list(weights.values()), sum(weights.values())))
