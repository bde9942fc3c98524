"""Evaluate rules on Arrow batches with SQL's three-valued logic, reading NaN as NULL."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.values import MICROS_PER_DAY, as_doubles, as_micros
from riff_spark.columns import Column
from riff_spark.errors import InputError, require_column
from riff_spark.rules.expression import COMPARISONS, Node, column_names
from riff_spark.rules.history import flattened
from riff_spark.rules.meaning.like import like_regex
from riff_spark.rules.meaning.resolve import resolve, resolve_condition
from riff_spark.rules.meaning.times import shift, wall_clock

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet
    from riff_spark.rules.subjects import Subject

Batch: TypeAlias = pa.RecordBatch | pa.Table
Values = Any  # an Arrow array, or a scalar for a constant

_WALL_CLOCK, _INSTANT = pa.timestamp("us"), pa.timestamp("us", "UTC")
_ARROW_TYPES = {"integer": pa.int64(), "boolean": pa.bool_(), "string": pa.string(), "date": pa.date32()}
_ARROW_TYPES |= {"timestamp": _INSTANT, "timestamp_ntz": _WALL_CLOCK}
_COMPARE = dict(
    zip(COMPARISONS, (pc.equal, pc.not_equal, pc.less, pc.less_equal, pc.greater, pc.greater_equal), strict=True)
)


def fired(ruleset: "RuleSet", batch: Batch) -> NDArray[np.bool_]:
    """Which rule is true on which row: shape [rules, rows]."""
    evaluator = Evaluator(batch, {column.name: column for column in ruleset.columns})
    result = np.empty((len(ruleset), len(batch)), bool)
    for position, rule in enumerate(ruleset):
        result[position] = evaluator.holds(rule.expression())
    return result


def subject_values(subject: "Subject", batch: Batch, columns: Mapping[str, Column]) -> pa.Array:
    """Integers as int64, other numbers as doubles with NULL for NaN, text and Booleans as they are."""
    return Evaluator(batch, columns).values(subject.expression())


class Evaluator:
    """Evaluates expressions on one batch, converting each column once. Types are the batch's own.

    The batch holds each history value as a column.
    """

    def __init__(self, batch: Batch, columns: Mapping[str, Column]) -> None:
        self._batch, self._stored = batch, columns
        self._columns: dict[str, Column] = {}
        self._arrays: dict[str, pa.Array] = {}

    def holds(self, node: Node) -> NDArray[np.bool_]:
        node = flattened(node)
        truth = self._array(self._evaluate(resolve_condition(node, self._columns_of(node))))
        return np.asarray(truth.fill_null(False).to_numpy(zero_copy_only=False))

    def values(self, node: Node) -> pa.Array:
        node = flattened(node)
        return self._array(self._evaluate(resolve(node, self._columns_of(node))))

    def _columns_of(self, node: Node) -> dict[str, Column]:
        for name in column_names(node):
            if name not in self._columns:
                require_column(name, self._batch.schema.names, "a rule")
                array = self._batch[name]
                array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
                array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
                if pa.types.is_null(array.type):  # its kind follows from its use
                    self._arrays[name] = array
                    continue
                type_name, self._arrays[name] = _normalised(name, array)
                zone = self._stored[name].zone if name in self._stored else None
                scale = array.type.scale if type_name == "decimal" else None
                self._columns[name] = Column(name=name, type=type_name, zone=zone, scale=scale)
        return self._columns

    def _array(self, values: Values) -> pa.Array:
        return pa.repeat(values, len(self._batch)) if isinstance(values, pa.Scalar) else values

    def _evaluate(self, node: Node) -> Values:
        if node.op == "column":
            array = self._arrays[node.value]
            return array.cast(_arrow_type(node)) if pa.types.is_null(array.type) else array
        if node.op == "literal":
            return pa.scalar(node.value, _arrow_type(node))
        if node.op == "in":
            return _is_in(self._array(self._evaluate(node.args[0])), node.args[1:])
        args = [self._evaluate(argument) for argument in node.args]
        if node.op in _COMPARE:
            return _COMPARE[node.op](*_comparable(args))
        if node.op in ("and", "or"):
            return reduce(pc.and_kleene if node.op == "and" else pc.or_kleene, args)
        args = [self._array(argument) for argument in args]
        if node.op == "%" and node.type == "integer":
            divisor = pc.if_else(pc.equal(args[1], 0), None, args[1])
            return pc.subtract(args[0], pc.multiply(pc.divide(args[0], divisor), divisor))
        if node.op == "points":
            holding = (test.fill_null(False).to_numpy(zero_copy_only=False) for test in args)
            return pa.array(sum(map(np.multiply, holding, node.value)), pa.int64())
        if node.op in _ARITHMETIC:
            with np.errstate(all="ignore"):
                return pa.array(_ARITHMETIC[node.op](*map(as_doubles, args)), pa.float64(), from_pandas=True)
        if node.op in _WITH_VALUE:
            return _WITH_VALUE[node.op](args[0], node.value)
        if node.op == "case":
            values = (value.cast(_arrow_type(node), safe=False) for value in (*args[1::2], args[-1]))
            tests = args[:-1:2]
            return pc.case_when(pa.StructArray.from_arrays(tests, list(map(str, range(len(tests))))), *values)
        return _FUNCTIONS[node.op](*_comparable(args))


def _normalised(name: str, array: pa.Array) -> tuple[Any, pa.Array]:
    kind = array.type
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return "integer", array.cast(pa.int64())
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or kind == pa.uint64():
        return "decimal" if pa.types.is_decimal(kind) else "double", pa.array(as_doubles(array), from_pandas=True)
    if pa.types.is_timestamp(kind):
        return (
            ("timestamp", as_micros(array).cast(_INSTANT))
            if kind.tz
            else ("timestamp_ntz", as_micros(array).cast(_WALL_CLOCK))
        )
    if pa.types.is_date(kind):
        return "date", array.cast(pa.date32())
    if pa.types.is_boolean(kind):
        return "boolean", array
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return "string", array.cast(pa.string())
    raise InputError(f"Column {name!r} has the type {kind}, which a rule cannot test.")


def _arrow_type(node: Node) -> pa.DataType:
    return _ARROW_TYPES.get(node.type, pa.float64())


def _comparable(args: list[Values]) -> list[Values]:
    """Integers meet each other exactly, and meet any other number as doubles."""
    if any(pa.types.is_floating(argument.type) for argument in args):
        return [argument.cast(pa.float64(), safe=False) for argument in args]
    return args


def _is_in(array: pa.Array, constants: tuple[Node, ...]) -> pa.Array:
    values = [constant.value for constant in constants if constant.value is not None]
    if array.type == pa.int64() and any(isinstance(value, float) for value in values):
        array = array.cast(pa.float64(), safe=False)
    if pa.types.is_floating(array.type):
        values = [float(value) for value in values] + [-0.0] * (0 in values)
    found = pc.is_in(array, pa.array(values, array.type))
    unknown = pc.invert(found) if any(constant.value is None for constant in constants) else array.is_null()
    return pc.if_else(unknown, None, found)


def _elapsed(start: pa.Array, end: pa.Array, unit: float = 1e6) -> pa.Array:
    return pc.divide(pc.subtract(as_micros(end), as_micros(start)).cast(pa.float64(), safe=False), unit)


def _substring(text: pa.Array, counts: tuple[int, ...]) -> pa.Array:
    start = counts[0] - 1
    return pc.utf8_slice_codeunits(text, start, start + counts[1] if len(counts) > 1 else 2**31)


def _round_half_away(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    whole = np.trunc(numbers)
    return np.asarray(whole + np.sign(numbers) * (np.abs(numbers - whole) >= 0.5))


def _distinct(left: pa.Array, right: pa.Array) -> pa.Array:
    return pc.coalesce(pc.not_equal(left, right), pc.or_(left.is_valid(), right.is_valid()))


def _extreme(beats: Callable[..., pa.Array]) -> Callable[..., pa.Array]:
    return lambda *args: reduce(lambda a, b: pc.coalesce(pc.if_else(beats(a, b), a, b), a, b), args)


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda left, right: np.where(right == 0, np.nan, left / right),
    "%": np.fmod,
    "negate": np.negative,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round_half_away,
    "sqrt": np.sqrt,
    "ln": lambda numbers: np.where(numbers > 0, np.log(numbers), np.nan),
    "to_double": lambda numbers: numbers,
}
_WITH_VALUE: dict[str, Callable[[pa.Array, Any], pa.Array]] = {
    "like": lambda text, pattern: pc.match_substring_regex(text, rf"(?s)\A{like_regex(pattern, backtracking=False)}\z"),
    "substr": _substring,
    "right": lambda text, counts: pc.utf8_slice_codeunits(text, -counts[0], 2**31),
    "wall_clock": wall_clock,
    "shift": shift,
}
_FUNCTIONS: dict[str, Callable[..., pa.Array]] = {
    "not": pc.invert,
    "is_null": pc.is_null,
    "distinct": _distinct,
    "coalesce": pc.coalesce,
    "nullif": lambda left, right: pc.if_else(pc.equal(left, right).fill_null(False), None, left),
    "greatest": _extreme(pc.greater),
    "least": _extreme(pc.less),
    "||": lambda left, right: pc.binary_join_element_wise(left, right, ""),
    "lower": pc.utf8_lower,
    "upper": pc.utf8_upper,
    "trim": lambda text: pc.utf8_trim(text, " "),
    "length": lambda text: pc.utf8_length(text).cast(pa.int64()),
    "to_integer": lambda truth: truth.cast(pa.int64()),
    "to_string": lambda integers: integers.cast(pa.string()),
    "to_date": lambda times: pc.floor_temporal(times, unit="day").cast(pa.date32()),
    "midnight": lambda dates: as_micros(dates).cast(_WALL_CLOCK),
    "seconds_between": _elapsed,
    "seconds_between_instants": _elapsed,
    "days_between": lambda start, end: _elapsed(start, end, float(MICROS_PER_DAY)),
    "year": pc.year,
    "month": pc.month,
    "day": pc.day,
    "hour": pc.hour,
    "minute": pc.minute,
    "day_of_week": lambda times: pc.day_of_week(times, count_from_zero=False),
}
