"""Whole numbers that name things, as merchant categories do, and measure nothing."""

import numpy as np
from numpy.typing import NDArray

_LEAST_VALUES = 4
_WELL_FILLED = 8  # rows
_CLIFF = 5  # times fewer rows on the next number
_MANY_VALUES = 30
_MOST_ROUND = 0.75


def look_like_codes(distinct: NDArray[np.float64], counts: NDArray[np.int64]) -> bool:
    """A quantity that is common at one value is common at the next, unless it is round; a code stands alone."""
    filled = np.flatnonzero(counts >= _WELL_FILLED)
    if len(filled) < _LEAST_VALUES or counts[filled].sum() < counts.sum() / 2 or are_round(distinct[filled]):
        return False
    # A count of rare events is mostly 0, and since those come in bursts its other values are scattered.
    if distinct[0] == 0 and counts[0] > counts.sum() / 2 and distinct[1] == 1 and distinct[2] == 2:
        return False
    # Prices crowd at the low end of their range, and codes use all of it.
    if len(distinct) > _MANY_VALUES and np.median(distinct) < distinct[-1] / 8:
        return False
    numbers = distinct.astype(np.int64)
    adjacent = np.diff(numbers) <= np.gcd.reduce(np.diff(numbers[filled]))
    below, above = np.append(counts[0], counts[:-1] * adjacent), np.append(counts[1:] * adjacent, counts[-1])
    return bool(np.mean((np.minimum(below, above) * _CLIFF < counts)[filled]) > 0.5)


def are_round(numbers: NDArray[np.float64]) -> bool:
    """As limits, terms and prices in cents are."""
    is_round = (numbers % 5 == 0) | (numbers % 50 == 49) | ((numbers % 6 == 0) & (numbers <= 120))
    return bool(is_round.mean() >= _MOST_ROUND)
