"""What each published rule does on raw rows."""

from dataclasses import dataclass
from operator import add

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.dataflow import Rows
from riff_spark.evaluation.counts import Confusion, share
from riff_spark.features.labels import FRAUD, LEGITIMATE, UNLABELLED, Labels
from riff_spark.features.money import from_units, to_units
from riff_spark.rules.evaluate import fired
from riff_spark.rules.ruleset import RuleSet


@dataclass(frozen=True)
class Tally:
    """Sums of frauds, legitimate rows, unlabelled rows and fraud money."""

    total: NDArray[np.object_]
    alone: NDArray[np.object_]  # [rules, 4]
    added: NDArray[np.object_]  # [rules, 4]: on the rows that the earlier rules leave

    def confusion(self, rules: int | None = None) -> Confusion:
        """Of the first so many rules."""
        return Confusion.from_counts(self.added[:rules].sum(axis=0), self.total)

    def money(self) -> dict[str, float]:
        caught = self.added[:, 3].sum()
        return {"amount_caught": from_units(caught), "amount_recall": share(caught, self.total[3])}


def tally_rules(rows: Rows, rules: RuleSet, labels: Labels, amount: str | None) -> Tally:
    def step(batch: pa.RecordBatch) -> NDArray[np.object_]:
        classes, hits = labels.classes(batch[labels.column]), fired(rules, batch)
        money = to_units(batch[amount]) if amount else 0
        values = np.column_stack(
            [classes == FRAUD, classes == LEGITIMATE, classes == UNLABELLED, (classes == FRAUD) * money]
        )
        firsts = hits & (hits.cumsum(axis=0, dtype=np.int16) == 1)
        # Python integers, which no number of batches overflows.
        return np.array([values.sum(axis=0), *(values[covered].sum(axis=0) for covered in (*hits, *firsts))], object)

    sums = rows.fold([labels.column, *rules.column_names, *([amount] if amount else [])], step, add)
    if sums is None:
        sums = np.zeros((1 + 2 * len(rules), 4), object)
    return Tally(sums[0], sums[1 : 1 + len(rules)], sums[1 + len(rules) :])
