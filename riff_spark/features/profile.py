"""What each column may be used for, judged from a sample."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from statistics import correlation
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.values import as_doubles
from riff_spark.columns import TIME_TYPES, Column
from riff_spark.features import names
from riff_spark.features.codes import look_like_codes

LEAST_CATEGORY_ROWS = 5
FEW_VALUES = 50
LIKE_AN_ID = "looks like an id"
BY_NAME = f"{LIKE_AN_ID}, by its name"
_ASSIGNED = {"label": "the label", "drop": "dropped", "time": "the time column", "entity": "the entity column"}
_LEAST_ROWS_TO_JUDGE = 30
_TIME_CORRELATION = 0.99
_LEAST_SPREAD_IN_TIME = 0.15  # the variance of one value's times, over that of all; three months give 0.11
_YEAR = r"(19|20)\d\d"
_DATE = rf"^({_YEAR}([-/.]\d\d?\b|-?[WQ]\d|(0[1-9]|1[0-2])[0-3]\d$)|\d\d?[-/. ](\d\d?|[A-Za-z]{{3,9}})[-/. ]{_YEAR}\b)"


@dataclass(frozen=True)
class Use:
    """`number` and `category` columns are used as they are, `time` ones through derived values only."""

    kind: Literal["number", "category", "time", "unused"]
    reason: str = ""
    may_be_code: bool = False  # whole numbers, of which the labels may yet tell whether their order means anything

    @property
    def is_finding(self) -> bool:
        """Whether the data, not the user, ruled the column out."""
        return self.kind == "unused" and self.reason not in _ASSIGNED.values()

    @property
    def comparable(self) -> bool:
        """Two ids may be tested for equality, although neither may be named in a rule."""
        return self.kind in ("number", "category") or self.reason.startswith(LIKE_AN_ID)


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


def column_uses(
    sample: pa.Table, columns: Mapping[str, Column], duties: Duties, table_rows: int, categorical: Collection[str] = ()
) -> dict[str, Use]:
    """`sample` holds all columns but, possibly, the dropped ones. Those in `categorical` are codes by their type."""
    times = as_doubles(sample[duties.time]) if duties.time else None
    return {
        name: _assigned_use(column, duties)
        or _observed_use(column, sample[name], duties, times, table_rows, name in categorical)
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
    column: Column,
    array: pa.ChunkedArray,
    duties: Duties,
    times: NDArray[np.float64] | None,
    table_rows: int,
    is_coded: bool,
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
    name, is_text = column.name, is_coded or column.type in ("string", "boolean")
    if name == duties.amount:
        return Use("number")
    is_whole = not is_text and bool(np.all(distinct == np.floor(distinct)))
    if names.names_an_id(name) and (is_text or is_whole):
        if len(counts) > FEW_VALUES and (names.names_a_person(name) or not names.names_a_shared_thing(name)):
            return Use("unused", BY_NAME)
        is_text = is_text or (column.type == "integer" and not names.names_a_person(name))
    if is_text:
        return _category_use(array, counts, times)
    if present >= _LEAST_ROWS_TO_JUDGE:
        if _is_serial(distinct, present, table_rows, names.names_a_serial(name)):
            return Use("unused", f"{LIKE_AN_ID}: a running number")
        if times is not None and _follows(values, times):
            return Use("unused", "rises or falls with the time column")
    if not is_whole or distinct[0] < -1 or distinct[-1] >= 2**63 or names.names_a_quantity(name):
        return Use("number")
    if names.names_a_code(name) and len(counts) > 2:
        return _category_use(array, counts, times)
    if look_like_codes(distinct, counts):
        use = _category_use(array, counts, times)
        return replace(use, may_be_code=use.kind == "category")
    return Use("number", may_be_code=len(counts) > FEW_VALUES)


def _category_use(array: pa.ChunkedArray, counts: NDArray[np.int64], times: NDArray[np.float64] | None) -> Use:
    present = int(counts.sum())
    if present >= _LEAST_ROWS_TO_JUDGE and present == len(array) and counts.max() < LEAST_CATEGORY_ROWS:
        return Use("unused", f"{LIKE_AN_ID}: its values hardly repeat")
    encoded = array.combine_chunks().dictionary_encode()
    if pc.mean(pc.match_substring_regex(encoded.dictionary.cast(pa.string()), _DATE)).as_py() > 0.9:
        return Use("unused", "holds dates, which never come again")
    if times is not None and _pass_with_time(encoded.indices.fill_null(-1).to_numpy(), times):
        kind = f"{LIKE_AN_ID}: " * (len(counts) > FEW_VALUES)
        return Use("unused", f"{kind}each value belongs to one short period")
    return Use("category")


def _pass_with_time(values: NDArray[np.int32], times: NDArray[np.float64]) -> bool:
    both = (values >= 0) & np.isfinite(times)
    values, ranks = values[both], np.searchsorted(np.sort(times[both]), times[both])
    rows = np.bincount(values)
    if (repeats := len(values) - np.count_nonzero(rows)) < _LEAST_ROWS_TO_JUDGE:
        return False
    means = np.bincount(values, ranks) / np.maximum(rows, 1)
    return bool(np.square(ranks - means[values]).sum() / repeats < _LEAST_SPREAD_IN_TIME * ranks.var())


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
