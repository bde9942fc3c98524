"""Boxes edited against real rows and the oracle's verdicts on them: drawn in, shortened, trimmed and weeded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riff_spark.methods.soar.fields import Box, Examples, Field, tested_fields

# What a condition must keep out, in net legitimate verdicts, as a share of the fraud verdicts in its box.
_PRICE_OF_A_CONDITION = 0.05


@dataclass(frozen=True)
class Editor:
    fields: Sequence[Field]
    examples: Examples
    verdicts: NDArray[np.bool_]  # where the oracle says fraud
    most_conditions: int | None

    @cached_property
    def _votes(self) -> NDArray[np.float64]:
        """Summed over a region, this is positive if the oracle calls most of its rows fraud."""
        return np.where(self.verdicts, self.examples.weights, -self.examples.weights)

    def tidied(self, box: Box) -> Box:
        return self.drawn_in(self.shortened(self.drawn_in(box)))

    def drawn_in(self, box: Box) -> Box:
        """Give up the edges where the oracle calls most real rows genuine. Probes can be far from any real row."""
        while True:
            votes = self._votes_by_literal(box)
            options = [(at, self._best_part(at, box[at], votes[at])) for at in tested_fields(box)]
            losses = [votes[at] @ (box[at] & ~kept) if votes[at] @ kept > 0 else 0 for at, kept in options]
            if min(losses, default=0) >= 0:
                return box
            box = _narrowed(box, *options[int(np.argmin(losses))])

    def _best_part(self, at: int, passing: NDArray[np.bool_], votes: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The widest run of ranges with the most votes, and every other literal that is not voted down."""
        kept, ranges = passing & (votes >= 0), self.fields[at].ranges
        if ranges:
            sums = np.append(0, votes[:ranges].cumsum())
            end = ranges - int((sums - np.minimum.accumulate(sums))[::-1].argmax())
            kept[:ranges] = passing[:ranges] & np.isin(range(ranges), range(int(sums[: end + 1].argmin()), end))
        return kept

    def _votes_by_literal(self, box: Box) -> NDArray[np.float64]:
        rows = np.flatnonzero(self.examples.inside(box))
        return np.array(
            [np.bincount(each, self._votes[rows], box.shape[1]) for each in self.examples.literals[:, rows]]
        )

    def _price(self, inside: NDArray[np.bool_]) -> float:
        return _PRICE_OF_A_CONDITION * float(self.examples.weights[inside & self.verdicts].sum())

    def shortened(self, box: Box) -> Box:
        """Drop each condition that is not worth its price, then any over the cap."""
        box, tested = box.copy(), tested_fields(box)
        fails = np.array([~box[at].take(self.examples.literals[at]) for at in tested]).reshape(-1, len(self.examples))
        failures = fails.sum(axis=0, dtype=np.int16)
        while len(tested) > 1:
            near = np.flatnonzero(failures == 1)
            gains = fails[:, near] @ self._votes[near]
            best = len(gains) - 1 - int(gains[::-1].argmax())  # of equals, the least relevant field goes
            if gains[best] < -self._price(failures == 0) and len(tested) <= (self.most_conditions or len(tested)):
                break
            box[tested.pop(best)] = True
            failures -= fails[best]
            fails = np.delete(fails, best, axis=0)
        return box

    def trimmed(self, box: Box, genuine: Sequence[Box]) -> Box | None:
        """SOAR II. A box less another is no box, so an overlap is cut away along one field, where that pays best.

        None when a genuine box holds all of it.
        """
        if any(_within(box, other) for other in genuine):
            return None
        while True:
            votes, price = self._votes_by_literal(box), self._price(self.examples.inside(box))
            cuts = [cut for other in genuine if (box & other).any(axis=1).all() for cut in self._cuts(box, other)]
            losses = [votes[at] @ (box[at] & ~kept) + price * box[at].all() for at, kept in cuts]
            if min(losses, default=0) >= 0:
                return box
            box = _narrowed(box, *cuts[int(np.argmin(losses))])

    def _cuts(self, box: Box, other: Box) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """Each way to part the two by narrowing one field of `box`, which must stay one interval."""
        tested, places = tested_fields(box), np.arange(box.shape[1])
        for at in tested_fields(other):
            if at not in tested and len(tested) >= (self.most_conditions or len(box)):
                continue
            ranges, kept = self.fields[at].ranges, box[at] & ~other[at] & (places < self.fields[at].size)
            sides = [kept]
            if other[at, :ranges].any():
                middle = other[at].argmax()
                sides = [kept & ((places < middle) | (places >= ranges)), kept & (places > middle)]
            yield from ((at, side) for side in sides if side.any())


def weeded(boxes: Sequence[Box]) -> list[Box]:
    """Without duplicates, boxes that lie within another, and boxes that say nothing."""
    distinct = list({box.tobytes(): box for box in boxes if not box.all()}.values())
    return [box for box in distinct if not any(other is not box and _within(box, other) for other in distinct)]


def _narrowed(box: Box, at: int, kept: NDArray[np.bool_]) -> Box:
    box = box.copy()
    box[at] = kept
    return box


def _within(box: Box, other: Box) -> bool:
    return not (box & ~other).any()
