"""A pandas table, or any table that speaks Arrow, as an Arrow table."""

import sys
from collections.abc import Collection
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError


def is_pandas(data: Any) -> bool:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def is_spark(data: Any) -> bool:
    return "pyspark.sql" in sys.modules and isinstance(data, sys.modules["pyspark.sql"].DataFrame)


def as_arrow(data: Any, needed: Collection[str] | None) -> pa.Table:
    """Of a pandas table, only the needed columns are converted, if it has them all."""
    if is_pandas(data):
        return _from_pandas(data, needed)
    if isinstance(data, pa.Table):
        return data
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return pa.table(data)
    raise InputError(
        f"Cannot read a table from a {type(data).__name__}. "
        "Give a path, a catalog table's name, or a Spark, pandas or Arrow table."
    )


def _from_pandas(frame: Any, needed: Collection[str] | None) -> pa.Table:
    columns = [(_name(name), values) for name, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((_name(name), frame.index.get_level_values(level).to_series()))
    if needed and {name for name, _ in columns}.issuperset(needed):
        columns = [(name, values) for name, values in columns if name in needed]
    return pa.table([_array(values) for _, values in columns], names=[name for name, _ in columns])


def _name(label: Any) -> str:
    return ".".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _array(values: Any) -> pa.Array:
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # objects of several types
        texts = zip(values, values.isna(), strict=True)
        return pa.array([None if missing else str(value) for value, missing in texts], pa.string())
