"""Kernels of the refinement: histograms of the four lanes, and the best condition that one offers."""

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.intrinsics import add_lanes, lowest_bit
from riff_spark.features.block import MISSING
from riff_spark.selection.bitmaps import Words
from riff_spark.selection.gain import BENEFIT, COST, OR_MISSING, ROWS, SECOND_BOUND, SLACK, Floats
from riff_spark.trees.histogram import LONGEST_SET, insert_by_score

# spending, length, average_gain, prior_rows: the fields of gain.Prices
PriceList = tuple[float, float, float, float]


@kernel
def lane_histogram(codes: NDArray[np.uint8], lanes: Floats, rows: Words) -> Floats:
    """[features, 256, 4] over the rows of a bitmap; `codes` is [rows, features]."""
    histogram = np.zeros((codes.shape[1], 256, 4))
    for word in range(len(rows)):
        remaining = rows[word]
        while remaining:
            row = word * 64 + lowest_bit(remaining)
            remaining &= remaining - np.uint64(1)
            values, row_codes = (lanes[row, 0], lanes[row, 1], lanes[row, 2], lanes[row, 3]), codes[row]
            for feature in range(len(row_codes)):
                add_lanes(histogram, 1024 * feature + 4 * np.int64(row_codes[feature]), values)
    return histogram


@kernel
def lane_sums(bits: Words, lanes: Floats, within: Words) -> Floats:
    """[candidates, 4] over each candidate's rows inside `within`."""
    sums = np.zeros((len(bits), 4))
    for candidate in range(len(bits)):
        for word in range(len(within)):
            remaining = bits[candidate, word] & within[word]
            while remaining:
                row = word * 64 + lowest_bit(remaining)
                remaining &= remaining - np.uint64(1)
                add_lanes(sums, 4 * candidate, (lanes[row, 0], lanes[row, 1], lanes[row, 2], lanes[row, 3]))
    return sums


@kernel
def best_conditions(
    histogram: Floats,
    bins: NDArray[np.int64],
    value_lengths: Floats,
    edge_lengths: Floats,
    directions: NDArray[np.int64],
    prices: PriceList,
) -> tuple[Floats, NDArray[np.bool_]]:
    """For each feature the best condition: its gain less the price of its length, and the codes that pass.

    `value_lengths` is 0 for a number, else the length that a further category adds.
    """
    scores, passes = np.empty(len(bins)), np.zeros((len(bins), 256), np.bool_)
    for at in range(len(bins)):
        if value_lengths[at] > 0:
            scores[at] = _best_set(histogram[at], value_lengths[at], prices, passes[at])
        else:
            scores[at] = _best_range(histogram[at], bins[at], edge_lengths[at], directions[at], prices, passes[at])
    return scores, passes


@kernel
def _score(raw: float, rows: float, slack: float, length: float, prices: PriceList) -> float:
    if slack < -1e-6:
        return -np.inf
    return (raw + prices[3] * prices[2]) * rows / (rows + prices[3] + 1e-9) - prices[1] * length


@kernel
def _best_range(
    sums: Floats, bins: int, edge_lengths: Floats, direction: int, prices: PriceList, passes: NDArray[np.bool_]
) -> float:
    raw, rows, slack = np.empty(257), np.empty(257), np.empty(257)  # over the codes before each position
    raw[0] = rows[0] = slack[0] = 0.0
    for code in range(bins):
        raw[code + 1] = raw[code] + sums[code, BENEFIT] - prices[0] * sums[code, COST]
        rows[code + 1], slack[code + 1] = rows[code] + sums[code, ROWS], slack[code] + sums[code, SLACK]
    missing = (sums[MISSING, BENEFIT] - prices[0] * sums[MISSING, COST], sums[MISSING, ROWS], sums[MISSING, SLACK])
    best, best_start, best_end = _score(missing[0], missing[1], missing[2], 1.0, prices), 0, 0
    with_missing = True
    lowest, lowest_raw = 0, np.inf  # the best inner start so far, as in Kadane's maximum subarray
    for at in range(1, bins + 1):
        for start, end in ((0, at), (at, bins), (lowest, at)):
            if start == end or (direction > 0 and end < bins) or (direction < 0 and start > 0):
                continue
            length = 1.0 + SECOND_BOUND * (start > 0 and end < bins)
            length += (edge_lengths[start - 1] if start else 0.0) + (edge_lengths[end - 1] if end < bins else 0.0)
            for also in range(2 if missing[1] > 0 else 1):
                score = _score(
                    raw[end] - raw[start] + also * missing[0],
                    rows[end] - rows[start] + also * missing[1],
                    slack[end] - slack[start] + also * missing[2],
                    length + also * OR_MISSING,
                    prices,
                )
                if score > best + 1e-9:
                    best, best_start, best_end, with_missing = score, start, end, also == 1
        if raw[at] + prices[1] * edge_lengths[at - 1] < lowest_raw:
            lowest, lowest_raw = at, raw[at] + prices[1] * edge_lengths[at - 1]
    for code in range(best_start, best_end):
        passes[code] = True
    passes[MISSING] = with_missing
    return best


@kernel
def _best_set(sums: Floats, value_length: float, prices: PriceList, passes: NDArray[np.bool_]) -> float:
    """Tries each count of the most gainful categories, spelled as a list of them or of the others."""
    order, gains = np.empty(256, np.int64), np.empty(256)
    seen = 0
    for code in range(256):
        if sums[code, ROWS] > 0:
            seen = insert_by_score(order, gains, seen, code, sums[code, BENEFIT] - prices[0] * sums[code, COST])
    raw = rows = slack = 0.0
    best, size, negated = -np.inf, 0, False
    for count in range(1, seen):
        raw, rows, slack = (
            raw + gains[count - 1],
            rows + sums[order[count - 1], ROWS],
            slack + sums[order[count - 1], SLACK],
        )
        named = min(count, seen - count)
        score = _score(raw, rows, slack, 1 + value_length * (named - 1), prices)
        if score > best + 1e-9 and named <= LONGEST_SET:
            best, size, negated = score, count, named < count
    for code in range(MISSING):
        passes[code] = negated
    for position in range(seen):
        passes[order[position]] = position < size
    return best
