"""A budget of alerts a day, from the rows that recent days have brought."""

from collections import Counter
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.evaluation.grouping import Calendar

_RECENT_DAYS = 28
_STRAY_SHARE = 0.001  # of the rows at each end, whose times may be wrong by years


@dataclass(frozen=True)
class DailyBudget:
    alerts: float
    volumes: tuple[float, ...]  # the rows of each recent day

    @property
    def rows_per_day(self) -> float:
        return float(np.mean(self.volumes))

    def busiest_day(self, alerts_per_day: float, dispersion: float = 1.0) -> float:
        """The expected maximum over such days, when alerts come by chance in clumps of `dispersion`."""
        from scipy.special import pdtr

        means = np.array(self.volumes) * alerts_per_day / self.rows_per_day / dispersion
        least, most = (max(int(means.max() + side * (8 * np.sqrt(means.max()) + 8)), 0) for side in (-1, 1))
        return dispersion * (least + float(np.sum(1 - pdtr(np.arange(least, most)[:, None], means).prod(axis=1))))


def dispersion(alerts: NDArray[Any], rows: NDArray[Any]) -> float:
    """How many times more the days' alerts vary than if each row alerted by itself with one chance. At least 1."""
    alerts, rows = alerts[rows > 0], rows[rows > 0]
    if len(rows) < 2 or not alerts.any():
        return 1.0
    due = rows * alerts.sum() / rows.sum()
    return max(float(np.square(alerts - due).sum() / due.sum() * len(rows) / (len(rows) - 1)), 1.0)


def recent_volumes(rows: Rows, calendar: Calendar) -> tuple[float, ...]:
    """Up to four whole weeks, without the first and the last day, which may be cut short. Empty without times."""

    def step(batch: pa.RecordBatch) -> Counter[int]:
        days = calendar.days(batch[calendar.column.name])
        found, counts = np.unique(np.floor(days[~np.isnan(days)]), return_counts=True)
        return Counter(dict(zip(map(int, found), counts.tolist(), strict=True)))

    by_day = rows.fold([calendar.column.name], step, add)
    if not by_day:
        return ()
    days = sorted(by_day)
    so_far = np.cumsum([by_day[day] for day in days])
    first, last = (days[np.searchsorted(so_far, share * so_far[-1])] for share in (_STRAY_SHARE, 1 - _STRAY_SHARE))
    whole = min(last - first - 1, _RECENT_DAYS)
    volumes = tuple(by_day[day] for day in range(last - (whole // 7 * 7 if whole >= 7 else whole), last))
    return (
        volumes if any(volumes) else tuple(by_day[day] for day in range(max(first, last - _RECENT_DAYS + 1), last + 1))
    )
