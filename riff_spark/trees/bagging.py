"""Many models in parallel tasks, each on a Poisson bootstrap of a bounded sample."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riff_spark.base.dataflow import Blocks
from riff_spark.features.block import Block, Candidate, Layout, gathered, stride
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.trees.growth import GROWERS, Model, Node, TreeOptions

BAGS_PER_SAMPLE = 6  # a sample is shipped once for this many bags
_BAG_ROWS = 40_000
_LONE_MODEL_ROWS = 400_000
_MOST_CELLS = 40_000_000
_FRAUD_SHARE = 0.3


@dataclass(frozen=True)
class Bag:
    model: Model
    options: TreeOptions
    seed: tuple[int, ...] | None  # None: every row once, every feature


@dataclass(frozen=True)
class BagGrower:
    """Grows models on the rows of `blocks`, which hold this many frauds and legitimate rows."""

    blocks: Blocks[Block]
    frauds: int
    legitimate: int
    layout: Layout
    exact: bool

    def bagged_nodes(self, models: Sequence[Model], options: TreeOptions, bags: int, seed: int) -> set[Candidate]:
        """Every node of every tree. The models take turns."""
        plan = [Bag(models[number % len(models)], options, (seed, number)) for number in range(bags)]
        groups = [plan[start : start + BAGS_PER_SAMPLE] for start in range(0, bags, BAGS_PER_SAMPLE)]
        return {node.candidate for nodes in self._grow(groups, _BAG_ROWS) for node in nodes}

    def leaves(self, model: Model, options: Sequence[TreeOptions]) -> list[list[Candidate]]:
        """The leaves of one model for each of the options, all on the same rows."""
        grown = self._grow([[Bag(model, each, None) for each in options]], _LONE_MODEL_ROWS)
        return [[node.candidate for node in nodes if node.is_leaf] for nodes in grown]

    def _grow(self, groups: list[list[Bag]], most_rows: int) -> list[list[Node]]:
        layout, exact = self.layout, self.exact
        most_rows = min(most_rows, _MOST_CELLS // len(layout.bins))
        fraud_stride = stride(self.frauds, max(_FRAUD_SHARE * most_rows, most_rows - self.legitimate))
        legitimate_stride = stride(self.legitimate, most_rows - self.frauds / fraud_stride)

        def deal(block: Block) -> Iterator[tuple[int, Block]]:
            strides = np.select(
                [block.classes == FRAUD, block.classes == LEGITIMATE], [fraud_stride, legitimate_stride]
            )
            return ((group, block.thinned(strides, salt=100 + group)) for group in range(len(groups)))

        def work(group: int, parts: list[Block]) -> list[list[Node]]:
            sample = gathered(parts)
            parts.clear()  # a second copy of the sample
            return [grow_bag(bag, sample, layout, exact) for bag in groups[group]]

        return [nodes for grown in self.blocks.regroup(deal, work, len(groups)).values() for nodes in grown]


def grow_bag(bag: Bag, sample: Block, layout: Layout, exact: bool = False) -> list[Node]:
    features, weights = np.flatnonzero(layout.usable), sample.weights.astype(np.float64)
    if bag.seed is not None:
        random = np.random.default_rng(bag.seed)
        weights *= random.poisson(1.0, len(sample))
        features = _some_features(features, bag.seed[-1], random)
    columns, labels = sample.codes[features], (sample.classes == FRAUD).astype(np.float64)
    codes = np.ascontiguousarray(columns.T)
    layout = Layout(layout.bins[features], layout.unordered[features], layout.usable[features])
    if exact:
        from riff_spark.trees.exact import grow_exact

        nodes = grow_exact(bag.model, codes, labels, weights, layout, bag.options)
    else:
        nodes = GROWERS[bag.model](codes, columns, labels, weights, layout, bag.options).grow()
    return [replace(node, candidate=tuple((int(features[at]), mask) for at, mask in node.candidate)) for node in nodes]


def _some_features(features: np.ndarray, number: int, random: np.random.Generator) -> np.ndarray:
    """Half of the bags see only some of the features, or every tree would open with the same split."""
    if number % BAGS_PER_SAMPLE < BAGS_PER_SAMPLE // 2:
        return features
    return np.sort(random.choice(features, max(1, round(0.6 * len(features))), replace=False))
