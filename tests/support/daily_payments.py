"""Small tables of daily payments, for the nightly job."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

FIRST_DAY = date(2025, 1, 1)
ROWS_A_DAY = 1000


def day(number):
    return FIRST_DAY + timedelta(days=number)


def payments(days, new_pattern_from=None):
    """Fraud is `amount > 480`, and from `new_pattern_from` on also `attempts >= 9` in BR. A day's rows never vary."""
    return pd.concat([_one_day(number, new_pattern_from) for number in days], ignore_index=True)


def _one_day(number, new_pattern_from):
    random, rows = np.random.default_rng(day(number).toordinal()), ROWS_A_DAY
    frame = pd.DataFrame(
        {
            "ts": pd.Timestamp(day(number), tz="UTC") + pd.to_timedelta(random.integers(0, 86_400, rows), "s"),
            "amount": random.integers(1, 501, rows).astype(float),
            "attempts": random.integers(0, 8, rows),
            "country": random.choice(["PT", "ES", "BR"], rows),
        }
    )
    if new_pattern_from is not None and number >= new_pattern_from:
        frame.loc[: rows // 40, ["attempts", "country"]] = [9, "BR"]
    frame["is_fraud"] = ((frame["amount"] > 480) | (frame["attempts"] >= 9)).astype("Int64")
    return frame.astype({"ts": "datetime64[us, UTC]"})
