"""Quantiles and frequencies of the values that rules test: all that adaptation needs to know of the source."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import PositiveInt, StrictInt, StrictStr, model_validator

from riff_spark.base.dataflow import Rows
from riff_spark.base.values import as_doubles
from riff_spark.columns import Column
from riff_spark.errors import InputError
from riff_spark.methods.adaptation.formula import ConstantTest, take_apart
from riff_spark.methods.documents import Document, Stored
from riff_spark.rules.expression import Node, column_names
from riff_spark.rules.history import flattened
from riff_spark.rules.meaning.evaluate import Evaluator
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import to_text

_DIGITS = 4
_MOST_CATEGORIES = 10_000
_LEAST_SHARED_ROWS = 5  # a rarer category could point to a person
_TAILS = 0.01 * 0.9 ** np.arange(1, 90)
_SHARES = np.concatenate([_TAILS, np.arange(1, 201) / 200, 1 - _TAILS])

Key = tuple[str, bool]  # a subject's text, and whether it is compared with a bound
Tally = Counter[Any] | None  # None once there are too many categories


class Distribution(Stored):
    """Values in rising order. For quantiles, `rows` counts those above the value before and up to this one."""

    values: list[StrictInt | float] | list[StrictStr]
    rows: list[PositiveInt]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len(self.values) != len(self.rows) or self.values != sorted(set(self.values)):
            raise ValueError("it needs distinct values in rising order, and one count for each")
        return self

    @property
    def shares(self) -> NDArray[np.float64]:
        """Of the rows up to each value."""
        return np.cumsum(self.rows) / sum(self.rows)

    @property
    def commonest_first(self) -> list[Any]:
        return [self.values[place] for place in np.argsort(np.negative(self.rows), kind="stable")]


class Profile(Document):
    FILE: ClassVar[str] = "source_profile.json"
    COMMAND: ClassVar[str] = "riff adapt"

    kind: str = "source profile"
    format_version: int = 1
    rows: int
    columns: list[str]
    quantiles: dict[str, Distribution]
    frequencies: dict[str, Distribution]

    def of(self, test: ConstantTest) -> Distribution | None:
        return (self.quantiles if test.is_bound else self.frequencies).get(to_text(test.subject))

    def shareable(self, rules: RuleSet) -> "Profile":
        """A few hundred quantiles, which still place the constants of `rules` exactly, and no rare category."""
        constants: dict[str, list[Any]] = defaultdict(list)
        for test in constant_tests(rules):
            constants[to_text(test.subject)].extend(test.constants)
        return Profile(
            rows=self.rows,
            columns=self.columns,
            quantiles={name: _thinned(each, constants[name]) for name, each in self.quantiles.items()},
            frequencies={name: _common(each) for name, each in self.frequencies.items()},
        )


def constant_tests(rules: RuleSet) -> list[ConstantTest]:
    slots = (slot for rule in rules for slot in take_apart(rule.expression())[1])
    return [test for slot in slots if (test := ConstantTest.of(slot.test))]


def profile_rows(rows: Rows, rules: RuleSet, market: str) -> Profile:
    """One pass, with exact counts of numbers cut to four digits, so that any partitioning gives the same profile."""
    names = [name for name in rules.reads if name in rows.names]  # a source without labels has no frauds(...)
    tests = (test for test in constant_tests(rules) if set(column_names(flattened(test.subject))).issubset(names))
    subjects = {(to_text(test.subject), test.is_bound): test.subject for test in tests}
    columns = {column.name: column for column in rules.columns}
    counted = rows.fold(names, lambda batch: (len(batch), _tally(batch, subjects, columns)), _merge)
    if counted is None:
        raise InputError(f"The {market} table has no rows.")
    found = {key: _distribution(tally or {}) for key, tally in counted[1].items()}
    return Profile(
        rows=counted[0],
        columns=rules.column_names,
        quantiles={name: each for (name, is_bound), each in found.items() if is_bound},
        frequencies={name: each for (name, is_bound), each in found.items() if not is_bound},
    )


def _tally(batch: pa.RecordBatch, subjects: Mapping[Key, Node], columns: Mapping[str, Column]) -> dict[Key, Tally]:
    evaluator = Evaluator(batch, columns)
    return {key: _counted(evaluator.values(subject).drop_null(), key[1]) for key, subject in subjects.items()}


def _counted(array: pa.Array, is_bound: bool) -> Tally:
    is_number = array.type in (pa.int64(), pa.float64())
    if is_number and is_bound:
        values, counts = np.unique(_on_grid(as_doubles(array)), return_counts=True)
        return _GridCounter(dict(zip(values.tolist(), counts.tolist(), strict=True)))
    if array.type not in (pa.int64(), pa.string()) or len(tally := pc.value_counts(array)) > _MOST_CATEGORIES:
        return None
    return Counter(dict(zip(tally.field("values").to_pylist(), tally.field("counts").to_pylist(), strict=True)))


class _GridCounter(Counter[Any]):
    """Counts of numbers on the grid, which bounds their number."""


def _on_grid(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """A number of four digits stays, and any other moves to halfway between two such: > and >= stay distinct."""
    numbers = numbers.clip(-1e300, 1e300)
    unit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(numbers), 1e-300))) - _DIGITS + 1)
    steps = numbers / unit
    return np.where(np.abs(steps - steps.round()) < 1e-3, steps.round(), np.floor(steps) + 0.5) * unit + 0.0


def _merge(total: tuple[int, dict[Key, Tally]], more: tuple[int, dict[Key, Tally]]) -> tuple[int, dict[Key, Tally]]:
    tallies = total[1]
    for key, addition in more[1].items():
        tally = tallies[key]
        if tally is not None and addition is not None:
            tally.update(addition)
            if isinstance(tally, _GridCounter) or len(tally) <= _MOST_CATEGORIES:
                continue
        tallies[key] = None
    return total[0] + more[0], tallies


def _distribution(tally: Mapping[Any, int]) -> Distribution:
    rows: Counter[Any] = Counter()
    for value, count in tally.items():
        rows[float(f"{value:.{_DIGITS + 1}g}") if isinstance(value, float) else value] += count
    values = sorted(rows)
    return Distribution(values=values, rows=[rows[value] for value in values])


def _thinned(full: Distribution, constants: Iterable[Any]) -> Distribution:
    if not full.values:
        return full
    values = np.array(full.values)
    beside = [values.searchsorted(constant, side) - 1 for constant in constants for side in ("left", "right")]
    kept = np.unique(np.append(full.shares.searchsorted(_SHARES), np.array(beside, int)).clip(0, len(values) - 1))
    return Distribution(values=values[kept].tolist(), rows=np.diff(np.cumsum(full.rows)[kept], prepend=0).tolist())


def _common(full: Distribution) -> Distribution:
    pairs = zip(full.values, full.rows, strict=True)
    return _distribution({value: rows for value, rows in pairs if rows >= _LEAST_SHARED_ROWS})
