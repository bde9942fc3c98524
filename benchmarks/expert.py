"""The history features that a fraud analyst would build, in plain numpy so that they owe nothing to riff's own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.datasets import REPORT_DELAY_DAYS, EventSet

_DAY = 86_400
_WINDOWS = {"10m": 600, "1h": 3600, "6h": 21_600, "1d": _DAY, "7d": 7 * _DAY, "30d": 30 * _DAY, "90d": 90 * _DAY}
_REPORT_DAYS = (8, 14, 30)


@dataclass(frozen=True)
class _Past:
    """Events in the order of a key and then of time. An event's past holds its key's strictly earlier events."""

    order: np.ndarray
    spots: np.ndarray  # key and time as one rising number

    @classmethod
    def of(cls, keys: np.ndarray, seconds: np.ndarray) -> "_Past":
        spots = (keys.astype(np.int64) << 34) + seconds
        order = np.argsort(spots, kind="stable")
        return cls(order, spots[order])

    def total(self, values: np.ndarray, window: int, delay: int = 0) -> np.ndarray:
        before = np.concatenate([[0], values[self.order].cumsum()])
        starts, ends = self._reach(window, delay)
        return self._unsorted(before[ends] - before[starts])

    def seconds_since(self) -> np.ndarray:
        starts, ends = self._reach(1 << 32)
        return self._unsorted(np.where(starts < ends, self.spots - self.spots[ends - 1], np.nan))

    def distinct(self, pairs: np.ndarray, window: int) -> np.ndarray:
        """An event counts from when it enters the window until it leaves, or its pair comes again."""
        count, (starts, ends) = len(pairs), self._reach(window)
        events = np.arange(count)
        again = pd.Series(events).groupby(pairs[self.order]).shift(-1, fill_value=count).to_numpy()
        enters = ends.searchsorted(events, "right")
        leaves = np.maximum(enters, np.minimum(starts.searchsorted(events, "right"), ends.searchsorted(again, "right")))
        changes = np.bincount(enters, minlength=count + 1) - np.bincount(leaves, minlength=count + 1)
        return self._unsorted(changes.cumsum()[:count])

    def _reach(self, window: int, delay: int = 0) -> tuple[np.ndarray, np.ndarray]:
        return self.spots.searchsorted(self.spots - window), self.spots.searchsorted(self.spots - delay)

    def _unsorted(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(len(values))
        result[self.order] = values
        return result


def expert_features(events: pd.DataFrame, data: EventSet) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        return pd.DataFrame({name: values.astype(np.float32) for name, values in _features(events, data)})


def _features(events: pd.DataFrame, data: EventSet) -> Iterator[tuple[str, np.ndarray]]:
    seconds = (events[data.time] - events[data.time].min()).dt.total_seconds().to_numpy(np.int64)
    tick = np.diff(np.unique(seconds)).min()
    windows = {name: window for name, window in _WINDOWS.items() if tick <= window <= seconds.max() / 4}
    ones, amounts, frauds = np.ones(len(events)), events[data.amount].to_numpy(), events[data.label].to_numpy()
    yield "hour", events[data.time].dt.hour.to_numpy()
    for key in data.keys:
        past = _Past.of(pd.factorize(events[key])[0], seconds)
        for name, window in windows.items():
            count, total = past.total(ones, window), past.total(amounts, window).round(2)
            yield f"{key}_count_{name}", count
            yield f"{key}_sum_{name}", total
            yield f"{key}_amount_ratio_{name}", np.where(total > 0, amounts * count / total, np.nan)
        yield f"{key}_seconds_since", past.seconds_since()
        for days in _REPORT_DAYS:
            reported, judged = (past.total(each, days * _DAY, REPORT_DELAY_DAYS * _DAY) for each in (frauds, ones))
            yield f"{key}_frauds_{days}d", reported
            yield f"{key}_fraud_share_{days}d", reported / judged
        for other in (name for name in (*data.keys, *data.codes) if name != key):
            pairs = events.groupby([key, other], dropna=False).ngroup().to_numpy()
            yield f"{key}_{other}_distinct_1d", past.distinct(pairs, _DAY)
            yield f"{key}_{other}_seen", _Past.of(pairs, seconds).total(ones, max(windows.values()))
