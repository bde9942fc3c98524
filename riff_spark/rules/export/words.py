"""A rule in plain words, for readers who do not read SQL."""

from riff_spark.rules.conditions import CategorySet, Comparison, Condition, Interval, NullTest, Points, SqlCondition
from riff_spark.rules.expression import COMPARISONS, Node, normal_number
from riff_spark.rules.history import HistoryValue, history_values
from riff_spark.rules.rule import Rule
from riff_spark.rules.syntax.text import SECONDS, constant_text, to_text

_RELATIONS = {"=": "is", "!=": "is not", "<": "is under", "<=": "is at most", ">": "is over", ">=": "is at least"}
_COLUMN_RELATIONS = _RELATIONS | {"=": "equals", "!=": "differs from"}
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SUBJECTS = {
    "/": "{0} divided by {1}",
    "seconds_between": "the time from {0} to {1}",
    "hour": "the hour of {0}",
    "day_of_week": "the weekday of {0}",
    "length": "the length of {0}",
}
_OPERATORS = {"+": "plus", "-": "minus", "*": "times", "/": "divided by"}
_HISTORY = {
    "count": "the number of {payments}",
    "distinct": "the number of different values of {value} among {payments}",
    "sum": "the total {value} of {payments}",
    "avg": "the average {value} of {payments}",
    "min": "the lowest {value} of {payments}",
    "max": "the highest {value} of {payments}",
    "seconds_since_last": "the time since the latest of {payments}",
    "frauds": "the number of reported frauds among {payments}",
}
_MOST_LISTED = 12


def in_words(rule: Rule, with_items: bool = True) -> str:
    """As in: Alert when amount is over 220 and country is "NG" or "RO", unless verified is true."""
    alone = len(rule.conditions) == 1 and not rule.exclusions
    parts = [_condition(condition, alone, with_items) for condition in rule.conditions]
    conditions = " and ".join(parts) if len(parts) <= 2 else f"{', '.join(parts[:-1])}, and {parts[-1]}"
    exclusions = (
        " and ".join(_condition(condition, len(group) == 1) for condition in group) for group in rule.exclusions
    )
    unless = "; or ".join(exclusions)
    verb, every_row = (rule.action.title(), "every row") if rule.strength and rule.action else ("Alert", "on every row")
    return f"{verb} {f'when {conditions}' if conditions else every_row}" + (f", unless {unless}." if unless else ".")


def history_in_words(history: HistoryValue) -> str:
    """As in: the number of the card's payments in the last hour."""
    keys = history.keys
    payments = f"the {keys[0]}'s payments" if len(keys) == 1 else f"the payments with the same {' and '.join(keys)}"
    payments += f" in the last {_duration(history.seconds).removeprefix('1 ')}"
    if history.where:
        payments += f" (counting those where {_clause(history.where, bracketed=False)})"
    return _HISTORY[history.function].format(payments=payments, value=history.value and _value(history.value))


def items_in_words(condition: Points) -> list[tuple[int, str]]:
    return [(item.points, _condition(item.condition, alone=True)) for item in condition.items]


def _condition(condition: Condition, alone: bool, with_items: bool = True) -> str:
    if isinstance(condition, Points):
        items = "; ".join(f"{points} if {words}" for points, words in items_in_words(condition))
        return f"the points add up to {condition.threshold} or more" + f" ({items})" * with_items
    if isinstance(condition, NullTest | SqlCondition):
        return _clause(condition.expression(), bracketed=not alone)
    words = _days(condition) or _clause(condition.test(), bracketed=False)
    if (
        isinstance(condition, Interval)
        and len(sides := words.split(" and " + _value(condition.inputs()[0]) + " is ")) == 2
    ):
        words = " and ".join(sides)
    if not condition.missing:
        return words
    return words + (" (or either is missing)" if isinstance(condition, Comparison) else " (or missing)")


def _days(condition: Interval | CategorySet | Comparison) -> str:
    if not isinstance(condition, Interval) or condition.subject.kind != "weekday":
        return ""
    low, high = condition.low, condition.high
    days = [
        name
        for day, name in enumerate(_DAYS, 1)
        if (low is None or day > low or (day == low and condition.low_inclusive))
        and (high is None or day < high or (day == high and condition.high_inclusive))
    ]
    return f"{condition.columns[0]} is on a {_listed(days)}" if days else ""


def _clause(node: Node, bracketed: bool = True) -> str:
    negated = node.op == "not"
    test = node.args[0] if negated else node
    is_ = "is not" if negated else "is"
    match test.op:
        case "and" | "or":
            words = f" {test.op} ".join(map(_clause, test.args))
            return f"not ({words})" if negated else f"({words})" if bracketed else words
        case "column":
            return f"{test.value} is {'false' if negated else 'true'}"
        case "is_null":
            return f"{_value(test.args[0])} is {'present' if negated else 'missing'}"
        case "in":
            return f"{_value(test.args[0])} {is_} {_listed([_value(option) for option in test.args[1:]])}"
        case "like":
            return f"{_value(test.args[0])} {_pattern(test.value, negated)}"
        case op if op in COMPARISONS and not negated:
            left, right = test.args
            relations = _RELATIONS if right.op in ("literal", "interval") else _COLUMN_RELATIONS
            timed = _counts_seconds(left) and type(right.value) in (int, float)
            return f"{_value(left)} {relations[op]} {_duration(right.value) if timed else _value(right)}"
    return f"{to_text(node)} is true"


def _value(node: Node) -> str:
    if node.op == "column":
        return str(node.value)
    if node.op == "interval":
        return _duration(node.value)
    if node.op == "literal":
        return f"\u201c{node.value}\u201d" if isinstance(node.value, str) else constant_text(node.value).lower()
    if node.op == "history":
        return history_in_words(HistoryValue.of(node))
    if node.op in _OPERATORS and history_values(node):
        left, right = (f"({_value(side)})" if side.op in _OPERATORS else _value(side) for side in node.args)
        return f"{left} {_OPERATORS[node.op]} {right}"
    if node.op in _SUBJECTS and all(argument.op == "column" for argument in node.args):
        return _SUBJECTS[node.op].format(*map(_value, node.args))
    return to_text(node)


def _counts_seconds(node: Node) -> bool:
    return node.op == "seconds_between" or (node.op == "history" and node.value[0] == "seconds_since_last")


def _pattern(pattern: str, negated: bool) -> str:
    core = pattern.strip("%")
    verbs = {(True, True): "contain", (True, False): "end with", (False, True): "start with"}
    verb = None if set(core) & set("%_\\") else verbs.get((pattern.startswith("%"), pattern.endswith("%")))
    first, _, rest = (verb or "fit the pattern").partition(" ")
    words = f"does not {first} {rest}" if negated else f"{first}s {rest}"
    return f"{words.strip()} \u201c{core if verb else pattern}\u201d"


def _duration(seconds: float) -> str:
    unit = next((unit for unit in ("DAY", "HOUR", "MINUTE") if seconds and seconds % SECONDS[unit] == 0), "SECOND")
    count = normal_number(seconds / SECONDS[unit])
    return f"{constant_text(count)} {unit.lower()}{'' if count == 1 else 's'}"


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"one of {len(names) - _MOST_LISTED + 1:,} more"]
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
