"""The one aggregation: how many frauds and legitimate rows each pattern of fired rules has, in each fold."""

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import SPLIT_KEY, Rows, Thinning
from riff_spark.base.values import as_doubles
from riff_spark.features.labels import LEGITIMATE, UNLABELLED, Labels
from riff_spark.features.split import Role, Split
from riff_spark.methods.patterns import Patterns
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet

logger = logging.getLogger(__name__)

FOLDS = 5
MOST_PATTERNS = 250_000
_MOST_BITS = 50_000_000


@dataclass(frozen=True)
class Counts:
    """The last axis of the counts is (frauds, legitimate rows)."""

    hits: NDArray[np.bool_]  # [rules, patterns]
    folds: NDArray[np.int64]  # [patterns, FOLDS, 2]
    test: NDArray[np.int64]  # [patterns, 2]
    sampled: float = 1.0  # the share of rows that was counted

    @property
    def learning(self) -> NDArray[np.int64]:
        return np.asarray(self.folds.sum(axis=1))


def count_patterns(
    keyed: Rows, rules: RuleSet, labels: Labels, split: Split, times: NDArray[np.float64], most: int = MOST_PATTERNS
) -> Counts:
    """Where the split is by time, the folds are consecutive periods, cut from the sample `times`."""
    periods = None
    if split.test_from is not None:
        periods = np.quantile(times[np.isfinite(times) & (times < split.test_from)], np.arange(1, FOLDS) / FOLDS)
    most = min(most, _MOST_BITS // len(rules))

    def step(batch: pa.RecordBatch) -> list[Patterns]:
        classes = labels.classes(batch[labels.column])
        folds = (
            batch[SPLIT_KEY].to_numpy() % FOLDS
            if periods is None
            else periods.searchsorted(as_doubles(batch[split.time]))
        )
        counters = 2 * np.where(split.roles(batch) == Role.TEST, FOLDS, folds) + (classes == LEGITIMATE)
        labelled = classes != UNLABELLED
        return within(Patterns.count(fired(rules, batch)[:, labelled], counters[labelled], 2 * FOLDS + 2))

    def within(patterns: Patterns) -> list[Patterns]:
        """Empty once there are too many for the driver."""
        return [patterns] if len(patterns) <= most else []

    columns, share, rows = [labels.column, *split.columns, *rules.reads], 1.0, keyed
    while not (found := rows.fold(columns, step, lambda a, b: within(a[0] + b[0]) if a and b else [])):
        share /= 4
        logger.warning("The rules fire in over %s patterns, so 1 row in %d is counted.", f"{most:,}", 1 / share)
        rows = keyed.thinned(Thinning(share))
    counts = found[0].counts.reshape(-1, FOLDS + 1, 2)
    return Counts(found[0].bits, counts[:, :FOLDS], counts[:, FOLDS], share)
