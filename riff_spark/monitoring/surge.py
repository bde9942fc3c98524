"""Find the day from which a daily rate is clearly higher than before."""

import numpy as np
from numpy.typing import NDArray

_LEAST_RISE = 1.25
_CHANCE = 0.01  # of a false alarm, over all the days tried


def surge_start(counts: NDArray[np.int64], rows: NDArray[np.int64]) -> int | None:
    """The most likely first day of a rise in counts / rows that lasts to the end, or None if there is no rise."""
    from scipy.special import betainc, xlogy

    days = np.flatnonzero((rows.cumsum() - rows > 0) & (rows > 0))
    if not len(days) or not counts.any():
        return None
    late, share = (values[::-1].cumsum()[::-1][days] for values in (counts, rows / rows.sum()))
    early = counts.sum() - late
    likelihood = xlogy(late, late / share) + xlogy(early, early / (1 - share))
    risen = late * (1 - share) > _LEAST_RISE * early * share
    clear = risen & (betainc(np.maximum(late, 1), early + 1, share) < _CHANCE / len(days))
    return int(days[clear][np.argmax(likelihood[clear])]) if clear.any() else None
