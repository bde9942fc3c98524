"""What a rule is worth: fraud caught, less λ × what it spends, less a price for its length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import MISSING_BIT, Block, Candidate, Checklist
from riff_spark.features.feature import Feature
from riff_spark.features.labels import FRAUD, LEGITIMATE, UNLABELLED

Floats = NDArray[np.float64]

# Every row adds to four lanes. SLACK is not negative over a rule that meets the precision floor.
BENEFIT, COST, ROWS, SLACK = range(4)

# The length of a rule, in conditions.
SECOND_BOUND = 0.7
EXTRA_DIGIT = 0.1  # past a threshold's second
OR_MISSING = 0.2
DERIVED = 0.5
EXTRA_VALUE = 0.15
RARE_VALUE = 5.0  # from a large vocabulary, where chance alone makes some values look risky
LARGE_VOCABULARY = 32
ITEM = 0.5  # of a condition: an item of a points rule decides few rows alone, and is read by itself


@dataclass(frozen=True)
class Goal:
    budget: Budget
    min_precision: float
    label_trust: float  # the teacher's
    amount_unit: float | None  # the amount that counts as one fraud, when money is the objective

    def lanes(self, block: Block, soft_labels: Floats) -> Floats:
        """[rows, 4], for one row each whatever its weight."""
        labelled = block.classes != UNLABELLED
        worth = (
            1.0 if self.amount_unit is None else np.minimum(block.amounts.astype(np.float64) / self.amount_unit, 1e4)
        )
        cost = (1 - soft_labels) * labelled if self.budget.kind == "fpr" else np.ones(len(block))
        slack = (block.classes == FRAUD) * (1 - self.min_precision) - (block.classes == LEGITIMATE) * self.min_precision
        return np.column_stack([soft_labels * worth, cost, labelled, slack])


@dataclass(frozen=True)
class Prices:
    spending: float  # λ: the benefit that one unit of the budget must bring
    length: float  # the benefit that one condition must bring
    average_gain: float  # of one row of the table
    prior_rows: float

    def gain(self, sums: Floats, floor: bool = True) -> Any:
        """Shrunken as if the rule also covered `prior_rows` average rows; -inf under the precision floor."""
        raw, rows = sums[..., BENEFIT] - self.spending * sums[..., COST], sums[..., ROWS]
        shrunken = (raw + self.prior_rows * self.average_gain) * rows / (rows + self.prior_rows + 1e-9)
        return np.where(sums[..., SLACK] >= -1e-6, shrunken, -np.inf) if floor else shrunken


def rule_length(features: tuple[Feature, ...], candidate: Candidate) -> float:
    length = sum(_condition_length(features[position], mask) for position, mask in candidate)
    return ITEM * length if isinstance(candidate, Checklist) else length


def condition_count(rules: Sequence[Candidate]) -> float:
    return sum(len(rule) * (ITEM if isinstance(rule, Checklist) else 1) for rule in rules)


def base_length(feature: Feature) -> float:
    if feature.ordered:
        return 1 + DERIVED * (len(feature.columns) > 1)
    return 1 + RARE_VALUE * (feature.bins > LARGE_VOCABULARY)


def edge_lengths(feature: Feature) -> Floats:
    """For each edge of a number, the length that its threshold adds."""
    lengths = np.zeros(256)
    lengths[: len(feature.edge_digits)] = list(map(_threshold_length, feature.edge_digits))
    return lengths


def value_length(feature: Feature) -> float:
    """What each further value of a set adds."""
    if feature.ordered:
        return 0.0
    return RARE_VALUE if feature.bins > LARGE_VOCABULARY else EXTRA_VALUE


def _threshold_length(digits: int) -> float:
    return EXTRA_DIGIT * max(0, digits - 2)


def _condition_length(feature: Feature, mask: int) -> float:
    length = base_length(feature) + OR_MISSING * (0 < mask & ~MISSING_BIT < mask)
    length += value_length(feature) * max(0, len(feature.named(mask)) - 1)
    thresholds = [_threshold_length(feature.edge_digits[edge]) for edge in feature.bounds(mask)]
    return length + SECOND_BOUND * (len(thresholds) == 2) + sum(thresholds)
