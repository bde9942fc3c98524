"""The search on the sample: the best rules at a price λ for the budget, and the λ at which they spend it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riff_spark.features.block import Candidate, Checklist
from riff_spark.selection.bitmaps import Program, Words, unpacked
from riff_spark.selection.chance import Chance
from riff_spark.selection.gain import BENEFIT, COST, ROWS, Goal, Prices
from riff_spark.selection.incumbents import incumbent_credit
from riff_spark.selection.ladder import Ladder
from riff_spark.selection.points import fit_checklist
from riff_spark.selection.sample import Refiner, SearchSample
from riff_spark.selection.scan import lane_sums

PRIOR_ROWS = 1.0  # the soft labels are shrunken already, so a rule needs little more
# A condition must bring this share of the benefit within reach, and at least a number of frauds that grows with the
# trust in raw labels, among which chance patterns are easy to find.
_LENGTH_SHARE = 0.001
_LENGTH_FRAUDS = (0.25, 1.5)
_WITH_HISTORY = 2.0  # a key keeps its history values for days, so a condition can single out one run of its frauds
# The budget is left unspent rather than spent on rows hardly riskier than the rest, or for a sliver of the benefit.
_LEAST_LIFT = 1.5
_LEAST_SHARE_OF_RETURN = 0.03
_SURE = 1.5  # times λ
_SEEDS = 6
_SWEEPS = 2
_TRIALS, _LEAST_TRIALS, _NEAR_ENOUGH = 6, 3, 0.05


@dataclass(frozen=True)
class Solution:
    rules: list[Candidate]
    prices: Prices


class Search:
    def __init__(
        self,
        sample: SearchSample,
        goal: Goal,
        seeds: Sequence[Candidate],
        max_rules: int,
        incumbents: Sequence[Candidate] = (),
    ) -> None:
        self.sample, self.goal, self.max_rules = sample, goal, max_rules
        self.incumbents, self.seeds = list(incumbents), [*incumbents, *seeds]
        self.chance = Chance(sample.block)
        self._totals = sample.sums(sample.everything)
        kept = self._totals - sample.sums(sample.in_play)
        self.allowance = goal.budget.rate * self._totals[COST] - kept[COST]
        self._within_reach, last_return = self._ideal()
        base_return = self._totals[BENEFIT] / self._totals[COST]
        self.least_return = max(
            min(_LEAST_LIFT * base_return, 1.0 if goal.budget.kind == "fpr" else (1 + base_return) / 2),
            _LEAST_SHARE_OF_RETURN * self._within_reach / max(self.allowance, 1.0),
        )
        self._first_spending = max(0.8 * last_return, self.least_return)
        for rule in incumbents:
            sample.credits[rule] = incumbent_credit(sample.covered([rule])) / self.length_price
        self._seed_bits = Program.of(self.seeds).cover(sample.block.codes)
        self._seed_lengths = np.array([sample.length(seed) for seed in self.seeds])

    @cached_property
    def length_price(self) -> float:
        has_history = any(subject.history for each in self.sample.space.features for subject in each.subjects)
        by_chance = _LENGTH_FRAUDS[1] * self.goal.label_trust**2 * (_WITH_HISTORY if has_history else 1)
        return max(_LENGTH_FRAUDS[0] + by_chance, _LENGTH_SHARE * self._within_reach)

    @cached_property
    def first_rules(self) -> list[Candidate]:
        return self.solve(self.prices(self._first_spending), self.incumbents[: self.max_rules])

    def run(self) -> Solution:
        """Bisect λ. Every trial is fitted to the budget, since the spending jumps as λ moves; the best one wins."""
        low, high, spending = None, None, self._first_spending
        trials: list[Solution] = []
        for _ in range(_TRIALS):
            rules = self.solve(self.prices(spending), trials[-1].rules) if trials else self.first_rules
            trials.append(Solution(rules, self.prices(spending)))
            cost = self.sample.covered(rules)[COST]
            if len(trials) >= _LEAST_TRIALS and abs(cost / self.allowance - 1) < _NEAR_ENOUGH:
                break
            if cost > self.allowance:
                low = spending
            elif (high := spending) <= self.least_return:
                break
            if low and high:
                spending = float(np.sqrt(low * high))
            else:
                spending = spending * 1.4 if low else max(spending / (1.4 ** len(trials)), self.least_return)
        return max(trials, key=self._worth_in_budget)

    def with_points(self, solution: Solution, most_items: int) -> Solution | None:
        """The best set with a new points rule, if it is worth more. The rule is fitted alone, and behind the surest."""
        sample, prices = self.sample, solution.prices
        ordinary = [rule for rule in solution.rules if not sample.space.has_points(rule)][: self.max_rules - 1]
        sure = [rule for rule in ordinary if self.prices(_SURE * prices.spending).gain(sample.covered([rule])) > 0]
        trials = []
        for ahead in [[], sure] if sure else [[]]:
            if checklist := fit_checklist(sample, sample.left_by(ahead), prices, most_items):
                trials.append(Solution(self.solve(prices, [checklist, *ahead]), prices))
        trials = [trial for trial in trials if any(isinstance(rule, Checklist) for rule in trial.rules)]
        best = max([solution, *trials], key=self._worth_in_budget) if trials else solution
        return None if best is solution else best

    def sketch(self) -> list[Candidate]:
        """One sweep at the first λ: rules of the same make as those of `run`, for a tenth of the work."""
        return self.solve(self.prices(self._first_spending), self.incumbents[: self.max_rules], sweeps=1)

    def prices(self, spending: float) -> Prices:
        average = (self._totals[BENEFIT] - spending * self._totals[COST]) / self._totals[ROWS]
        return Prices(float(spending), self.length_price, float(average), PRIOR_ROWS)

    def ladder(self, prices: Prices) -> Ladder:
        return Ladder(self.sample, prices, self.allowance, self.least_return)

    def solve(self, prices: Prices, start: Sequence[Candidate], sweeps: int = _SWEEPS) -> list[Candidate]:
        """Revisit each rule on the rows that the others leave, and add rules while they gain."""
        rules = list(start)
        for _ in range(sweeps):
            before = list(rules)
            for rule in before:
                rules.remove(rule)
                rules += self._best_addition(rules, prices, rule)
            while len(rules) < self.max_rules and (addition := self._best_addition(rules, prices)):
                rules += addition
            if set(rules) == set(before):
                break
        return rules

    def _worth_in_budget(self, solution: Solution) -> float:
        ladder = self.ladder(solution.prices)
        return ladder.worth(ladder.fitted(solution.rules, self.allowance))

    def _best_addition(self, others: list[Candidate], prices: Prices, rule: Candidate | None = None) -> list[Candidate]:
        rows = self.sample.left_by(others)
        refiner = Refiner(self.sample, rows, prices)
        starts = [*([rule] if rule else []), *self.promising(rows, prices, _SEEDS // 2 if rule else _SEEDS)]
        lasting = [each for each in map(refiner.refine, starts) if self.lasts(each, rows) and self.fits(each, others)]
        best = max(lasting, key=refiner.score, default=None)
        return [best] if best and refiner.score(best) > 0 else []

    def fits(self, rule: Candidate, others: Sequence[Candidate]) -> bool:
        """A new points rule replaces a live one, and never joins it."""
        return not (self.sample.space.has_points(rule) and any(isinstance(other, Checklist) for other in others))

    def lasts(self, rule: Candidate, rows: Words) -> bool:
        """Whether what it adds on these rows is more than a burst or two."""
        added = unpacked(self.sample.bits(rule) & rows, len(self.sample.block))
        return rule in self.incumbents or not self.chance.is_burst(added)

    def promising(self, rows: Words, prices: Prices, count: int) -> list[Candidate]:
        """Seeds on distinct features that gain most, in turn at λ and at half of it, which favours broad ones."""
        sums = lane_sums(self._seed_bits, self.sample.lanes, rows)
        rankings = []
        for discounted in (prices, self.prices(prices.spending / 2)):
            scores = discounted.gain(sums, floor=False) - prices.length * self._seed_lengths
            order = np.argsort(-scores, kind="stable")
            rankings.append(order[sums[order, BENEFIT] > 0][:50])
        chosen: dict[tuple[int, ...], Candidate] = {}
        for at in np.column_stack(rankings).ravel():
            if len(chosen) < count:
                chosen.setdefault(tuple(feature for feature, _ in self.seeds[at]), self.seeds[at])
        return list(chosen.values())

    def _ideal(self) -> tuple[float, float]:
        """Ranking single rows: the benefit within the budget, and the return of the last row that fits it."""
        lanes = self.sample.lanes
        order = np.argsort(-lanes[:, BENEFIT] / (lanes[:, COST] + 1e-9), kind="stable")
        last = min(int(lanes[order, COST].cumsum().searchsorted(max(self.allowance, 0))), len(order) - 1)
        last_return = lanes[order[last], BENEFIT] / (lanes[order[last], COST] + 1e-9)
        return float(lanes[order[: last + 1], BENEFIT].sum()), float(last_return)
