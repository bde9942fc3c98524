"""The steps of SOAR on the bounded sample, from the oracle to candidate rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.errors import InputError
from riff_spark.evaluation.budget import Budget
from riff_spark.features.block import Candidate
from riff_spark.features.prepared import Prepared
from riff_spark.features.space import FeatureSpace
from riff_spark.methods.soar.editing import Editor, weeded
from riff_spark.methods.soar.expansion import Expander
from riff_spark.methods.soar.fields import Box, Examples, Field, candidate_of, find_fields
from riff_spark.methods.soar.network import grow_network
from riff_spark.methods.soar.oracle import Classifier, Oracle, oracle_columns, threshold_within
from riff_spark.rules.subjects import ColumnValue

_MOST_FIELDS = 32
# A box is a little larger than what the oracle flags. Stricter oracles supply the tighter ones that fit the budget.
# A laxer one supplies broad boxes where the oracle's top scores are scattered, as among categories.
_BUDGET_PARTS = (1.0, 0.5, 0.25, 3.0)
_ROUNDS = 4
_PROTOTYPES_A_ROUND = 40


@dataclass(frozen=True)
class BlackBox:
    """An oracle, the fields along which it is asked, and its scores of the sample."""

    oracle: Oracle
    fields: Sequence[Field]
    examples: Examples
    scores: NDArray[np.float64]
    budget: Budget

    def threshold(self, part: float = 1.0) -> float:
        """The score from which it says fraud, when it may spend this part of the budget."""
        return threshold_within(replace(self.budget, rate=part * self.budget.rate), self.scores, self.examples)

    @property
    def precision(self) -> float:
        alerts = self.scores >= self.threshold()
        return float(np.average(self.examples.is_fraud[alerts], weights=self.examples.weights[alerts]))


@dataclass(frozen=True)
class Extraction:
    untrimmed: list[Candidate]  # SOAR I
    trimmed: list[Candidate]  # SOAR II


def consult(prepared: Prepared, model: Any, budget: Budget, vigilance: float, seed: int) -> BlackBox | None:
    """The user's `model`, or else a network that is trained here. None if no column has two literals."""
    space, sample = prepared.space, prepared.sample
    if model is None:
        fields = find_fields(space, sample, np.flatnonzero(space.layout.usable).tolist(), vigilance)[:_MOST_FIELDS]
    else:
        columns = oracle_columns(model, prepared)
        # A derived value cannot be set apart from the columns that the model reads.
        subjects = [(ColumnValue(name),) for name in columns]
        plain = [at for at, feature in enumerate(space.features) if feature.subjects in subjects]
        if not plain:
            raise InputError(f"No rule can test any of the oracle's columns, {columns}. See riff inspect for why.")
        fields = find_fields(space, sample, plain, vigilance)
    if not fields:
        return None
    examples = Examples.of(fields, prepared.raw_sample, sample)
    oracle: Oracle = (
        grow_network(fields, examples, seed)
        if model is None
        else Classifier(model, columns, [space.features[each.position].columns[0] for each in fields], prepared.labels)
    )
    return BlackBox(oracle, fields, examples, oracle.scores(examples), budget)


def extract(
    space: FeatureSpace, black_box: BlackBox, vigilance: float, most_conditions: int | None, seed: int
) -> Extraction:
    fields, examples, random = black_box.fields, black_box.examples, np.random.default_rng(seed)
    untrimmed: list[Box] = []
    trimmed: list[Box] = []
    for threshold in dict.fromkeys(map(black_box.threshold, _BUDGET_PARTS)):
        verdicts = black_box.scores >= threshold
        expander = Expander(fields, examples, black_box.oracle, threshold, vigilance, random)
        editor = Editor(fields, examples, verdicts, most_conditions)
        frauds = _boxes(expander, examples.is_fraud & verdicts, True, editor)
        # Only genuine rows inside the fraud rules can lead to a genuine rule that overlaps one.
        false_alerts = _covered(examples, weeded(frauds)) & ~examples.is_fraud & ~verdicts
        genuine = weeded(_boxes(expander, false_alerts, False, None))
        untrimmed += weeded(frauds)
        trimmed += weeded([cut for box in frauds if (cut := editor.trimmed(box, genuine)) is not None])
    return Extraction(*(space.union(candidate_of(box, fields) for box in boxes) for boxes in (untrimmed, trimmed)))


def _boxes(expander: Expander, seeds: NDArray[np.bool_], fraud: bool, editor: Editor | None) -> list[Box]:
    """In rounds, so that no effort goes into a prototype that an earlier box already holds."""
    waiting = expander.prototypes(np.flatnonzero(seeds)) if seeds.any() else []
    boxes: list[Box] = []
    for _ in range(_ROUNDS):
        if not waiting:
            break
        grown = expander.expand(waiting[:_PROTOTYPES_A_ROUND], fraud)
        grown = [editor.tidied(each) for each in grown] if editor else grown
        covered = _covered(expander.examples, weeded(grown))
        waiting = [prototype for prototype in waiting[_PROTOTYPES_A_ROUND:] if not covered[prototype.seed]]
        boxes += grown
    return boxes


def _covered(examples: Examples, boxes: Sequence[Box]) -> NDArray[np.bool_]:
    covered = np.zeros(len(examples), bool)
    for box in boxes:
        covered |= examples.inside(box)
    return covered
