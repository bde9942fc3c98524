"""Sweeps over events that are sorted by key and time.

Event i sees the events at positions `starts[i]` to `ends[i] - 1`. Neither bound ever falls, not even from one key to
the next, so each sweep is one pass that need not know the keys.
"""

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

MILLION = 1_000_000
NEVER = np.iinfo(np.int64).max


@kernel
def by_key(rows: Integers, keys: Integers, key_count: int) -> Integers:
    """The rows in the order of their keys, and otherwise as they were: a counting sort."""
    places = np.zeros(key_count + 1, np.int64)
    for row in rows:
        places[keys[row] + 1] += 1
    places = places.cumsum()
    ordered = np.empty_like(rows)
    for row in rows:
        ordered[places[keys[row]]] = row
        places[keys[row]] += 1
    return ordered


@kernel
def window_starts(keys: Integers, times: Integers, span: int) -> Integers:
    """For each event, the first of its key that is at most `span` older. With a span of 0, the windows' ends."""
    starts, start = np.empty_like(times), 0
    for event in range(len(times)):
        while keys[start] != keys[event] or times[start] < times[event] - span:
            start += 1
        starts[event] = start
    return starts


@kernel
def exact_sums(values: Floats, starts: Integers, ends: Integers, averaged: bool, limit: int) -> Floats:
    """Sums of the values rounded to millionths, or their averages. NaN is skipped; a sum past `limit` is infinite.

    Wholes and millionths are summed apart, since 64 bits of millionths would not hold a merchant's month in dong.
    """
    sums = np.empty(len(values))
    wholes = millionths = count = start = end = 0
    for event in range(len(values)):
        while start < starts[event] or end < ends[event]:
            leaves = start < min(starts[event], end)
            value, sign = (values[start], -1) if leaves else (values[end], 1)
            start, end = start + leaves, end + (not leaves)
            if value == value:
                whole = int(value)
                wholes += sign * whole
                millionths += sign * int((value - whole) * MILLION + np.copysign(0.5, value))
                count += sign
                if abs(wholes) >= limit:
                    sums[:] = np.inf
                    return sums
        divisor = float(count if averaged else 1)
        if abs(wholes) < 2**62 // MILLION:  # one division of exact numbers, so equal amounts average to themselves
            sums[event] = (wholes * MILLION + millionths) / (divisor * MILLION)
        else:
            sums[event] = (wholes + millionths // MILLION + millionths % MILLION / MILLION) / divisor
    return sums


@kernel
def maxima(values: Floats, starts: Integers, ends: Integers) -> Floats:
    """NaN is skipped, and is the maximum of nothing. The queue holds the events that no later one has beaten."""
    found, queue = np.empty(len(values)), np.empty(len(values), np.int64)
    head = tail = end = 0
    for event in range(len(values)):
        while end < ends[event]:
            if values[end] == values[end]:
                while tail > head and values[queue[tail - 1]] <= values[end]:
                    tail -= 1
                queue[tail] = end
                tail += 1
            end += 1
        while head < tail and queue[head] < starts[event]:
            head += 1
        found[event] = values[queue[head]] if head < tail else np.nan
    return found


@kernel
def distinct_counts(codes: Integers, code_count: int, starts: Integers, ends: Integers) -> Integers:
    """A negative code is no value."""
    found, held = np.empty_like(codes), np.zeros(code_count, np.int64)
    distinct = start = end = 0
    for event in range(len(codes)):
        while end < ends[event]:
            if codes[end] >= 0:
                distinct += held[codes[end]] == 0
                held[codes[end]] += 1
            end += 1
        while start < starts[event]:
            if codes[start] >= 0:
                held[codes[start]] -= 1
                distinct -= held[codes[start]] == 0
            start += 1
        found[event] = distinct
    return found


@kernel
def known_counts(known: Integers, times: Integers, starts: Integers) -> Integers:
    """How many events in each window were known by then. `known` is when each became so, or NEVER."""
    changes = np.zeros(len(known) + 1, np.int64)
    for event in np.flatnonzero(known != NEVER):
        last_to_see = np.searchsorted(starts, event, side="right")
        first_to_know = np.searchsorted(times[event:last_to_see], max(known[event], times[event]), side="right")
        changes[event + first_to_know] += 1
        changes[last_to_see] -= 1
    return changes[:-1].cumsum()
