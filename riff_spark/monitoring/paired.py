"""Two rule sets on the same rows. Only the rows on which they disagree say which is better."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.features.labels import FRAUD, LEGITIMATE


@dataclass(frozen=True)
class Disagreement:
    """What the new set does that the old does not, and the reverse. Money is in fixed-point units."""

    frauds_gained: int = 0
    frauds_lost: int = 0
    false_alerts_added: int = 0
    false_alerts_removed: int = 0
    money_gained: int = 0  # net of the money lost
    money_squares: int = 0

    @classmethod
    def of(
        cls, old: NDArray[np.bool_], new: NDArray[np.bool_], classes: NDArray[np.int8], units: NDArray[np.int64] | None
    ) -> "Disagreement":
        fraud, legitimate = classes == FRAUD, classes == LEGITIMATE
        only_new, only_old = new & ~old, old & ~new
        masks = (only_new & fraud, only_old & fraud, only_new & legitimate, only_old & legitimate)
        changes = [] if units is None else units[masks[0]].tolist() + (-units[masks[1]]).tolist()
        gained, lost, added, removed = (int(np.count_nonzero(mask)) for mask in masks)
        return cls(gained, lost, added, removed, sum(changes), sum(change * change for change in changes))

    def __add__(self, other: "Disagreement") -> "Disagreement":
        return Disagreement(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def p_more_frauds(self) -> float:
        return sign_test(self.frauds_gained, self.frauds_lost)

    @property
    def p_fewer_false_alerts(self) -> float:
        return sign_test(self.false_alerts_removed, self.false_alerts_added)

    @property
    def p_more_money(self) -> float:
        """The sign-flip test in its normal form, in which one huge payment alone cannot be significant."""
        if not self.money_squares:
            return 1.0
        return 0.5 * math.erfc(self.money_gained / math.sqrt(2 * self.money_squares))


def sign_test(wins: int, losses: int) -> float:
    """McNemar's exact test, one-sided: the chance of this many wins or more from a fair coin."""
    from scipy.special import betainc

    return float(betainc(wins, losses + 1, 0.5)) if wins else 1.0
