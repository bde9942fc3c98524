"""A column's type and how it was read: what a rule file stores to read new data the same way."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

ColumnType = Literal["integer", "double", "float", "decimal", "boolean", "string", "date", "timestamp", "timestamp_ntz"]
NUMBER_TYPES = frozenset({"integer", "double", "float", "decimal"})
TIME_TYPES = frozenset({"date", "timestamp", "timestamp_ntz"})
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]


class TextReading(BaseModel):
    """How a column's values were parsed from text. None means that training never had to choose."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    unit: str | None = None  # text before or after each number
    missing: tuple[str, ...] = ()  # spellings of a missing value, besides the usual ones
    literal: tuple[str, ...] = ()  # usual spellings of a missing value that are values here, as NA is Namibia
    words: tuple[str, str] | None = None  # how a yes/no column that stays text spells no and yes
    encoding: str | None = None  # of files that are not Unicode


class Column(BaseModel):
    """One usable column. `timestamp` is an instant, `timestamp_ntz` a wall-clock time."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    type: ColumnType
    path: tuple[str, ...] | None = None  # for a field of a struct: the names from the top-level column down
    zone: str | None = None  # for a `timestamp`: the zone in which its hour and weekday are read
    precision: int | None = None  # for a `decimal`, with its scale
    scale: int | None = None
    reading: TextReading | None = None
    namesakes: int = 0  # how many other columns had this name, which leaves only their order to tell them apart
    # A typed table keeps it as text. SQL must cast such numbers and times; such text is taken as it stands.
    stored_as_text: bool = False

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Earlier pickles lack the later fields."""
        super().__setstate__(state | {"__dict__": {"stored_as_text": False} | state["__dict__"]})
