"""What rules look for in each column, which tells how to read it and what would silence them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from riff_spark.columns import ColumnType
from riff_spark.errors import InputError
from riff_spark.rules.expression import CLOCK_PARTS, COMPARISONS, column_names, walk
from riff_spark.rules.meaning.resolve import kind_of, resolve_condition
from riff_spark.rules.ruleset import RuleSet

_TYPE_OF_KIND: dict[str, ColumnType] = {"number": "double", "time": "timestamp_ntz", "boolean": "boolean"}


@dataclass
class Sought:
    texts: set[str] = field(default_factory=set)  # that it is tested to equal, or to differ from
    largest: float = 0  # in size, of the whole numbers that it is compared with
    type: ColumnType | None = None  # that its use calls for, where the rules store none
    reads_clock: bool = False
    is_bounded: bool = False  # by < or >, as no code is

    @property
    def codes(self) -> set[str]:
        return {text for text in self.texts if text.isascii() and text.isdigit()}


def sought_by(rule_sets: Iterable[RuleSet]) -> dict[str, Sought]:
    found: defaultdict[str, Sought] = defaultdict(Sought)
    for rules in rule_sets:
        trained = {column.name for column in rules.columns}
        for tree in (rule.expression() for rule in rules):
            for node in walk(tree):
                if node.op in (*CLOCK_PARTS, "datediff") or (node.op, node.value) == ("cast", "date"):
                    for name in column_names(node):
                        found[name].reads_clock = True
                elif node.op in (*COMPARISONS, "in") and node.args[0].op == "column":
                    sought = found[node.args[0].value]
                    constants = [each.value for each in node.args[1:] if each.op == "literal"]
                    sought.largest = max([sought.largest, *(abs(each) for each in constants if type(each) is int)])
                    if node.op in ("=", "!=", "in"):
                        sought.texts.update(each for each in constants if isinstance(each, str))
                    else:
                        sought.is_bounded = True
            if trained.issuperset(column_names(tree)):
                continue
            try:
                typed = resolve_condition(tree, {})
            except InputError:  # binding reports it, with its line
                continue
            for node in (node for node in walk(typed) if node.op == "column" and node.value not in trained):
                found[node.value].type = _TYPE_OF_KIND.get(kind_of(node.type), found[node.value].type)
    return dict(found)
