"""All features of a run: rows to codes, and candidates to rules."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from riff_spark.columns import Column
from riff_spark.features.block import Candidate, Checklist, Layout
from riff_spark.features.feature import Codes, Feature
from riff_spark.rules.conditions import Item, Points
from riff_spark.rules.history import Timeline
from riff_spark.rules.rule import Rule, distinct
from riff_spark.rules.ruleset import RuleSet

FIRES = 0b10  # the mask of a given feature whose rules fire


@dataclass(frozen=True)
class FeatureSpace:
    features: tuple[Feature, ...]
    columns: dict[str, Column]
    timeline: Timeline | None = None

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            np.array([feature.bins for feature in self.features], np.int64),
            np.array([not feature.ordered for feature in self.features]),
            np.array([feature.whole_rules is None for feature in self.features]),
        )

    @property
    def raw_columns(self) -> list[str]:
        return list(dict.fromkeys(name for feature in self.features for name in feature.columns))

    def extended(self, features: Iterable[Feature]) -> "FeatureSpace":
        return replace(self, features=(*self.features, *features))

    def encode(self, batch: pa.RecordBatch) -> Codes:
        codes = np.empty((len(self.features), len(batch)), np.uint8)
        for position, feature in enumerate(self.features):
            codes[position] = feature.encode(batch, self.columns)
        return codes

    def tidy(self, candidate: Candidate) -> Candidate:
        """The one form of equal rules, which covers just what its printed text does. Empty if it says nothing."""
        terms = [(position, self.features[position].tidy(mask)) for position, mask in candidate]
        if not all(mask for _, mask in terms):
            return ()
        return tuple((position, mask) for position, mask in terms if mask != self.features[position].every_code)

    def union(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Each distinct rule once, the shortest first."""
        return sorted({self.tidy(candidate) for candidate in set(candidates)} - {()}, key=lambda c: (len(c), c))

    def is_given(self, candidate: Candidate) -> bool:
        return self.features[candidate[0][0]].whole_rules is not None

    def has_points(self, candidate: Candidate) -> bool:
        given = self.features[candidate[0][0]].whole_rules or ()
        return isinstance(candidate, Checklist) or any(rule.has_points for rule in given)

    def rules(self, candidates: Sequence[Candidate]) -> RuleSet:
        """Tidy candidates in the rule language."""
        rules: list[Rule] = []
        for candidate in candidates:
            conditions = []
            for position, mask in candidate:
                feature = self.features[position]
                if feature.whole_rules is not None:
                    rules.extend(feature.whole_rules)
                else:
                    conditions.append(feature.condition(mask))
            if isinstance(candidate, Checklist):
                unit = math.gcd(*candidate.points)
                items = map(Item, (points // unit for points in candidate.points), conditions)
                rules.append(Rule((Points(tuple(items), math.ceil(candidate.threshold / unit)),)))
            elif conditions:
                rules.append(Rule(conditions=tuple(conditions)))
        return RuleSet(distinct(rules), timeline=self.timeline).bind(self.columns)
