"""Rule sets as text: one rule a line, optionally after `name:` and before `THEN action`."""

import json
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

from pydantic import ValidationError

from riff_spark.columns import Column
from riff_spark.rules.history import Timeline
from riff_spark.rules.meaning.resolve import resolve_condition
from riff_spark.rules.meaning.times import zone_info
from riff_spark.rules.recognise import to_rule
from riff_spark.rules.rule import Rule, RuleParts
from riff_spark.rules.syntax.limits import MAX_RULES
from riff_spark.rules.syntax.parser import parse_lines
from riff_spark.rules.syntax.text import quoted
from riff_spark.rules.syntax.tokens import fail

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

Note = TypeVar("Note", Column, Timeline)

_PLAIN_RULE_NAME = re.compile(r"\w+([ .-]\w+)*")


def to_text(ruleset: "RuleSet") -> str:
    """A column whose type, path or reading decides what a rule means is noted, so that the text loses nothing."""
    lines = [f"{_lines(rule)}  -- {rule.id}" for rule in ruleset] or ["-- no rules"]
    noted = [column for column in ruleset.columns if _needs_note(column)]
    return "\n".join([*lines, *map(_note, noted), *([_note(ruleset.timeline)] if ruleset.timeline else [])])


def from_text(text: str, source: str = "") -> RuleParts:
    columns = {column.name: column for column in _notes(Column, text, source)}
    for column in columns.values():
        zone_info(column.zone or "UTC")
    rules: list[Rule] = []
    trees = []
    for name, tree, action in parse_lines(text, source):
        if len(rules) == MAX_RULES:
            fail(tree.place, f"there are too many rules; the limit is {MAX_RULES:,}. Split the file.")
        resolve_condition(tree, columns)
        rules.append(to_rule(tree, Rule((), name=name, action=action)))
        trees.append(tree)
    return RuleParts(rules, columns, trees, next(_notes(Timeline, text, source), None))


def _lines(rule: Rule) -> str:
    name, text = _name_prefix(rule), rule.to_line(as_table=True)
    return f"{name.rstrip()}\n{text}" if name and "\n" in text else name + text


def _name_prefix(rule: Rule) -> str:
    if not rule.name:
        return ""
    return (rule.name if _PLAIN_RULE_NAME.fullmatch(rule.name) else quoted(rule.name, '"')) + ": "


def _needs_note(column: Column) -> bool:
    """Typed numbers and Booleans are read the same without one."""
    return column.reading is not None or bool(column.path) or column.type not in ("integer", "double", "boolean")


def _note(noted: Column | Timeline) -> str:
    fields = noted.model_dump(mode="json", exclude_defaults=True)
    text = json.dumps(fields, ensure_ascii=False)
    return f"-- {type(noted).__name__.lower()}: {text if text.isprintable() else json.dumps(fields)}"


def _notes(kind: type[Note], text: str, source: str) -> Iterator[Note]:
    name = kind.__name__.lower()
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if line.startswith(f"-- {name}: {{"):
            try:
                yield kind.model_validate_json(line.partition(": ")[2])
            except ValidationError as error:
                place = f"{source}{', ' if source else ''}line {number}"
                fail(place, f"this {name} note is damaged ({error.errors()[0]['msg']}). Mend it or delete it.")
