from collections import Counter

import numpy as np
import pytest

from riff_spark.methods.patterns import Patterns, grouped


@pytest.mark.parametrize("width", [0, 1, 63, 64, 65, 200])
def test_counts_equal_those_of_a_dictionary_however_the_rows_are_cut(width):
    rng = np.random.default_rng(width)
    bits, counters = rng.random((width, 500)) < 1.5 / max(width, 3), rng.integers(0, 3, 500)
    parts = [Patterns.count(bits[:, rows], counters[rows], 3) for rows in np.split(np.arange(500), [0, 7, 300])]
    total = sum(parts[1:], parts[0])

    found = {
        (tuple(key), kind): n
        for key, row in zip(total.bits.T, total.counts, strict=True)
        for kind, n in enumerate(row)
        if n
    }
    assert found == Counter(zip(map(tuple, bits.T), counters, strict=True))
    assert np.array_equal(total.words, Patterns.count(bits, counters, 3).words)
    examples, places = grouped(bits)
    assert len(examples) == len(total) and np.array_equal(bits[:, examples][:, places], bits)
