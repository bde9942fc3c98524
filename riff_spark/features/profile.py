"""What each column may be used for, judged from a sample."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import correlation
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.values import as_doubles
from riff_spark.columns import TIME_TYPES, Column

LEAST_CATEGORY_ROWS = 5
_LIKE_AN_ID = "looks like an id"
_ASSIGNED = {"label": "the label", "drop": "dropped", "time": "the time column", "entity": "the entity column"}
_FEW_VALUES = 50
_LEAST_ROWS_TO_JUDGE = 30
_TIME_CORRELATION = 0.99
_ID_WORDS = frozenset(["id", "uuid", "guid", "key", "pan", "iban"])
_SERIAL_WORDS = frozenset(["no", "nr", "num", "number", "index", "idx", "ref", "row"])
# Things that many customers share: their id names a category, not a case.
_SHARED_WORDS = frozenset(["merchant", "mcc", "country", "category", "type", "product", "channel", "region", "bank"])


@dataclass(frozen=True)
class Use:
    """`number` and `category` columns are used as they are, `time` ones through derived values only."""

    kind: Literal["number", "category", "time", "unused"]
    reason: str = ""

    @property
    def is_finding(self) -> bool:
        """Whether the data, not the user, ruled the column out."""
        return self.kind == "unused" and self.reason not in _ASSIGNED.values()

    @property
    def comparable(self) -> bool:
        """Two ids may be tested for equality, although neither may be named in a rule."""
        return self.kind in ("number", "category") or self.reason.startswith(_LIKE_AN_ID)


@dataclass(frozen=True)
class Duties:
    """What the user said about the columns."""

    label: str | None = None
    time: str | None = None
    amount: str | None = None
    entity: str | None = None
    drop: tuple[str, ...] = ()
    as_category: tuple[str, ...] = ()
    as_number: tuple[str, ...] = ()


def column_uses(sample: pa.Table, columns: Mapping[str, Column], duties: Duties, table_rows: int) -> dict[str, Use]:
    """`sample` holds all columns but, possibly, the dropped ones."""
    times = as_doubles(sample[duties.time]) if duties.time else None
    return {
        name: _assigned_use(column, duties) or _observed_use(column, sample[name], duties, times, table_rows)
        for name, column in columns.items()
    }


def _assigned_use(column: Column, duties: Duties) -> Use | None:
    name = column.name
    if name == duties.label:
        return Use("unused", _ASSIGNED["label"])
    if name in duties.drop:
        return Use("unused", _ASSIGNED["drop"])
    if column.type in TIME_TYPES:
        return Use("time", "rules use its hour, weekday and distance to other times, never the raw time")
    if name == duties.time:
        return Use("unused", _ASSIGNED["time"])
    if name in duties.as_category or name in duties.as_number:
        return Use("category" if name in duties.as_category else "number")
    if name == duties.entity:
        return Use("unused", _ASSIGNED["entity"])
    return None


def _observed_use(
    column: Column, array: pa.ChunkedArray, duties: Duties, times: NDArray[np.float64] | None, table_rows: int
) -> Use:
    if column.type == "string":
        counts = pc.value_counts(array.drop_null()).field("counts").to_numpy()
    else:
        values = as_doubles(array)
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    present = int(counts.sum())
    if not present:
        return Use("unused", "empty in every row")
    if len(counts) == 1 and present == len(array):
        return Use("unused", "the same in every row")
    words = _words(column.name)
    named_as_id = bool(words) and (words[-1] in _ID_WORDS or words[0] == "id") and column.name != duties.amount
    is_code = column.type in ("string", "boolean")
    if named_as_id and (is_code or np.all(distinct == np.floor(distinct))):
        if len(counts) > _FEW_VALUES and not _SHARED_WORDS.intersection(words):
            return Use("unused", f"{_LIKE_AN_ID}, by its name")
        is_code = column.type in ("string", "boolean", "integer")
    if is_code:
        if present >= _LEAST_ROWS_TO_JUDGE and present == len(array) and counts.max() < LEAST_CATEGORY_ROWS:
            return Use("unused", f"{_LIKE_AN_ID}: its values hardly repeat")
        return Use("category")
    if column.name != duties.amount and present >= _LEAST_ROWS_TO_JUDGE:
        if _is_serial(distinct, present, table_rows, bool(_SERIAL_WORDS.intersection(words))):
            return Use("unused", f"{_LIKE_AN_ID}: a running number")
        if times is not None and _follows(values, times):
            return Use("unused", "rises or falls with the time column")
    return Use("number")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _is_serial(distinct: NDArray[np.float64], present: int, table_rows: int, named_as_serial: bool) -> bool:
    if len(distinct) < 0.999 * present or np.any(distinct != np.floor(distinct)):
        return False
    # Draws from a range this tight would repeat; only a counter does not.
    return named_as_serial or distinct[-1] - distinct[0] <= max(1.5 * table_rows, present**2 / 50)


def _follows(values: NDArray[np.float64], times: NDArray[np.float64]) -> bool:
    both = np.flatnonzero(np.isfinite(values) & np.isfinite(times))[:5000]
    ranks = [np.searchsorted(np.sort(series[both]), series[both]) for series in (values, times)]
    if len(both) < _LEAST_ROWS_TO_JUDGE or not all(rank.any() for rank in ranks):
        return False
    return abs(correlation(ranks[0].tolist(), ranks[1].tolist())) > _TIME_CORRELATION
