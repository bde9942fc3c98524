"""rules.json."""

import json
import logging
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from riff_spark.columns import Column
from riff_spark.errors import InputError
from riff_spark.rules.expression import fingerprint
from riff_spark.rules.history import Timeline
from riff_spark.rules.meaning.resolve import resolve_condition
from riff_spark.rules.meaning.times import zone_info
from riff_spark.rules.rule import Rule, RuleParts
from riff_spark.rules.syntax.limits import MAX_RULES
from riff_spark.rules.syntax.parser import parse_condition

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

logger = logging.getLogger(__name__)

FORMAT_VERSION = 2  # written only for what version 1 cannot hold, so that older installs read all the rest

_RULE = TypeAdapter(Rule)
_DERIVED_KEYS = ("id", "text")  # written for readers; the conditions alone say what a rule does


class _Document(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format_version: int
    columns: list[Column] = []
    timeline: Timeline | None = None
    rules: list[Rule]


def to_json(ruleset: "RuleSet") -> str:
    return json.dumps(to_document(ruleset), indent=2, ensure_ascii=False) + "\n"


def to_document(ruleset: "RuleSet") -> dict[str, Any]:
    return {
        "format_version": 1 if _fits_version_1(ruleset) else FORMAT_VERSION,
        "columns": [column.model_dump(mode="json", exclude_defaults=True) for column in ruleset.columns],
        **({"timeline": ruleset.timeline.model_dump(mode="json", exclude_defaults=True)} if ruleset.timeline else {}),
        "rules": [
            {"id": rule.id, "text": rule.to_text(), **_RULE.dump_python(rule, mode="json", exclude_none=True)}
            for rule in ruleset
        ],
    }


def _fits_version_1(ruleset: "RuleSet") -> bool:
    is_new = ruleset.history or ruleset.has_actions or any(rule.has_points for rule in ruleset)
    return not (is_new or any(column.stored_as_text for column in ruleset.columns))


def from_json(text: str, source: str) -> RuleParts:
    try:
        document = json.loads(text)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could not be written again
    except RecursionError:
        raise InputError(f"{source} is nested too deeply to be a rule file.") from None
    except ValueError as error:
        raise InputError(f"{source} is damaged or cut short; it is not valid JSON: {error}.") from None
    return from_document(document, source)


def from_document(document: Any, source: str) -> RuleParts:
    _check_frame(document, source)
    entries = document["rules"]
    rules = [{key: value for key, value in entry.items() if key not in _DERIVED_KEYS} for entry in entries]
    try:
        stored = _Document.model_validate(document | {"rules": rules})
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
        problem = fault["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{source} is not a valid rule file. At {place}: {problem}.") from None
    used = {name for rule in stored.rules for name in rule.columns}
    columns = {column.name: column for column in stored.columns if column.name in used}
    try:
        _check_meaning(stored.rules, columns, entries)
    except InputError as error:
        raise InputError(f"{source} is not a valid rule file. {error}") from None
    return RuleParts(stored.rules, columns, (), stored.timeline)


def _check_frame(document: Any, source: str) -> None:
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{source} is not a rule file: it has no format_version. Give the rules.json of a run.")
    if isinstance(kind := document.get("kind"), str):
        use = " Use it with riff score or riff export." if kind == "scorecard" else ""
        raise InputError(f"{source} is a {kind[:40]}, not a rule file.{use}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this riff-spark reads up to {FORMAT_VERSION}. "
            "Upgrade riff-spark."
        )
    rules = document.get("rules")
    if not isinstance(rules, list) or not all(isinstance(entry, dict) for entry in rules):
        raise InputError(f"{source} is not a rule file: it has no list of rules. Give the rules.json of a run.")
    if len(rules) > MAX_RULES:
        raise InputError(f"{source} has {len(rules):,} rules; the limit is {MAX_RULES:,}. Split the file.")


def _check_meaning(rules: list[Rule], columns: dict[str, Column], entries: list[dict[str, Any]]) -> None:
    for column in columns.values():
        zone_info(column.zone or "UTC")
    for rule, entry in zip(rules, entries, strict=True):
        resolve_condition(rule.expression(), columns)
        if "text" in entry and not _says_the_same(entry["text"], rule):
            logger.warning(
                "The text stored with rule %s does not match its conditions, and is ignored. "
                "To edit rules as text, start from the output of riff show.",
                rule.id,
            )


def _says_the_same(text: Any, rule: Rule) -> bool:
    try:
        return text == rule.to_text() or fingerprint(parse_condition(str(text))) == fingerprint(rule.expression())
    except InputError:
        return False
