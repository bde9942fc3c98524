"""The kernels under every tree: weighted histograms, and the best split of one."""

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.intrinsics import add_lanes
from riff_spark.features.block import MISSING

# [features, 256 codes, 2]: the sum of weights, and the sum of weight × target.
Histogram = NDArray[np.float64]

LONGEST_SET = 16  # values in one category condition
_CHUNK_ROWS = 2048
_TILE = 8
_SMALL_VOCABULARY = 32
_CATEGORY_PRIOR_ROWS = 20.0


@kernel
def build_histogram(
    codes: NDArray[np.uint8], rows: NDArray[np.int32], weights: NDArray[np.float64], targets: NDArray[np.float64]
) -> Histogram:
    """`codes` is [rows, features]; `targets` are already weighted. Rows that add nothing are passed over."""
    features = codes.shape[1]
    histogram, cells = np.zeros((features, 256, 2)), codes.reshape(-1)
    starts, lanes = np.empty(_CHUNK_ROWS, np.uint64), np.empty((_CHUNK_ROWS, 2))
    for first in range(0, len(rows), _CHUNK_ROWS):
        count = 0
        for row in rows[first : first + _CHUNK_ROWS]:
            starts[count], lanes[count, 0], lanes[count, 1] = row * features, weights[row], targets[row]
            count += (weights[row] != 0) | (targets[row] != 0)
        # A few features at a time, whose sums then stay in the processor's first cache.
        for tile in range(0, features - _TILE + 1, _TILE):
            for at in range(count):
                pair, start = (lanes[at, 0], lanes[at, 1]), starts[at] + np.uint64(tile)
                for step in range(_TILE):
                    add_lanes(histogram, 512 * (tile + step) + 2 * np.int64(cells[start + np.uint64(step)]), pair)
        for at in range(count if features % _TILE else 0):
            pair = (lanes[at, 0], lanes[at, 1])
            for feature in range(features - features % _TILE, features):
                add_lanes(histogram, 512 * feature + 2 * np.int64(cells[starts[at] + np.uint64(feature)]), pair)
    return histogram


@kernel
def partition(
    column: NDArray[np.uint8], rows: NDArray[np.int32], goes_left: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    left, right = np.empty(len(rows), np.int32), np.empty(len(rows), np.int32)
    n_left = 0
    for position in range(len(rows)):
        left[n_left] = right[position - n_left] = rows[position]  # written to both sides to spare a branch
        n_left += goes_left[column[rows[position]]]
    return left[:n_left], right[: len(rows) - n_left]


@kernel
def best_split(
    histogram: Histogram,
    bins: NDArray[np.int64],
    unordered: NDArray[np.bool_],
    allowed: NDArray[np.bool_],
    least: float,
) -> tuple[float, int, NDArray[np.bool_]]:
    """The largest drop in squared error that leaves `least` weight on each side: gain, feature, codes that go left.

    The feature is -1 when no split gains anything.
    """
    weight = target = 0.0
    for code in range(256):
        weight += histogram[0, code, 0]
        target += histogram[0, code, 1]
    best_gain, best_feature = 1e-9, -1
    goes_left = np.zeros(256, np.bool_)
    for feature in range(len(bins)):
        if allowed[feature] and weight >= 2 * least:
            if unordered[feature]:
                gain = _split_set(histogram[feature], bins[feature], weight, target, least, best_gain, goes_left)
            else:
                gain = _split_range(histogram[feature], bins[feature], weight, target, least, best_gain, goes_left)
            if gain > best_gain:
                best_gain, best_feature = gain, feature
    return best_gain, best_feature, goes_left


@kernel
def _split_range(
    sums: Histogram, bins: int, weight: float, target: float, least: float, to_beat: float, goes_left: NDArray[np.bool_]
) -> float:
    """Writes `goes_left` only when it beats `to_beat`; so does `_split_set`."""
    mean, bar = target / weight, to_beat * (1 + 1e-12) / weight
    last, missing_side = -1, 0
    for side in range(2 if sums[MISSING, 0] > 0 else 1):
        left_weight, left_target = side * sums[MISSING, 0], side * sums[MISSING, 1]
        for code in range(bins):
            left_weight += sums[code, 0]
            left_target += sums[code, 1]
            excess, spread = left_target - mean * left_weight, left_weight * (weight - left_weight)
            if excess * excess > bar * spread and least <= left_weight <= weight - least and sums[code, 0] > 0:
                bar, last, missing_side = excess * excess / spread, code, side
    if last < 0:
        return to_beat
    following = last + 1
    while following < bins and sums[following, 0] == 0:
        following += 1
    # Cut in the middle of an empty stretch, or past the last bin when only missing values go right.
    end = (last + following + 1) // 2 if following < bins else bins
    for code in range(256):
        goes_left[code] = code < end
    goes_left[MISSING] = missing_side == 1
    return bar * weight


@kernel
def _split_set(
    sums: Histogram, bins: int, weight: float, target: float, least: float, to_beat: float, goes_left: NDArray[np.bool_]
) -> float:
    """Orders the categories by mean and cuts the order. The riskier go right; those not seen here go left."""
    mean, bar = target / weight, to_beat * (1 + 1e-12) / weight
    prior = _CATEGORY_PRIOR_ROWS if bins > _SMALL_VOCABULARY else 0.0
    order, risks = np.empty(256, np.int64), np.empty(256)
    seen = 0
    for code in range(256):
        if sums[code, 0] > 0:
            seen = insert_by_score(order, risks, seen, code, (sums[code, 1] + prior * mean) / (sums[code, 0] + prior))
    right_weight = right_target = 0.0
    size = 0
    for count in range(1, seen):
        right_weight += sums[order[count - 1], 0]
        right_target += sums[order[count - 1], 1]
        excess, spread = right_target - mean * right_weight, right_weight * (weight - right_weight)
        is_short = min(count, seen - count) <= LONGEST_SET
        if excess * excess > bar * spread and least <= right_weight <= weight - least and is_short:
            bar, size = excess * excess / spread, count
    if size == 0:
        return to_beat
    for code in range(256):
        goes_left[code] = True
    for position in range(size):
        goes_left[order[position]] = False
    return bar * weight


@kernel
def insert_by_score(order: NDArray[np.int64], scores: NDArray[np.float64], size: int, code: int, score: float) -> int:
    """Insert into the first `size` entries, kept in falling order of score. Returns the new size."""
    at = size
    while at > 0 and scores[at - 1] < score:
        order[at], scores[at] = order[at - 1], scores[at - 1]
        at -= 1
    order[at], scores[at] = code, score
    return size + 1
