"""The search on the sample: the best rules at a price λ for the budget, and the λ at which they spend it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riff_spark.features.block import Candidate
from riff_spark.selection.arena import Arena, Refiner
from riff_spark.selection.bitmaps import Program, Words
from riff_spark.selection.gain import BENEFIT, COST, ROWS, Goal, Prices
from riff_spark.selection.incumbents import incumbent_credit
from riff_spark.selection.ladder import Ladder
from riff_spark.selection.scan import lane_sums

S = dict(prior=1.0, share=0.001, least=0.25, seeds=6, rounds=6, lift=1.5, refine=1, sweeps=2, thrift=0.02)


@dataclass(frozen=True)
class Solution:
    rules: list[Candidate]
    prices: Prices


class Search:
    def __init__(
        self, arena: Arena, goal: Goal, seeds: Sequence[Candidate], max_rules: int, incumbents: Sequence[Candidate] = ()
    ) -> None:
        self.arena, self.max_rules = arena, max_rules
        self.incumbents, self.seeds = list(incumbents), [*incumbents, *seeds]
        self._seed_bits = Program.of(self.seeds).cover(arena.sample.codes)
        self._totals = arena.sums(arena.everything)
        kept = self._totals - arena.sums(arena.in_play)
        self.allowance = goal.budget.rate * self._totals[COST] - kept[COST]
        # Spending the budget on rows that are hardly riskier than the rest helps no one.
        base_return = self._totals[BENEFIT] / self._totals[COST]
        self.least_return = min(S["lift"] * base_return, (1 + base_return) / 2 if goal.budget.kind != "fpr" else 1.0)
        self._within_reach, last_return = self._ideal()
        self.least_return = max(self.least_return, S["thrift"] * self._within_reach / max(self.allowance, 1.0))
        self._first_spending = max(0.8 * last_return, self.least_return)
        for rule in incumbents:
            arena.credits[rule] = incumbent_credit(arena.covered([rule])) / self.prices(1.0).length
        self._seed_lengths = np.array([arena.length(seed) for seed in self.seeds])

    def run(self) -> Solution:
        """Bisect λ. Every trial is fitted to the budget, since the spending jumps as λ moves; the best one wins."""
        low, high, spending = None, None, self._first_spending
        trials, rules = [], self.incumbents[: self.max_rules]
        for _ in range(S["rounds"]):
            rules = self.solve(self.prices(spending), rules)
            trials.append(Solution(rules, self.prices(spending)))
            if self.arena.covered(rules)[COST] > self.allowance:
                low = spending
            elif (high := spending) <= self.least_return:
                break
            if low and high:
                spending = float(np.sqrt(low * high))
            else:
                spending = spending * 1.4 if low else max(spending / (1.4 ** len(trials)), self.least_return)
        return max(trials, key=self._worth_in_budget)

    def prices(self, spending: float) -> Prices:
        average = (self._totals[BENEFIT] - spending * self._totals[COST]) / self._totals[ROWS]
        length = max(S["least"], S["share"] * self._within_reach)
        return Prices(float(spending), float(length), float(average), S["prior"])

    def ladder(self, prices: Prices) -> Ladder:
        return Ladder(self.arena, prices, self.allowance, self.least_return)

    def solve(self, prices: Prices, start: Sequence[Candidate]) -> list[Candidate]:
        """Revisit each rule on the rows that the others leave, and add rules while they gain."""
        rules = list(start)
        for _ in range(S["sweeps"]):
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
        rows = self.arena.left_by(others)
        refiner = Refiner(self.arena, rows, prices)
        starts = [*([rule] if rule else []), *self.promising(rows, prices, S["seeds"] // 2 if rule else S["seeds"])]
        best = max(map(refiner.refine, starts) if S["refine"] else starts, key=refiner.score, default=None)
        return [best] if best and refiner.score(best) > 0 else []

    def promising(self, rows: Words, prices: Prices, count: int) -> list[Candidate]:
        """Seeds on distinct features that gain most, in turn at λ and at half of it, which favours broad ones."""
        sums = lane_sums(self._seed_bits, self.arena.lanes, rows)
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
        """Ranking single rows: the benefit within the budget, and a λ somewhat under the return of the last row."""
        lanes = self.arena.lanes
        order = np.argsort(-lanes[:, BENEFIT] / (lanes[:, COST] + 1e-9), kind="stable")
        last = min(int(lanes[order, COST].cumsum().searchsorted(max(self.allowance, 0))), len(order) - 1)
        last_return = lanes[order[last], BENEFIT] / (lanes[order[last], COST] + 1e-9)
        return float(lanes[order[: last + 1], BENEFIT].sum()), float(last_return)
