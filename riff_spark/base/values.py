"""Arrow arrays as numpy arrays, converted as Spark SQL converts them so that both engines see the same values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MICROS_PER_DAY = 86_400_000_000


def as_doubles(array: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
    """Numbers and Booleans as doubles, times as microseconds since 1970, missing values as NaN. May be read-only."""
    if pa.types.is_temporal(array.type):
        array = as_micros(array)
    elif pa.types.is_decimal(array.type):
        # Arrow's direct cast can be off by one unit in the last place; parsing the digits is exact.
        array = array.cast(pa.string())
    return np.asarray(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def as_micros(array: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Dates and timestamps as int64 microseconds since 1970."""
    if pa.types.is_date(array.type):
        return pc.multiply(array.cast(pa.date32()).cast(pa.int32()).cast(pa.int64()), MICROS_PER_DAY)
    return array.cast(pa.timestamp("us", array.type.tz), safe=False).cast(pa.int64())
