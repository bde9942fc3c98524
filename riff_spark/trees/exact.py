"""`--splitter exact`: CART by scikit-learn and FIGS by imodels, fitted to the same codes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import EVERY_CODE, MISSING, Candidate, Layout, mask_of, narrowed
from riff_spark.trees.growth import Floats, Model, Node, TreeOptions


def grow_exact(
    model: Model, codes: NDArray[np.uint8], labels: Floats, weights: Floats, layout: Layout, options: TreeOptions
) -> list[Node]:
    rows, features = np.flatnonzero(weights), np.flatnonzero(layout.usable)
    codes, labels, weights = codes[rows], labels[rows], weights[rows]
    if len(np.unique(labels)) < 2:
        return []
    values = np.array([_numbers(codes[:, f], labels, weights, layout.unordered[f]) for f in features])
    if model == "figs":
        values[np.isnan(values)] = -1  # imodels refuses NaN, so missing values sort below all others
    matrix = values[np.arange(len(features)), codes[:, features]]
    root = _cart(matrix, labels, weights, options) if model == "cart" else _figs(matrix, labels, weights, options)
    nodes = [node for tree in root for node in _walk(tree, (), features, values, options.max_conditions)]
    return [node for node in nodes if node.candidate]


# A fitted tree is None for a leaf, or (column, threshold, missing goes left, left tree, right tree).
_Fitted = tuple[int, float, bool, Any, Any] | None


def _numbers(column: NDArray[np.uint8], labels: Floats, weights: Floats, unordered: bool) -> Floats:
    """The number that stands for each code: itself, or for categories the rank of its fraud rate."""
    if not unordered:
        return np.where(np.arange(256) == MISSING, np.nan, np.arange(256.0))
    rates = np.bincount(column, weights * labels, 256) / np.maximum(np.bincount(column, weights, 256), 1)
    return np.unique(rates, return_inverse=True)[1].astype(np.float64)


def _cart(matrix: Floats, labels: Floats, weights: Floats, options: TreeOptions) -> list[_Fitted]:
    from sklearn.tree import DecisionTreeClassifier

    fraction = min(0.5, (options.least_weight - 0.5) / weights.sum())
    model = DecisionTreeClassifier(max_leaf_nodes=options.splits + 1, min_weight_fraction_leaf=fraction, random_state=0)
    tree = model.fit(matrix, labels, sample_weight=weights).tree_

    def convert(at: int) -> _Fitted:
        if tree.children_left[at] < 0:
            return None
        children = convert(tree.children_left[at]), convert(tree.children_right[at])
        return tree.feature[at], tree.threshold[at], bool(tree.missing_go_to_left[at]), *children

    return [convert(0)]


def _figs(matrix: Floats, labels: Floats, weights: Floats, options: TreeOptions) -> list[_Fitted]:
    from imodels import FIGSRegressor

    def convert(node: Any) -> _Fitted:
        return node.left and (node.feature, node.threshold, True, convert(node.left), convert(node.right))

    # imodels breaks ties with numpy's global generator.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        model = FIGSRegressor(max_rules=options.splits, min_impurity_decrease=1e-9)
        return [convert(root) for root in model.fit(matrix, labels, sample_weight=weights).trees_]
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _walk(
    tree: _Fitted, path: Candidate, features: NDArray[np.intp], values: Floats, max_conditions: int | None
) -> Iterator[Node]:
    """Neither library caps the features on a path, so the tree is cut where one more would pass the cap."""
    if tree is None or (len(path) == max_conditions and features[tree[0]] not in dict(path)):
        yield Node(path, True)
        return
    yield Node(path, False)
    column, threshold, missing_left, *children = tree
    left = mask_of(np.where(np.isnan(values[column]), missing_left, values[column] <= threshold))
    for child, mask in zip(children, (left, EVERY_CODE ^ left), strict=True):
        yield from _walk(child, narrowed(path, int(features[column]), mask), features, values, max_conditions)
