"""A table that has been split, profiled and binned: all that learning needs."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import Blocks, Rows
from riff_spark.features.block import Block, Candidate
from riff_spark.features.labels import Labels
from riff_spark.features.profile import Use
from riff_spark.features.space import FeatureSpace
from riff_spark.features.split import Role, Split


@dataclass(frozen=True)
class Prepared:
    rows: Rows  # keyed
    split: Split
    labels: Labels
    counts: NDArray[np.int64]  # [role, (frauds, legitimate, unlabelled)]
    uses: dict[str, Use]
    space: FeatureSpace
    blocks: Blocks[Block]  # tagged with their role
    sample: Block  # bounded and weighted, of the labelled induction and selection rows
    raw_sample: pa.RecordBatch  # the same rows
    kept: Candidate | None  # fires where a rule of --keep does
    incumbents: tuple[Candidate, ...]  # live rules that hold their place unless clearly beaten
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    left_out: NDArray[np.int64]  # the part of `counts` that is in no block, such as the rows that a kept rule allows

    def totals(self, *roles: Role) -> NDArray[np.int64]:
        return np.asarray(self.counts[list(roles)].sum(axis=0))

    @property
    def test_rows(self) -> Rows:
        return self.split.test_rows(self.rows)

    def with_kept(self, rules: list[Candidate]) -> list[Candidate]:
        return [self.kept, *rules] if self.kept else rules
