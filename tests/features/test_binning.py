import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riff_spark.features.block import MISSING_BIT, mask_of
from riff_spark.features.edges import find_edges, roundest
from riff_spark.features.feature import CategoryFeature, NumberFeature, PairFeature
from riff_spark.features.space import FeatureSpace
from riff_spark.io.tables import open_table
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.subjects import ColumnValue
from riff_spark.settings.reading import ReadSettings
from tests.support.blocks import rows_of


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (219.98, 220.01, 220),
        (99.99, 100, 100),
        (-0.3, 7, 0),
        (1.9e-6, 2.1e-6, 2e-6),
        (0.341, 0.359, 0.35),
        (-8.2, -7.7, -8),
    ],
)
def test_thresholds_are_the_roundest(low, high, expected):
    assert roundest(low, high) == expected


@given(st.lists(st.floats(), max_size=30))
def test_edges_part_every_two_values_of_a_small_column(values):
    values = np.array(values, float)
    cuts = np.array([edge.cut for edge in find_edges(values, values > 0, 1.0)])
    distinct = np.unique(values[np.isfinite(values)])
    assert np.array_equal(cuts.searchsorted(distinct), np.arange(len(distinct)))


def test_an_edge_falls_where_the_label_changes_far_in_the_tail():
    amounts = np.random.default_rng(0).lognormal(3.5, 0.65, 200_000).round(2)
    edges = find_edges(amounts, amounts > 220, 1.0)
    assert len(edges) <= 254 and 220 in [edge.threshold for edge in edges]


def awkward_table(random, rows):
    def holed(values, kind=None):
        return pa.array(values, kind, mask=random.random(rows) < 0.1)

    return pa.record_batch(
        {
            "double": holed(
                np.where(random.random(rows) < 0.05, random.choice([np.nan, np.inf, -np.inf]), random.normal(size=rows))
            ),
            "single": holed((random.integers(30, size=rows) / 10).astype(np.float32)),
            "decimal": holed(np.char.mod("%.2f", random.integers(9990, 10010, rows) / 100)).cast(pa.decimal128(18, 2)),
            "count": holed(random.integers(-5, 5, rows)),
            "text": holed(random.choice(["a", "b'", "c", "d", "e", "f"], rows)),
            "other": holed(random.choice(["a", "c", "z"], rows)),
            "flag": holed(random.random(rows) < 0.5),
            "rare": holed((random.zipf(1.3, rows) % 900).astype(str)),
        }
    )


@given(st.integers(0, 10**6))
def test_a_candidate_and_its_printed_rule_cover_the_same_rows(seed):
    random = np.random.default_rng(seed)
    batch = awkward_table(random, 1500)
    seen, is_fraud = batch.slice(0, 1000), random.random(1000) < 0.2
    features = [NumberFeature.fit(ColumnValue(name), seen[name], is_fraud, 1.0) for name in batch.schema.names[:4]]
    features += [CategoryFeature.fit(ColumnValue(name), seen[name], is_fraud) for name in batch.schema.names[3:]]
    space = FeatureSpace(
        (*features, PairFeature("text", "other", True)), open_table(pa.table(batch), ReadSettings()).columns
    )
    candidates = []
    for position, feature in enumerate(space.features):
        first, last = np.sort(random.integers(feature.bins + 1, size=2))
        in_range = (first <= np.arange(256)) & (np.arange(256) < last)
        mask = mask_of(in_range if isinstance(feature, NumberFeature) else random.random(256) < random.random())
        candidates += [((position, mask & ~MISSING_BIT),), ((position, mask | MISSING_BIT),)]
    codes = space.encode(batch).T
    for candidate in space.union(candidates):
        assert np.array_equal(fired(space.rules([candidate]), batch)[0], rows_of(candidate, codes))
