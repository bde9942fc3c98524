"""A rule set as a Python module that scores one event at a time and needs only the standard library."""

import ast
import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from riff_spark.base.epochs import micros_in
from riff_spark.base.label_words import fraud_spellings
from riff_spark.columns import NUMBER_TYPES, Column
from riff_spark.rules.export.stored import missing_values
from riff_spark.rules.export.untyped import IN_PYTHON, warn_of_untyped
from riff_spark.rules.expression import CHOICES, COMPARISONS, Node, call, literal
from riff_spark.rules.history import OF_A_NUMBER, Timeline, flattened
from riff_spark.rules.meaning.like import like_regex
from riff_spark.rules.meaning.resolve import kind_of, resolve, resolve_condition
from riff_spark.rules.meaning.timeline import event_time, refuse_hindsight
from riff_spark.rules.meaning.times import fixed_offset
from riff_spark.rules.rule import Rule, distinct
from riff_spark.rules.syntax.actions import ACTIONS
from riff_spark.rules.syntax.text import to_text

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

_HEAD = '''"""Fraud rules exported by riff-spark. `riff_alert(event)` scores a dict from column names to values."""

from __future__ import annotations
'''
_ENTRY_POINTS = '''def riff_rules(event):
    """The ids of the rules that fire on the event."""
{check}    return [rule_id for rule_id, rule in RULES if rule(event)]'''
_ALERT = '''def riff_alert(event):
    """Whether any rule fires on the event."""
    return bool(riff_rules(event))'''
_ALERT_AND_ACTION = f'''def riff_alert(event):
    """Whether a rule fires on the event, and no allow rule does."""
    return riff_action(event) not in (None, "allow")


def riff_action(event):
    """The action that wins: "allow", else "decline", else "review". None if no rule fires."""
    return action_of(riff_rules(event))


def action_of(rule_ids):
    """The action that wins among these rules, such as those that `Scorer.score` gives."""
    return max((ACTIONS[rule_id] for rule_id in rule_ids), key={ACTIONS!r}.index, default=None)'''
_NEEDS_MEMORY = """    if any(name not in event for name in Scorer.history):
        raise KeyError("These rules look at earlier events. Use Scorer().score(event), which remembers them.")
"""
_SCORER = '''class Scorer(_Scorer):
    """Scores events as they come, and remembers what the rules' history values need.

    `score(event)` gives the ids of the rules that fire, and `report(fraud)` takes a fraud report. An empty memory makes
    every card look new, so start with `warm_up(past_events)`, or with `Scorer(saved)` where `saved = scorer.state()`.
    """

    rules = RULES
'''
_IMPORTS = {
    "import heapq": r"\bheapq\.",
    "import math": r"\bmath\.",
    "import re": r"\bre\.",
    "from bisect import bisect_left, insort": r"\bbisect_",
    "from collections import deque": r"\bdeque\b",
    "from collections.abc import Callable, Iterable, Mapping": r"\b(Callable|Mapping)\[",
    "from datetime import date, datetime, timedelta, timezone": r"\b(datetime|timedelta)\b",
    "from decimal import Decimal": r"\bDecimal\b",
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
    "to_string": "_known(_digits, {})",
    "lower": "_known(_lower, {})",
    "upper": "_known(_upper, {})",
    "trim": "_known(lambda text: text.strip(' '), {})",
    "length": "_known(len, {})",
    "||": "_known(str.__add__, {})",
}
_READERS = {"integer": "_number", "number": "_number", "string": "_text", "boolean": "_truth", "unknown": "_any"}
_READERS |= dict.fromkeys(("double", "float", "decimal"), "_double")


def python_module(ruleset: "RuleSet") -> str:
    """Users' names and values reach the code only through `repr`."""
    warn_of_untyped(ruleset, IN_PYTHON)
    columns = {column.name: column for column in (*ruleset.columns, *(value.column for value in ruleset.history))}
    functions = [_function(number, rule, columns) for number, rule in enumerate(ruleset, 1)]
    table = "".join(f"    ({rule.id!r}, _rule_{number}),\n" for number, rule in enumerate(ruleset, 1))
    scorer = (_SCORER + "".join(f"    {line}\n" for line in _memory(ruleset))).rstrip()
    helpers = _helpers("\n".join([*functions, scorer]))
    entry_points = _ENTRY_POINTS.format(check=_NEEDS_MEMORY * bool(ruleset.history))
    alert, tables = _ALERT, f"RULES = [\n{table}]"
    if ruleset.has_actions:
        actions = "".join(f"    {rule.id!r}: {ACTIONS[rule.strength]!r},\n" for rule in distinct(ruleset))
        alert, tables = _ALERT_AND_ACTION, f"{tables}\nACTIONS = {{\n{actions}}}"
        scorer += "\n    action = staticmethod(action_of)  # of what `score` gives"
    body = "\n\n\n".join([entry_points, alert, *functions, tables, *helpers, scorer])
    imports = "".join(f"{line}\n" for line, use in _IMPORTS.items() if re.search(use, body))
    return f"{_HEAD}\n{imports}\n\n{body}\n"


def _memory(ruleset: "RuleSet") -> Iterator[str]:
    """The lines of the Scorer that say what it remembers."""
    if not ruleset.history:
        return
    timeline = ruleset.timeline or Timeline()
    name, columns = event_time(timeline), {column.name: column for column in (*timeline.columns, *ruleset.columns)}
    refuse_hindsight(timeline, ruleset.history)
    time = columns.get(name) or Column(name=name, type="timestamp")
    clock = (
        micros_in(timeline.time_unit) if timeline.time_unit else 0,
        _zone(time.zone or "UTC"),
        time.type == "timestamp",
    )
    yield f"time_of = staticmethod(lambda event: _read(event, {_names(name, time)!r}, _micros, *{clock!r}))"
    yield f"read_time = staticmethod(lambda time: _micros(time, *{clock!r}))"
    yield f"id_column = {timeline.id!r}"
    if any(value.function == "frauds" for value in ruleset.history):
        days = timeline.report_delay_days
        yield f"label, fraud_words = {timeline.label!r}, {fraud_spellings(timeline.positive)!r}"
        yield f"reported_at = {timeline.reported_at!r}"
        yield f"report_delay = {days if days is None else round(days * micros_in('days'))}"
    yield "history = {"
    for value in ruleset.history:
        given, where, *keys = (_code(part, columns) for part in resolve(value.expression(), columns).args)
        given = f"_finite({given})" if value.function in OF_A_NUMBER else f"_plain({given})" if value.value else "1"
        yield f"    {value.name!r}: (  # {to_text(value.expression())!r}"
        yield f"        _{value.function.title().replace('_', '')},"
        yield f"        {value.seconds * 1_000_000:_},"
        yield f"        lambda event: ({' '.join(f'_plain({key}),' for key in keys)}),"
        yield f"        lambda event: {given}{f' if {where} else None' * bool(value.where)},"
        yield "    ),"
    yield "}"


def _function(number: int, rule: Rule, columns: Mapping[str, Column]) -> str:
    tree = resolve_condition(flattened(rule.expression()), columns)
    code = _code(tree, columns)
    if tree.op == "and":
        code = "_and(\n" + "".join(f"        {_code(part, columns)},\n" for part in tree.args) + "    )"
    description = f"{rule.name}: {rule.to_line()}" if rule.name else rule.to_line()
    return f"def _rule_{number}(event):\n    {description!r}\n    return {code}"


@cache
def _runtime() -> dict[str, str]:
    texts: dict[str, str] = {}
    for module in ("python_runtime.py", "python_scorer.py"):
        source = (files(__package__) / module).read_text(encoding="utf-8")
        lines, parts = source.splitlines(), ast.parse(source).body
        named = (part for part in parts if isinstance(part, ast.FunctionDef | ast.ClassDef))
        texts |= {part.name: "\n".join(lines[part.lineno - 1 : part.end_lineno]) for part in named}
    return texts


def _helpers(code: str) -> list[str]:
    """The source of the runtime's functions and classes that the code needs."""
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
        case "points":
            items = (f"{points} if {test} else 0" for points, test in zip(node.value, args, strict=True))
            return "sum([\n" + "".join(f"        {item},\n" for item in items) + "    ])"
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
    mixed = node.type == "double" and node.op in CHOICES
    return f"_double({code})" if mixed else code


def _read(node: Node, column: Column | None) -> str:
    reader = "_time" if kind_of(node.type) == "time" else _READERS[node.type]
    if column and node.type == "timestamp":
        reader += f", {_zone(column.zone or 'UTC')!r}, True"
    elif column and column.reading and node.type in NUMBER_TYPES:
        reader = f"_written, {reader}, {column.reading.decimal or '.'!r}, {column.reading.unit or ''!r}"
    code = f"_read(event, {_names(node.value, column)!r}, {reader})"
    if column and (missing := missing_values(column)):
        test = resolve(call("in", node, *map(literal, missing)), {node.value: column})
        if all(option.op == "literal" for option in test.args[1:]):
            return f"_unless({code}, {{{', '.join(_code(option, {}) for option in test.args[1:])}}})"
    return code


def _names(name: str, column: Column | None) -> tuple[str, ...]:
    return (name, *((column and column.path) or ()))


def _zone(zone: str) -> str:
    return "UTC" if fixed_offset(zone) == 0 else zone
