"""Pick k adapted rules, one after another, solving only for rules whose bound says that they could be next."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from riff_spark.methods.adaptation.reduction import Reduced, Template
from riff_spark.methods.adaptation.solver import Adaptation, Weights, best_adaptation, measured
from riff_spark.methods.patterns import Patterns

_SLACK = 1e-7  # relative; covers the rounding in a bound's sum


@dataclass(frozen=True)
class Outcome:
    """A rule's best adaptation beside its plain copy, both given the rules that were picked before."""

    template: Template
    best: Adaptation
    copy: Adaptation
    classes: int


@dataclass
class Picks:
    recommended: list[Outcome] = field(default_factory=list)
    others: list[Outcome] = field(default_factory=list)
    solver_runs: int = 0  # to pick the recommended rules; explaining the others takes one more each
    unpruned_runs: int = 0


def pick_rules(target: Reduced, weights: Weights, k: int | None = None, prune: bool = True) -> Picks:
    """Of equal benefits the earlier rule's wins, so pruning cannot change the answer."""
    picks = Picks()
    picked: dict[int, Adaptation] = {}
    contenders = [_Contender(template, weights) for template in target.templates]
    while classes := target.classes({place: best.choice for place, best in picked.items()}):
        place = None
        if k is None or len(picked) < k:
            place = _next_rule(contenders, classes, picks, prune)
        if place is None:
            picks.others = [contenders[place].outcome(classes[place]) for place in classes]
            break
        picks.recommended.append(contenders[place].outcome(classes[place]))
        picked[place] = picks.recommended[-1].best
    return picks


def _next_rule(contenders: list["_Contender"], classes: dict[int, Patterns], picks: Picks, prune: bool) -> int | None:
    picks.unpruned_runs += len(classes)
    bounds = {place: contenders[place].bound(classes[place]) for place in classes}
    leader, lead = None, 0.0
    for place in sorted(classes, key=lambda place: -bounds[place]):
        if prune and (bounds[place] <= 0 or bounds[place] + _SLACK * (1 + lead) < lead):
            break
        if not (prune and contenders[place].is_solved_for(classes[place])):
            contenders[place].solve(classes[place])
            picks.solver_runs += 1
        benefit = contenders[place].outcome(classes[place]).best.benefit
        if benefit > lead or (benefit == lead and leader is not None and place < leader):
            leader, lead = place, benefit
    return leader


class _Contender:
    """A rule, and its last solution. Its classes stay the same from pick to pick; only their counters move."""

    def __init__(self, template: Template, weights: Weights) -> None:
        self._template, self._weights = template, weights
        self._solved: tuple[NDArray[np.int64], Adaptation] | None = None

    def bound(self, classes: Patterns) -> float:
        """No adaptation beats taking every gainful class, nor the last optimum plus every class's rise since."""
        certain = self._template.must_cover(classes.bits)
        worth = classes.counts @ self._weights
        bound = worth[certain | (worth > 0)].sum()
        if self._solved:
            rise = (classes.counts - self._solved[0]) @ self._weights
            bound = min(bound, self._solved[1].benefit + rise[certain | (rise > 0)].sum())
        return float(bound)

    def is_solved_for(self, classes: Patterns) -> bool:
        return self._solved is not None and np.array_equal(self._solved[0], classes.counts)

    def solve(self, classes: Patterns) -> Adaptation:
        self._solved = classes.counts, best_adaptation(self._template, classes, self._weights)
        return self._solved[1]

    def outcome(self, classes: Patterns) -> Outcome:
        best = self._solved[1] if self._solved and self.is_solved_for(classes) else self.solve(classes)
        copy = measured(self._template, classes, self._weights, self._template.copied)
        return Outcome(self._template, best, copy, len(classes))
