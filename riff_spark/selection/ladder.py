"""Nested rule sets around a given one, each a small step tighter or looser than the last."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.block import MISSING, MISSING_BIT, Candidate, Checklist, codes_of
from riff_spark.features.feature import code_range
from riff_spark.selection.bitmaps import Words
from riff_spark.selection.gain import BENEFIT, COST, SLACK, Floats, Prices
from riff_spark.selection.sample import SearchSample

_LEAST_STEP = 0.01  # of the allowance; smaller steps follow the noise
_LARGE_STEP = 0.4  # of the allowance; a step this large counts half as good, since it may leap over the budget
_MOST_STEPS = 150
_PRESSURES = (1.3, 2.0, 4.0)  # multiples of λ at which a further condition is looked for


@dataclass(frozen=True)
class Ladder:
    sample: SearchSample
    prices: Prices
    allowance: float
    least_return: float  # benefit for one unit of the budget, under which the budget is better left unspent

    def tighter(self, rules: list[Candidate], down_to: float) -> Iterator[list[Candidate]]:
        """Each step gives up the rows that bring least."""
        for _ in range(_MOST_STEPS):
            if not rules or self.sample.covered(rules)[COST] <= down_to:
                return
            rules = self._step(rules, -1) or []
            yield rules

    def looser(self, rules: list[Candidate], up_to: float) -> Iterator[list[Candidate]]:
        """Each step takes in the rows that bring most."""
        for _ in range(_MOST_STEPS):
            if self.sample.covered(rules)[COST] >= up_to or (wider := self._step(rules, 1)) is None:
                return
            yield (rules := wider)

    def fitted(self, rules: list[Candidate], target: float) -> list[Candidate]:
        """The rules with a cost as near under `target` as steps can bring it."""
        for sign in (-1, 1):
            for _ in range(_MOST_STEPS):
                gap = sign * (target - self.sample.covered(rules)[COST])
                if gap <= 0 or (moved := self._step(rules, sign, gap)) is None:
                    break
                rules = moved
        return rules

    def worth(self, rules: list[Candidate]) -> float:
        return float(self.sample.covered(rules)[BENEFIT]) - self.prices.length * sum(map(self.sample.length, rules))

    def _step(self, rules: list[Candidate], sign: int, gap: float = np.inf) -> list[Candidate] | None:
        best_merit, best = -np.inf, None
        for at, rule in enumerate(rules):
            others = rules[:at] + rules[at + 1 :]
            rows = self.sample.left_by(others)
            now = self.sample.sums(self.sample.bits(rule) & rows)
            for changed, sums in self._moves(rule, rows, sign, gap):
                lengthening = self.prices.length * (self.sample.length(changed) - self.sample.length(rule))
                merit = float(self._merit(sums - now, sign, gap, lengthening))
                if merit > best_merit:
                    best_merit, best = merit, rules[:at] + ([changed] if changed else []) + rules[at + 1 :]
        return best

    def _merit(self, change: Floats, sign: int, gap: float, lengthening: float = 0.0) -> Floats:
        """Higher is better; -inf for a move that is not allowed. `gap` is the cost left to take on or to shed."""
        benefit, cost = sign * change[..., BENEFIT], sign * change[..., COST]
        least, bulk = _LEAST_STEP * self.allowance, 1 + np.abs(cost) / (_LARGE_STEP * self.allowance)
        if sign > 0:
            allowed = (cost > 1e-9) & (cost <= gap) & (benefit > self.least_return * cost + max(lengthening, 0.0))
            merit = (benefit - lengthening) / (np.abs(cost) + least) / bulk
            return np.where(allowed & (change[..., SLACK] >= -1e-6), merit, -np.inf)
        loss = np.maximum(benefit + lengthening, 0) + least * self.prices.spending
        return np.where(cost > 1e-9, -loss / np.clip(cost, 1e-9, max(gap, least)) * bulk, -np.inf)

    def _moves(self, rule: Candidate, rows: Words, sign: int, gap: float) -> Iterator[tuple[Candidate, Floats]]:
        """Changed rules with their sums. The empty rule stands for dropping it."""
        sample = self.sample
        if sign < 0:
            yield (), np.zeros(4)
        if sample.space.is_given(rule):
            return
        options: list[Candidate] = []
        for at, (position, mask) in enumerate(rule):
            decided = sample.decided_by(rule, at) & rows
            histogram = sample.histogram(decided if sign > 0 else decided & sample.bits(rule), position)[0]
            toggles, changes = self._toggles(position, mask, histogram, sign)
            merits = self._merit(sign * changes, sign, gap)
            leading = [best for best in np.argsort(-merits, kind="stable")[:2] if merits[best] > -np.inf]
            masks = (sample.space.features[position].tidy(mask ^ _span(*toggles[best])) for best in leading)
            moved = (sample.space.tidy(((position, each),)) for each in masks if each)
            # Tidying may add or take away codes that the sample lacks; the rungs must stay nested all the same.
            old = rule[at : at + 1]
            nested = (new for new in moved if (_contains(new, old) if sign > 0 else _contains(old, new)))
            options += (_with_term(rule, at, each) for each in nested)
        if isinstance(rule, Checklist):
            options += [rule.changed(0, higher=-sign), *(rule.changed(at, more_points=sign) for at in range(len(rule)))]
            options += [rule.changed(at, more_points=-sign, higher=-sign) for at in range(len(rule))]
        elif sign < 0 and len(rule) < sample.max_conditions:
            for pressure in _PRESSURES:
                longer = sample.completions(rule, rows, Prices(pressure * self.prices.spending, 0.0, 0.0, 0.0), 1)
                options += (each for each in longer if _contains(rule, each))
        for option in filter(sample.is_readable, options):
            yield option, sample.sums(sample.bits(option) & rows)

    def _toggles(self, position: int, mask: int, histogram: Floats, sign: int) -> tuple[NDArray[np.int64], Floats]:
        """Ranges of codes [start, end) that could join or leave the mask, and their sums."""
        feature, passes = self.sample.space.features[position], codes_of(mask)
        if not feature.ordered:
            starts = np.flatnonzero(passes == (sign < 0))
            ranges = np.column_stack([starts, starts + 1])
        else:
            ranges = np.array([[MISSING, MISSING + 1]] * int(passes[MISSING] == (sign < 0)), np.int64).reshape(-1, 2)
            if present := mask & ~MISSING_BIT:
                first, last = code_range(present)
                sides: list[tuple[Any, Any]]
                if sign > 0:
                    sides = [(np.arange(first), first), (last + 1, np.arange(last + 2, feature.bins + 1))]
                else:
                    inner = np.arange(first + 1, last + 1)
                    sides = [(first, inner)] * (first > 0) + [(inner, last + 1)] * (last + 1 < feature.bins)
                ranges = np.concatenate([ranges, *(np.column_stack(np.broadcast_arrays(*side)) for side in sides)])
        before = np.concatenate([np.zeros((1, 4)), histogram.cumsum(axis=0)])
        return ranges, before[ranges[:, 1]] - before[ranges[:, 0]]


def _span(start: int, end: int) -> int:
    return (1 << int(end)) - (1 << int(start))


def _with_term(rule: Candidate, at: int, term: Candidate) -> Candidate:
    """`term` holds the one that takes this place, or is empty for one that always holds."""
    if not isinstance(rule, Checklist):
        return rule[:at] + term + rule[at + 1 :]
    return rule.changed(at, term[0]) if term else rule.changed(at, None, -rule.points[at], -rule.points[at])


def _contains(wide: Candidate, narrow: Candidate) -> bool:
    masks = dict(narrow)
    return all(position in masks and not masks[position] & ~mask for position, mask in wide)
