"""Check an expression against column types, and spell out each conversion so that no engine has to choose one.

Besides the column types, a node may be `number` (a numeric column of unknown type), `unknown`, `null` or `duration`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

from riff_spark.columns import NUMBER_TYPES, TIME_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.rules.expression import CLOCK_PARTS, COMPARISONS, Node, normal_number, walk
from riff_spark.rules.history import OF_A_NUMBER, HistoryValue
from riff_spark.rules.meaning.decimals import with_exact_decimals
from riff_spark.rules.meaning.times import MIDNIGHT, is_iso_time, time_constant
from riff_spark.rules.syntax.text import to_text

TRUTH_WORDS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)

_KIND_NAMES = {"number": "a number", "string": "text", "boolean": "true or false", "time": "a time"}
_KIND_NAMES |= {"duration": "a length of time"}
_ASSUMED_TYPES = {"time": "timestamp_ntz"}
_CONSTANT_TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "double", str: "string"}
# name -> (kind of each argument, type of the result)
_SIGNATURES = {
    **dict.fromkeys(("lower", "upper", "trim"), ("string", "string")),
    **dict.fromkeys(("and", "or", "not"), ("boolean", "boolean")),
    **dict.fromkeys(("*", "/", "negate", "abs", "floor", "ceil", "sqrt", "ln"), ("number", "double")),
    "points": ("boolean", "integer"),
    "||": ("string", "string"),
    "length": ("string", "integer"),
    "like": ("string", "boolean"),
}


def kind_of(type_name: str) -> str:
    """What a rule relies on: a column may change its type, but not its kind."""
    return "number" if type_name in NUMBER_TYPES else "time" if type_name in TIME_TYPES else type_name


def kind_name(type_name: str) -> str:
    return _KIND_NAMES.get(kind_of(type_name), type_name)


def resolve(node: Node, columns: Mapping[str, Column]) -> Node:
    """The typed tree. A column that `columns` lacks takes its kind from the way it is used."""
    return _exact(_Resolver(columns).typed(node), columns)


def resolve_condition(node: Node, columns: Mapping[str, Column]) -> Node:
    return _exact(_Resolver(columns).expect(node, "boolean"), columns)


def _exact(typed: Node, columns: Mapping[str, Column]) -> Node:
    return with_exact_decimals(typed, columns) if any(part.type == "decimal" for part in walk(typed)) else typed


def _constant(value: Any) -> Node:
    return Node("literal", value=value, type=_CONSTANT_TYPES[type(value)])


def _fail(node: Node, problem: str) -> NoReturn:
    raise InputError(f"{node.place}: {problem}" if node.place else problem)


class _Resolver:
    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    def typed(self, node: Node) -> Node:
        match node.op:
            case "column":
                known = self._columns.get(node.value)
                return replace(node, type=known.type if known else "unknown")
            case "literal":
                return _constant(node.value)
            case "time":
                return self._time_constant(node, "timestamp_ntz", None)
            case "date":
                return _as_date(self._time_constant(node, "timestamp_ntz", None))
            case "interval":
                return Node("literal", value=node.value, type="duration")
            case op if op in _SIGNATURES:
                kind, result = _SIGNATURES[op]
                return replace(node, args=tuple(self.expect(argument, kind) for argument in node.args), type=result)
            case op if op in (*COMPARISONS, "in", "distinct"):
                return replace(node, args=self._alike(node.args), type="boolean")
            case op if op in CLOCK_PARTS:
                return Node(op, (self._wall_clock(self.expect(node.args[0], "time")),), type="integer")
            case "history":
                return self._history(node)
            case "is_null":
                return Node("is_null", (self.typed(node.args[0]),), type="boolean")
            case "+" | "-":
                return self._sum(node)
            case "%":
                args = tuple(self.expect(argument, "number") for argument in node.args)
                return Node("%", args, type="integer" if {arg.type for arg in args} == {"integer"} else "double")
            case "seconds_between":
                return self._seconds_between(*(self.expect(argument, "time") for argument in node.args))
            case "datediff":
                end, start = (self._date(self.expect(argument, "time")) for argument in node.args)
                return Node("/", (self._seconds_between(start, end), _constant(86_400)), type="double")
            case "cast":
                return self._cast(node)
            case "round":
                return self._round(node)
            case "substr" | "right":
                counts = tuple(self._whole_number(argument, 1, 10**6) for argument in node.args[1:])
                return Node(node.op, (self.expect(node.args[0], "string"),), counts, "string")
        return self._choice(node)

    def expect(self, node: Node, kind: str) -> Node:
        return self._converted(node, self.typed(node), kind)

    def _converted(self, node: Node, typed: Node, kind: str) -> Node:
        if kind_of(typed.type) == kind:
            return typed
        if typed.type == "unknown" and kind == "duration":
            _fail(node, f"{to_text(node)} cannot be compared with a length of time. Use seconds_between(start, end).")
        if typed.type in ("unknown", "null"):
            return replace(typed, type=_ASSUMED_TYPES.get(kind, kind))
        if kind == "duration" and typed.op == "-" and "number" in {argument.type for argument in typed.args}:
            # Columns of unknown type, which only now turn out to be times.
            end, start = (self.expect(argument, "time") for argument in node.args)
            return replace(self._seconds_between(start, end), type="duration")
        if kind == "duration" and typed.op == "days_between":
            return replace(typed, op="seconds_between", type="duration")
        if typed.type == "boolean" and kind == "number":
            return (
                _constant(int(typed.value)) if typed.op == "literal" else Node("to_integer", (typed,), type="integer")
            )
        if typed.op == "literal" and typed.type == "string":
            if kind == "time":
                return self._time_constant(node, "timestamp_ntz", None)
            if kind == "boolean" and typed.value.lower() in TRUTH_WORDS:
                return _constant(TRUTH_WORDS[typed.value.lower()])
            if kind == "number" and (number := _number_in(typed.value)) is not None:
                return _constant(number)
        hint = " Put the value in single quotes." if typed.op == "literal" and kind == "string" else ""
        _fail(node, f"{to_text(node)} is {kind_name(typed.type)}, but {_KIND_NAMES[kind]} is needed here.{hint}")

    def _alike(self, nodes: Sequence[Node]) -> tuple[Node, ...]:
        """Values that are compared or stand in for one another, brought to one kind. Constants give way."""
        typed = [self.typed(node) for node in nodes]
        known = [value for value in typed if value.type not in ("unknown", "null")]
        if not known:
            return tuple(typed)
        kind = kind_of(min(known, key=lambda value: (value.op == "literal", value.type == "string")).type)
        if any(value.type == "duration" for value in known):
            kind = "duration"
        if any(value.type == "unknown" for value in typed) and all(_looks_like_a_time(value) for value in known):
            kind = "time"
        if kind == "boolean" and any(kind_of(value.type) == "number" for value in known):
            kind = "number"
        typed = [self._converted(node, value, kind) for node, value in zip(nodes, typed, strict=True)]
        return self._on_one_clock(nodes, typed) if kind == "time" else tuple(typed)

    def _on_one_clock(self, nodes: Sequence[Node], times: Sequence[Node]) -> tuple[Node, ...]:
        """Instants stay instants and dates stay dates among their like; a mixture is read on the wall clock."""
        variables = [time for time in times if time.op != "literal"]
        types, zone = {time.type for time in variables}, next(filter(None, map(self._zone, variables)), None)
        target = "timestamp" if types == {"timestamp"} else "timestamp_ntz"
        pairs = zip(nodes, times, strict=True)
        times = [self._time_constant(node, target, zone) if time.op == "literal" else time for node, time in pairs]
        constants = [time.value for time in times if time.op == "literal" and time.value]
        if types == {"date"} and all(constant.time() == MIDNIGHT for constant in constants):
            return tuple(_as_date(time) if time.op == "literal" else time for time in times)
        return tuple(times if target == "timestamp" else map(self._wall_clock, times))

    def _history(self, node: Node) -> Node:
        history, (value, where, *keys) = HistoryValue.of(node), node.args
        value = self.expect(value, "number") if history.function in OF_A_NUMBER else self.typed(value)
        args = (value, self.expect(where, "boolean"), *map(self.typed, keys))
        return replace(node, args=args, type=history.column.type)

    def _choice(self, node: Node) -> Node:
        """CASE, coalesce, nullif, greatest and least: the result is one of the arguments."""
        count = len(node.args)
        tests = range(0, count - 1, 2) if node.op == "case" else range(0)
        values = self._alike([node.args[position] for position in range(count) if position not in tests])
        types = {value.type for value in values} - {"null"} or {"null"}
        result = types.pop()
        if kind_of(result) == "number":
            result = (
                "integer" if all(value.type == "integer" or value == _NULL_NUMBER for value in values) else "double"
            )
        remaining = iter(values)
        args = (self.expect(node.args[at], "boolean") if at in tests else next(remaining) for at in range(count))
        return Node(node.op, tuple(args), type=result)

    def _sum(self, node: Node) -> Node:
        if node.op == "+" and node.args[0].op == "interval":
            node = replace(node, args=node.args[::-1])
        left, right = map(self.typed, node.args)
        if node.args[1].op == "interval":
            time = self._converted(node.args[0], left, "time")
            time = time if time.type == "timestamp" else self._wall_clock(time)
            return Node("shift", (time,), right.value if node.op == "+" else -right.value, time.type)
        if node.op == "-" and "time" in (kind_of(left.type), kind_of(right.type)):
            end, start = self._converted(node.args[0], left, "time"), self._converted(node.args[1], right, "time")
            seconds = self._seconds_between(start, end)
            if {left.type, right.type} <= {"date", "unknown", "string"}:
                return Node("days_between", seconds.args, type="double")
            return replace(seconds, type="duration")
        args = self._converted(node.args[0], left, "number"), self._converted(node.args[1], right, "number")
        return Node(node.op, args, type="double")

    def _seconds_between(self, start: Node, end: Node) -> Node:
        if start.type == end.type == "timestamp":
            return Node("seconds_between_instants", (start, end), type="double")
        return Node("seconds_between", (self._wall_clock(start), self._wall_clock(end)), type="double")

    def _cast(self, node: Node) -> Node:
        if node.value == "date":
            return self._date(self.expect(node.args[0], "time"))
        value = self.typed(node.args[0])
        if node.value == "double":
            return Node("to_double", (self._converted(node.args[0], value, "number"),), type="double")
        if value.type in ("integer", "unknown"):
            return Node("to_string", (value,), type="string")
        return self._converted(node.args[0], value, "string")

    def _round(self, node: Node) -> Node:
        value = self.expect(node.args[0], "number")
        places = self._whole_number(node.args[1], -15, 15) if len(node.args) > 1 else 0
        if not places:
            return Node("round", (value,), type="double")
        # Databases disagree on rounding a double to some places, but not on rounding it to a whole number.
        there, back = ("*", "/") if places > 0 else ("/", "*")
        scale = _constant(10 ** abs(places))
        rounded = Node("round", (Node(there, (value, scale), type="double"),), type="double")
        return Node(back, (rounded, scale), type="double")

    def _whole_number(self, node: Node, low: int, high: int) -> int:
        if node.op != "literal" or type(node.value) is not int or not low <= node.value <= high:
            _fail(node, f"a whole number from {low} to {high} is needed in place of {to_text(node)}.")
        return node.value

    def _date(self, time: Node) -> Node:
        return time if time.type == "date" else Node("to_date", (self._wall_clock(time),), type="date")

    def _wall_clock(self, time: Node) -> Node:
        if time.type == "timestamp":
            return Node("wall_clock", (time,), self._zone(time) or "UTC", "timestamp_ntz")
        return Node("midnight", (time,), type="timestamp_ntz") if time.type == "date" else time

    def _zone(self, time: Node) -> str | None:
        if time.op == "column":
            return self._columns[time.value].zone if time.value in self._columns else None
        return next(filter(None, map(self._zone, time.args)), None)

    def _time_constant(self, node: Node, type_name: str, zone: str | None) -> Node:
        try:
            value = None if node.value is None else time_constant(node.value, type_name == "timestamp", zone)
        except (ValueError, OverflowError):
            _fail(node, f"{to_text(node)} is not a time. Write it as '2025-12-31' or '2025-12-31 18:30:00'.")
        return Node("literal", value=value, type=type_name)


_NULL_NUMBER = Node("literal", type="number")


def _as_date(constant: Node) -> Node:
    return replace(constant, value=constant.value and constant.value.date(), type="date")


def _looks_like_a_time(node: Node) -> bool:
    return node.op == "literal" and node.type == "string" and is_iso_time(node.value)


def _number_in(text: str) -> int | float | None:
    try:
        number = normal_number(int(text) if text.lstrip("+-").isdecimal() else float(text))
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
