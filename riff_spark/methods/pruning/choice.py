"""Which rules of a base stay, and why each of the others goes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import add
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.dataflow import Blocks
from riff_spark.features.labels import FRAUD
from riff_spark.methods.pruning.hits import BaseBlock, Hits, Tally, sample
from riff_spark.methods.pruning.search import MOST_TRIED_WHOLE, Aim, Search, descend
from riff_spark.methods.pruning.sets import CAUGHT, DECLINED, Mask, Sets
from riff_spark.rules.meaning.actions import ALLOW, DECLINE, REVIEW
from riff_spark.selection.bitmaps import Sums, union

Kept = Literal["needed", "pinned", "allows", "unlabelled"]
Dropped = Literal["never_fires", "overridden", "covered", "costly"]

_LEAST_LABELLED = 0.5  # of the table's share of labelled rows


@dataclass(frozen=True)
class Target:
    share: float  # of the fraud of the base, or of the best set under the budget
    spending: Sums  # see `Sets`
    rate: float | None = None  # the budget, as a share of what all rows would spend

    def allowance(self, base: "Base") -> float:
        return math.inf if self.rate is None else round(self.rate * float(base.counted.totals[:3] @ self.spending), 6)


@dataclass(frozen=True)
class Choice:
    reasons: list[Kept | Dropped]
    kept: Mask
    covered_by: dict[int, list[int]]  # the kept rules that share a dropped one's frauds, the largest share first
    is_optimal: bool  # every set was tried, on all rows


@dataclass(frozen=True)
class Base:
    """A rule base on one part of the rows."""

    blocks: Blocks[BaseBlock]
    counted: Tally
    strengths: NDArray[np.int8]

    def total(self, step: Callable[[Hits], Any]) -> Sums:
        return np.asarray(self.blocks.fold(lambda block: step(block.alerts), add))

    def margins(self, kept: Mask) -> Sums:
        """[rules + 1, sums]: what each rule adds to the other kept rules of an equal or stronger action.

        Last come the sums of the kept set.
        """
        strengths = self.strengths

        def step(hits: Hits) -> Sums:
            sums, covered, twice = np.zeros((len(kept), 4), np.int64), union(hits.bits[:0]), union(hits.bits[:0])
            for strength in (DECLINE, REVIEW):
                for bits in hits.bits[kept & (strengths == strength)]:
                    covered, twice = covered | bits, twice | covered & bits
                for rules, taken in ((kept, twice), (~kept, covered)):
                    own = rules & (strengths == strength)
                    sums[own] = hits.sums_of(hits.bits[own], ~taken)
            return np.vstack([sums, hits.sums_of(covered[None])])

        return self.total(step)

    @property
    def lacks_labels(self) -> Mask:
        """The rules whose hits are labelled far less often than other rows, as when they are declined."""
        hits, totals = self.counted.hits[:, :3], self.counted.totals[:3]
        return np.asarray(
            hits[:, :2].sum(axis=1) < _LEAST_LABELLED * hits.sum(axis=1) * totals[:2].sum() / totals.sum()
        )


def choose(base: Base, pinned: Mask, unjudged: Mask, target: Target, seed: int) -> Choice:
    """`unjudged` rules stay as the `pinned` do, unless others of either kind fire wherever they do."""
    allows, hits = base.strengths == ALLOW, base.counted.hits
    unjudged = unjudged & ~_repeats(base, pinned & ~allows, unjudged & ~pinned)
    fixed = pinned | allows | unjudged
    sets = Sets(fixed, ~fixed & (hits[:, -1] > 0), base.strengths == DECLINE, target.spending)
    search = Search(sets, sample(base.blocks, base.counted), seed)
    is_whole = bool(np.count_nonzero(search.sample.weights == 1) == base.counted.alerts[:3].sum())

    def on_all_rows(chosen: list[int]) -> Sums:
        if is_whole:
            return sets.neighbours(search.sample, chosen)
        return base.total(lambda block: sets.neighbours(block, chosen))

    # What a set must keep is a share of what `widest` catches: of the sample for the search, and then of all rows.
    aim, widest = Aim(target.allowance(base)), np.flatnonzero(sets.free).tolist()
    if target.rate is not None:
        widest = descend(on_all_rows, sets.free, aim.most_fraud, search.most_fraud(aim))
    start = [] if target.rate is None else widest
    chosen = search.best(_keeping(aim, target.share, search.sums(widest)).fewest_rules, [start])
    if not is_whole:
        aim = _keeping(aim, target.share, base.total(lambda block: sets.subsets(block, widest, [])[0]))
        chosen = descend(on_all_rows, sets.free, aim.fewest_rules, chosen)
        if start and not aim.is_met(on_all_rows(chosen)[-1, -1]):  # the budget stood in the way
            chosen = descend(on_all_rows, sets.free, aim.fewest_rules, start)

    kept = fixed.copy()
    kept[chosen] = True
    stays = np.select([allows, pinned, unjudged], ["allows", "pinned", "unlabelled"], "needed")
    reasons = np.where(kept, stays, _why_dropped(base, kept)).tolist()
    frauds, covered_by = search.sample.take(search.sample.classes == FRAUD), {}
    for rule in np.flatnonzero(~kept).tolist():
        has_other_hits_covered = reasons[rule] == "covered" and not hits[rule, 0]
        others = kept & (base.strengths >= base.strengths[rule])
        covered_by[rule] = _covering(rule, others, search.sample if has_other_hits_covered else frauds)
    return Choice(reasons, kept, covered_by, is_whole and bool(sets.free.sum() <= MOST_TRIED_WHOLE))


def _keeping(aim: Aim, share: float, whole: Sums) -> Aim:
    caught, declined = (min(math.ceil(round(share * whole[lane], 6)), whole[lane]) for lane in (CAUGHT, DECLINED))
    return replace(aim, caught=caught, declined=declined)


def _repeats(base: Base, pinned: Mask, unjudged: Mask) -> Mask:
    """The unjudged rules that add no row to pinned or broader unjudged ones, of an equal or stronger action."""
    repeats, sizes = np.zeros_like(unjudged), base.counted.hits[:, :3].sum(axis=1)
    if unjudged.any():
        order = [rule for rule in np.lexsort((-sizes, ~pinned, -base.strengths)) if pinned[rule] or unjudged[rule]]
        repeats[order] = ~base.total(lambda hits: hits.added(order)).any(axis=1)
    return repeats & (sizes > 0)


def _why_dropped(base: Base, kept: Mask) -> NDArray[np.str_]:
    fires, hits, left = base.counted.fires, base.counted.hits, base.margins(kept)[:-1]
    is_covered = np.where(hits[:, 0] > 0, left[:, 0] == 0, ~left.any(axis=1))
    reasons = {"never_fires": ~fires.any(axis=1), "overridden": ~hits.any(axis=1), "covered": is_covered}
    return np.select(list(reasons.values()), list(reasons), "costly")


def _covering(rule: int, others: Mask, hits: Hits) -> list[int]:
    """A few of the `others` that together fire on as many of the rule's rows as all of them do."""
    places, words, found = np.flatnonzero(others), np.flatnonzero(hits.bits[rule]), []
    shared = hits.bits[np.ix_(places, words)] & hits.bits[rule, words]
    while (sharing := shared.any(axis=1)).any():
        places, shared = places[sharing], shared[sharing]
        best = np.unpackbits(shared.view(np.uint8), axis=1).sum(axis=1).argmax()
        found.append(int(places[best]))
        shared = shared & ~shared[best]
    return found
