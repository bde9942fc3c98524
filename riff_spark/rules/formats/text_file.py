"""Rule sets as text: one rule a line, optionally after `name:`."""

import json
import re
from typing import TYPE_CHECKING

from pydantic import ValidationError

from riff_spark.columns import Column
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

_COLUMN_NOTE = "-- column: "
_PLAIN_RULE_NAME = re.compile(r"\w+([ .-]\w+)*")


def to_text(ruleset: "RuleSet") -> str:
    """A column whose zone, path or reading decides what a rule means is noted, so that the text loses nothing."""
    lines = [f"{_name_prefix(rule)}{rule.to_text()}  -- {rule.id}" for rule in ruleset] or ["-- no rules"]
    noted = [column for column in ruleset.columns if _needs_note(column)]
    return "\n".join(lines + [_COLUMN_NOTE + _as_json(column) for column in noted])


def from_text(text: str, source: str = "") -> RuleParts:
    columns = _noted_columns(text, source)
    rules: list[Rule] = []
    trees = []
    for name, tree in parse_lines(text, source):
        if len(rules) == MAX_RULES:
            fail(tree.place, f"there are too many rules; the limit is {MAX_RULES:,}. Split the file.")
        resolve_condition(tree, columns)
        rules.append(to_rule(tree, Rule((), name=name)))
        trees.append(tree)
    return RuleParts(rules, columns, trees)


def _name_prefix(rule: Rule) -> str:
    if not rule.name:
        return ""
    return (rule.name if _PLAIN_RULE_NAME.fullmatch(rule.name) else quoted(rule.name, '"')) + ": "


def _needs_note(column: Column) -> bool:
    reading = column.reading.model_dump(exclude_defaults=True) if column.reading else None
    return bool(reading or column.path or column.zone not in (None, "UTC"))


def _as_json(column: Column) -> str:
    fields = column.model_dump(mode="json", exclude_defaults=True)
    text = json.dumps(fields, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(fields)


def _noted_columns(text: str, source: str) -> dict[str, Column]:
    columns = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if line.startswith(_COLUMN_NOTE + "{"):
            try:
                column = Column.model_validate_json(line.removeprefix(_COLUMN_NOTE))
            except ValidationError as error:
                place = f"{source}{', ' if source else ''}line {number}"
                fail(place, f"this column note is damaged ({error.errors()[0]['msg']}). Mend it or delete it.")
            zone_info(column.zone or "UTC")
            columns[column.name] = column
    return columns
