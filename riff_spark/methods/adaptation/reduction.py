"""Data reduction: rows that no adaptation of a rule can tell apart become one class with four counters."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_, or_

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import Blocks, Rows
from riff_spark.columns import Column
from riff_spark.features.labels import LEGITIMATE, UNLABELLED, Labels
from riff_spark.methods.adaptation.formula import Gate, Slot, filled, holds, take_apart
from riff_spark.methods.adaptation.mappings import Mappings, Option
from riff_spark.methods.patterns import Patterns
from riff_spark.rules.expression import Node, column_names
from riff_spark.rules.history import flattened
from riff_spark.rules.meaning.actions import ALLOW, NO_ACTION, actions_taken
from riff_spark.rules.meaning.evaluate import Evaluator, fired
from riff_spark.rules.recognise import to_rule
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet

# Covered means that a current rule, or one picked before, already alerts on the row.
COUNTERS = ("covered_frauds", "new_frauds", "covered_legitimate", "new_legitimate")

Choice = tuple[int, ...]  # the option taken in each slot
Bits = NDArray[np.bool_]  # [options, classes]: whether the option does there what the rule needs of its slot


@dataclass(frozen=True)
class Template:
    """All adaptations of one rule."""

    rule: Rule
    gate: Gate
    slots: list[Slot]
    options: list[list[Option]]

    @classmethod
    def of(cls, rule: Rule, mappings: Mappings) -> "Template":
        gate, slots = take_apart(rule.expression())
        return cls(rule, gate, slots, [mappings.options(slot.test) for slot in slots])

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """Where each slot's options begin, and where the last ones end."""
        return np.cumsum([0, *map(len, self.options)])

    @property
    def tests(self) -> list[Node]:
        pairs = zip(self.slots, self.options, strict=True)
        return [slot.wanted(option.test) for slot, options in pairs for option in options]

    @property
    def copied(self) -> Choice:
        return tuple([option.mapping for option in options].index("identity") for options in self.options)

    def chosen(self, choice: Choice) -> list[Option]:
        return [options[place] for options, place in zip(self.options, choice, strict=True)]

    def adapted(self, choice: Choice) -> Rule:
        return to_rule(filled(self.rule.expression(), (option.test for option in self.chosen(choice))), self.rule)

    def covers(self, bits: Bits, choice: Choice) -> NDArray[np.bool_]:
        return holds(self.gate, list(bits[self.starts[:-1] + choice]))

    def may_cover(self, bits: Bits) -> NDArray[np.bool_]:
        return holds(self.gate, [reduce(or_, slot) for slot in np.split(bits, self.starts[1:-1])])

    def must_cover(self, bits: Bits) -> NDArray[np.bool_]:
        return holds(self.gate, [reduce(and_, slot) for slot in np.split(bits, self.starts[1:-1])])


@dataclass(frozen=True)
class Reduced:
    """The target as blocks of patterns over the options of all rules. Only one rule's classes reach the driver."""

    templates: Sequence[Template]
    blocks: Blocks[Patterns]

    def classes(self, picked: Mapping[int, Choice]) -> dict[int, Patterns]:
        """One aggregation gives the classes of every rule that is not picked, with the picked ones as current."""
        templates, picked = self.templates, dict(picked)

        def step(block: Patterns) -> dict[int, Patterns]:
            parts, counts = _by_rule(block.bits, templates), block.counts.copy()
            for place, choice in picked.items():
                covered = templates[place].covers(parts[place], choice)
                counts[covered, 0::2] += counts[covered, 1::2]
                counts[covered, 1::2] = 0
            reach = {place: templates[place].may_cover(bits) for place, bits in enumerate(parts) if place not in picked}
            return {place: Patterns.add_up(parts[place][:, rows], counts[rows]) for place, rows in reach.items()}

        return self.blocks.fold(step, lambda total, more: {key: total[key] + more[key] for key in total}) or {}


@contextmanager
def reduced(
    rows: Rows, templates: Sequence[Template], current: RuleSet, labels: Labels, columns: Mapping[str, Column]
) -> Iterator[Reduced]:
    """Read the target once."""
    tests = [test for template in templates for test in template.tests]
    names = [labels.column, *current.reads, *(name for test in tests for name in column_names(flattened(test)))]

    def build(batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[int, Patterns]]:
        for batch in batches:
            evaluator, classes = Evaluator(batch, columns), labels.classes(batch[labels.column])
            bits = np.array([evaluator.holds(test) for test in tests])
            reach = [each.may_cover(part) for each, part in zip(templates, _by_rule(bits, templates), strict=True)]
            taken = actions_taken(current, fired(current, batch))
            kept = np.any(reach, axis=0) & (classes != UNLABELLED) & (taken != ALLOW)
            counters = 2 * (classes == LEGITIMATE) + (taken == NO_ACTION)
            yield 0, Patterns.count(bits[:, kept], counters[kept], len(COUNTERS))

    blocks = rows.blocks(names, build)
    try:
        yield Reduced(templates, blocks)
    finally:
        blocks.release()


def _by_rule(bits: Bits, templates: Sequence[Template]) -> list[Bits]:
    return np.split(bits, np.cumsum([template.starts[-1] for template in templates])[:-1])
