"""The rows on which a rule base alerts, as one bitmap a rule, and a bounded sample of them for the driver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import add

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import ROW_KEY, Blocks, Rows
from riff_spark.features.block import uniform
from riff_spark.features.labels import FRAUD, LEGITIMATE, UNLABELLED, Labels
from riff_spark.features.money import to_units
from riff_spark.features.split import Role, Split
from riff_spark.rules.meaning.actions import ALLOW, strengths
from riff_spark.rules.ruleset import RuleSet
from riff_spark.selection.bitmaps import Bitmaps, Sums, Words, packed, union, unpacked
from riff_spark.selection.rule_bitmaps import RuleProgram, of_rows

LEARNING, TEST = 0, 1  # the tags of the blocks

_CLASSES = (FRAUD, LEGITIMATE, UNLABELLED)
_BLOCK_ROWS = 65_536
_BLOCK_BITS = 2**28
_SAMPLE_ROWS = 100_000  # of frauds, and again of other rows
_SAMPLE_BITS = 2**27
_LEVELS = 64


@dataclass(frozen=True)
class Hits:
    """Sums have a column each for frauds, legitimate and unlabelled rows; the last is what the frauds are worth."""

    bits: Words  # [rules, words]
    classes: NDArray[np.int8]
    worth: Sums  # 1 or the money for a fraud, else 0
    keys: NDArray[np.int64]
    weights: Sums  # the rows that each stands for

    def take(self, kept: NDArray[np.bool_]) -> "Hits":
        return Hits(of_rows(self.bits, kept), self.classes[kept], self.worth[kept], self.keys[kept], self.weights[kept])

    def sums_of(self, bits: Words, within: Words | None = None) -> Sums:
        """Unweighted."""
        classes = np.array([packed(self.classes == kind) for kind in _CLASSES])
        counts = Bitmaps(bits, classes, np.empty((len(self.classes), 0), np.int64)).sums_of(bits, within)
        frauds = classes[0] if within is None else classes[0] & within
        return np.column_stack([counts, Bitmaps(bits, classes, self.worth[:, None]).sums_of(bits, frauds)[:, 3]])

    def added(self, order: Sequence[int]) -> Sums:
        """What each of these rules adds to those before it."""
        covered = np.bitwise_or.accumulate(self.bits[list(order)], axis=0)
        return np.diff(self.sums_of(covered), axis=0, prepend=0)


@dataclass(frozen=True)
class BaseBlock:
    alerts: Hits  # allowed rows are not among them
    totals: Sums  # of all rows
    fires: Sums  # for each rule, on allowed rows too


@dataclass(frozen=True)
class Tally:
    totals: Sums
    alerts: Sums  # of the whole base
    fires: Sums  # [rules, sums]
    hits: Sums  # the same without the allowed rows

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(add, vars(self).values(), vars(other).values()))


def base_blocks(keyed: Rows, rules: RuleSet, labels: Labels, split: Split, money: str | None) -> Blocks[BaseBlock]:
    """The one pass over the table."""
    program, allows = RuleProgram.of(rules), strengths(rules) == ALLOW
    size = min(_BLOCK_ROWS, _BLOCK_BITS // (len(program.tests) + len(rules)))

    def build(batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[int, BaseBlock]]:
        for batch in _resized(batches, max(size, 64)):
            classes, bits = labels.classes(batch[labels.column]), program.cover(batch)
            worth = (classes == FRAUD) * (to_units(batch[money]) if money else 1)
            hits = Hits(bits, classes, worth, batch[ROW_KEY].to_numpy(), np.ones(len(batch), np.int64))
            alerted, is_test = unpacked(union(bits) & ~union(bits[allows]), len(batch)), split.roles(batch) == Role.TEST
            for tag, rows in ((LEARNING, ~is_test), (TEST, is_test)):
                if rows.any():
                    totals, fires = hits.sums_of(packed(rows)[None])[0], hits.sums_of(bits, packed(rows))
                    yield tag, BaseBlock(hits.take(alerted & rows), totals, fires)

    return keyed.blocks([labels.column, *split.columns, *rules.reads, *filter(None, [money])], build)


def tally(blocks: Blocks[BaseBlock]) -> Tally | None:
    def step(block: BaseBlock) -> Tally:
        hits = block.alerts
        return Tally(block.totals, hits.sums_of(union(hits.bits)[None])[0], block.fires, hits.sums_of(hits.bits))

    return blocks.fold(step, add)


def sample(blocks: Blocks[BaseBlock], counted: Tally) -> Hits:
    """All alerts if they fit. Else broad rules are thinned first, so a narrow rule keeps every one of its rows.

    Frauds and other rows are thinned apart. A row's level is the logarithm of the hits of its narrowest rule.
    """
    most = min(_SAMPLE_ROWS, _SAMPLE_BITS // len(counted.hits))
    by_rule = np.frexp([counted.hits[:, 1:3].sum(axis=1), counted.hits[:, 0]])[1]

    def levels(hits: Hits) -> NDArray[np.intp]:
        found = np.zeros((2, len(hits.classes)), np.intp)
        for of_rules, by_row in zip(by_rule, found, strict=True):
            for level in np.unique(of_rules)[::-1]:
                by_row[unpacked(union(hits.bits[of_rules == level]), len(by_row))] = level
        return np.where(hits.classes == FRAUD, _LEVELS + found[1], found[0])

    strides = np.ones(2 * _LEVELS, np.int64)
    if max(counted.alerts[0], counted.alerts[1:3].sum()) > most:
        counts = blocks.fold(lambda block: np.bincount(levels(block.alerts), minlength=2 * _LEVELS), add)
        strides = np.concatenate([_strides(each, most) for each in np.asarray(counts).reshape(2, -1)])

    def step(block: BaseBlock) -> list[Hits]:
        weights = strides[levels(block.alerts)]
        return [replace(block.alerts, weights=weights).take(uniform(block.alerts.keys, 0) * weights < 1)]

    return _joined(blocks.fold(step, list.__iadd__) or [])


def _strides(counts: Sums, most: int) -> Sums:
    """They double from level to level, starting as late as `most` rows allow."""
    choices = 2 ** (np.arange(_LEVELS) - np.arange(_LEVELS)[:, None]).clip(0, 62)
    return np.asarray(choices[np.flatnonzero((counts / choices).sum(axis=1) <= most).max(initial=0)])


def _joined(parts: list[Hits]) -> Hits:
    """Each part fills its last word with rows that no rule covers."""
    per_row = (
        np.concatenate([np.pad(getattr(part, name), (0, -len(part.keys) % 64)) for part in parts])
        for name in ("classes", "worth", "keys", "weights")
    )
    return Hits(np.concatenate([part.bits for part in parts], axis=1), *per_row)


def _resized(batches: Iterator[pa.RecordBatch], size: int) -> Iterator[pa.RecordBatch]:
    """Thousands of rules cost much for each batch, and much memory for each row."""
    waiting = None
    for batch in batches:
        table = pa.Table.from_batches([batch])
        waiting = table if waiting is None else pa.concat_tables([waiting, table])
        while len(waiting) >= size:
            yield from waiting[:size].combine_chunks().to_batches()
            waiting = waiting[size:]
    if waiting is not None and len(waiting):
        yield from waiting.combine_chunks().to_batches()
