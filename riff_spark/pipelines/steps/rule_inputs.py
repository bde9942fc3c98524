"""Open a table that given rules will run on. What would silence a rule is an error or a warning."""

import logging
from collections import defaultdict
from typing import Any

from riff_spark.columns import ColumnType
from riff_spark.errors import InputError
from riff_spark.io.tables import Table, open_table
from riff_spark.io.text.cleaning import MISSING_TEXT, SPACES, as_typed
from riff_spark.io.text.evidence import EXAMPLES, Evidence
from riff_spark.rules.expression import walk
from riff_spark.rules.meaning.resolve import kind_of, resolve_condition
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.reading import ColumnSettings, ReadSettings

logger = logging.getLogger(__name__)

_TYPE_OF_KIND: dict[str, ColumnType] = {"number": "double", "time": "timestamp_ntz", "boolean": "boolean"}


def open_for_rules(rules: RuleSet, data: Any, settings: ReadSettings) -> Table:
    """Trained columns are read as in training. For the others, the rules say what a few rows may not."""
    texts = _compared_texts(rules)
    untrained = set(rules.column_names) - {column.name for column in rules.columns}
    reading = _keeping({name: texts[name] for name in untrained}, settings)
    table = open_table(data, reading, rules.columns, rules.column_names, if_empty=_types_by_use(rules, untrained))
    for name in filter(table.evidence.__contains__, rules.column_names):
        evidence, is_text = table.evidence[name], name in table.columns and table.columns[name].type == "string"
        if not (evidence.present or (is_text and evidence.seen["missing"])) and evidence.counts["rows"] >= EXAMPLES:
            logger.warning("Column %r, which the rules need, is empty in every row.", name)
        elif is_text and texts[name] and not settings.of_column(name).type:
            _check_spelling(name, texts[name], evidence)
            if evidence.present and evidence.all_are("number"):
                _check_numbers(name, texts[name], evidence)
    for name in sorted(untrained - table.evidence.keys()):  # a typed table's values have not been seen
        if odd := _look_alikes(texts[name]):
            message = (
                "The rules look for %a, with a no-break space or a separate accent. Unless %r has it so, retype it."
            )
            logger.warning(message, min(odd), name)
    return table


def _compared_texts(rules: RuleSet) -> defaultdict[str, set[str]]:
    texts: defaultdict[str, set[str]] = defaultdict(set)
    for node in (node for rule in rules for node in walk(rule.expression())):
        if node.op in ("=", "!=", "in") and node.args[0].op == "column":
            constants = (each.value for each in node.args[1:] if each.op == "literal")
            texts[node.args[0].value].update(value for value in constants if isinstance(value, str))
    return texts


def _keeping(texts: dict[str, set[str]], settings: ReadSettings) -> ReadSettings:
    """In the rule `country = 'NA'`, NA is a value."""
    columns = dict(settings.columns)
    for name, values in texts.items():
        own, words = columns.get(name, ColumnSettings()), tuple(sorted(values.intersection(MISSING_TEXT) - {""}))
        if words and own.literal is None:
            columns[name] = own.model_copy(update={"literal": words})
    return settings.model_copy(update={"columns": columns})


def _types_by_use(rules: RuleSet, names: set[str]) -> dict[str, ColumnType]:
    types = {}
    for rule in (rule for rule in rules if names.intersection(rule.columns)):
        try:
            typed = resolve_condition(rule.expression(), {})
        except InputError:  # binding reports it, with its line
            continue
        for node in walk(typed):
            if node.op == "column" and node.value in names and kind_of(node.type) in _TYPE_OF_KIND:
                types[node.value] = _TYPE_OF_KIND[kind_of(node.type)]
    return types


def _look_alikes(texts: set[str]) -> list[str]:
    return [text for text in texts if text != as_typed(text)]


def _check_spelling(name: str, wanted: set[str], evidence: Evidence) -> None:
    if spaced := [value for value in wanted if value != value.strip(SPACES)]:
        message = "The rules look for %r in column %r, but a text file's values lose their outer spaces. Use Parquet."
        logger.warning(message, min(spaced), name)
    if (odd := _look_alikes(wanted)) and not evidence.misfits.get("typed"):
        message = (
            "The rules look for %a, with a no-break space or a separate accent, and column %r has none. Retype it."
        )
        logger.warning(message, min(odd), name)


def _check_numbers(name: str, wanted: set[str], evidence: Evidence) -> None:
    """Any cell is valid text, so only the rules' own values can show that a text file's column has changed."""
    if not any(character.isdigit() for value in wanted for character in value):
        found = f"the rules look for text such as {min(wanted)!r}, and it holds only numbers, such as"
        message = f"{found} {evidence.examples[0]!r}. If that is right, pass --text {name!r}."
        if len(evidence.examples) == EXAMPLES:
            raise InputError(f"Column {name!r} has changed kind: {message}")
        logger.warning("Column %r may have changed kind: %s", name, message)
    padded = [value for value in wanted if value.isdigit() and value[0] == "0" and len(value) > min(evidence.widths)]
    if padded and not evidence.counts["padded"]:
        logger.warning(
            "Column %r seems to have lost its leading zeros, as happens in a spreadsheet: "
            "the rules look for %r, which is not %r. Export the column as text.",
            name,
            min(padded),
            min(padded).lstrip("0") or "0",
        )
