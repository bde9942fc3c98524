"""Which features of a large, wide table are worth binning on all rows."""

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import Block, Candidate, Layout
from riff_spark.selection.bitmaps import Bitmaps, Program
from riff_spark.trees.bagging import BAGS_PER_SAMPLE, Bag, grow_bag
from riff_spark.trees.growth import Model, TreeOptions

LEAST_CELLS = 150_000_000  # rows × features; a smaller table is binned whole in seconds
_LEAST_FEATURES = 32
_LEAST_SHARE = 0.25  # of the features, since the sample has fewer rows the wider the table is
_CONFIRMED = 15.0  # a chi-square that chance passes once in 10,000 tests
_MODELS: tuple[Model, ...] = ("cart", "figs")
_OPTIONS = TreeOptions(splits=30, least_weight=5)


def screened(sample: Block, layout: Layout, rows: int, seed: int) -> NDArray[np.intp]:
    """The positions of the features to keep: the given rules, all that prove themselves, and the best of the rest.

    Trees grow on one half of the sample, and their conditions are tested on the other. Then the halves swap.
    """
    usable = int(layout.usable.sum())
    least = max(_LEAST_FEATURES, int(_LEAST_SHARE * usable))
    halves = [sample.take(sample.groups % 2 == side) for side in (0, 1)]
    if rows * usable < LEAST_CELLS or usable <= least or any(len(np.unique(half.classes)) < 2 for half in halves):
        return np.arange(len(layout.usable))
    bags = [Bag(_MODELS[number % 2], _OPTIONS, (seed, number)) for number in range(BAGS_PER_SAMPLE)]
    evidence = np.zeros(len(layout.usable))
    for grown_on, tested_on in (halves, halves[::-1]):
        nodes = {node.candidate for bag in bags for node in grow_bag(bag, grown_on, layout)}
        np.maximum.at(evidence, *_chi_squares(sorted(nodes), tested_on))
    best = [at for at in np.argsort(-evidence, kind="stable") if layout.usable[at]][:least]
    return np.union1d(best, np.flatnonzero((evidence > _CONFIRMED) | ~layout.usable))


def _chi_squares(candidates: list[Candidate], block: Block) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """For each condition: its feature, and how well it parts the classes among the rows that the others cover."""
    tests = [(each, term) for each in candidates for term in each]
    stems = [tuple(other for other in each if other != term) for each, term in tests]
    distinct = sorted({*candidates, *stems} - {()})
    counts = dict(zip(distinct, Bitmaps.of(Program.of(distinct), block).sums()[:, :2], strict=True))
    counts[()] = np.bincount(block.classes, minlength=2)[::-1]
    inside = np.array([counts[each] for each, _ in tests], np.float64).reshape(-1, 2)
    both = np.array([counts[stem] for stem in stems], np.float64).reshape(-1, 2)
    outside = both - inside
    excess = inside[:, 0] * outside[:, 1] - inside[:, 1] * outside[:, 0]
    margins = both.prod(axis=1) * inside.sum(axis=1) * outside.sum(axis=1)
    return np.array([term[0] for _, term in tests], np.intp), both.sum(axis=1) * excess**2 / np.maximum(margins, 1)
