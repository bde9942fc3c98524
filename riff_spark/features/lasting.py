"""Whether what a column's values teach holds on later rows: a merchant stays risky, and a stolen card is blocked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import gammainc

from riff_spark.base.values import as_doubles
from riff_spark.features.block import Block
from riff_spark.features.codes import are_round
from riff_spark.features.labels import FRAUD
from riff_spark.features.names import names_a_person, names_a_quantity, names_a_shared_thing
from riff_spark.features.profile import BY_NAME, FEW_VALUES, LEAST_CATEGORY_ROWS, LIKE_AN_ID, Duties, Use

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_CHANCE = 0.001
_EARLY, _LATE = 0.4, 0.6  # of the rows; a burst that runs past the first is over by the second
_LEAST_LESSON = 0.1  # of the early frauds: risky values that hold fewer teach too little to be judged
_LEAST_KEPT = 0.25  # of what they added early
_LEAST_SUPPORT = 0.25  # of the legitimate rows, in values with enough of them to be named
_LEAST_SPIKES = 5
_MOST_TREND = 30.0  # chi-square over ten ranges
_MOST_ORDER = 0.7  # of the differences between values, the part that one threshold may explain in a code


def lasting_uses(raw: pa.RecordBatch, sample: Block, uses: Mapping[str, Use], duties: Duties) -> dict[str, Use]:
    """The uses that the columns' values suggest, corrected by the labels. What the user said stands."""
    is_fraud = sample.classes == FRAUD
    halves = _halves(raw, sample, uses, duties)
    judged = dict(uses)
    for name, use in uses.items():
        if name in (*duties.as_category, *duties.as_number, duties.amount):
            continue
        if use.may_be_code:
            use = judged[name] = _number_or_code(name, as_doubles(raw[name]), is_fraud, use)
        if use.kind == "category" or (use.reason == BY_NAME and not names_a_person(name)):
            judged[name] = _by_lesson(name, _Tally.values_of(raw[name]), is_fraud, halves, use)
    return judged


@dataclass(frozen=True)
class _Tally:
    """Rows and frauds for each value of a column."""

    rows: Floats
    frauds: Floats
    rate: float

    @staticmethod
    def values_of(array: pa.Array) -> NDArray[np.intp]:
        """From 0, and -1 where missing."""
        return np.asarray(array.dictionary_encode().indices.fill_null(-1).to_numpy(), np.intp)

    @classmethod
    def of(cls, values: NDArray[np.intp], is_fraud: Mask, among: Mask) -> "_Tally":
        among = among & (values >= 0)
        rows, frauds = (np.bincount(values[among], each, values.max() + 1) for each in (None, is_fraud[among]))
        return cls(rows.astype(np.float64), frauds.astype(np.float64), frauds.sum() / max(rows.sum(), 1))

    @property
    def risky(self) -> Mask:
        return np.asarray((self.frauds > 1) & (gammainc(np.maximum(self.frauds, 1), self.rows * self.rate) < _CHANCE))

    @property
    def excess(self) -> Floats:
        """Beyond the frauds that each value's rows would hold anyway, as a share of all frauds."""
        return np.asarray((self.frauds - self.rate * self.rows) / max(self.frauds.sum(), 1))


def _halves(raw: pa.RecordBatch, sample: Block, uses: Mapping[str, Use], duties: Duties) -> tuple[Mask, Mask] | None:
    """Rows to learn a lesson on, and rows to check it on: later ones, or else those of other entities."""
    for name in [duties.time] if duties.time else [name for name, use in uses.items() if use.kind == "time"]:
        times = as_doubles(raw[name])
        if np.isfinite(times).mean() > 0.9:
            early_end, late_start = np.nanquantile(times, (_EARLY, _LATE))
            if early_end < late_start:
                return times <= early_end, times >= late_start
    return (sample.groups % 2 == 0, sample.groups % 2 == 1) if duties.entity else None


def _by_lesson(name: str, values: NDArray[np.intp], is_fraud: Mask, halves: tuple[Mask, Mask] | None, use: Use) -> Use:
    if values.max() < FEW_VALUES:
        return use
    if halves is not None:
        early, late = (_Tally.of(values, is_fraud, half) for half in halves)
        if (lesson := early.excess[early.risky].sum()) >= _LEAST_LESSON:
            if late.excess[early.risky].sum() >= _LEAST_KEPT * lesson and (early.risky & late.risky).any():
                return Use("category")
            return Use("unused", f"{LIKE_AN_ID}: the values with frauds do not stay risky")
    # Too little to check. Where few values recur but in frauds, they are cases and no categories.
    legitimate = _Tally.of(values, is_fraud, ~is_fraud).rows
    is_thin = legitimate[legitimate >= LEAST_CATEGORY_ROWS].sum() < _LEAST_SUPPORT * legitimate.sum()
    if is_thin and use.kind == "category" and not names_a_shared_thing(name):
        return Use("unused", f"{LIKE_AN_ID}: its values hardly repeat")
    return use


def _number_or_code(name: str, numbers: Floats, is_fraud: Mask, use: Use) -> Use:
    """Risk that follows the order marks a quantity; risk in scattered single values, and no trend, marks a code."""
    present = np.isfinite(numbers)
    distinct, positions = np.unique(numbers[present], return_inverse=True)
    tally = _Tally.of(positions, is_fraud[present], present[present])
    if not 0 < tally.rate < 1:
        return use
    if use.kind == "category":
        return Use("number") if _follows_order(tally) else use
    risky = tally.risky
    alone = risky & ~np.append(risky[1:], False) & ~np.append(False, risky[:-1])
    if alone.sum() < max(_LEAST_SPIKES, 0.7 * risky.sum()) or are_round(distinct[risky]) or names_a_quantity(name):
        return use
    tenths = (10 * (tally.rows.cumsum() - tally.rows) / tally.rows.sum()).astype(np.intp)
    rows, frauds = (np.bincount(tenths, each * ~risky).astype(np.float64) for each in (tally.rows, tally.frauds))
    return Use("category") if _chi_square(rows, frauds) < _MOST_TREND else use


def _follows_order(tally: _Tally) -> bool:
    between = _chi_square(tally.rows, tally.frauds) - (len(tally.rows) - 1)
    rows, excess = tally.rows.cumsum()[2:-3], (tally.frauds - tally.rate * tally.rows).cumsum()[2:-3]
    splits = excess**2 / (rows * (1 - rows / tally.rows.sum()) * tally.rate * (1 - tally.rate))
    return bool(splits.max(initial=0) > max(_MOST_TREND, _MOST_ORDER * between))


def _chi_square(rows: Floats, frauds: Floats) -> float:
    rate = frauds.sum() / rows.sum()
    return float(((frauds - rate * rows) ** 2 / (rows * rate * (1 - rate) + 1e-12)).sum())
