"""Check rules against the columns of a table."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from riff_spark.columns import Column
from riff_spark.errors import InputError, require_column
from riff_spark.rules.expression import Node, column_names, renamed, walk
from riff_spark.rules.history import flattened, history_values
from riff_spark.rules.meaning.resolve import kind_name, kind_of, resolve_condition
from riff_spark.rules.meaning.slips import warn_of_slips
from riff_spark.rules.recognise import to_rule
from riff_spark.rules.rule import Rule, RuleParts

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet


def bind(ruleset: "RuleSet", columns: Mapping[str, Column], written: Sequence[Node]) -> RuleParts:
    """`written` holds each rule's tree with its places in the file, when the rules were read from text."""
    stored = {column.name: column for column in ruleset.columns}
    spellings = _spellings([name for name in ruleset.column_names if name not in stored], columns)
    trees = [renamed(tree, spellings) for tree in written or [rule.expression() for rule in ruleset]]
    bound: dict[str, Column] = {}
    for rule, tree in zip(ruleset, trees, strict=True):
        # A table that comes with its history values need not have the columns that they were made from.
        supplied = all(value.name in columns for value in history_values(tree))
        needed = column_names(flattened(tree) if supplied else tree)
        for node in walk(tree):
            if node.op != "column" or node.value in bound:
                continue
            if node.value in columns or node.value in needed:
                _require(node, tree, rule, columns)
                bound[node.value] = _carried_over(stored.get(node.value), columns[node.value])
        resolve_condition(tree, bound)
    warn_of_slips(trees if written else (), bound)
    if not spellings:
        return RuleParts(ruleset.rules, stored | bound, (), ruleset.timeline)
    rules = [to_rule(tree, rule) for rule, tree in zip(ruleset, trees, strict=True)]
    return RuleParts(rules, stored | bound, (), ruleset.timeline)


def _require(column: Node, tree: Node, rule: Rule, columns: Mapping[str, Column]) -> None:
    wanted_by = f"the rule at {column.place}" if column.place else f"rule {rule.name or rule.id}"
    try:
        require_column(column.value, columns, wanted_by)
    except InputError as error:
        if column.place and any(node.op in ("=", "!=") and node.args[1] == column for node in walk(tree)):
            raise InputError(f"{error} If it is a value, put it in single quotes.") from None
        raise


def _spellings(names: Sequence[str], columns: Mapping[str, Column]) -> dict[str, str]:
    """As in SQL, a hand-written name may differ from the table's in case, as long as just one column fits."""
    by_folded: dict[str, list[str]] = {}
    for name in columns:
        by_folded.setdefault(name.casefold(), []).append(name)
    fits = {name: by_folded.get(name.casefold(), []) for name in names if name not in columns}
    return {name: found[0] for name, found in fits.items() if len(found) == 1}


def _carried_over(stored: Column | None, found: Column) -> Column:
    if stored is None:
        return found
    if kind_of(stored.type) != kind_of(found.type):
        raise InputError(
            f"Column {found.name!r} has changed kind: the rules need {kind_name(stored.type)}, and the table has "
            f"{kind_name(found.type)}. Convert the column, or learn the rules again."
        )
    zone = stored.zone if stored.type == found.type == "timestamp" else found.zone
    return found.model_copy(update={"zone": zone, "reading": found.reading or stored.reading})
