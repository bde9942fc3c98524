"""A small labelled table of payments, and hand-written rules for it."""

from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

RULES = {
    "large": "amount > 400",
    "mismatch": "ip_state != address_state AND NOT (verified AND age >= 30)",
    "night abroad": "country IN ('NG', 'RO') AND hour(ts) < 6 AND amount >= 50",
    "huge": "amount > 900",
}
RULES_TEXT = "".join(f"{name}: {condition}\n" for name, condition in RULES.items())


def payments(rows=6000, seed=0):
    """Ten weeks of payments. Every column but the time has missing values, the label included."""
    rng = np.random.default_rng(seed)
    fraud = rng.random(rows) < 0.06

    def holed(values, share=0.03):
        return pa.array(values, mask=rng.random(rows) < share)

    states = np.array(["CA", "NY", "TX"])
    home = rng.integers(0, 3, rows)
    start = datetime(2025, 1, 1)
    return pa.table(
        {
            "ts": [start + timedelta(seconds=int(second)) for second in rng.integers(0, 70 * 86_400, rows)],
            "card": holed(rng.integers(0, 40, rows)),
            "amount": holed(np.round(rng.lognormal(4 + 1.6 * fraud, 0.9), 2)),
            "country": holed(rng.choice(["US", "DE", "NG", "RO"], rows, p=[0.6, 0.25, 0.1, 0.05])),
            "address_state": holed(states[home]),
            "ip_state": holed(states[(home + (rng.random(rows) < 0.04 + 0.3 * fraud)) % 3]),
            "verified": holed(rng.random(rows) < 0.7 - 0.4 * fraud),
            "age": holed(rng.integers(18, 80, rows)),
            "is_fraud": holed(fraud.astype(np.int64), 0.02),
        }
    )
