"""CART, FIGS and FIGU, grown one best split at a time."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import EVERY_CODE, MISSING, MISSING_BIT, Candidate, Layout, mask_of, narrowed
from riff_spark.trees.histogram import Histogram, best_split, build_histogram, partition

Model = Literal["cart", "figs", "figu"]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class TreeOptions:
    splits: int
    max_conditions: int | None = None  # features on one path
    least_weight: float = 1.0  # in a leaf
    figu_precision: float = 0.5


@dataclass(frozen=True)
class Node:
    candidate: Candidate
    is_leaf: bool


@dataclass(eq=False)
class Leaf:
    candidate: Candidate
    rows: NDArray[np.int32]
    histogram: Histogram
    split: tuple[float, int, NDArray[np.bool_]] | None = None  # None once the histogram has changed

    def add(self, change: Histogram) -> None:
        self.histogram += change
        self.split = None


@dataclass(eq=False)
class Tree:
    """Its leaves' histograms are always those of its own `weights` and weighted `targets`."""

    leaves: list[Leaf]
    weights: Floats
    targets: Floats
    covers: NDArray[np.bool_] | None = None  # FIGU: the rows for which this tree says fraud


@dataclass(eq=False)
class Cart:
    """One tree. `codes` is [rows, features] and `columns` its transpose; weights are whole numbers."""

    codes: NDArray[np.uint8]
    columns: NDArray[np.uint8]
    labels: Floats
    weights: Floats
    layout: Layout
    options: TreeOptions
    trees: list[Tree] = field(init=False)
    branches: list[Candidate] = field(default_factory=list)

    def grow(self) -> list[Node]:
        """Every node but the roots."""
        rows, targets = np.flatnonzero(self.weights).astype(np.int32), self.weights * self.labels
        root = Leaf((), rows, build_histogram(self.codes, rows, self.weights, targets))
        self.trees = [Tree([root], self.weights, targets)]
        for _ in range(self.options.splits):
            choices = [(tree, leaf) for tree in self.trees for leaf in tree.leaves]
            tree, leaf = max(choices, key=lambda choice: self._best_split(choice[1])[0])
            if self._best_split(leaf)[1] < 0:
                break
            self._split(tree, leaf)
        leaves = [Node(leaf.candidate, True) for tree in self.trees for leaf in tree.leaves]
        return [node for node in [*(Node(branch, False) for branch in self.branches), *leaves] if node.candidate]

    def _best_split(self, leaf: Leaf) -> tuple[float, int, NDArray[np.bool_]]:
        if leaf.split is None:
            allowed = self.layout.usable
            if len(leaf.candidate) == self.options.max_conditions:
                allowed = np.zeros_like(allowed)
                allowed[[feature for feature, _ in leaf.candidate]] = True
            least = float(self.options.least_weight)
            leaf.split = best_split(leaf.histogram, self.layout.bins, self.layout.unordered, allowed, least)
        return leaf.split

    def _split(self, tree: Tree, leaf: Leaf) -> tuple[Leaf, Leaf]:
        _, feature, goes_left = self._best_split(leaf)
        column = self.columns[feature]
        sides = partition(column, leaf.rows, goes_left)
        masks = [mask_of(goes_left), EVERY_CODE ^ mask_of(goes_left)]
        if leaf.histogram[feature, MISSING, 0] == 0 and (column.max() < MISSING or MISSING not in column[leaf.rows]):
            masks = [mask & ~MISSING_BIT for mask in masks]  # nothing speaks for alerting on a missing value
        smaller = int(len(sides[1]) < len(sides[0]))
        built = build_histogram(self.codes, sides[smaller], tree.weights, tree.targets)
        leaf.histogram -= built
        histograms = (leaf.histogram, built) if smaller else (built, leaf.histogram)
        left, right = (Leaf(narrowed(leaf.candidate, feature, masks[s]), sides[s], histograms[s]) for s in (0, 1))
        position = tree.leaves.index(leaf)
        tree.leaves[position : position + 1] = [left, right]
        self.branches.append(leaf.candidate)
        return left, right


class _Forest(Cart):
    """The last tree is always a bare root: splitting it starts a new tree."""

    def _split(self, tree: Tree, leaf: Leaf) -> tuple[Leaf, Leaf]:
        if not leaf.candidate:
            self.trees.append(Tree([Leaf((), leaf.rows, leaf.histogram.copy())], tree.weights, tree.targets))
        return super()._split(tree, leaf)


class Figs(_Forest):
    """A sum of trees. All share one array of targets, which less `offset` × weight are the weighted residuals."""

    offset = 0.0

    def residuals(self) -> Floats:
        """Of the rows with weight, after `grow`."""
        return self.trees[0].targets / np.maximum(self.weights, 1) - self.offset

    def _split(self, tree: Tree, leaf: Leaf) -> tuple[Leaf, Leaf]:
        children = super()._split(tree, leaf)
        totals = [child.histogram[0].sum(axis=0) for child in children]
        groups = [[children[0]], [children[1]], [other for other in tree.leaves if other not in children]]
        steps = [*(target / weight - self.offset for weight, target in totals), 0.0]
        # A step shared by all rows changes no gain, so the largest group's goes into the offset and its rows rest.
        shared = steps[int(np.argmax([sum(len(member.rows) for member in group) for group in groups]))]
        self.offset += shared
        changes, total = np.zeros_like(self.weights), np.zeros_like(leaf.histogram)
        for group, step in zip(groups, steps, strict=True):
            for member in group if step != shared else ():
                changes[member.rows] = (shared - step) * self.weights[member.rows]
                change = (shared - step) * member.histogram[..., 0]
                member.histogram[..., 1] += change
                total[..., 1] += change
        tree.targets += changes
        for other in self.trees:
            if other is not tree:
                self._spread(other, changes, total)
        return children

    def _spread(self, tree: Tree, changes: Floats, total: Histogram) -> None:
        """Add the changed targets to a tree's leaves; its largest leaf gets what the others leave of the total."""
        largest = max(tree.leaves, key=lambda leaf: len(leaf.rows))
        largest.add(total)
        no_weights = np.zeros_like(changes)
        for leaf in tree.leaves:
            if leaf is not largest and len(rows := leaf.rows[changes[leaf.rows] != 0]):
                change = build_histogram(self.codes, rows, no_weights, changes)
                leaf.add(change)
                largest.histogram -= change


class Figu(_Forest):
    """A union of trees: each is split on the rows for which no other tree says fraud."""

    def _split(self, tree: Tree, leaf: Leaf) -> tuple[Leaf, Leaf]:
        children = super()._split(tree, leaf)
        before, tree.covers = tree.covers, self._covered(tree)
        changed = tree.covers if before is None else tree.covers != before
        if changed.any():
            covers = np.sum([other.covers for other in self.trees if other.covers is not None], axis=0, dtype=np.int16)
            for other in self.trees:
                if other is not tree:
                    self._reweigh(other, self.weights * (covers == (0 if other.covers is None else other.covers)))
        return children

    def _covered(self, tree: Tree) -> NDArray[np.bool_]:
        """Precision is measured on all of a leaf's rows, so that no tree's verdict hangs on another's."""
        frauds = self.weights * self.labels
        precisions = [frauds[leaf.rows].sum() / self.weights[leaf.rows].sum() for leaf in tree.leaves]
        covered = np.zeros(len(self.weights), np.bool_)
        for position, leaf in enumerate(tree.leaves):
            if precisions[position] >= self.options.figu_precision or position == np.argmax(precisions):
                covered[leaf.rows] = True
        return covered

    def _reweigh(self, tree: Tree, weights: Floats) -> None:
        changes = weights - tree.weights
        changed, target_changes = changes != 0, changes * self.labels
        tree.weights, tree.targets = weights, weights * self.labels
        for leaf in tree.leaves:
            if len(rows := leaf.rows[changed[leaf.rows]]):
                leaf.add(build_histogram(self.codes, rows, changes, target_changes))


GROWERS: dict[Model, type[Cart]] = {"cart": Cart, "figs": Figs, "figu": Figu}
