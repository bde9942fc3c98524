"""Tests that are valid SQL, but most likely not what was meant: a misspelt value, or a comparison with NULL."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.rules.expression import COMPARISONS, walk
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import to_text

_MOST_LISTED = 5

Spellings = set[tuple[str, str]]  # columns, and values that they hold


def named_values(rules: RuleSet) -> dict[str, list[str]]:
    """For each text column, the values that a rule compares it with."""
    texts = {column.name for column in rules.columns if column.type == "string"}
    named: dict[str, list[str]] = defaultdict(list)
    for node in (node for rule in rules for node in walk(rule.expression()) if node.op in ("=", "!=", "in")):
        subject, *others = node.args
        if subject.op == "column" and subject.value in texts:
            named[subject.value] += [each.value for each in others if each.op == "literal" and each.value is not None]
    return {column: list(dict.fromkeys(values)) for column, values in named.items() if values}


def spellings_in(batch: pa.RecordBatch, named: Mapping[str, Sequence[str]]) -> Spellings:
    """The named values that the batch holds, in any case, padding or Unicode form."""
    found: Spellings = set()
    for column, values in named.items():
        held = pc.unique(batch[column]).cast(pa.string())
        alike = held.filter(pc.is_in(_folded(held), _folded(pa.array(values))))
        found |= {(column, value) for value in alike.to_pylist()}
    return found


def absent_values(named: Mapping[str, Sequence[str]], spellings: Spellings) -> Iterator[str]:
    for column, values in named.items():
        if absent := [value for value in values if (column, value) not in spellings]:
            held = sorted(value for name, value in spellings if name == column)
            alike = dict(zip(_folded(pa.array(held, pa.string())).to_pylist(), held, strict=True))
            instead = [alike[key] for key in _folded(pa.array(absent)).to_pylist() if key in alike]
            hint = (
                f"The table has {_listed(instead)}; only an exact match counts." if instead else "Check the spelling."
            )
            yield f"No row has {_listed(absent)} in the column {column!r}. {hint}"


def null_comparisons(rules: RuleSet) -> Iterator[str]:
    for number, rule in enumerate(rules, 1):
        for node in walk(rule.expression()):
            has_null = any(each.op == "literal" and each.value is None for each in node.args)
            if has_null and node.op in (*COMPARISONS, "in"):
                yield f"Rule {number} has {to_text(node)}, but nothing equals or differs from NULL. Use IS [NOT] NULL."


def _folded(values: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.utf8_trim_whitespace(pc.utf8_normalize(values, "NFKD")))


def _listed(values: Sequence[str]) -> str:
    more = f" and {len(values) - _MOST_LISTED:,} more" if len(values) > _MOST_LISTED else ""
    return ", ".join(map(repr, values[:_MOST_LISTED])) + more
