"""History values, such as `count(BY card LAST 1 HOUR)`: what the earlier events of a key add up to.

They span batches, so they are computed first, each into a column. A flattened tree reads those columns.
"""

import hashlib
import re
from dataclasses import dataclass, replace
from functools import cached_property

from pydantic import BaseModel, ConfigDict, Field, StrictBool

from riff_spark.base.epochs import TimeUnit
from riff_spark.columns import Column
from riff_spark.rules.expression import Node, column, fingerprint, literal, walk

OF_A_NUMBER = ("sum", "avg", "min", "max")
FUNCTIONS = ("count", *OF_A_NUMBER, "seconds_since_last", "frauds")  # and "distinct", written count(DISTINCT ...)
_UNITS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}


@dataclass(frozen=True)
class HistoryValue:
    """For an event at time t, over the events with its `keys` in [t - `seconds`, t) that pass `where`."""

    function: str
    keys: tuple[str, ...]
    seconds: int
    value: Node | None = None
    where: Node | None = None

    @classmethod
    def of(cls, node: Node) -> "HistoryValue":
        (value, where, *keys), (function, seconds) = node.args, node.value
        return cls(
            function,
            tuple(key.value for key in keys),
            seconds,
            value if function in (*OF_A_NUMBER, "distinct") else None,
            None if where.op == "literal" and where.value is True else where,
        )

    def expression(self) -> Node:
        args = (self.value or literal(None), self.where or literal(True), *map(column, self.keys))
        return Node("history", args, (self.function, self.seconds))

    @cached_property
    def column(self) -> Column:
        """Where the value stands once it is computed. Any table format takes the name."""
        unit = next(unit for unit, seconds in _UNITS.items() if self.seconds % seconds == 0)
        measured = [self.value.value] if self.value and self.value.op == "column" else []
        words = [self.function, *measured, "by", *self.keys]
        readable = re.sub(r"[^a-z0-9]+", "_", "_".join(words).lower())[:36].rstrip("_")
        digest = hashlib.sha256(fingerprint(self.expression()).encode()).hexdigest()[:6]
        return Column(
            name=f"riff_{readable}_{self.seconds // _UNITS[unit]}{unit}_{digest}",
            type="integer" if self.function in ("count", "distinct", "frauds") else "double",
        )

    @property
    def name(self) -> str:
        return self.column.name


def history_values(node: Node) -> tuple[HistoryValue, ...]:
    return tuple(dict.fromkeys(HistoryValue.of(part) for part in walk(node) if part.op == "history"))


def flattened(node: Node) -> Node:
    """The tree with each history value replaced by its column."""
    if node.op == "history":
        return column(HistoryValue.of(node).name)
    args = tuple(flattened(argument) if argument.args else argument for argument in node.args)
    return node if all(new is old for new, old in zip(args, node.args, strict=True)) else replace(node, args=args)


class Timeline(BaseModel):
    """What history values need to know of a table. Learned rules store it, so that its flags are given once."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    time: str | None = None
    time_unit: TimeUnit | None = None  # of a time column of plain numbers
    label: str | None = None  # None where the frauds came as a table of reports
    positive: StrictBool | str | None = None
    id: str | None = None
    reported_at: str | None = None
    report_delay_days: float | None = Field(None, ge=0)
    columns: tuple[Column, ...] = ()  # how the table's own times were read
