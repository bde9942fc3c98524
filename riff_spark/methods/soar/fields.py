"""Features coarsened to SOAR's literals: ranges found by ART2, and categories with the rare ones grouped."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import xlogy

from riff_spark.features.block import MISSING, Block, Candidate, mask_of
from riff_spark.features.labels import FRAUD, LEGITIMATE
from riff_spark.features.space import FeatureSpace
from riff_spark.methods.soar.art import art2

MOST_LITERALS = 64
_ROWS_CLUSTERED = 400  # of each class
_LEAST_CATEGORY_ROWS = 20
_MOST_CATEGORIES = 40

Box = NDArray[np.bool_]  # [fields, MOST_LITERALS]: a rule, as the literals that pass in each field


@dataclass(frozen=True)
class Field:
    position: int  # of the feature
    literals: NDArray[np.uint8]  # of each of the 256 codes
    ranges: int  # the first so many literals are adjacent ranges; 0 for categories
    relevance: float  # the information on the label, with the classes balanced

    @property
    def size(self) -> int:
        return int(self.literals.max()) + 1


@dataclass(frozen=True)
class Examples:
    """Rows as the user's oracle sees them, and as literals."""

    raw: pa.RecordBatch
    literals: NDArray[np.uint8]  # [fields, rows]
    is_fraud: NDArray[np.bool_]
    weights: NDArray[np.float64]

    @classmethod
    def of(cls, fields: Sequence[Field], raw: pa.RecordBatch, block: Block) -> "Examples":
        literals = np.array([field.literals[block.codes[field.position]] for field in fields])
        return cls(raw, literals, block.classes == FRAUD, block.weights.astype(float))

    def __len__(self) -> int:
        return len(self.is_fraud)

    def inside(self, box: Box) -> NDArray[np.bool_]:
        inside = np.ones(len(self), bool)
        for field in tested_fields(box):
            inside &= box[field].take(self.literals[field])
        return inside


def tested_fields(box: Box) -> list[int]:
    """A field in which every literal passes is no condition."""
    return list(np.flatnonzero(~box.all(axis=1)))


def candidate_of(box: Box, fields: Sequence[Field]) -> Candidate:
    return tuple(sorted((fields[at].position, mask_of(box[at][fields[at].literals])) for at in tested_fields(box)))


def find_fields(space: FeatureSpace, sample: Block, positions: Sequence[int], vigilance: float) -> list[Field]:
    """The most relevant first. A feature that comes to one literal says nothing, and is left out."""
    fields = []
    for position in positions:
        feature, codes = space.features[position], sample.codes[position]
        counts = np.array([np.bincount(codes[sample.classes == kind], minlength=256) for kind in (FRAUD, LEGITIMATE)])
        if feature.ordered:
            shown = [
                codes[(sample.classes == kind) & (codes != MISSING)][:_ROWS_CLUSTERED] for kind in (FRAUD, LEGITIMATE)
            ]
            literals = _ranges(np.concatenate(shown), counts, feature.bins, vigilance)
            ranges = int(literals.max()) + 1
            literals[MISSING] = ranges if counts[:, MISSING].any() else 0
        else:
            literals, ranges = _groups(counts), 0
        by_literal = np.array([np.bincount(literals, each) for each in counts])
        if literals.any():
            fields.append(Field(position, literals.astype(np.uint8), ranges, _information(by_literal)))
    return sorted(fields, key=lambda field: -field.relevance)


def _ranges(codes: NDArray[np.uint8], counts: NDArray[np.int64], bins: int, vigilance: float) -> NDArray[np.intp]:
    """Clusters on the scale of the bins, which is fine in the tails. Two meet where the fraud rate changes most."""
    centres, _ = art2(codes[:, None] / max(bins - 1, 1), vigilance, MOST_LITERALS - 1)
    centres = np.unique(np.round(centres[:, 0] * (bins - 1)).astype(int))
    below = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    starts = []
    for low, high in zip(centres, centres[1:], strict=False):
        options = np.arange(low + 1, high + 1)
        sides = below[:, options] - below[:, [low]], below[:, [high + 1]] - below[:, options]
        surprise = sum(_entropy(side) for side in sides) + 1e-9 * np.abs(options - (low + high + 1) / 2)
        starts.append(options[surprise.argmin()])
    return np.searchsorted(starts, np.arange(256), side="right")


def _groups(counts: NDArray[np.int64]) -> NDArray[np.intp]:
    """Rare categories form two groups: those with more than their share of frauds, and the others with the unseen."""
    rows = counts.sum(axis=0)
    common = np.argsort(-rows, kind="stable")[:_MOST_CATEGORIES]
    common = common[rows[common] >= _LEAST_CATEGORY_ROWS]
    groups = np.where(counts[0] * rows.sum() > rows * counts[0].sum(), -1, -2)
    groups[common] = common
    seen = np.unique(groups[rows > 0])
    if seen[0] != -2:  # no row could show the oracle that group, so unseen values follow the safest category
        groups[rows == 0] = groups[np.argmin(np.where(rows > 0, counts[0] / np.maximum(rows, 1), 2))]
    return np.searchsorted(seen, groups)


def _entropy(counts: NDArray[Any]) -> NDArray[np.float64]:
    """Of the classes along the first axis, times the number of rows."""
    return np.asarray(xlogy(counts.sum(axis=0), counts.sum(axis=0)) - xlogy(counts, counts).sum(axis=0))


def _information(counts: NDArray[Any]) -> float:
    balanced = counts / counts.sum(axis=1, keepdims=True) / 2
    return float(np.log(2) - _entropy(balanced).sum())
