"""A column's type and how it was read: what a rule file stores to read new data the same way."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

ColumnType = Literal["integer", "double", "float", "decimal", "boolean", "string", "date", "timestamp", "timestamp_ntz"]
NUMBER_TYPES = frozenset({"integer", "double", "float", "decimal"})
TIME_TYPES = frozenset({"date", "timestamp", "timestamp_ntz"})


class TextReading(BaseModel):
    """How a column's values were parsed from text."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class Column(BaseModel):
    """One usable column. `timestamp` is an instant, `timestamp_ntz` a wall-clock time."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    type: ColumnType
    path: tuple[str, ...] | None = None  # for a field of a struct: the names from the top-level column down
    zone: str | None = None  # for a `timestamp`: the zone in which its hour and weekday are read
    reading: TextReading | None = None
