"""How closely rules follow their oracle."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.evaluation.counts import share
from riff_spark.features.block import Block
from riff_spark.methods.soar.extraction import BlackBox
from riff_spark.methods.soar.fields import Examples
from riff_spark.methods.soar.oracle import recall_at


def fidelity(black_box: BlackBox, raw: pa.RecordBatch, block: Block, alerts: NDArray[np.bool_]) -> dict[str, float]:
    """On weighted rows that hold both classes. Nearly all rows are quiet in both, so agreement on alerts says more."""
    examples = Examples.of(black_box.fields, raw, block)
    scores = black_box.oracle.scores(examples)
    verdicts = scores >= black_box.threshold()

    def rate(flags: NDArray[np.bool_], among: NDArray[np.bool_]) -> float:
        return share(float(examples.weights[flags & among].sum()), float(examples.weights[among].sum()))

    return {
        "oracle_recall": rate(verdicts, examples.is_fraud),
        "oracle_fpr": rate(verdicts, ~examples.is_fraud),
        "oracle_recall_at_equal_fpr": recall_at(rate(alerts, ~examples.is_fraud), scores, examples),
        "agreement": rate(alerts == verdicts, np.ones(len(examples), bool)),
        "alert_agreement": rate(alerts & verdicts, alerts | verdicts),
    }
