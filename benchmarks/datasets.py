"""The four public data sets, read from the user's folder. docs/benchmarks.md says where they come from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as parquet


@dataclass(frozen=True)
class DataSet:
    name: str
    file: str
    label: str
    left_out: tuple[str, ...]
    budget: float = 0.01
    time: str | None = None

    def read(self, folder: Path | str, keep: tuple[str, ...] = ()) -> pa.Table:
        """Without the ids and leaks, but for those in `keep`."""
        path = Path(folder) / self.file
        table = parquet.read_table(path) if path.suffix == ".parquet" else csv.read_csv(path)
        return table.drop_columns([name for name in self.left_out if name not in keep])

    @property
    def settings(self) -> dict[str, Any]:
        return {"label": self.label, "time": self.time, "max_fpr": self.budget, "tracking": False}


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
