"""Bitmaps of given rules, from raw rows. A large base repeats its conditions, so each is tested once."""

import operator
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.intrinsics import lowest_bit
from riff_spark.columns import Column
from riff_spark.rules.expression import COMPARISONS, Node, fingerprint, operands
from riff_spark.rules.meaning.evaluate import Batch, Evaluator
from riff_spark.rules.ruleset import RuleSet
from riff_spark.selection.bitmaps import Words, packed

_COMPARE = dict(
    zip(COMPARISONS, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge), strict=True)
)


@dataclass(frozen=True)
class RuleProgram:
    tests: list[Node]
    rules: list[list[int]]  # each the AND of these tests
    thresholds: list[list[int]]  # groups of tests that compare one value with a number
    columns: Mapping[str, Column]

    @classmethod
    def of(cls, rules: RuleSet) -> "RuleProgram":
        places: dict[str, int] = {}
        tests: list[Node] = []
        by_subject = defaultdict(list)

        def place_of(test: Node) -> int:
            if (place := places.setdefault(fingerprint(test), len(tests))) == len(tests):
                tests.append(test)
                if test.op in _COMPARE and test.args[1].op == "literal" and type(test.args[1].value) in (int, float):
                    by_subject[fingerprint(test.args[0])].append(place)
            return place

        members = [list(map(place_of, operands("and", rule.expression()))) for rule in rules]
        return cls(tests, members, list(by_subject.values()), {column.name: column for column in rules.columns})

    def cover(self, batch: Batch) -> Words:
        """[rules, words]: `fired`, packed."""
        evaluator = Evaluator(batch, self.columns)
        passing: dict[int, Words] = {}
        for group in self.thresholds:
            values = evaluator.values(self.tests[group[0]].args[0])
            if values.type in (pa.int64(), pa.float64()):
                numbers, present = values.fill_null(0).to_numpy(), packed(values.is_valid().to_numpy(False))
                for place in group:
                    test = self.tests[place]
                    passing[place] = packed(_COMPARE[test.op](numbers, test.args[1].value)) & present
        for place, test in enumerate(self.tests):
            if place not in passing:
                passing[place] = packed(evaluator.holds(test))
        bits = np.empty((len(self.rules), -(-len(batch) // 64)), np.uint64)
        for covered, (first, *others) in zip(bits, self.rules, strict=True):
            covered[:] = passing[first]
            for place in others:
                covered &= passing[place]
        return bits


def of_rows(bits: Words, kept: NDArray[np.bool_]) -> Words:
    """The bitmaps with just the kept rows."""
    return _moved(np.require(bits, requirements=["C", "W"]), packed(kept), np.cumsum(kept) - 1, int(kept.sum()))


@kernel
def _moved(bits: Words, kept: Words, places: NDArray[np.int64], rows: int) -> Words:
    moved = np.zeros((len(bits), (rows + 63) // 64), np.uint64)
    for rule in range(len(bits)):
        for word in range(len(kept)):
            remaining = bits[rule, word] & kept[word]
            while remaining:
                place = places[word * 64 + lowest_bit(remaining)]
                remaining &= remaining - np.uint64(1)
                moved[rule, place >> 6] |= np.uint64(1) << np.uint64(place & 63)
    return moved
