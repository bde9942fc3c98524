"""Live rules hold their place unless they are clearly beaten."""

import numpy as np

from riff_spark.selection.gain import BENEFIT, Floats

_STANDARD_ERRORS = 1.5
_SHARE = 0.05


def incumbent_credit(sums: Floats) -> float:
    """The benefit by which a rival must beat a live rule with these sums: more than noise, and worth the change."""
    return float(_STANDARD_ERRORS * np.sqrt(sums[BENEFIT]) + _SHARE * sums[BENEFIT])
