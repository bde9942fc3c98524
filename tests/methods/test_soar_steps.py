from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from riff_spark.methods.soar.art import art2
from riff_spark.methods.soar.editing import Editor, weeded
from riff_spark.methods.soar.expansion import Expander, Prototype
from riff_spark.methods.soar.fields import MOST_LITERALS, Examples, Field, _groups
from riff_spark.methods.soar.network import grow_network

# Two fields of ten ranges each, and every cell of the grid ten times over.
FIELDS = [Field(at, np.arange(256).clip(0, 9).astype(np.uint8), 10, 1.0) for at in range(2)]
X, Y = GRID = np.tile(np.mgrid[:10, :10].reshape(2, -1), 10)[:, np.random.default_rng(0).permutation(1000)]


def examples(is_fraud):
    return Examples(pa.record_batch({"x": X}), GRID.astype(np.uint8), is_fraud, np.ones(1000))


def box(x=None, y=None):
    return np.array(
        [np.isin(np.arange(MOST_LITERALS), range(MOST_LITERALS) if side is None else side) for side in (x, y)]
    )


class Knows:
    def __init__(self, says):
        self.says = says

    def scores(self, examples, donors):
        return self.says(examples.literals[0, donors[0]], examples.literals[1, donors[1]]).astype(float)


def test_vigilance_sets_how_fine_the_clusters_are():
    points = np.array([0.0, 0.02, 0.3, 0.32, 0.9, 0.92])[:, None]
    assert [art2(points, vigilance)[1].tolist() for vigilance in (0.99, 0.9, 0.5)] == [
        [0, 1, 2, 3, 4, 5],
        [0, 0, 1, 1, 2, 2],
        [0, 0, 0, 0, 1, 1],
    ]
    assert art2(points, 0.9)[0][:, 0] == pytest.approx([0.01, 0.31, 0.91])
    assert len(art2(points, 0.99, most=2)[0]) == 2


def test_rare_categories_are_grouped_by_risk_and_unseen_ones_are_safe():
    counts = np.zeros((2, 256), np.int64)
    counts[:, :6] = [[10, 10, 4, 5, 0, 0], [500, 300, 1, 0, 6, 9]]
    common, other, risky, risky_too, safe, safe_too, unseen = _groups(counts)[:7]
    assert len({common, other, risky, safe}) == 4 and risky == risky_too and safe == safe_too == unseen


def test_the_hidden_layer_grows_only_when_that_helps():
    simple, crossed = X >= 7, (X >= 5) ^ (Y >= 5)
    networks = [grow_network(FIELDS, examples(labels), seed=0) for labels in (simple, crossed)]
    assert len(networks[0].biases) == 1 < len(networks[1].biases)
    assert np.array_equal(networks[1].scores(examples(crossed)) > 0, crossed)


def test_a_prototype_grows_to_the_oracles_border_and_never_jumps_a_gap():
    def says(x, y):
        return ((x >= 6) | (x <= 1)) & (y >= 2) & (y <= 4)

    expander = Expander(FIELDS, examples(says(X, Y)), Knows(says), 0.5, 0.9, np.random.default_rng(0))
    seeds = [np.flatnonzero((x == X) & (y == Y))[:1] for x, y in ((8, 3), (4, 8))]
    (fraud,) = expander.expand([Prototype(seeds[0][0], seeds[0])], fraud=True)
    assert np.array_equal(fraud, box(range(6, 10), range(2, 5)))
    (genuine,) = expander.expand([Prototype(seeds[1][0], seeds[1])], fraud=False)
    assert genuine[0, 4] and genuine[1, 8] and not says(X, Y)[examples(X > 0).inside(genuine)].any()


def test_trimming_cuts_away_the_overlap_with_a_genuine_rule():
    verdicts = (X >= 6) & (Y <= 6)
    editor, wide = Editor(FIELDS, examples(verdicts), verdicts, None), box(range(6, 10))
    assert np.array_equal(editor.trimmed(wide, [box(y=range(7, 10))]), box(range(6, 10), range(7)))
    assert editor.trimmed(box([7], [8]), [box(y=range(7, 10))]) is None
    assert np.array_equal(editor.trimmed(wide, [box(range(6))]), wide)
    capped = Editor(FIELDS, examples(verdicts), verdicts, 1)
    assert np.array_equal(capped.trimmed(wide, [box(y=range(7, 10))]), wide)


def test_a_box_is_drawn_in_to_where_the_oracle_flags_the_real_rows():
    verdicts = (X >= 4) & (X <= 6)
    editor = Editor(FIELDS, examples(verdicts), verdicts, None)
    assert np.array_equal(editor.drawn_in(box(range(1, 9), range(5))), box(range(4, 7), range(5)))
    categories = Editor([replace(field, ranges=0) for field in FIELDS], examples(verdicts), verdicts, None)
    assert np.array_equal(categories.drawn_in(box([0, 4, 6, 9])), box([4, 6]))


def test_a_condition_that_spares_a_handful_of_rows_is_not_worth_having():
    rows = np.flatnonzero((Y > 0) | (X == 9))  # 10 genuine rows beside 360 frauds
    sparse = Examples(pa.record_batch({"x": X[rows]}), GRID[:, rows].astype(np.uint8), X[rows] > 5, np.ones(len(rows)))
    editor = Editor(FIELDS, sparse, (X[rows] > 5) & (Y[rows] > 0), None)
    assert np.array_equal(editor.shortened(box(range(6, 10), range(1, 10))), box(range(6, 10)))
    assert np.array_equal(editor.trimmed(box(range(6, 10)), [box(y=[0])]), box(range(6, 10)))


def test_needless_conditions_duplicates_and_subsumed_rules_go():
    editor = Editor(FIELDS, examples(X >= 6), X >= 6, None)
    assert np.array_equal(editor.shortened(box(range(6, 10), range(5))), box(range(6, 10)))
    assert np.array_equal(weeded([box([1]), box([1, 2]), box([1, 2]), box(y=[3]), box()]), [box([1, 2]), box(y=[3])])
