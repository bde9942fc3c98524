"""A rule set as a Python module that scores one event at a time and needs only the standard library."""

import ast
import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from riff_spark.columns import Column
from riff_spark.rules.expression import COMPARISONS, Node
from riff_spark.rules.meaning.like import like_regex
from riff_spark.rules.meaning.resolve import kind_of, resolve_condition
from riff_spark.rules.meaning.times import fixed_offset
from riff_spark.rules.rule import Rule

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

_HEAD = '''"""Fraud rules exported by riff-spark. `riff_alert(event)` scores a dict from column names to values."""

from __future__ import annotations
'''
_ENTRY_POINTS = '''def riff_rules(event):
    """The ids of the rules that fire on the event."""
    return [rule_id for rule_id, rule in RULES if rule(event)]


def riff_alert(event):
    """Whether any rule fires on the event."""
    return bool(riff_rules(event))'''
_IMPORTS = {
    "import math": r"\bmath\.",
    "import re": r"\bre\.",
    "from collections.abc import Callable, Mapping": r"\b(Callable|Mapping)\[",
    "from datetime import date, datetime, timedelta, timezone": r"\b(datetime|timedelta)\b",
    "from typing import Any": r"\bAny\b",
    "from zoneinfo import ZoneInfo": r"\bZoneInfo\b",
}
# `{}` stands for the arguments.
_FORMS = {
    **{op: f"_{op}({{}})" for op in ("and", "or", "not", "distinct", "coalesce", "nullif", "case")},
    **{op: f"_calculate(lambda a, b: a {op} b, {{}})" for op in "+-*/"},
    **{op: f"_calculate(lambda a: _whole(math.{op}, a), {{}})" for op in ("floor", "ceil")},
    **{op: f"_known(lambda time: time.{op}, {{}})" for op in ("year", "month", "day", "hour", "minute")},
    **dict.fromkeys(("seconds_between", "seconds_between_instants"), "_known(_seconds, {})"),
    "days_between": "_known(lambda start, end: (end - start) / timedelta(days=1), {})",
    "day_of_week": "_known(datetime.isoweekday, {})",
    "to_date": "_known(lambda time: datetime(time.year, time.month, time.day), {})",
    "midnight": "{}",
    "%": "_calculate(math.fmod, {})",
    "negate": "_calculate(lambda a: -a, {})",
    "abs": "_calculate(abs, {})",
    "round": "_calculate(lambda a: _whole(_round, a), {})",
    "sqrt": "_calculate(math.sqrt, {})",
    "ln": "_calculate(math.log, {})",
    "greatest": "_extreme(max, {})",
    "least": "_extreme(min, {})",
    "is_null": "({} is None)",
    "to_double": "_double({})",
    "to_integer": "_known(int, {})",
    "to_string": "_known(str, {})",
    "lower": "_known(_lower, {})",
    "upper": "_known(_upper, {})",
    "trim": "_known(lambda text: text.strip(' '), {})",
    "length": "_known(len, {})",
    "||": "_known(str.__add__, {})",
}
_READERS = {"integer": "_number", "number": "_number", "string": "_text", "boolean": "_truth"}
_READERS |= dict.fromkeys(("double", "float", "decimal"), "_double")


def python_module(ruleset: "RuleSet") -> str:
    """Users' names and values reach the code only through `repr`."""
    columns = {column.name: column for column in ruleset.columns}
    functions = [_function(number, rule, columns) for number, rule in enumerate(ruleset, 1)]
    table = "".join(f"    ({rule.id!r}, _rule_{number}),\n" for number, rule in enumerate(ruleset, 1))
    body = "\n\n\n".join([_ENTRY_POINTS, *functions, f"RULES = [\n{table}]", *_helpers("\n".join(functions))])
    imports = "".join(f"{line}\n" for line, use in _IMPORTS.items() if re.search(use, body))
    return f"{_HEAD}\n{imports}\n\n{body}\n"


def _function(number: int, rule: Rule, columns: Mapping[str, Column]) -> str:
    tree = resolve_condition(rule.expression(), columns)
    code = _code(tree, columns)
    if tree.op == "and":
        code = "_and(\n" + "".join(f"        {_code(part, columns)},\n" for part in tree.args) + "    )"
    description = f"{rule.name}: {rule.to_text()}" if rule.name else rule.to_text()
    return f"def _rule_{number}(event):\n    {description!r}\n    return {code}"


@cache
def _runtime() -> dict[str, str]:
    source = (files(__package__) / "python_runtime.py").read_text(encoding="utf-8")
    functions = [node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    return {function.name: ast.get_source_segment(source, function) or "" for function in functions}


def _helpers(code: str) -> list[str]:
    """The source of the runtime's functions that the code needs."""
    texts = _runtime()
    needed: set[str] = set()
    pending = [code]
    while pending:
        found = texts.keys() & set(re.findall(r"\b_\w+", pending.pop())) - needed
        needed |= found
        pending += [texts[name] for name in found]
    return [text for name, text in texts.items() if name in needed]


def _code(node: Node, columns: Mapping[str, Column]) -> str:
    if node.op == "column":
        return _read(node, columns.get(node.value))
    if node.op == "literal":
        if kind_of(node.type) == "time" and node.value is not None:
            return f"datetime.fromisoformat({node.value.isoformat()!r})"
        return repr(node.value)
    args = [_code(argument, columns) for argument in node.args]
    match node.op:
        case op if op in COMPARISONS:
            return f"_compare({args[0]}, {op!r}, {args[1]})"
        case "in" if any(argument.type in ("double", "float", "decimal") for argument in node.args):
            options = (repr(None if option.value is None else float(option.value)) for option in node.args[1:])
            return f"_in(_double({args[0]}), {{{', '.join(options)}}})"
        case "in":
            return f"_in({args[0]}, {{{', '.join(args[1:])}}})"
        case "%" if node.type == "integer":
            return f"_known(_remainder, {args[0]}, {args[1]})"
        case "is_null" if node.args[0].op == "literal":
            return repr(node.args[0].value is None)
        case "like":
            return f"_like({args[0]}, {like_regex(node.value)!r})"
        case "substr":
            start = node.value[0] - 1
            return f"_known(lambda text: text[{start}:{start + node.value[1] if node.value[1:] else ''}], {args[0]})"
        case "right":
            return f"_known(lambda text: text[-{node.value[0]}:], {args[0]})"
        case "shift":
            return f"_known(lambda time: time + timedelta(seconds={node.value}), {args[0]})"
        case "wall_clock":
            return f"_time({args[0]}, {_zone(node.value)!r})"
    code = _FORMS[node.op].format(", ".join(args))
    mixed = node.type == "double" and node.op in ("case", "coalesce", "nullif", "greatest", "least")
    return f"_double({code})" if mixed else code


def _read(node: Node, column: Column | None) -> str:
    keys = (node.value, *(column.path or ())) if column else (node.value,)
    value = f"_value(event, {', '.join(map(repr, keys))})"
    if column and node.type == "timestamp":
        return f"_time({value}, {_zone(column.zone or 'UTC')!r}, instant=True)"
    reader = "_time" if kind_of(node.type) == "time" else _READERS.get(node.type)
    return f"{reader}({value})" if reader else value


def _zone(zone: str) -> str:
    return "UTC" if fixed_offset(zone) == 0 else zone
