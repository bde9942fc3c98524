from itertools import combinations, product

import numpy as np
import pytest
from imodels import FIGSRegressor
from sklearn.tree import DecisionTreeClassifier

from riff_spark.features.block import MISSING, MISSING_BIT, Layout
from riff_spark.trees.exact import grow_exact
from riff_spark.trees.growth import GROWERS, Cart, Figs, Figu, TreeOptions
from tests.support.blocks import rows_of

BINS = 12


def sample(seed, rows=1500, features=5, missing=0.0):
    random = np.random.default_rng(seed)
    codes = random.integers(BINS, size=(rows, features)).astype(np.uint8)
    risk = 0.05 + 0.5 * ((codes[:, 0] > 7) & (codes[:, 1] < 5)) + 0.3 * (codes[:, 2] > 8) + 0.02 * codes[:, 3]
    labels = (random.random(rows) < risk).astype(float)
    codes[random.random(codes.shape) < missing * (1 + 2 * labels[:, None])] = MISSING
    return codes, labels, random.integers(0, 40, rows).astype(float)


def layout_of(codes, unordered=False):
    return Layout(np.full(codes.shape[1], BINS), np.full(codes.shape[1], unordered), np.full(codes.shape[1], True))


def grower(kind, codes, labels, weights, options, unordered=False):
    return kind(codes, codes.T.copy(), labels, weights, layout_of(codes, unordered), options)


def leaf_rows(nodes, codes, weights):
    return sorted(tuple(np.flatnonzero(rows_of(n.candidate, codes) & (weights > 0))) for n in nodes if n.is_leaf)


@pytest.mark.parametrize(("seed", "missing"), list(product(range(4), [0.0, 0.08])))
def test_cart_has_the_leaves_of_scikit_learn(seed, missing):
    codes, labels, weights = sample(seed, missing=missing)
    # Each column twice, with missing values lowest and highest: scikit-learn 1.6 misses some best splits with NaN.
    matrix = np.hstack([np.where(codes == MISSING, -1.0, codes), codes])
    oracle = DecisionTreeClassifier(max_leaf_nodes=13).fit(matrix, labels, sample_weight=weights).apply(matrix)
    expected = sorted(tuple(np.flatnonzero((oracle == leaf) & (weights > 0))) for leaf in set(oracle))
    assert leaf_rows(grower(Cart, codes, labels, weights, TreeOptions(12)).grow(), codes, weights) == expected


@pytest.mark.parametrize("seed", range(4))
def test_figs_predicts_what_imodels_does(seed):
    codes, labels, weights = sample(seed)
    weights += 1
    oracle = FIGSRegressor(max_rules=14).fit(codes, labels, sample_weight=weights)
    model = grower(Figs, codes, labels, weights, TreeOptions(14))
    model.grow()
    assert len(model.trees) - 1 == len(oracle.trees_) > 1
    np.testing.assert_allclose(labels - model.residuals(), oracle.predict(codes).ravel(), atol=1e-9)


def error(labels, weights):
    return (weights * labels).sum() - (weights * labels).sum() ** 2 / weights.sum() if weights.sum() else 0.0


def plain_figu(codes, labels, weights, splits, threshold):
    """Section 3.1 of the paper, with every leaf a row mask and everything recomputed at every step."""
    trees = []
    for _ in range(splits):
        says_fraud = []
        for tree in trees:
            precision = [np.average(labels[leaf], weights=weights[leaf]) for leaf in tree]
            chosen = [leaf for leaf, p in zip(tree, precision, strict=True) if p >= threshold or p == max(precision)]
            says_fraud.append(np.any(chosen, axis=0))
        options = []
        for at, tree in enumerate([*trees, [weights > 0]]):
            left_over = weights * ~np.any([weights < 0, *says_fraud[:at], *says_fraud[at + 1 :]], axis=0)
            for (position, leaf), feature, cut in product(enumerate(tree), range(codes.shape[1]), range(BINS - 1)):
                sides = [leaf & (codes[:, feature] <= cut), leaf & (codes[:, feature] > cut)]
                gain = error(labels, left_over * leaf) - sum(error(labels, left_over * side) for side in sides)
                options.append((gain, at, position, sides))
        _, at, position, sides = max(options, key=lambda option: option[0])
        if at == len(trees):
            trees.append([None])
        trees[at][position : position + 1] = sides
    return sorted(tuple(np.flatnonzero(leaf)) for tree in trees for leaf in tree), len(trees)


@pytest.mark.parametrize(("seed", "threshold"), [(0, 0.4), (1, 0.5), (2, 0.7), (3, 1.0)])
def test_figu_follows_the_paper(seed, threshold):
    codes, labels, weights = sample(seed, rows=3000, features=4)
    expected, trees = plain_figu(codes, labels, weights, 8, threshold)
    nodes = grower(Figu, codes, labels, weights, TreeOptions(8, figu_precision=threshold)).grow()
    assert trees > 1
    assert leaf_rows(nodes, codes, weights) == expected


@pytest.mark.parametrize("seed", range(5))
def test_a_category_split_is_the_best_of_all_subsets(seed):
    random = np.random.default_rng(seed)
    values = np.array([0, 1, 2, 3, 4, 5, MISSING], np.uint8)
    picks = random.integers(7, size=800)
    codes, labels = values[picks, None], (random.random(800) < random.random(7)[picks]).astype(float)
    weights = random.integers(1, 5, 800).astype(float)

    def remaining(side):
        return error(labels, weights * side) + error(labels, weights * ~side)

    best = min(remaining(np.isin(codes[:, 0], subset)) for size in (1, 2, 3) for subset in combinations(values, size))
    nodes = grower(Cart, codes, labels, weights, TreeOptions(1), unordered=True).grow()
    assert remaining(rows_of(nodes[0].candidate, codes)) == pytest.approx(best)


@pytest.mark.parametrize("model", ["cart", "figs"])
def test_the_exact_splitter_finds_the_same_leaves(model):
    codes, labels, weights = sample(5)
    ours = grower(GROWERS[model], codes, labels, weights, TreeOptions(10)).grow()
    exact = grow_exact(model, codes, labels, weights, layout_of(codes), TreeOptions(10))
    assert leaf_rows(exact, codes, weights) == leaf_rows(ours, codes, weights)


@pytest.mark.parametrize("model", GROWERS)
def test_paths_keep_the_cap_and_do_not_pass_missing_values_never_seen(model):
    nodes = grower(GROWERS[model], *sample(6), TreeOptions(25, max_conditions=2)).grow()
    assert max(len(node.candidate) for node in nodes) == 2
    assert not any(mask & MISSING_BIT for node in nodes for _, mask in node.candidate)


@pytest.mark.parametrize("model", GROWERS)
def test_one_class_or_no_weight_gives_no_nodes(model):
    codes, labels, weights = sample(7)
    assert grower(GROWERS[model], codes, labels * 0, weights, TreeOptions(5)).grow() == []
    assert grower(GROWERS[model], codes, labels, weights * 0, TreeOptions(5)).grow() == []
