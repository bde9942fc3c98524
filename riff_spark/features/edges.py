"""Bin edges for a number: round, dense in the tails, and exact where the label changes."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel

MOST_EDGES = 254
_LABEL_EDGES = 40
_LABEL_CHI_SQUARE = 15.0
_QUANTILES = 100
_FRAUD_QUANTILES = 32
_TAIL_SHARES = 0.01 * 0.7 ** np.arange(1, 17)
_HEAVY_SHARE = 0.02  # a value this common gets a bin to itself


@dataclass(frozen=True, order=True)
class Edge:
    """Values above `cut` lie above the edge. It reads `x > threshold`, or `x >= threshold` when `cut` is less."""

    cut: float
    threshold: float

    @property
    def inclusive(self) -> bool:
        return self.cut < self.threshold


@lru_cache(1 << 16)
def digits(threshold: float) -> int:
    """The significant digits that a reader must take in."""
    return len(f"{abs(threshold):.14e}".split("e")[0].replace(".", "").rstrip("0"))


def find_edges(
    values: NDArray[np.float64], is_fraud: NDArray[np.bool_], fraud_weight: float, single_precision: bool = False
) -> list[Edge]:
    """Edges from a sample in which a fraud weighs `fraud_weight` legitimate rows."""
    finite = np.isfinite(values)
    distinct, counts = np.unique(values[finite], return_counts=True)
    if len(distinct) <= MOST_EDGES + 1:
        windows = [(gap, gap) for gap in range(len(distinct) - 1)]
    else:
        frauds_below = np.searchsorted(np.sort(values[finite & is_fraud]), distinct, side="right")
        windows = _windows(counts.cumsum(), frauds_below, fraud_weight)
    edges: dict[int, Edge] = {}
    for first, last in windows:
        edge = _edge_between(float(distinct[first]), float(distinct[last + 1]), single_precision)
        edges.setdefault(int(distinct.searchsorted(edge.cut, "right")), edge)
        if len(edges) == MOST_EDGES:
            break
    return sorted(edges.values())


def roundest(low: float, high: float) -> float:
    """The number in [low, high] with the fewest digits; among equals the most central, then the lower."""
    if low <= 0 <= high:
        return 0.0
    if high <= low:
        return low
    middle, exponent = low / 2 + high / 2, math.floor(math.log10(high - low))
    for multiple, power in ((1, exponent + 1), (5, exponent), (1, exponent)):
        if abs(power) < 300:
            nearest = math.ceil(middle / (multiple * 10.0**power) - 0.5)
            for count in (nearest, nearest - 1, nearest + 1):
                if low <= (number := float(f"{count * multiple}e{power}")) <= high:
                    return number
    return low


def _edge_between(low: float, high: float, single_precision: bool) -> Edge:
    first, last = low, high
    if single_precision:  # 1.1 is stored as 1.10000002; the threshold must part both readings alike
        first, last = max(low, float(str(np.float32(low)))), min(high, float(str(np.float32(high))))
    threshold = roundest(first, last)
    return Edge(math.nextafter(threshold, -math.inf) if threshold == last else threshold, threshold)


def _windows(rows_below: NDArray[np.int64], frauds_below: NDArray[np.int64], weight: float) -> list[tuple[int, int]]:
    """Ranges of gaps between distinct values, most important first; each gets one edge."""
    mass_below = rows_below + (weight - 1) * frauds_below
    shares = mass_below / mass_below[-1]
    heavy = np.flatnonzero(np.diff(shares, prepend=0) > _HEAVY_SHARE)
    exact = np.concatenate([_label_changes(rows_below, frauds_below), heavy, heavy - 1])
    windows = [np.column_stack([exact, exact])]
    for tail in (_TAIL_SHARES, 1 - _TAIL_SHARES):
        windows.append(_around(shares, tail, 0.15 * _TAIL_SHARES))
    for below, count in ((mass_below, _QUANTILES), (frauds_below, _FRAUD_QUANTILES)):
        if below[-1]:
            windows.append(_around(below / below[-1], np.arange(1, count) / count, np.array(0.5 / count)))
    return [(first, last) for first, last in np.clip(np.concatenate(windows), 0, len(shares) - 2).tolist()]


def _around(shares: NDArray[np.float64], wanted: NDArray[np.floating], slack: NDArray[np.floating]) -> NDArray[np.intp]:
    return np.column_stack([np.searchsorted(shares, wanted - slack), np.searchsorted(shares, wanted + slack)])


@kernel
def _label_changes(rows_below: NDArray[np.int64], frauds_below: NDArray[np.int64]) -> NDArray[np.int64]:
    """The gaps at which a one-column tree would split, top levels first."""
    gaps = np.empty(_LABEL_EDGES, np.int64)
    spans = np.empty((2 * _LABEL_EDGES + 1, 2), np.int64)
    spans[0, 0], spans[0, 1] = 0, len(rows_below) - 1
    found, done = 0, 0
    while done < 2 * found + 1 and found < _LABEL_EDGES:
        first, last = spans[done, 0], spans[done, 1]
        done += 1
        rows_before = rows_below[first - 1] if first else 0
        frauds_before = frauds_below[first - 1] if first else 0
        rows = float(rows_below[last] - rows_before)
        rate = (frauds_below[last] - frauds_before) / rows
        best, best_gap = _LABEL_CHI_SQUARE * rate * (1 - rate) / rows + 1e-18, -1
        for gap in range(first, last):
            left = float(rows_below[gap] - rows_before)
            excess = frauds_below[gap] - frauds_before - rate * left
            if excess * excess > best * left * (rows - left):
                best, best_gap = excess * excess / (left * (rows - left)), gap
        if best_gap >= 0:
            gaps[found] = best_gap
            spans[2 * found + 1, 0], spans[2 * found + 1, 1] = first, best_gap
            spans[2 * found + 2, 0], spans[2 * found + 2, 1] = best_gap + 1, last
            found += 1
    return gaps[:found]
