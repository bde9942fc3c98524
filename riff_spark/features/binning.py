"""The two passes over the wide table: a bounded sample that fixes the bins, then every row into blocks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from operator import add

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import ROW_KEY, Blocks, Rows, Thinning
from riff_spark.errors import TooLittleDataError
from riff_spark.features.block import Block, joined, stride
from riff_spark.features.feature import CategoryFeature, Codes, Columns, Feature, NumberFeature
from riff_spark.features.labels import FRAUD, UNLABELLED, Labels
from riff_spark.features.money import sizes
from riff_spark.features.profile import Use
from riff_spark.features.space import FeatureSpace
from riff_spark.features.split import FIT_ROLES, Role, Split
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.subjects import ColumnValue

_SAMPLE_ROWS = 100_000
_SAMPLE_CELLS = 8_000_000
_LEAST_SAMPLE_ROWS = 10_000
_SAMPLE_FRAUD_SHARE = 0.25
_BLOCK_ROWS = 65_536
_BLOCK_CELLS = 8_000_000


@dataclass(frozen=True)
class Binner:
    """What turns keyed rows into blocks."""

    split: Split
    labels: Labels
    amount: str | None
    leaving_out: RuleSet = RuleSet()  # the rows on which these fire

    @property
    def columns(self) -> list[str]:
        return [
            self.labels.column,
            *self.split.columns,
            *([self.amount] if self.amount else []),
            *self.leaving_out.reads,
        ]

    def _wanted(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        return batch.filter(pa.array(~fired(self.leaving_out, batch).any(axis=0))) if self.leaving_out else batch

    def sample(self, keyed: Rows, columns: list[str], frauds: int, legitimate: int) -> tuple[pa.RecordBatch, Block]:
        """Labelled fit rows in key order, raw and as a block that has no codes yet."""
        most = np.clip(_SAMPLE_CELLS // len(columns), _LEAST_SAMPLE_ROWS, _SAMPLE_ROWS)
        fraud_stride = stride(frauds, _SAMPLE_FRAUD_SHARE * most)
        legitimate_stride = stride(legitimate, most - frauds / fraud_stride)
        thinning = Thinning(1 / legitimate_stride, self.labels.column, self.labels.fraud_values, 1 / fraud_stride)

        def step(batch: pa.RecordBatch) -> list[pa.RecordBatch]:
            batch = self._wanted(batch)
            labelled = self.labels.classes(batch[self.labels.column]) != UNLABELLED
            return [batch.filter(pa.array(labelled & np.isin(self.split.roles(batch), FIT_ROLES)))]

        rows = self.split.around_fit_rows(keyed).thinned(thinning)
        table = pa.Table.from_batches(rows.fold([*columns, *self.columns], step, list.__iadd__))
        if self.leaving_out and len(set(self.labels.classes(table[self.labels.column].combine_chunks()))) < 2:
            raise TooLittleDataError("The given rules leave no frauds, or no legitimate rows, to learn from.")
        # Sorting on every column settles the order of the rare rows that share a key.
        order = [ROW_KEY, *(name for name in table.column_names if name != ROW_KEY)]
        table = table.take(pc.sort_indices(table, [(pc.field(name), "ascending") for name in order]))
        raw = table.combine_chunks().to_batches()[0]
        block = self.block(raw, np.empty((0, len(raw)), np.uint8))
        weights = np.where(block.classes == FRAUD, fraud_stride, legitimate_stride).astype(np.float32)
        return raw, replace(block, weights=weights)

    def blocks(self, keyed: Rows, space: FeatureSpace) -> Blocks[Block]:
        """Blocks of one role each, tagged with it."""
        most_rows = min(_BLOCK_ROWS, _BLOCK_CELLS // len(space.features))

        def build(batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[int, Block]]:
            waiting: dict[int, list[Block]] = {int(role): [] for role in Role}
            for batch in filter(len, map(self._wanted, batches)):
                block = self.block(batch, space.encode(batch))
                for role, parts in waiting.items():
                    if len(part := block.take(block.roles == role)):
                        parts.append(part)
                    if sum(map(len, parts)) >= most_rows:
                        yield role, joined(parts)
                        parts.clear()
            yield from ((role, joined(parts)) for role, parts in waiting.items() if parts)

        return keyed.blocks([*space.raw_columns, *self.columns], build)

    def block(self, batch: pa.RecordBatch, codes: Codes) -> Block:
        ones = np.ones(len(batch), np.float32)
        amounts = sizes(batch[self.amount]).clip(0, 1e30) if self.amount else ones
        groups = (self.split.keys(batch) & 0xFF).astype(np.uint8)
        classes = self.labels.classes(batch[self.labels.column])
        keys = batch[ROW_KEY].to_numpy().copy()
        return Block(
            codes,
            classes,
            self.split.roles(batch),
            self.split.periods(batch),
            keys,
            groups,
            ones,
            amounts.astype(np.float32),
        )


def count_rows(blocks: Blocks[Block]) -> NDArray[np.int64]:
    """[role, (frauds, legitimate, unlabelled)]"""

    def step(block: Block) -> NDArray[np.int64]:
        cells = 3 * block.roles + np.select([block.classes == FRAUD, block.classes == UNLABELLED], [0, 2], 1)
        return np.bincount(cells, minlength=3 * len(Role)).reshape(-1, 3)

    return np.asarray(blocks.fold(step, add))


def fit_features(
    raw: pa.RecordBatch, sample: Block, columns: Columns, uses: Mapping[str, Use], directions: Mapping[str, str]
) -> FeatureSpace:
    """A feature for each usable column."""
    is_fraud: NDArray[np.bool_] = sample.classes == FRAUD
    features: list[Feature] = []
    for name, use in uses.items():
        subject = ColumnValue(column=name)
        if use.kind == "number":
            direction = {"above": 1, "below": -1}.get(directions.get(name, ""), 0)
            features.append(NumberFeature.fit(subject, raw[name], is_fraud, sample.fraud_weight, direction))
        elif use.kind == "category":
            features.append(CategoryFeature.fit(subject, raw[name], is_fraud))
    return FeatureSpace(tuple(features), dict(columns))
