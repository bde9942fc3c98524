"""The stretch of time that a night learns from and is judged on, cut into days."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.base.values import as_doubles, as_micros

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Window:
    """Days are those of the wall clock in `zone`, so one may have 23 or 25 hours. Edges are microseconds since 1970."""

    edges: tuple[int, ...]  # day i is edges[i] <= time < edges[i + 1]
    holdout_days: int
    zone: tzinfo = UTC
    tick: int | None = None  # the microseconds in one unit of a time column of plain numbers

    @classmethod
    def ending(cls, end: datetime, days: int, holdout_days: int, zone: tzinfo = UTC, tick: int | None = None) -> Self:
        """`end` is a wall-clock time in `zone`."""
        moments = (end.replace(tzinfo=zone) - timedelta(days=back) for back in range(days, -1, -1))
        edges = tuple((moment - _EPOCH) // timedelta(microseconds=1) for moment in moments)
        return cls(edges, holdout_days, zone, tick)

    @property
    def days(self) -> int:
        return len(self.edges) - 1

    @property
    def first_holdout_day(self) -> int:
        return self.days - self.holdout_days

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def holdout_start(self) -> int:
        return self.edges[self.first_holdout_day]

    @property
    def end(self) -> int:
        return self.edges[-1]

    def cut(self, rows: Rows, time: str, start: int, end: int) -> Rows:
        """The rows from `start` up to `end`, both in microseconds."""
        return rows.between(time, start / self.tick, end / self.tick) if self.tick else rows.between(time, start, end)

    def micros(self, times: pa.Array) -> NDArray[np.int64]:
        """For times that are not missing."""
        return np.rint(as_doubles(times) * self.tick).astype(np.int64) if self.tick else as_micros(times).to_numpy()

    def day_of(self, times: pa.Array) -> NDArray[np.int64]:
        """For times inside the window."""
        return np.searchsorted(self.edges[1:-1], self.micros(times), side="right")

    def first_day_from(self, micros: int) -> int:
        """The first day that starts at or after this time; `days` if there is none."""
        return int(np.searchsorted(self.edges[:-1], micros))

    def date_of(self, day: int) -> date:
        return self.moment(self.edges[day + 1] - 1).date()

    def moment(self, micros: int) -> datetime:
        return (_EPOCH + timedelta(microseconds=micros)).astimezone(self.zone)

    def spelled(self, micros: int) -> str:
        return self.moment(micros).replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
