"""A budget of false positives or of alerts."""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray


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

    def allowance(self, totals: NDArray[Any]) -> float:
        # Rounded, so that 7% of 100 rows is 7 and not a hair more or less.
        return round(self.rate * float(self.spent(totals)), 9)
