"""What a condition is about: a column, a value derived from one or two columns, or the events before."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field
from pydantic.dataclasses import dataclass

from riff_spark.rules.expression import Node, call, column, column_names
from riff_spark.rules.history import HistoryValue, flattened, history_values
from riff_spark.rules.syntax.parser import parse_condition
from riff_spark.rules.syntax.text import to_text

STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)
Name = Annotated[str, Field(min_length=1)]


class Expressible:
    """Anything with an expression tree."""

    def expression(self) -> Node:
        raise NotImplementedError

    @property
    def columns(self) -> tuple[str, ...]:
        return column_names(self.expression())

    @property
    def history(self) -> tuple[HistoryValue, ...]:
        return history_values(self.expression())

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns of a batch that it is evaluated on: each history value stands for the columns inside it."""
        return column_names(flattened(self.expression()))

    def to_text(self) -> str:
        return to_text(self.expression())


@dataclass(frozen=True, config=STRICT)
class ColumnValue(Expressible):
    column: Name
    kind: Literal["column"] = "column"

    def expression(self) -> Node:
        return column(self.column)


@dataclass(frozen=True, config=STRICT)
class Ratio(Expressible):
    """A double, missing when the denominator is 0 or the result is NaN."""

    numerator: Name
    denominator: Name
    kind: Literal["ratio"] = "ratio"

    def expression(self) -> Node:
        return call("/", column(self.numerator), column(self.denominator))


@dataclass(frozen=True, config=STRICT)
class Elapsed(Expressible):
    """Seconds from `start` to `end`."""

    start: Name
    end: Name
    kind: Literal["elapsed"] = "elapsed"

    def expression(self) -> Node:
        return call("seconds_between", column(self.start), column(self.end))


@dataclass(frozen=True, config=STRICT)
class Hour(Expressible):
    """0 to 23, in the column's zone."""

    column: Name
    kind: Literal["hour"] = "hour"

    def expression(self) -> Node:
        return call("hour", column(self.column))


@dataclass(frozen=True, config=STRICT)
class Weekday(Expressible):
    """1 for Monday to 7 for Sunday, in the column's zone."""

    column: Name
    kind: Literal["weekday"] = "weekday"

    def expression(self) -> Node:
        return call("day_of_week", column(self.column))


@dataclass(frozen=True, config=STRICT)
class History(Expressible):
    """A history value, or a number made with some, such as `amount / avg(amount BY card LAST 30 DAYS)`."""

    value: str
    kind: Literal["history"] = "history"

    def __post_init__(self) -> None:
        if not self.history:
            raise ValueError("it holds no history value")

    def expression(self) -> Node:
        return parse_condition(self.value)


Subject = Annotated[ColumnValue | Ratio | Elapsed | Hour | Weekday | History, Field(discriminator="kind")]
