"""Payments in the proportions of Chen Zamir's "Write a high-performing fraud rule with me" (Sardine)."""

import numpy as np
import pyarrow as pa

ROWS = 476_000
LABEL = "is_fraud"
ANOMALY = "ip_state != address_state"
EXPLANATIONS = (
    "connection IN ('gov', 'edu', 'corp')",
    "proxy = 'low' AND connection = 'isp' AND email_verified",
    "phone_verified",
    "email_domain = 'business'",
)
PLANTED_RULE = " AND ".join([ANOMALY, *(f"NOT ({explanation})" for explanation in EXPLANATIONS)])

# Frauds and legitimate rows that each explanation removes from the mismatches in turn, then those that remain.
_MISMATCHES = np.array([[0, 11], [0, 1065], [4, 1413], [70, 1023], [296, 473]])
_OTHER_FRAUDS = 1110
_STATES = np.array([first + second for first in "ACIMN" for second in "ADEHKLOTVY"])


def planted_payments(rows: int = ROWS, seed: int = 0) -> pa.Table:
    """Other sizes keep the proportions. The decoys are a second state, a weak lure, a narrow one, and noise."""
    random = np.random.default_rng(seed)
    counts = np.rint(np.append(_MISMATCHES, _OTHER_FRAUDS) * rows / ROWS).astype(int)
    cell = random.permutation(np.repeat(np.arange(len(counts) + 1), [*counts, rows - counts.sum()]))
    is_fraud, group = (cell % 2 == 0), cell // 2
    mismatch = group < len(_MISMATCHES)
    signals = _signals(random, rows, is_fraud & ~mismatch)
    # A mismatch is drawn again until its group's explanation is the first that applies to it.
    while len(wrong := np.flatnonzero(mismatch & (_first_explanation(signals) != group))):
        for name, values in _signals(random, len(wrong), np.zeros(len(wrong), bool)).items():
            signals[name][wrong] = values
    home = random.choice(len(_STATES), rows, p=(shares := 1 / np.arange(3, 3 + len(_STATES))) / shares.sum())

    def state(differs: np.ndarray) -> np.ndarray:
        return _STATES[(home + differs * random.integers(1, len(_STATES), rows)) % len(_STATES)]

    return pa.table(
        {
            "paid_at": np.datetime64("2025-01-01", "us") + random.integers(0, 19 * 86_400, rows) * 1_000_000,
            "amount": random.lognormal(4.9, 1.0, rows).round(2),
            "address_state": _STATES[home],
            "ip_state": state(mismatch),
            **signals,
            "shipping_state": state(random.random(rows) < 0.06),
            "new_device": random.random(rows) < np.where(is_fraud & ~mismatch, 0.45, 0.1),
            "card_tries": 1 + random.poisson(0.2, rows) + 6 * (random.random(rows) < np.where(cell == 10, 0.04, 1e-4)),
            "account_days": pa.array(random.integers(0, 3000, rows), mask=random.random(rows) < 0.1),
            "browser": random.choice(["chrome", "safari", "firefox", "edge", "other"], rows),
            "merchant_category": random.choice([f"m{number:02}" for number in range(30)], rows),
            **{f"score_{number}": random.standard_normal(rows).round(3) for number in range(6)},
            LABEL: is_fraud.astype(np.int8),
        }
    )


def _signals(random: np.random.Generator, rows: int, other_fraud: np.ndarray) -> dict[str, np.ndarray]:
    """A verified phone is rarer in every kind of fraud; the other signals say nothing outside the mismatches."""
    connections = ["isp", "mobile", "hybrid", "gov", "edu", "corp"]
    return {
        "connection": random.choice(connections, rows, p=[0.55, 0.3, 0.138, 0.004, 0.004, 0.004]),
        "proxy": random.choice(["low", "medium", "high"], rows, p=[0.7, 0.2, 0.1]),
        "email_verified": random.random(rows) < 0.7,
        "phone_verified": random.random(rows) < np.where(other_fraud, 0.15, 0.48),
        "email_domain": random.choice(["free", "business"], rows, p=[0.7, 0.3]),
    }


def _first_explanation(signals: dict[str, np.ndarray]) -> np.ndarray:
    applies = [
        np.isin(signals["connection"], ["gov", "edu", "corp"]),
        (signals["proxy"] == "low") & (signals["connection"] == "isp") & signals["email_verified"],
        signals["phone_verified"],
        signals["email_domain"] == "business",
    ]
    return np.select(applies, range(len(applies)), len(applies))
