"""Whether the frauds that a rule catches could be an accident."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from riff_spark.features.block import Block
from riff_spark.features.labels import FRAUD, LEGITIMATE

_CHANCE = 0.001
_BURST = 3.0  # frauds to one piece of evidence, from which they count as bursts
_LEAST_PIECES = 1.5


class Chance:
    """Judges against the base rate of a weighted sample."""

    def __init__(self, sample: Block) -> None:
        self._frauds = np.flatnonzero(sample.classes == FRAUD)
        self._groups, self._group_count = sample.groups[self._frauds], len(np.unique(sample.groups))
        self._weights = sample.weights[self._frauds]
        self._legitimate = sample.weights * (sample.classes == LEGITIMATE)
        self._base_rate = self._weights.sum() / (self._weights.sum() + self._legitimate.sum())

    def is_beaten(self, frauds: Any, legitimate: Any) -> Any:
        return betainc(np.maximum(frauds, 1), legitimate + 1, self._base_rate) < _CHANCE

    def is_burst(self, rows: NDArray[np.bool_]) -> bool:
        """Whether these rows' frauds crowd into so few time blocks or entities that, counted once, they are chance."""
        caught = rows[self._frauds]
        counts = np.bincount(self._groups[caught])
        if not (total := counts.sum()):
            return False
        crowding = np.square(counts).sum() / total - total / self._group_count
        if crowding < _BURST:
            return False
        pieces = total / crowding
        legitimate = pieces * self._legitimate[rows].sum() / self._weights[caught].sum()
        return bool(pieces < _LEAST_PIECES or not self.is_beaten(pieces, legitimate))
