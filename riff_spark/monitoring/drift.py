"""How far a value's distribution has moved: the population stability index (PSI).

Values are counted in fine buckets that need no edges, so one pass serves both periods and the counts add up.
"""

import zlib
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.values import as_doubles

DRIFTED = 0.25  # the customary level of a large shift

_MISSING = 2**62
_DROPPED_BITS = 44  # of a double's 52, which leaves buckets 0.4% wide
_TEXT_BUCKETS = 4096
_BINS = 10

Histogram = Counter[int]


def buckets(values: pa.Array) -> NDArray[np.int64]:
    """Each value's bucket. Those of numbers keep the numbers' order."""
    if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        encoded = pc.dictionary_encode(values)
        known = [zlib.crc32(text.encode()) % _TEXT_BUCKETS for text in encoded.dictionary.to_pylist()]
        return np.array([*known, _MISSING])[encoded.indices.fill_null(len(known)).to_numpy()]
    numbers = as_doubles(values)
    magnitudes = np.abs(numbers).view(np.int64) >> _DROPPED_BITS
    return np.where(np.isnan(numbers), _MISSING, np.where(numbers < 0, -magnitudes, magnitudes))


def histogram(of_buckets: NDArray[np.int64]) -> Histogram:
    keys, counts = np.unique(of_buckets, return_counts=True)
    return Counter(dict(zip(keys.tolist(), counts.tolist(), strict=True)))


def stability_index(reference: Histogram, current: Histogram) -> float:
    """PSI over the reference's deciles and missing values, less the part that sampling noise alone would give."""
    if not reference or not current:
        return 0.0
    edges = _decile_edges(reference)
    before, after = (_binned(counts, edges) for counts in (reference, current))
    used = (before + after) > 0
    before, after = before[used] + 0.5, after[used] + 0.5
    p, q = before / before.sum(), after / after.sum()
    noise = (len(p) - 1) * (1 / before.sum() + 1 / after.sum())
    return max(0.0, float(np.sum((q - p) * np.log(q / p)) - noise))


def _decile_edges(reference: Histogram) -> NDArray[np.int64]:
    """A value that fills a decile gets a bin of its own, apart from its neighbours."""
    keys = np.array(sorted(reference))
    cumulative = np.cumsum([reference[key] for key in keys])
    deciles = keys[np.searchsorted(cumulative, cumulative[-1] * np.arange(1, _BINS) / _BINS)]
    common = np.array([key for key in deciles if reference[key] * _BINS >= cumulative[-1]], np.int64)
    return np.unique(np.concatenate([deciles + 1, common, [_MISSING]]))


def _binned(counts: Histogram, edges: NDArray[np.int64]) -> NDArray[np.float64]:
    bins = np.searchsorted(edges, list(counts), side="right")
    return np.bincount(bins, list(counts.values()), len(edges) + 1).astype(np.float64)
