"""A budget of false positives or of alerts."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from riff_spark.evaluation.counts import Confusion, share, upper_bound
from riff_spark.features.labels import LEGITIMATE

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Budget:
    kind: Literal["fpr", "alert_rate"]
    rate: float

    @property
    def words(self) -> str:
        return "FPR" if self.kind == "fpr" else "alert rate"

    def spent(self, sums: NDArray[Any]) -> Any:
        """The rows that count against the budget, from sums that start with frauds, legitimate and unlabelled rows."""
        return sums[..., 1] if self.kind == "fpr" else sums[..., :3].sum(axis=-1)

    def spends(self, classes: NDArray[Any]) -> NDArray[np.bool_]:
        """For each row, whether an alert on it counts against the budget."""
        return np.asarray((classes == LEGITIMATE) | (self.kind == "alert_rate"))

    def allowance(self, totals: NDArray[Any]) -> float:
        # Rounded, so that 7% of 100 rows is 7 and not a hair more or less.
        return round(self.rate * float(self.spent(totals)), 9)

    def spending(self, counts: Confusion) -> tuple[int, int]:
        """The alerts that count against the budget, and the rows of which they are a share."""
        return (counts.fp, counts.legitimate) if self.kind == "fpr" else (counts.alerts, counts.rows)

    def lower_bound(self, counts: Confusion) -> float:
        used, rows = self.spending(counts)
        return 1 - upper_bound(rows - used, rows, CONFIDENCE)

    def is_left(self, counts: Confusion) -> bool:
        """Whether more is spent than noise explains."""
        return self.lower_bound(counts) > self.rate

    def breach(self, counts: Confusion) -> str:
        return (
            f"{self.words} {share(*self.spending(counts)):.3%}, at least {self.lower_bound(counts):.3%}, "
            f"against a budget of {100 * self.rate:g}%"
        )
