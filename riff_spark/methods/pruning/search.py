"""Find the best set: by trying all when the rules are few, else by single steps and then all subsets of small pools."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riff_spark.methods.pruning.hits import Hits
from riff_spark.methods.pruning.sets import CAUGHT, DECLINED, FALSE_ALERTS, SPENT, Mask, Sets
from riff_spark.selection.bitmaps import Sums

MOST_TRIED_WHOLE = 20  # rules, of which every subset is tried
_POOL = 14
_IDLE_POOLS = 150
_MOST_POOLS = 1000
_MOST_SWAPS = 200
_PRICES = 4.0 ** np.arange(-2, 6)

Keys = list[NDArray[Any]]
# From the sums and the sizes of sets, what should be least, the most important first.
Ranking = Callable[[Sums, Sums], Keys]
Neighbours = Callable[[list[int]], Sums]


@dataclass(frozen=True)
class Aim:
    allowance: float = math.inf
    caught: int = 0
    declined: int = 0

    def is_met(self, sums: Sums) -> bool:
        return bool(sums[SPENT] <= self.allowance and sums[CAUGHT] >= self.caught and sums[DECLINED] >= self.declined)

    def fewest_rules(self, sums: Sums, sizes: Sums) -> Keys:
        short = (self.caught - sums[..., CAUGHT]).clip(0) + (self.declined - sums[..., DECLINED]).clip(0)
        return [self._excess(sums), short, sizes, sums[..., FALSE_ALERTS], -sums[..., CAUGHT]]

    def most_fraud(self, sums: Sums, sizes: Sums) -> Keys:
        return [self._excess(sums), -sums[..., CAUGHT], -sums[..., DECLINED], sizes, sums[..., FALSE_ALERTS]]

    def best_value(self, price: float, sums: Sums, sizes: Sums) -> Keys:
        return [self._excess(sums), sums[..., SPENT] - price * sums[..., CAUGHT], sizes]

    def _excess(self, sums: Sums) -> NDArray[np.float64]:
        return np.asarray((sums[..., SPENT] - self.allowance).clip(0))


def descend(neighbours: Neighbours, free: Mask, ranking: Ranking, start: Sequence[int]) -> list[int]:
    """Put in, take out or exchange one rule at a time, for as long as that helps. Earlier rules win ties."""
    chosen, swaps = sorted(start), 0
    while swaps < _MOST_SWAPS:
        entering = np.append(np.setdiff1d(np.flatnonzero(free), chosen), len(free)).astype(np.intp)
        ins, outs = entering < len(free), np.arange(len(chosen) + 1) < len(chosen)
        sizes = len(chosen) + ins[:, None].astype(np.int64) - outs
        lateness = ((entering + 1) * ins)[:, None] - np.append(chosen, -1) - 1
        into, out = divmod(_least([*ranking(neighbours(chosen)[entering], sizes), lateness]), len(outs))
        if not ins[into] and not outs[out]:
            break
        swaps += bool(ins[into] and outs[out])
        chosen = sorted([*chosen[:out], *chosen[out + 1 :], *[int(entering[into])] * bool(ins[into])])
    return chosen


@dataclass(frozen=True)
class Search:
    """On the driver's sample. The order of its rows changes nothing."""

    sets: Sets
    sample: Hits
    seed: int

    def sums(self, chosen: list[int]) -> Sums:
        return np.asarray(self.sets.subsets(self.sample, chosen, [])[0])

    def most_fraud(self, aim: Aim) -> list[int]:
        """Rules are bought at rising prices, since the one that catches most may take the whole budget."""
        starts: list[list[int]] = [[]]
        if self.sets.free.sum() > MOST_TRIED_WHOLE:
            fair = max(aim.allowance, 1) / max(self.sums(np.flatnonzero(self.sets.free).tolist())[CAUGHT], 1)
            for price in fair * _PRICES:
                starts.append(self._descend(partial(aim.best_value, price), starts[-1]))
        return self.best(aim.most_fraud, starts)

    def best(self, ranking: Ranking, starts: list[list[int]]) -> list[int]:
        free = np.flatnonzero(self.sets.free).tolist()
        if len(free) <= MOST_TRIED_WHOLE:
            return self._best_subset(ranking, [], free)
        ends = [self._descend(ranking, start) for start in dict.fromkeys(map(tuple, starts))]
        chosen = ends[_least(ranking(np.array(list(map(self.sums, ends))), np.array(list(map(len, ends)))))]
        random, idle, around = np.random.default_rng(self.seed), 0, self.sets.neighbours(self.sample, chosen)
        for _ in range(_MOST_POOLS):
            pool = self._pool(chosen, around, random)
            found = self._best_subset(ranking, [rule for rule in chosen if rule not in pool], pool)
            if found != chosen:
                chosen, idle, around = found, 0, self.sets.neighbours(self.sample, found)
            elif (idle := idle + 1) == _IDLE_POOLS:
                break
        return self._descend(ranking, chosen)

    def _descend(self, ranking: Ranking, start: Sequence[int]) -> list[int]:
        return descend(partial(self.sets.neighbours, self.sample), self.sets.free, ranking, start)

    def _best_subset(self, ranking: Ranking, staying: list[int], pool: list[int]) -> list[int]:
        sizes = np.zeros(1, np.int64)
        for _ in pool:
            sizes = np.append(sizes, sizes + 1)
        subset = _least(ranking(self.sets.subsets(self.sample, staying, pool), sizes))
        return sorted([*staying, *(rule for place, rule in enumerate(pool) if subset >> place & 1)])

    def _pool(self, chosen: list[int], around: Sums, random: np.random.Generator) -> list[int]:
        """Some chosen rules, and others that would do well in their places or beside them, at random prices."""
        places = random.permutation(len(chosen))[: _POOL // 2 - random.integers(3)].tolist()
        pool, outside = [chosen[place] for place in places], np.setdiff1d(np.flatnonzero(self.sets.free), chosen)
        costs = around[..., FALSE_ALERTS]
        fair = (costs[-1, -1] + 1) / (around[-1, -1, CAUGHT] + 1)
        while len(pool) < _POOL and len(outside):
            place = random.choice([*places, len(chosen)])
            worth = around[outside, place, CAUGHT] + around[outside, place, DECLINED]
            ranks = np.argsort(costs[outside, place] - fair * 4 ** random.uniform(-1, 5) * worth, kind="stable")
            taken = ranks[min(random.geometric(0.3), len(ranks)) - 1]
            pool.append(int(outside[taken]))
            outside = np.delete(outside, taken)
        return sorted(pool)


def _least(keys: Keys) -> int:
    """The first flat position with the least keys."""
    places = np.arange(keys[0].size)
    for key in keys:
        values = key.ravel()[places]
        places = places[values == values.min()]
    return int(places[0])
