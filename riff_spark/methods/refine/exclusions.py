"""Exclusions: groups of an anomaly's rows that are legitimate, described by one to three conditions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from riff_spark.evaluation.counts import share
from riff_spark.features.block import Block, Candidate
from riff_spark.features.space import FeatureSpace
from riff_spark.methods.refine.evidence import MOST_CONDITIONS, Cases, Counts
from riff_spark.methods.refine.plainness import plainer
from riff_spark.selection.bitmaps import Words

# From "a little safer" to "no fraud at all". One condition of three is only a little safer on its own.
_ODDS_RATIOS = (1.25, 2, 8, 60, 5000)
_EASING_RATIOS = tuple(1.3**power for power in range(1, 13))
_BEAM = 6
_FEATURES_A_RATIO = 4
_POLISHING_STEPS = 6
_REVISION_ROUNDS = 2
_DOUBT_A_CONDITION = 2.5  # nats by which a longer exclusion must beat a shorter one that is also beyond chance
_DOUBT_OF_LOSS = 10.0  # more nats, times the share of frauds given up: the dearer a mistake, the surer we must be
_EASING_GAIN = 1.1  # a gentler last exclusion must keep this many times the frauds


@dataclass(frozen=True)
class Target:
    """The precision wanted in a population of which the table may be a sample."""

    least_precision: float
    fraud_rate: float = 1.0
    legitimate_rate: float = 1.0

    def precision(self, frauds: float, legitimate: float) -> float:
        frauds, legitimate = frauds / self.fraud_rate, legitimate / self.legitimate_rate
        return frauds / (frauds + legitimate) if frauds > 0 else 0.0

    def is_met(self, frauds: float, legitimate: float) -> bool:
        return self.precision(frauds, legitimate) >= self.least_precision


def find_exclusions(inside: Block, space: FeatureSpace, target: Target, most: int) -> list[Candidate]:
    """For a sample of an anomaly's rows: the exclusions in the order to apply them, the cheapest in frauds first.

    The caller stops at the first that meets the target on all rows.
    """
    draft = _Draft(Cases(inside, space, seeking_frauds=False), target)
    while len(draft.exclusions) < most and draft.extend():
        draft.revise()
    draft.put_cheapest_first()
    draft.ease_last()
    return draft.exclusions


def _stems(exclusion: Candidate) -> list[Candidate]:
    """What one more condition may be added to: the exclusion less any one of its own, or whole if there is room."""
    shorter = [exclusion[:at] + exclusion[at + 1 :] for at in range(len(exclusion))]
    return [*shorter, exclusion] if len(exclusion) < MOST_CONDITIONS else shorter


class _Search:
    """The best exclusion on fixed rows."""

    def __init__(self, cases: Cases, rows: Words) -> None:
        self._cases, self._rows, self._whole = cases, rows, cases.counts(rows)
        self._prices = cases.prices(self._whole, _ODDS_RATIOS) if all(self._whole) else []
        self._completed: dict[Candidate, list[Candidate]] = {}
        self._surplus: dict[Candidate, float] = {}

    def best(self) -> Candidate | None:
        """A beam search, whose best finds of each length are then polished."""
        beam: list[Candidate] = [()]
        finds: list[Candidate] = []
        for _ in range(MOST_CONDITIONS):
            longer = dict.fromkeys(option for stem in beam for option in self._completions(stem))
            beam = sorted(longer, key=self._rank, reverse=True)[:_BEAM]
            finds += filter(None, map(self.polished, beam[:1]))
        return max(finds, key=self._rank, default=None)

    def polished(self, exclusion: Candidate) -> Candidate | None:
        """Changed one condition at a time for as long as that helps. None if chance could explain the outcome."""
        for _ in range(_POLISHING_STEPS):
            best = max([exclusion, *self._neighbours(exclusion)], key=self._rank)
            if best == exclusion:
                break
            exclusion = best
        return exclusion if self._score(exclusion) > 0 else None

    def alternatives(self, exclusion: Candidate) -> list[Candidate]:
        """All that a search finds beyond chance, with this exclusion at many degrees of strictness."""
        self.best()
        prices = self._cases.prices(self._whole, _EASING_RATIOS)
        near = [each for stem in _stems(exclusion) for each in self._cases.completions(stem, self._rows, prices, 2)]
        return [each for each in [*self._surplus, *near] if self._score(each) > 0]

    def _neighbours(self, exclusion: Candidate) -> Iterator[Candidate]:
        for stem in _stems(exclusion):
            yield from filter(None, [stem, *self._completions(stem)])
        yield from filter(self._cases.sample.is_readable, plainer(exclusion, self._cases.space))

    def _completions(self, stem: Candidate) -> list[Candidate]:
        if stem not in self._completed:
            self._completed[stem] = list(self._cases.completions(stem, self._rows, self._prices, _FEATURES_A_RATIO))
        return self._completed[stem]

    def _rank(self, exclusion: Candidate) -> tuple[bool, float]:
        """A strong exclusion would otherwise carry a condition that hands back a few frauds by luck."""
        surplus = self._score(exclusion)
        return (True, surplus - _DOUBT_A_CONDITION * len(exclusion)) if surplus > 0 else (False, surplus)

    def _score(self, exclusion: Candidate) -> float:
        if exclusion not in self._surplus:
            inside = self._cases.counts(self._rows, exclusion)
            self._surplus[exclusion] = self._cases.surplus(exclusion, inside, self._whole)
            self._surplus[exclusion] -= _DOUBT_OF_LOSS * share(inside[0], self._whole[0])
        return self._surplus[exclusion]


class _Draft:
    def __init__(self, cases: Cases, target: Target) -> None:
        self._cases, self._target = cases, target
        self.exclusions: list[Candidate] = []
        self._tried: set[Candidate] = set()

    def extend(self) -> bool:
        """Past the target, only by an exclusion that is cheaper than one in the draft, and so may take its place."""
        reached = self._reaches(self.exclusions)
        if reached and not self.exclusions:
            return False
        found = _Search(self._cases, self._left_by(self.exclusions)).best()
        if found is None or found in self._tried:
            return False
        if reached:
            costs = [self._cost(each, self._without(each)) for each in self.exclusions]
            if self._cost(found, self.exclusions) >= max(costs):
                return False
        self._tried.add(found)
        self.exclusions.append(found)
        return True

    def revise(self) -> None:
        """Fit each exclusion again to the rows that the others leave: an early one may have blurred two groups."""
        for _ in range(_REVISION_ROUNDS):
            before = list(self.exclusions)
            for exclusion in before:
                others = self._without(exclusion)
                better = _Search(self._cases, self._left_by(others)).polished(exclusion)
                self.exclusions = [*others, better] if better else others
            if self.exclusions == before:
                return

    def put_cheapest_first(self) -> None:
        waiting, ordered = list(self.exclusions), list[Candidate]()
        while waiting:
            ordered.append(min(waiting, key=lambda each: self._cost(each, ordered)))
            waiting.remove(ordered[-1])
        self.exclusions = ordered

    def ease_last(self) -> None:
        """The exclusion that reaches the target may overshoot it at a high price, where a gentler one would do."""
        count = next((n for n in range(len(self.exclusions) + 1) if self._reaches(self.exclusions[:n])), 0)
        if not count:
            return
        earlier, last = self.exclusions[: count - 1], self.exclusions[count - 1]
        search = _Search(self._cases, self._left_by(earlier))
        # A standard error to spare, since the option is chosen for being close to the target.
        enough = [each for each in search.alternatives(last) if self._reaches([*earlier, each], spare=1.0)]
        kept = {each: self._kept([*earlier, each])[0] for each in [last, *enough]}
        gentlest = max(kept, key=lambda each: kept[each] / _EASING_GAIN ** max(len(each) - len(last), 0))
        eased = kept[gentlest] >= _EASING_GAIN * kept[last]
        self.exclusions = [*earlier, gentlest if eased else last]

    def _reaches(self, exclusions: list[Candidate], spare: float = 0.0) -> bool:
        """With two standard errors of the thinning against it, so that all rows will agree."""
        frauds, legitimate = (
            weight * count + side * (2 * math.sqrt(count * weight * (weight - 1)) + spare * math.sqrt(count * weight))
            for count, weight, side in zip(self._kept(exclusions), self._cases.weights, (-1, 1), strict=True)
        )
        return self._target.is_met(frauds, legitimate)

    def _cost(self, exclusion: Candidate, others: list[Candidate]) -> float:
        """Frauds lost for each legitimate row removed. Of two that lose none, the larger is cheaper."""
        frauds, legitimate = self._cases.counts(self._left_by(others), exclusion)
        return (frauds + 0.5) / (legitimate + 0.5)

    def _kept(self, exclusions: list[Candidate]) -> Counts:
        return self._cases.counts(self._left_by(exclusions))

    def _left_by(self, exclusions: list[Candidate]) -> Words:
        return self._cases.sample.left_by(exclusions)

    def _without(self, exclusion: Candidate) -> list[Candidate]:
        return [each for each in self.exclusions if each != exclusion]
