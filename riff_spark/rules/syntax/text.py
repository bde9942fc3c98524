"""Print an expression as an analyst would write it. `parser.py` reads the text back to the same tree."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

from riff_spark.rules.expression import COMPARISONS, Node, is_points_test
from riff_spark.rules.history import HistoryValue

OR, AND, NOT, TEST, CONCAT, SUM, PRODUCT, SIGN, ATOM = range(9)
BINDING = {"or": OR, "and": AND, "||": CONCAT, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "%": PRODUCT}
BINDING |= dict.fromkeys(COMPARISONS, TEST)
SECONDS = {"WEEK": 604_800, "DAY": 86_400, "HOUR": 3_600, "MINUTE": 60, "SECOND": 1}

# Words that the rule language reserves, and so a column of that name needs quotes.
KEYWORDS = frozenset(
    "AND BETWEEN CASE ELSE END ESCAPE EXISTS FALSE ILIKE IN IS LIKE NOT NULL OR SELECT THEN TRUE WHEN".split()  # noqa: SIM905
)
# Printed in quotes too, since some database reserves them.
RESERVED = KEYWORDS | frozenset(
    """ALL ANALYSE ANALYZE ANY ARRAY AS ASC ASYMMETRIC AT AUTHORIZATION BINARY BOTH BY CAST CHECK COLLATE COLLATION
    COLUMN CONCURRENTLY CONSTRAINT CREATE CROSS CURRENT_CATALOG CURRENT_DATE CURRENT_ROLE CURRENT_SCHEMA CURRENT_TIME
    CURRENT_TIMESTAMP CURRENT_USER DEFAULT DEFERRABLE DESC DISTINCT DO EXCEPT FETCH FOR FOREIGN FREEZE FROM FULL GRANT
    GROUP HAVING INITIALLY INNER INTERSECT INTERVAL INTO ISNULL JOIN LAMBDA LATERAL LEADING LEFT LIMIT LOCALTIME
    LOCALTIMESTAMP NATURAL NOTNULL OFFSET ON ONLY ORDER OUTER OVERLAPS PLACING PRIMARY REFERENCES RETURNING RIGHT
    SESSION_USER SIMILAR SOME SYMMETRIC SYSTEM_USER TABLE TABLESAMPLE TO TRAILING UNION UNIQUE UNPACK USER USING
    VARIADIC VERBOSE WHERE WINDOW WITH""".split()  # noqa: SIM905
)
PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


class Printed(NamedTuple):
    """Text, and how tightly its outermost operator binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def to_text(node: Node) -> str:
    return _print(node).text


def to_table(node: Node) -> str:
    """The text, with a line for each item of a points rule. A first line with a minus would join the rule above."""
    if not is_points_test(node) or node.args[0].value[0] < 0:
        return to_text(node)
    first, *others = _items(node.args[0].value, list(map(_print, node.args[0].args)))
    return "\n".join([f"  {first}", *others, f">= {to_text(node.args[1])}"])


def _items(values: tuple[int, ...], tests: list[Printed]) -> list[str]:
    pairs = zip(values, tests, strict=True)
    first, *others = (f"{'-' if points < 0 else '+'} {abs(points)} IF {test.within(NOT)}" for points, test in pairs)
    return [first.removeprefix("+ "), *others]


def quoted(text: str, mark: str) -> str:
    """Standard SQL quoting. Line breaks and invisible characters are spelled out, as in U&'a\\000Ab'."""
    text = text.replace(mark, mark * 2)
    if text.isprintable():
        return mark + text + mark
    return "U&" + mark + "".join(map(_spelled, text.replace("\\", "\\\\"))) + mark


def name_text(name: str) -> str:
    return name if PLAIN_NAME.fullmatch(name) and name.upper() not in RESERVED else quoted(name, '"')


def is_short(number: int | float) -> bool:
    """Whether the number has a decimal form of at most 15 digits, which every database turns into the same double."""
    _, digits, exponent = Decimal(repr(number)).as_tuple()
    return len(digits) + max(int(exponent), 0) <= 15 and int(exponent) >= -15


def number_text(number: int | float) -> str:
    return format(Decimal(repr(number)), "f") if is_short(number) else repr(number)


def constant_text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return quoted(value, "'") if isinstance(value, str) else number_text(value)


def joined(op: str, parts: list[Printed]) -> Printed:
    """An AND or an OR. An AND inside an OR gets brackets, which no reader then has to supply."""
    if len(parts) == 1:
        return parts[0]
    texts = (part.text if part.binding == BINDING[op] else part.within(NOT) for part in parts)
    return Printed(f" {op.upper()} ".join(texts), BINDING[op])


def infix(op: str, left: Printed, right: Printed) -> Printed:
    binding = BINDING[op]
    return Printed(f"{left.within(binding + (binding == TEST))} {op} {right.within(binding + 1)}", binding)


def case_text(parts: list[str]) -> str:
    branches = " ".join(f"WHEN {test} THEN {value}" for test, value in zip(parts[:-1:2], parts[1::2], strict=True))
    return f"CASE {branches} ELSE {parts[-1]} END"


def in_units(seconds: int) -> tuple[int, str]:
    """As a whole number of the largest unit up to days."""
    unit = next(unit for unit in ("DAY", "HOUR", "MINUTE", "SECOND") if seconds % SECONDS[unit] == 0)
    return seconds // SECONDS[unit], unit


def _history_text(history: HistoryValue) -> str:
    count, unit = in_units(history.seconds)
    opening = "count(DISTINCT " if history.function == "distinct" else f"{history.function}("
    value = f"{to_text(history.value)} " if history.value else ""
    where = f" WHERE {to_text(history.where)}" if history.where else ""
    return (
        f"{opening}{value}BY {', '.join(map(name_text, history.keys))} LAST {count} {unit}{'S' * (count > 1)}{where})"
    )


def _spelled(character: str) -> str:
    if character.isprintable():
        return character
    return f"\\{ord(character):04X}" if ord(character) <= 0xFFFF else f"\\+{ord(character):06X}"


def _print(node: Node) -> Printed:
    if node.op == "not" and node.args[0].op in ("in", "like", "is_null", "distinct"):
        return _print_test(node.args[0], "NOT ")
    if node.op in ("in", "like", "is_null", "distinct"):
        return _print_test(node, "")
    parts = [_print(argument) for argument in node.args]
    match node.op:
        case "column":
            return Printed(name_text(node.value))
        case "literal":
            return Printed(constant_text(node.value))
        case "date" | "time":
            return Printed(f"{'DATE' if node.op == 'date' else 'TIMESTAMP'} {constant_text(node.value)}")
        case "interval":
            return Printed("INTERVAL '{}' {}".format(*in_units(node.value)))
        case "history":
            return Printed(_history_text(HistoryValue.of(node)))
        case "points":
            return Printed(f"({' '.join(_items(node.value, parts))})")
        case "and" | "or":
            return joined(node.op, parts)
        case "not":
            return Printed(f"NOT {parts[0].within(ATOM)}", NOT)
        case "negate":
            return Printed(f"-{parts[0].within(ATOM)}", SIGN)
        case "case":
            return Printed(case_text([part.text for part in parts]))
        case "cast":
            return Printed(f"CAST({parts[0].text} AS {node.value.upper()})")
        case op if op in BINDING:
            return infix(op, *parts)
    return Printed(f"{node.op}({', '.join(part.text for part in parts)})")


def _print_test(node: Node, negation: str) -> Printed:
    subject, *others = (_print(argument).within(CONCAT) for argument in node.args)
    if node.op == "like":
        escape = " ESCAPE '\\'" if "\\" in node.value else ""
        return Printed(f"{subject} {negation}LIKE {constant_text(node.value)}{escape}", TEST)
    form = {"in": "{0} {1}IN ({2})", "is_null": "{0} IS {1}NULL", "distinct": "{0} IS {1}DISTINCT FROM {2}"}[node.op]
    return Printed(form.format(subject, negation, ", ".join(others)), TEST)
