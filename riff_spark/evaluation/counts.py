"""The confusion matrix, its rates and their intervals."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.labels import FRAUD, LEGITIMATE, UNLABELLED


def share(part: float, whole: float) -> float:
    """A rate that is 0, never NaN, when there is nothing to divide by."""
    return part / whole if whole else 0.0


@dataclass(frozen=True)
class Confusion:
    """Rows without a label count toward the alert rate alone."""

    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0
    unlabelled_alerts: int = 0
    unlabelled: int = 0

    @classmethod
    def of(cls, alerts: NDArray[np.bool_], classes: NDArray[np.int8]) -> "Confusion":
        kinds = [classes == kind for kind in (FRAUD, LEGITIMATE, UNLABELLED)]
        return cls.from_counts(
            np.array([np.count_nonzero(alerts & kind) for kind in kinds]), np.array(list(map(np.count_nonzero, kinds)))
        )

    @classmethod
    def from_counts(cls, alerted: NDArray[Any], total: NDArray[Any]) -> "Confusion":
        """Both arrays start with the counts of frauds, legitimate rows and unlabelled rows."""
        tp, fp, unlabelled_alerts = map(int, alerted[:3])
        return cls(tp, fp, int(total[0]) - tp, int(total[1]) - fp, unlabelled_alerts, int(total[2]))

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def frauds(self) -> int:
        return self.tp + self.fn

    @property
    def legitimate(self) -> int:
        return self.fp + self.tn

    @property
    def rows(self) -> int:
        return self.frauds + self.legitimate + self.unlabelled

    @property
    def alerts(self) -> int:
        return self.tp + self.fp + self.unlabelled_alerts

    @property
    def recall(self) -> float:
        return share(self.tp, self.frauds)

    @property
    def fpr(self) -> float:
        return share(self.fp, self.legitimate)

    @property
    def precision(self) -> float:
        return share(self.tp, self.tp + self.fp)

    @property
    def alert_rate(self) -> float:
        return share(self.alerts, self.rows)

    def as_dict(self) -> dict[str, float]:
        names = ("tp", "fp", "fn", "tn", "recall", "fpr", "precision", "alert_rate", "unlabelled", "unlabelled_alerts")
        return {name: getattr(self, name) for name in names}


def binomial_interval(k: int, n: int, confidence: float = 0.95) -> tuple[float, float]:
    """The two-sided Clopper-Pearson interval of the rate k / n."""
    tail = (1 - confidence) / 2
    return 1 - upper_bound(n - k, n, 1 - tail), upper_bound(k, n, 1 - tail)


def upper_bound(k: int, n: int, confidence: float) -> float:
    """The one-sided Clopper-Pearson bound of the rate k / n."""
    from scipy.special import betaincinv  # not needed by Spark workers, which import this module

    return float(betaincinv(k + 1, n - k, confidence)) if k < n else 1.0
