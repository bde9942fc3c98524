"""What `riff explain` prints."""

from collections.abc import Iterator
from typing import Any

from riff_spark.evaluation.sheet import Figures
from riff_spark.report.sheet_tables import plural
from riff_spark.rules.syntax.text import constant_text, name_text

_MOST_MISSES = 5
_WIDEST_ALIGNED = 60
_OUTCOMES = {None: "no alert", "review": "alert, for review", "decline": "alert, declined", "allow": "allowed"}


def explanation_text(explanation: Figures) -> str:
    matching, rows = explanation["matching"], explanation["rows"]
    lines = [f"{plural(matching, 'row')} match{'es' * (matching == 1)} {explanation['where']}."]
    if matching > len(rows):
        lines[0] += f" Showing the first {len(rows):,}; --limit gives more."
    for row in rows:
        heading = {name_text(name): row["row"][name] for name in explanation["identifying"]}
        lines += ["", f"{_values(heading)}: {_OUTCOMES[row['action']]}"]
        misses = row["missed_by_one"]
        for title, rules in (("Fired", row["fired"]), ("Missed by one", misses[:_MOST_MISSES])):
            lines += [line for rule in rules for line in _rule_lines(title, rule)]
        if len(misses) > _MOST_MISSES:
            lines.append(f"  {len(misses) - _MOST_MISSES:,} more missed by one; --json gives them all.")
    return "\n".join(lines)


def _rule_lines(title: str, rule: Figures) -> Iterator[str]:
    yield f"  {title}: {rule['name'] or rule['id']}" + f" ({rule['action']})" * (rule["action"] != "review")
    width = min(max((len(each["text"]) for each in rule["conditions"]), default=0), _WIDEST_ALIGNED)
    for condition in rule["conditions"]:
        mark = "yes" if condition["holds"] else "NO"
        yield f"    {mark:3}  {condition['text']:{width}}   {_values(condition['values'])}".rstrip()
        items = [(f"{item['points']} IF {item['text']}", item) for item in condition.get("items", ())]
        item_width = min(max((len(text) for text, _ in items), default=0), _WIDEST_ALIGNED)
        for text, item in items:
            scored = f"{item['points']:+}" if item["holds"] else ""
            yield f"    {scored:>7}  {text:{item_width}}   {_values(item['values'])}".rstrip()


def _values(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} is {_value(value)}" for name, value in values.items())


def _value(value: Any) -> str:
    """Twelve digits hide the dust of arithmetic, and still tell a value from a threshold beside it."""
    if value is None:
        return "missing"
    return f"{value:.12g}" if isinstance(value, float) else constant_text(value)
