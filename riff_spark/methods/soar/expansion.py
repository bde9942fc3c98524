"""Prototypes of one class, each grown into the largest box in which the oracle still names that class."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riff_spark.methods.soar.art import art2
from riff_spark.methods.soar.fields import MOST_LITERALS, Box, Examples, Field
from riff_spark.methods.soar.oracle import Oracle

_ROWS_CLUSTERED = 2000
_PROBES = 16
_LEAST_AGREEMENT = 0.75  # of a literal's probes

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Prototype:
    seed: int  # the member nearest the centre
    members: Rows


@dataclass(frozen=True)
class Expander:
    fields: Sequence[Field]
    examples: Examples
    oracle: Oracle
    threshold: float
    vigilance: float
    random: np.random.Generator

    def prototypes(self, rows: Rows) -> list[Prototype]:
        """The largest clusters first. Fields count by their relevance, or the many idle ones would part every row."""
        rows = rows[:_ROWS_CLUSTERED]
        weights = np.array([field.relevance + 1e-9 for field in self.fields])
        scales = np.sqrt(weights / weights.sum())
        parts = zip(self.fields, self.examples.literals[:, rows], scales, strict=True)
        points = np.hstack([_coordinates(field)[literals] * scale for field, literals, scale in parts])
        centres, clusters = art2(points, self.vigilance)
        distances = np.linalg.norm(points - centres[clusters], axis=1)
        members = sorted((np.flatnonzero(clusters == each) for each in range(len(centres))), key=len, reverse=True)
        return [Prototype(int(rows[each[distances[each].argmin()]]), rows[each]) for each in members]

    def expand(self, prototypes: Sequence[Prototype], fraud: bool) -> list[Box]:
        """Field by field, starting with those that sway the oracle least.

        A literal is tried on probes from all over the box so far. Trying it on the seed alone would leave the box's
        corners, where several fields are at their limits at once, unasked.
        """
        count = len(self.fields)
        probes = [np.full((count + 1, _PROBES), prototype.seed) for prototype in prototypes]
        sway = [
            [np.ptp(each) for each in self._ask([p[:, :1] for p in probes], [at] * len(probes))] for at in range(count)
        ]
        boxes = [np.ones((count, MOST_LITERALS), bool) for _ in prototypes]
        for turn in np.argsort(sway, axis=0, kind="stable"):
            answers = self._ask(probes, turn)
            for prototype, box, cloud, at, scores in zip(prototypes, boxes, probes, turn, answers, strict=True):
                agreed = ((scores >= self.threshold) == fraud).mean(axis=1) >= _LEAST_AGREEMENT
                taken = self._taken(at, agreed, prototype)
                if not taken.all():
                    box[at] = np.pad(taken, (0, MOST_LITERALS - len(taken)))
                sizes = np.diff(self._by_literal[at][1]) * taken
                cloud[at, 1:] = self._donors(at, self.random.choice(len(taken), _PROBES - 1, p=sizes / sizes.sum()))
        return boxes

    def _taken(self, at: int, agreed: NDArray[np.bool_], prototype: Prototype) -> NDArray[np.bool_]:
        """Ranges grow outward from the seed's. Categories are those of the members, unless the oracle takes any."""
        literals, ranges = self.examples.literals[at], self.fields[at].ranges
        own = literals[prototype.seed]
        agreed[own] = True
        if agreed.all():
            return agreed
        if not ranges:
            return agreed & np.isin(np.arange(len(agreed)), literals[prototype.members])
        refusals = np.cumsum(~agreed[:ranges])
        agreed[:ranges] &= refusals == refusals[own] if own < ranges else False
        return agreed

    def _ask(self, clouds: Sequence[Rows], fields: Sequence[int]) -> list[NDArray[np.float64]]:
        """For each cloud of probes, the scores [literals, probes] with its field set to each literal. One call."""
        questions = []
        for cloud, at in zip(clouds, fields, strict=True):
            question = np.tile(cloud, self.fields[at].size)
            question[at] = self._donors(at, np.arange(self.fields[at].size).repeat(cloud.shape[1]))
            questions.append(question)
        scores = self.oracle.scores(self.examples, np.hstack(questions))
        parts = np.split(scores, np.cumsum([question.shape[1] for question in questions])[:-1])
        return [part.reshape(-1, cloud.shape[1]) for part, cloud in zip(parts, clouds, strict=True)]

    def _donors(self, at: int, literals: NDArray[np.integer]) -> Rows:
        """For each literal, a random example that has it."""
        order, starts = self._by_literal[at]
        offsets = self.random.random(len(literals)) * np.diff(starts)[literals]
        return np.asarray(order.take(starts[literals] + offsets.astype(int), mode="clip"))

    @cached_property
    def _by_literal(self) -> list[tuple[Rows, Rows]]:
        """For each field, the examples sorted by literal, and where each literal starts."""
        return [
            (np.argsort(literals, kind="stable"), np.append(0, np.bincount(literals, minlength=field.size).cumsum()))
            for field, literals in zip(self.fields, self.examples.literals, strict=True)
        ]


def _coordinates(field: Field) -> NDArray[np.float64]:
    """[literals, dimensions], with no two literals more than 1 apart. A missing value is far from every range."""
    if not field.ranges:
        return np.eye(field.size) / np.sqrt(2)
    return np.vstack([np.outer(np.linspace(0, 1, field.ranges), [1, 0]), [0.5, np.sqrt(0.75)]])
