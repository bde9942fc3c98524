"""Money as fixed-point integers, whose sums do not depend on the order of the rows."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.values import as_doubles
from riff_spark.errors import InputError

_UNITS = 10_000
_LARGEST_BATCH_TOTAL = 2**63 / _UNITS


def sizes(array: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
    """Without their signs, since ledgers write a debit as negative; 0 for a missing or infinite amount."""
    return np.nan_to_num(np.abs(as_doubles(array)), nan=0.0, posinf=0.0)


def to_units(array: pa.Array | pa.ChunkedArray) -> NDArray[np.int64]:
    """The sizes in ten-thousandths. Any sum over one batch fits int64."""
    amounts = sizes(array)
    if amounts.sum() >= _LARGEST_BATCH_TOTAL:
        raise InputError(
            f"The amounts reach {amounts.max():.3g}, too large to add up exactly. Give them in a larger unit."
        )
    return np.rint(amounts * _UNITS).astype(np.int64)


def from_units(units: int) -> float:
    return int(units) / _UNITS
