"""Columns that give the label away."""

import numpy as np

from riff_spark.features.block import Block
from riff_spark.features.labels import FRAUD
from riff_spark.features.space import FeatureSpace

_LEAK_RECALL = 0.9
_LEAK_PRECISION = 0.98
_LEAST_FRAUDS = 10


def leaking_columns(sample: Block, space: FeatureSpace) -> list[str]:
    """Those whose bins, marked as pure fraud on one half of the sample, find nearly all frauds of the other."""
    is_fraud, marking = sample.classes == FRAUD, sample.groups % 2 == 0
    if sample.weights[is_fraud].sum() > sample.weights[~is_fraud].sum():
        is_fraud = ~is_fraud  # finding the commoner class is no feat
    if (is_fraud & ~marking).sum() < _LEAST_FRAUDS:
        return []
    cells = 256 * (2 * marking + is_fraud)
    leaks = []
    for feature, codes in zip(space.features, sample.codes, strict=True):
        legitimate, frauds, marked_legitimate, marked_frauds = np.bincount(cells + codes, sample.weights, 1024).reshape(
            4, 256
        )
        pure = marked_frauds >= marked_legitimate
        caught = frauds[pure].sum()
        if caught >= _LEAK_RECALL * frauds.sum() and caught >= _LEAK_PRECISION * (caught + legitimate[pure].sum()):
            leaks.append(feature.columns[0])
    return leaks
