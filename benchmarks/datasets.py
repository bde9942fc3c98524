"""The public data sets, read from the user's folder. docs/benchmarks.md says where they come from."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as parquet
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.datasets import make_classification

REPORT_DELAY_DAYS = 7


@dataclass(frozen=True)
class DataSet:
    name: str
    file: str | Callable[[], pa.Table]  # or what generates it
    label: str
    left_out: tuple[str, ...] = ()
    budget: float = 0.01
    time: str | None = None

    def read(self, folder: Path | str, keep: tuple[str, ...] = ()) -> pa.Table:
        """Without the ids and leaks, but for those in `keep`."""
        if callable(self.file):
            return self.file()
        path = Path(folder) / self.file
        table = parquet.read_table(path) if path.suffix == ".parquet" else csv.read_csv(path)
        return table.drop_columns([name for name in self.left_out if name not in keep])

    @property
    def settings(self) -> dict[str, Any]:
        return {"label": self.label, "time": self.time, "max_fpr": self.budget, "tracking": False}


def _clusters() -> pa.Table:
    """Labels without noise, in slanted clusters: boxes fit them badly, and can step around any row that they see."""
    shape = {"n_informative": 10, "n_redundant": 8, "n_clusters_per_class": 6, "class_sep": 1.5}
    inputs, labels = make_classification(48_000, 22, weights=[0.78], flip_y=0, random_state=0, **shape)
    return pa.table({f"x{at}": np.exp(values / 2) for at, values in enumerate(inputs.T)} | {"fraud": labels})


def _weak_signs() -> pa.Table:
    """1% fraud, from 15 signs that each raise the odds 1.7 to 2.8 times. Columns share five hidden causes."""
    random, rows = np.random.default_rng(0), 200_000
    inputs = 0.5 * random.normal(size=(rows, 5))[:, np.arange(30) % 5] + 0.87 * random.normal(size=(rows, 30))
    log_odds = (inputs[:, :15] > np.linspace(0.3, 1.3, 15)) @ np.tile([0.51, 0.765, 1.02], 5)
    log_odds += brentq(lambda shift: expit(log_odds + shift).mean() - 0.01, -30, 0)
    columns = {f"x{at}": values.round(3) for at, values in enumerate(inputs.T)}
    return pa.table(columns | {"fraud": 1 * (random.random(rows) < expit(log_odds))})


WEAK_SIGNS = DataSet("Weak signs", _weak_signs, "fraud")
CLUSTERS = DataSet("Clusters", _clusters, "fraud")
TAIWAN = DataSet("Taiwan", "taiwan_credit.csv", "default.payment.next.month", ("ID",))
CREDIT = DataSet("Give Me Some Credit", "give_me_some_credit.csv", "SeriousDlqin2yrs", ("",))
VEHICLE = DataSet("Vehicle", "vehicle_insurance.csv", "FraudFound_P", ("PolicyNumber",))
HANDBOOK = DataSet(
    "Handbook",
    "handbook_transactions.parquet",
    "TX_FRAUD",
    ("TX_FRAUD_SCENARIO", "TRANSACTION_ID", "CUSTOMER_ID", "TERMINAL_ID", "TX_TIME_SECONDS", "TX_TIME_DAYS"),
    budget=0.001,
    time="TX_DATETIME",
)
DATA_SETS = (TAIWAN, CREDIT, VEHICLE, HANDBOOK)


@dataclass(frozen=True)
class EventSet:
    """Raw events. Only the peer is told the keys and codes."""

    name: str
    file: str
    time: str
    amount: str
    label: str
    keys: tuple[str, ...]
    codes: tuple[str, ...] = ()
    others: tuple[str, ...] = ()  # further columns to read
    budget: float = 0.01
    cuts: tuple[float, ...] = (0.55, 0.7, 0.85)
    reports: str | None = None  # a file that lists the frauds' `eventId`, where the events have no label

    def read(self, folder: Path | str) -> pd.DataFrame:
        """In the order of time."""
        path = Path(folder) / self.file
        names = [self.time, self.amount, *self.keys, *self.codes, *self.others, *[self.label] * (not self.reports)]
        events = pd.read_parquet(path, columns=names) if path.suffix == ".parquet" else pd.read_csv(path)[names]
        if self.reports:
            events[self.label] = events["eventId"].isin(pd.read_csv(path.with_name(self.reports))["eventId"]) * 1
        events[self.time] = pd.to_datetime(events[self.time])
        return events.sort_values(self.time, kind="stable", ignore_index=True)

    @property
    def settings(self) -> dict[str, Any]:
        duties = {"label": self.label, "time": self.time, "amount": self.amount}
        return duties | {"max_fpr": self.budget, "test_fraction": 0, "engine": "local", "tracking": False}


EVENT_SETS = (
    EventSet("shop", "shop_chargebacks.csv", "paid_at", "amount", "chargeback", keys=("card",)),
    EventSet(
        "cards",
        "card_payments.csv",
        "transactionTime",
        "transactionAmount",
        "fraud",
        keys=("accountNumber", "merchantId"),
        codes=("mcc", "merchantCountry", "posEntryMode"),
        others=("eventId", "availableCash"),
        reports="card_fraud_reports.csv",
    ),
    EventSet(
        "banksim",
        "banksim.parquet",
        "day",
        "amount",
        "fraud",
        keys=("customer", "merchant"),
        codes=("category",),
        others=("age", "gender"),
        budget=0.001,
        cuts=(0.8,),
    ),
    EventSet(
        "handbook",
        HANDBOOK.file,
        "TX_DATETIME",
        "TX_AMOUNT",
        "TX_FRAUD",
        keys=("CUSTOMER_ID", "TERMINAL_ID"),
        budget=0.001,
        cuts=(0.8,),
    ),
)
