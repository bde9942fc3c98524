"""The weighted sample on which rules are refined, with its bitmaps."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import Block, Candidate, Checklist, Term, mask_of, narrowed
from riff_spark.features.space import FeatureSpace
from riff_spark.selection.bitmaps import Program, Words, packed, reaching
from riff_spark.selection.gain import ITEM, Floats, Prices, base_length, edge_lengths, rule_length, value_length
from riff_spark.selection.scan import best_conditions, lane_histogram, lane_sums
from riff_spark.trees.histogram import LONGEST_SET

_REFINEMENT_STEPS = 8
_CACHED = 8192
_MOST_POINTS = 9


class SearchSample:
    """Conditions may be put on `features` only. Rows that `kept` covers are out of play."""

    def __init__(
        self,
        block: Block,
        lanes: Floats,
        space: FeatureSpace,
        features: NDArray[np.intp],
        max_conditions: int,
        kept: Candidate | None,
    ) -> None:
        self.block, self.space, self.features, self.max_conditions = block, space, features, max_conditions
        self.kept = kept
        self.lanes = np.ascontiguousarray(lanes * block.weights[:, None])
        self._codes = np.ascontiguousarray(block.codes[features].T)
        chosen = [space.features[at] for at in features]
        self._shape = (
            space.layout.bins[features],
            np.array([value_length(each) for each in chosen]),
            np.array([edge_lengths(each) for each in chosen]),
            np.array([each.direction for each in chosen], np.int64),
        )
        self._extra_lengths = np.array([base_length(each) - 1 for each in chosen])
        self._term_bits = lru_cache(_CACHED)(self._cover_term)
        self._checklist_bits = lru_cache(_CACHED // 8)(lambda rule: self._reaching(rule, rule.points)[-1].copy())
        self._length = lru_cache(_CACHED)(lambda candidate: rule_length(space.features, candidate))
        self.credits: dict[Candidate, float] = {}  # taken off the length of live rules
        self.everything = packed(np.ones(len(block), np.bool_))
        self.in_play = self.everything & ~self.bits(kept) if kept else self.everything

    def length(self, candidate: Candidate) -> float:
        return self._length(candidate) - self.credits.get(candidate, 0.0)

    def bits(self, candidate: Candidate) -> Words:
        if isinstance(candidate, Checklist):
            return self._checklist_bits(candidate)
        bits = self.everything
        for term in candidate:
            bits = bits & self._term_bits(term)
        return bits

    def decided_by(self, rule: Candidate, at: int) -> Words:
        """The rows on which the rule fires just if its term in this place holds."""
        if not isinstance(rule, Checklist):
            return self.bits(rule[:at] + rule[at + 1 :])
        others = self._reaching(rule, [worth * (place != at) for place, worth in enumerate(rule.points)])
        return np.asarray(others[max(rule.threshold - rule.points[at], 0)] & ~others[-1] & self.everything)

    def left_by(self, rules: Iterable[Candidate]) -> Words:
        """The rows in play that none of the rules covers."""
        rows = self.in_play
        for rule in rules:
            rows = rows & ~self.bits(rule)
        return rows

    def sums(self, rows: Words) -> Floats:
        return np.asarray(lane_sums(rows[None], self.lanes, self.everything)[0])

    def covered(self, rules: Sequence[Candidate]) -> Floats:
        return self.sums(self.in_play & ~self.left_by(rules))

    def histogram(self, rows: Words, feature: int | None = None, lanes: Floats | None = None) -> Floats:
        """Of all features in play, or of one."""
        codes = self._codes if feature is None else self.block.codes[feature].reshape(-1, 1)
        return lane_histogram(codes, self.lanes if lanes is None else lanes, rows)

    def score(self, rule: Candidate, rows: Words, prices: Prices) -> float:
        return float(prices.gain(self.sums(self.bits(rule) & rows))) - prices.length * self.length(rule)

    def is_readable(self, rule: Candidate) -> bool:
        sets = (self.space.features[position].named(mask) for position, mask in rule)
        if isinstance(rule, Checklist):
            fits = len(rule) > 1 and 0 < rule.threshold <= sum(rule.points) and rule.points[0] <= _MOST_POINTS
        else:
            fits = 0 < len(rule) <= self.max_conditions
        return fits and all(len(values) <= LONGEST_SET for values in sets)

    def completions(self, stem: Candidate, rows: Words, prices: Prices, count: int) -> list[Candidate]:
        """The stem with one more condition, on each of the `count` features that gain most."""
        scores, passes = best_conditions(self.histogram(self.bits(stem) & rows), *self._shape, astuple(prices))
        scores -= prices.length * self._extra_lengths
        scores[np.isin(self.features, [feature for feature, _ in stem])] = -np.inf
        best = [at for at in np.argsort(-scores, kind="stable")[:count] if scores[at] > -np.inf]
        return [self.space.tidy(narrowed(stem, int(self.features[at]), mask_of(passes[at]))) for at in best]

    def _reaching(self, rule: Checklist, points: Sequence[int]) -> Words:
        return reaching(np.array(list(map(self._term_bits, rule))), points, rule.threshold)

    def _cover_term(self, term: Term) -> Words:
        return np.asarray(Program.of([(term,)]).cover(self.block.codes)[0])


class Refiner:
    """Improves rules on fixed rows at fixed prices, by moving, swapping, adding or dropping one condition at a time."""

    def __init__(self, sample: SearchSample, rows: Words, prices: Prices) -> None:
        self._sample, self._rows, self._prices = sample, rows, prices
        self.score = lru_cache(None)(lambda rule: sample.score(rule, rows, prices))
        self._completions = lru_cache(None)(lambda stem: sample.completions(stem, rows, prices, 2))

    def refine(self, rule: Candidate) -> Candidate:
        if self._sample.space.is_given(rule):
            return rule
        if isinstance(rule, Checklist):
            for item in rule:
                if item in rule:
                    variants = filter(self._sample.is_readable, self._variants(rule, rule.index(item)))
                    rule = max([rule, *variants], key=self.score)
            return rule
        for _ in range(_REFINEMENT_STEPS):
            stems = [rule[:at] + rule[at + 1 :] for at in range(len(rule))]
            growing = [*stems, rule] if len(rule) < self._sample.max_conditions else stems
            options = [*stems, *(option for stem in growing for option in self._completions(stem))]
            best = max(filter(self._sample.is_readable, options), key=self.score, default=rule)
            if self.score(best) <= self.score(rule) + 1e-9:
                break
            rule = best
        return rule

    def _variants(self, rule: Checklist, at: int) -> Iterator[Checklist]:
        """One item with other points, or swapped for the best condition on the rows that it decides."""
        for more, higher in ((0, 1), (0, -1), (1, 0), (1, 1), (-1, 0), (-1, -1), (-rule.points[at], 0)):
            yield rule.changed(at, more_points=more, higher=higher)
        decided = self._sample.decided_by(rule, at) & self._rows
        prices = replace(self._prices, length=ITEM * self._prices.length)
        for swapped in filter(None, self._sample.completions((), decided, prices, 1)):
            yield rule.changed(at, swapped[0])
