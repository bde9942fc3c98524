"""A pandas table, or any table that speaks Arrow, as an Arrow table."""

import sys
from collections.abc import Collection
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.engines.java import require_pyspark
from riff_spark.errors import InputError


def is_pandas(data: Any) -> bool:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def is_spark(data: Any) -> bool:
    """Before Spark 4, a Connect DataFrame is of another class."""
    modules = (sys.modules.get(name) for name in ("pyspark.sql", "pyspark.sql.connect.dataframe"))
    if found := any(isinstance(data, getattr(module, "DataFrame", ())) for module in modules):
        require_pyspark()
    return found


def as_arrow(data: Any, needed: Collection[str] | None, texts: Collection[str] = ()) -> pa.Table:
    """Of a pandas table, only the needed columns are converted, if it has them all. Objects in `texts` become text."""
    if is_pandas(data):
        return _from_pandas(data, needed, texts)
    if isinstance(data, pa.Table):
        return data
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return pa.table(data)
    raise InputError(
        f"Cannot read a table from a {type(data).__name__}. "
        "Give a path, a catalog table's name, or a Spark, pandas or Arrow table."
    )


def _from_pandas(frame: Any, needed: Collection[str] | None, texts: Collection[str]) -> pa.Table:
    columns = [(_name(name), values) for name, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((_name(name), frame.index.get_level_values(level).to_series()))
    if needed and {name for name, _ in columns}.issuperset(needed):
        columns = [(name, values) for name, values in columns if name in needed]
    return pa.table([_array(values, name in texts) for name, values in columns], names=[name for name, _ in columns])


def _name(label: Any) -> str:
    return ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _array(values: Any, is_text: bool) -> pa.Array:
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:  # as SAS and FITS readers leave them
        values = values.astype(values.dtype.newbyteorder())
    try:
        array = pa.array(values, from_pandas=True)
    except UnicodeEncodeError as error:
        half = error.object[error.start]
        raise InputError(f"Column {values.name!r} holds half of a Unicode character, {half!a}. Remove it.") from None
    except (pa.ArrowException, OverflowError, TypeError):  # objects of several types
        return _as_text(values)
    kind, holds_objects = array.type, values.dtype == object
    if pa.types.is_dictionary(kind) and isinstance(kind.value_type, pa.BaseExtensionType):  # such as the bins of pd.cut
        return _as_text(values)
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    # Arrow goes by the first object, and would drop a later one's clock or zone, or count a number from 1970.
    mixes_times = holds_objects and pa.types.is_temporal(kind) and len(set(map(_kind_of_time, values.dropna()))) > 1
    return _as_text(values) if mixes_times or kind == pa.uuid() or (is_text and holds_objects and is_number) else array


def _kind_of_time(value: Any) -> tuple[bool, ...]:
    return isinstance(value, date), isinstance(value, datetime), getattr(value, "tzinfo", None) is None


def _as_text(values: Any) -> pa.Array:
    whole = (int(value) if isinstance(value, float) and value.is_integer() else value for value in values)
    return pa.array([None if gap else str(value) for value, gap in zip(whole, values.isna(), strict=True)], pa.string())
