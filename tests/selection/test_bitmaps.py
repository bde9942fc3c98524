import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from riff_spark.features.block import mask_of
from riff_spark.selection.bitmaps import Bitmaps, Program, packed, unpacked
from riff_spark.selection.scan import best_conditions, lane_histogram
from tests.support.blocks import block_of, covers, random_candidates


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 63, 64, 65, 130, 2048, 2049, 2200]))
def test_bitmaps_and_sums_equal_a_row_by_row_count(seed, rows):
    random = np.random.default_rng(seed)
    codes, classes = random.integers(256, size=(rows, 4)), random.integers(-1, 2, rows)
    values, candidates = random.integers(-99, 99, (rows, 2)), random_candidates(random, 5, 4)
    bitmaps = Bitmaps.of(Program.of(candidates), block_of(codes, classes), values)
    expected = np.array([covers(candidate, codes) for candidate in candidates])
    assert np.array_equal([unpacked(bits, rows) for bits in bitmaps.bits], expected)
    measures = np.column_stack([classes == 1, classes == 0, classes == -1, values])
    assert np.array_equal(bitmaps.sums([0, 3]), (expected & ~expected[0] & ~expected[3]) @ measures)


@given(st.integers(0, 10**6), st.sampled_from([-1, 0, 1]))
def test_the_scan_finds_the_best_range(seed, direction):
    random, bins = np.random.default_rng(seed), 9
    codes = random.choice([*range(bins), 255], (300, 1)).astype(np.uint8)
    lanes = np.column_stack([random.random(300), random.random(300), np.ones(300), np.ones(300)])
    inside = random.random(300) < 0.7
    gains = (lanes[:, 0] - lanes[:, 1]) * inside
    ranges = [(start, end) for start in range(bins) for end in range(start + 1, bins + 1)]
    allowed = [(s, e) for s, e in ranges if direction == 0 or (e == bins if direction > 0 else s == 0)]
    best = max(gains[(codes[:, 0] >= start) & (codes[:, 0] < end)].sum() for start, end in allowed)
    missing = gains[codes[:, 0] == 255].sum()
    shape = (np.array([bins]), np.zeros(1), np.zeros((1, 256)), np.array([direction]))
    scores, passes = best_conditions(lane_histogram(codes, lanes, packed(inside)), *shape, (1.0, 0.0, 0.0, 0.0))
    assert np.isclose(scores[0], max(best, best + missing, missing))
    assert np.isclose(gains[covers([(0, mask_of(passes[0]))], codes)].sum(), scores[0])
