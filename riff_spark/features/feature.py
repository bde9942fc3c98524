"""Features: how a value becomes a code, and how a mask of codes becomes a condition again."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.values import as_doubles
from riff_spark.columns import Column
from riff_spark.features.block import MISSING, MISSING_BIT
from riff_spark.features.edges import Edge, digits, find_edges
from riff_spark.features.profile import LEAST_CATEGORY_ROWS
from riff_spark.rules.conditions import CategorySet, Comparison, Interval, NullTest, Plain
from riff_spark.rules.meaning.actions import alerts
from riff_spark.rules.meaning.evaluate import subject_values
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.subjects import ColumnValue, Subject

Codes = NDArray[np.uint8]
Columns = Mapping[str, Column]

_SEARCHED_AT_ONCE = 512
_MOST_CATEGORIES = 254
_FALSE_FINDS = 0.2  # harmless values that a large vocabulary is expected to list as risky


class Feature(ABC):
    """A kind of value that rules can test. The learners know it by these methods alone."""

    has_missing: bool
    ordered = False  # a condition is a range of codes, not a set of them
    direction = 0  # 1: only "above" conditions; -1: only "below"

    @property
    @abstractmethod
    def bins(self) -> int:
        """The codes in use, not counting MISSING."""

    @property
    def subjects(self) -> tuple[Subject, ...]:
        """The values that its conditions test."""
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for subject in self.subjects for name in subject.reads)

    @property
    def whole_rules(self) -> Sequence[Rule] | None:
        """The rules that it stands for, if it is no condition. Nothing splits on such a feature."""
        return None

    @property
    def edge_digits(self) -> Sequence[int]:
        """The significant digits of the threshold between each code and the next."""
        return ()

    @property
    def every_code(self) -> int:
        """The mask of a condition that says nothing."""
        return _first_codes(self.bins) | (MISSING_BIT if self.has_missing else 0)

    @abstractmethod
    def encode(self, batch: pa.RecordBatch, columns: Columns) -> Codes: ...

    @abstractmethod
    def tidy(self, mask: int) -> int:
        """The nearest mask that a printed condition covers exactly."""

    def condition(self, mask: int) -> Plain:
        """A tidy mask in the rule language."""
        raise NotImplementedError

    def named(self, mask: int) -> list[int]:
        """The codes whose values the condition spells out."""
        return []

    def bounds(self, mask: int) -> list[int]:
        """The edges whose thresholds the condition spells out."""
        return []


@dataclass(frozen=True)
class NumberFeature(Feature):
    """Code c holds the values between edges c - 1 and c."""

    subject: Subject
    cuts: NDArray[np.float64]
    thresholds: NDArray[np.float64]
    has_missing: bool
    direction: int = 0
    ordered = True

    @classmethod
    def fit(
        cls, subject: Subject, array: pa.Array, is_fraud: NDArray[np.bool_], fraud_weight: float, direction: int = 0
    ) -> "NumberFeature":
        values = as_doubles(array)
        edges = find_edges(values, is_fraud, fraud_weight, single_precision=array.type == pa.float32())
        cuts, thresholds = np.array([(edge.cut, edge.threshold) for edge in edges]).reshape(-1, 2).T
        return cls(subject, cuts, thresholds, bool(np.isnan(values).any()), direction)

    @property
    def bins(self) -> int:
        return len(self.cuts) + 1

    @property
    def subjects(self) -> tuple[Subject, ...]:
        return (self.subject,)

    @cached_property
    def edge_digits(self) -> Sequence[int]:
        return [digits(threshold) for threshold in self.thresholds]

    def bounds(self, mask: int) -> list[int]:
        if not (present := mask & ~MISSING_BIT):
            return []
        first, last = code_range(present)
        return [edge for edge in (first - 1, last) if 0 <= edge < self.bins - 1]

    def edge(self, position: int) -> Edge:
        return Edge(float(self.cuts[position]), float(self.thresholds[position]))

    def encode(self, batch: pa.RecordBatch, columns: Columns) -> Codes:
        table = np.full(256, np.inf)
        table[: len(self.cuts)] = self.cuts
        values = as_doubles(subject_values(self.subject, batch, columns)).view()
        values.flags.writeable = False  # one compiled form serves Arrow's buffers and numpy's
        return _bin_numbers(values, table, len(self.cuts).bit_length())

    def tidy(self, mask: int) -> int:
        present = mask & _first_codes(self.bins)
        if present and self.direction > 0:
            present = _first_codes(self.bins) & -(present & -present)
        elif present and self.direction < 0:
            present = _first_codes(present.bit_length())
        return present | (mask & MISSING_BIT if self.has_missing else 0)

    def condition(self, mask: int) -> Plain:
        present = mask & ~MISSING_BIT
        if present in (0, _first_codes(self.bins)):
            return NullTest(subject=self.subject, is_null=not present)
        first, last = code_range(present)
        bounds: dict[str, Any] = {}
        if first > 0:
            bounds |= {"low": self.edge(first - 1).threshold, "low_inclusive": self.edge(first - 1).inclusive}
        if last < self.bins - 1:
            bounds |= {"high": self.edge(last).threshold, "high_inclusive": not self.edge(last).inclusive}
        return Interval(subject=self.subject, missing=bool(mask & MISSING_BIT), **bounds)


@dataclass(frozen=True)
class CategoryFeature(Feature):
    """One code for each listed value, and a last one for all others."""

    subject: Subject
    values: tuple[Any, ...]
    has_missing: bool
    has_others: bool

    @classmethod
    def fit(cls, subject: Subject, array: pa.Array, is_fraud: NDArray[np.bool_]) -> "CategoryFeature":
        """From a large vocabulary only values with support are listed, so that single cases cannot be memorised."""
        table = pa.table({"value": _plain(array), "fraud": is_fraud.astype(np.int64)}).drop_null()
        tally = table.group_by("value").aggregate([("fraud", "count"), ("fraud", "sum")]).sort_by("value")
        rows, frauds = tally["fraud_count"].to_numpy(), tally["fraud_sum"].to_numpy()
        listed = np.arange(len(rows))
        if len(rows) > _MOST_CATEGORIES:
            from scipy.special import gammainc

            # The Poisson chance of so many frauds; among many values, some are unlucky.
            chance = np.where(frauds > 1, gammainc(np.maximum(frauds, 1), rows * is_fraud.mean()), 1)
            count = min(_MOST_CATEGORIES // 2, int((chance < _FALSE_FINDS / len(rows)).sum()))
            risky = np.argsort(chance, kind="stable")[:count]
            common = np.setdiff1d(np.argsort(-rows, kind="stable")[: _MOST_CATEGORIES - len(risky)], risky)
            listed = np.union1d(risky, common)
            listed = listed[rows[listed] >= LEAST_CATEGORY_ROWS]
        values = tuple(tally["value"].take(pa.array(listed, pa.int64())).to_pylist())
        return cls(subject, values, len(table) < len(array), len(listed) < len(rows))

    @property
    def bins(self) -> int:
        return len(self.values) + 1

    @property
    def subjects(self) -> tuple[Subject, ...]:
        return (self.subject,)

    def encode(self, batch: pa.RecordBatch, columns: Columns) -> Codes:
        array = _plain(subject_values(self.subject, batch, columns))
        positions = pc.index_in(array, pa.array(self.values, array.type)).fill_null(len(self.values))
        return pc.if_else(array.is_null(), MISSING, positions).to_numpy(zero_copy_only=False).astype(np.uint8)

    def tidy(self, mask: int) -> int:
        """Where the sample says nothing of other values, they alert only if that makes a much shorter list."""
        listed, others = mask & _first_codes(len(self.values)), 1 << len(self.values)
        left_out = len(self.values) - listed.bit_count()
        takes_others = mask & others if self.has_others else listed.bit_count() > 2 * left_out + 1 or not left_out
        return listed | (others if takes_others else 0) | (mask & MISSING_BIT if self.has_missing else 0)

    def named(self, mask: int) -> list[int]:
        negated = mask >> len(self.values) & 1
        return [code for code in range(len(self.values)) if mask >> code & 1 != negated]

    def condition(self, mask: int) -> Plain:
        negated = bool(mask >> len(self.values) & 1)
        if values := tuple(self.values[code] for code in self.named(mask)):
            return CategorySet(subject=self.subject, values=values, negated=negated, missing=bool(mask & MISSING_BIT))
        return NullTest(subject=self.subject, is_null=not negated)


@dataclass(frozen=True)
class PairFeature(Feature):
    """Code 0 where two columns are equal, 1 where they differ."""

    left: str
    right: str
    has_missing: bool
    bins = 2

    @property
    def subjects(self) -> tuple[Subject, ...]:
        return ColumnValue(self.left), ColumnValue(self.right)

    def encode(self, batch: pa.RecordBatch, columns: Columns) -> Codes:
        differ = pc.not_equal(*(subject_values(subject, batch, columns) for subject in self.subjects))
        return differ.cast(pa.uint8()).fill_null(MISSING).to_numpy(zero_copy_only=False)

    def tidy(self, mask: int) -> int:
        """A comparison cannot test for missing values alone, so such a mask passes all rows or none."""
        present, missing = mask & 3, MISSING_BIT if self.has_missing else 0
        return {0: 0, 3: 3 | missing}.get(present, present | mask & missing)

    def condition(self, mask: int) -> Plain:
        operator: Any = "=" if mask & 1 else "!="
        return Comparison(left=self.left, right=self.right, operator=operator, missing=bool(mask & MISSING_BIT))


@dataclass(frozen=True)
class GivenFeature(Feature):
    """Code 1 where rules that were handed in alert. They are taken whole or not at all."""

    rules: RuleSet
    bins = 2
    has_missing = False

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.rules.reads)

    @property
    def whole_rules(self) -> Sequence[Rule]:
        return self.rules.rules

    def encode(self, batch: pa.RecordBatch, columns: Columns) -> Codes:
        return alerts(self.rules, batch).astype(np.uint8)

    def tidy(self, mask: int) -> int:
        return mask & 3


def code_range(present: int) -> tuple[int, int]:
    """The first and the last code of a mask without the missing bit."""
    return (present & -present).bit_length() - 1, present.bit_length() - 1


def _first_codes(count: int) -> int:
    return (1 << count) - 1


def _plain(array: pa.Array) -> pa.Array:
    """Whole numbers held as floats are categories like any integers."""
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        values = as_doubles(array)
        is_whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
        # Fractions are no category: they take the code of unlisted values.
        return pa.array(np.where(is_whole, values, -(2.0**63)).astype(np.int64), mask=np.isnan(values))
    return array


@kernel
def _bin_numbers(values: NDArray[np.float64], cuts: NDArray[np.float64], levels: int) -> Codes:
    """A binary search that takes many rows down a level at a time, so that no step waits for the one before.

    `cuts` is padded with infinity to at least 2 ** `levels` entries.
    """
    codes, found = np.empty(len(values), np.uint8), np.empty(_SEARCHED_AT_ONCE, np.uint32)
    for start in range(0, len(values), _SEARCHED_AT_ONCE):
        part, part_codes = values[start : start + _SEARCHED_AT_ONCE], codes[start : start + _SEARCHED_AT_ONCE]
        found[:] = 0
        for level in range(levels - 1, -1, -1):
            step, probes = np.uint32(1 << level), cuts[(1 << level) - 1 :]
            for row in range(len(part)):
                found[row] += step * np.uint32(probes[found[row]] < part[row])
        for row in range(len(part)):
            part_codes[row] = found[row] if part[row] == part[row] else MISSING
    return codes
