"""Columns that give the label away."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.features.block import Block
from riff_spark.features.labels import FRAUD
from riff_spark.features.space import FeatureSpace

_LEAK_RECALL = 0.9
_LEAK_PRECISION = 0.98
# Reports reach only some of the frauds, and a few legitimate payments are disputed too.
_FILLED_RECALL = 0.25
_FILLED_PRECISION = 0.9
_LEAST_FRAUDS = 10


def leaking_columns(raw: pa.RecordBatch, sample: Block, space: FeatureSpace, names: Iterable[str]) -> list[str]:
    """Among `names`, whether or not they have a feature."""
    is_fraud = sample.classes == FRAUD
    if sample.weights[is_fraud].sum() > sample.weights[~is_fraud].sum():
        is_fraud = ~is_fraud  # finding the commoner class is no feat
    telling = _with_pure_bins(sample, space, is_fraud)
    return [name for name in names if name in telling or _is_filled_afterwards(raw[name], sample, is_fraud)]


def _is_filled_afterwards(array: pa.Array, sample: Block, is_fraud: NDArray[np.bool_]) -> bool:
    """Filled for frauds alone, as a report's time is, or for all rows but them, as a settlement's is."""
    blank = pc.is_null(array, nan_is_null=True)
    if pa.types.is_temporal(array.type) or pa.types.is_string(array.type):
        # Where NULL is not allowed, one stand-in fills the legitimate rows: 1970-01-01, or a dash.
        usual = array.filter(pa.array(~is_fraud)).drop_null()
        if len(usual) and len(array.filter(pa.array(is_fraud)).unique()) >= _LEAST_FRAUDS:
            tally = pc.value_counts(usual[:1000])
            stand_in = tally.field("values")[int(np.argmax(tally.field("counts")))]
            blank = pc.or_kleene(blank, pc.equal(array, stand_in))
    filled = ~blank.to_numpy(zero_copy_only=False)

    def finds(rows: NDArray[np.bool_], recall: float, precision: float) -> bool:
        caught, frauds, alerts = (sample.weights[each].sum() for each in (rows & is_fraud, is_fraud, rows))
        return bool((rows & is_fraud).sum() >= _LEAST_FRAUDS and caught >= max(recall * frauds, precision * alerts))

    return finds(filled, _FILLED_RECALL, _FILLED_PRECISION) or finds(~filled, _LEAK_RECALL, _LEAK_PRECISION)


def _with_pure_bins(sample: Block, space: FeatureSpace, is_fraud: NDArray[np.bool_]) -> list[str]:
    """Those whose bins, marked as pure fraud on one half of the sample, find nearly all frauds of the other."""
    marking = sample.groups % 2 == 0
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
