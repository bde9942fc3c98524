"""Write an expression as SQL that selects the same rows as `evaluate.py`, in as few words as that allows.

Databases order NaN above every number, widen float32 and decimals each in their own way, and read clocks in the
session's zone. The guards and casts here appear only where one of those could change a row's answer.
"""

import re
from collections.abc import Mapping
from decimal import Decimal

from riff_spark.columns import Column
from riff_spark.rules.export.dialects import Dialect
from riff_spark.rules.export.letters import with_letters
from riff_spark.rules.export.stored import missing_values, typed_sql
from riff_spark.rules.expression import CHOICES, COMPARISONS, Node, call, literal, walk
from riff_spark.rules.history import flattened
from riff_spark.rules.meaning.resolve import kind_of, resolve, resolve_condition
from riff_spark.rules.meaning.times import fixed_offset
from riff_spark.rules.syntax.text import (
    ATOM,
    CONCAT,
    NOT,
    SIGN,
    SUM,
    TEST,
    Printed,
    case_text,
    constant_text,
    infix,
    is_short,
    joined,
    number_text,
    to_text,
)

_FLOATING = ("double", "float", "number")
_ARITHMETIC = ("+", "-", "*", "/", "%", "negate", "abs", "floor", "ceil", "round", "sqrt", "ln", "to_double")
_FALSE_ON_NAN = ("<", "<=", "=", "in")
_MOST_REPLACED = 20  # SQLite's parser takes about thirty calls inside one another


def _need(node: Node) -> str:
    if node.op == "wall_clock" and fixed_offset(node.value) is None:
        return "named_zone"
    if node.op in ("lower", "upper") and (node.value is None or len(node.value) > _MOST_REPLACED):
        return "any_letter"
    return node.op


class Writer:
    """`references` gives the SQL for columns that go by other names in the query, and are read already."""

    def __init__(
        self, columns: Mapping[str, Column], dialect: Dialect, references: Mapping[str, str] | None = None
    ) -> None:
        self._columns, self._references = columns, references or {}
        self._dialect, self._form = dialect, dialect.form

    def condition(self, node: Node) -> Printed:
        """TRUE just where the expression is; elsewhere FALSE or NULL. A history value is read from its column."""
        return self._truth(self._checked(node, resolve_condition(flattened(node), self._columns)))

    def value(self, node: Node) -> str:
        return self._value(self._checked(node, resolve(node, self._columns))).within(ATOM)

    def number(self, node: Node) -> str:
        """As a double, which may be NaN."""
        return self._raw(self._checked(node, resolve(Node("cast", (node,), "double"), self._columns))).within(ATOM)

    def key(self, node: Node) -> str:
        """A value by which rows can be grouped."""
        is_double = resolve(node, self._columns).type in ("double", "float")
        return self._if_needed("double_key", Printed(self.value(node))).text if is_double else self.value(node)

    def _checked(self, written: Node, tree: Node) -> Node:
        tree, lacks = tree if self._dialect.knows_case else with_letters(tree), self._dialect.lacks
        for part in walk(tree):
            if lack := lacks.get(_need(part)) or lacks.get(part.op):
                self._dialect.refuse(f"The rule {to_text(written)} {lack}")
        return tree

    def _truth(self, node: Node) -> Printed:
        """For a place where FALSE and NULL come to the same, so NaN needs a guard only if it would pass."""
        if node.op in ("and", "or"):
            return joined(node.op, list(dict.fromkeys(map(self._truth, node.args))))
        negated = node.op == "not"
        test = node.args[0] if negated else node
        if test.op in (*COMPARISONS, "in") and test.args[0].op == "column" and self._may_be_nan(test.args[0]):
            constants = all(argument.op == "literal" for argument in test.args[1:])
            if constants and (test.op == "in" or not negated):
                bare = self._test(test, negated, keep_nan=True)
                if test.op in _FALSE_ON_NAN and not negated:
                    return bare
                return joined("and", [bare, Printed(self._form("not_nan", self._raw(test.args[0])).text, NOT)])
        return self._value(node)

    def _may_be_nan(self, node: Node) -> bool:
        if not self._dialect.has_nan:
            return False
        if node.op == "column":
            return node.type in _FLOATING
        # Infinities make NaN too, so any double operand counts, unless it is a constant.
        return node.op in _ARITHMETIC and any(arg.type in _FLOATING and arg.op != "literal" for arg in node.args)

    def _value(self, node: Node) -> Printed:
        return self._without_nan(node, self._raw(node))

    def _without_nan(self, node: Node, sql: Printed) -> Printed:
        if not self._may_be_nan(node):
            return sql
        return self._form("nan_to_null", self._double(node) if node.type == "number" else sql)

    def _raw(self, node: Node) -> Printed:
        """The node's value, which may still be NaN."""
        match node.op:
            case "column":
                return self._column(node)
            case "literal":
                return self._constant(node)
            case "and" | "or":
                return joined(node.op, [self._value(argument) for argument in node.args])
            case "not" if node.args[0].op in ("in", "like", "is_null", "distinct"):
                return self._test(node.args[0], negated=True)
            case "not":
                return Printed(f"NOT {self._value(node.args[0]).within(ATOM)}", NOT)
            case op if op in (*COMPARISONS, "in", "like", "is_null", "distinct"):
                return self._test(node)
            case op if op in _ARITHMETIC:
                return self._arithmetic(node)
            case "points":
                items = zip(map(self._truth, node.args), node.value, strict=True)
                return Printed(" + ".join(case_text([test.text, str(points), "0"]) for test, points in items), SUM)
            case op if op in CHOICES:
                return self._choice(node)
        return self._function(node, [self._value(argument) for argument in node.args])

    def _column(self, node: Node) -> Printed:
        if node.value in self._references:
            return Printed(self._references[node.value])
        known = self._columns.get(node.value)
        name = self._dialect.reference(known.path if known and known.path else (node.value,))
        sql = self._if_needed(f"read_{node.type}", Printed(typed_sql(name, known, self._dialect) if known else name))
        if not (known and (missing := missing_values(known))):
            return sql
        as_stored = Writer(self._columns, self._dialect, {node.value: sql.text})
        is_missing = as_stored.condition(call("in", Node("column", value=node.value), *map(literal, missing)))
        return Printed(case_text([is_missing.text, "NULL", sql.text]))

    def _function(self, node: Node, args: list[Printed]) -> Printed:
        match node.op:
            case "||" if "||" not in self._dialect.forms:
                return infix("||", *args)
            case "lower" | "upper" if node.value:
                for pair in node.value:
                    args = [self._form("replace", *args, *(Printed(self._dialect.string(each)) for each in pair))]
            case "substr" | "right":
                return self._form(node.op, *args, *(Printed(str(count)) for count in node.value))
            case "shift":
                own_form = node.type == "timestamp" and "shift_instant" in self._dialect.forms
                return self._form("shift_instant" if own_form else "shift", *args, Printed(str(node.value)))
            case "wall_clock":
                if (offset := fixed_offset(node.value)) is None:
                    return self._form("wall_clock", *args, Printed(self._dialect.string(node.value)))
                in_utc = self._form("wall_clock_utc", *args)
                return self._form("shift", in_utc, Printed(str(offset))) if offset else in_utc
            case "days_between":
                return infix("/", self._form("seconds_between", *args), Printed("86400"))
            case "seconds_between_instants" if node.op not in self._dialect.forms:
                return self._form("seconds_between", *args)
        return self._form(node.op, *args)

    def _if_needed(self, name: str, sql: Printed) -> Printed:
        return self._form(name, sql) if name in self._dialect.forms else sql

    def _constant(self, node: Node) -> Printed:
        value = node.value
        if value is None and kind_of(node.type) == "time":  # a bare NULL would leave time functions ambiguous
            return self._form("midnight", Printed("NULL"))
        if value is None or isinstance(value, bool):
            return Printed(constant_text(value))
        if isinstance(value, str):
            return Printed(self._dialect.string(value))
        if kind_of(node.type) == "time":
            text = str(value).removesuffix("+00:00")
            return self._form(node.type, Printed(text), Printed(str(getattr(value, "microsecond", 0))))
        text = number_text(value)
        if isinstance(value, float) and not is_short(value) and "e" not in text:
            text += "e0"  # a double, where a long decimal could be rounded twice
        return Printed(text, SIGN if value < 0 else ATOM)

    def _test(self, node: Node, negated: bool = False, keep_nan: bool = False) -> Printed:
        negation = "NOT " if negated else ""
        if node.op == "is_null":
            return self._null_test(node.args[0], negated)
        args = self._comparable(node.args, keep_nan)
        if node.op == "like":
            return self._like(args[0], node.value, negation)
        if node.args[0].type == "string":
            args[0] = self._if_needed("ordered_text" if node.op[0] in "<>" else "equal_text", args[0])
        if node.op in COMPARISONS:
            return infix(node.op, *args)
        subject, *others = (argument.within(CONCAT) for argument in args)
        if node.op == "in":
            return Printed(f"{subject} {negation}IN ({', '.join(others)})", TEST)
        if "distinct" in self._dialect.forms:
            return Printed(negation + self._form("distinct", *args).text, NOT)
        return Printed(f"{subject} IS {negation}DISTINCT FROM {others[0]}", TEST)

    def _like(self, text: Printed, pattern: str, negation: str) -> Printed:
        word, parts = "LIKE", re.findall(r"\\.|.", pattern, re.DOTALL)
        escape = self._dialect.forms["like_escape"] if "\\" in pattern else ""
        if self._dialect.name == "sqlite":  # its LIKE ignores case
            marks = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"}
            word, pattern, escape = "GLOB", "".join(marks.get(part, part[-1]) for part in parts), ""
        elif self._dialect.name == "mysql" and escape:  # what a backslash does depends on the server's mode
            pattern = "".join("!" * (len(part) > 1 or part == "!") + part[-1] for part in parts)
        subject = self._if_needed("like_subject", text).within(CONCAT)
        return Printed(f"{subject} {negation}{word} {self._dialect.string(pattern)}{escape}", TEST)

    def _null_test(self, node: Node, negated: bool) -> Printed:
        guarded = node.op == "column" and self._may_be_nan(node)
        value = self._raw(node) if guarded else self._value(node)
        test = Printed(f"{value.within(CONCAT)} IS {'NOT ' if negated else ''}NULL", TEST)
        if not guarded:
            return test
        guard = Printed(self._form("not_nan" if negated else "is_nan", value).text, NOT)
        return joined("and" if negated else "or", [test, guard])

    def _comparable(self, nodes: tuple[Node, ...], keep_nan: bool) -> list[Printed]:
        if kind_of(nodes[0].type) != "number":
            return [self._value(node) for node in nodes]
        constants = [node.value for node in nodes if node.op == "literal" and node.value is not None]
        variables = [node for node in nodes if node.op != "literal"]
        as_is = all(node.type == "integer" for node in nodes) or (
            len(variables) == 1 and all(self._meets_exactly(variables[0], constant) for constant in constants)
        )
        args = [self._raw(node) if as_is or node.op == "literal" else self._double(node) for node in nodes]
        return args if keep_nan else [self._without_nan(node, sql) for node, sql in zip(nodes, args, strict=True)]

    def _meets_exactly(self, node: Node, constant: int | float) -> bool:
        """Whether every database compares the node with this constant as it would compare their doubles."""
        if node.type == "double":
            return True
        if node.type == "integer":
            return isinstance(constant, int) or is_short(constant)
        if node.type == "number":  # of unknown type: if it holds integers, they are compared exactly
            return isinstance(constant, int) and (abs(constant) <= 2**24 or abs(constant) > 2**53)
        if node.type == "float":
            return isinstance(constant, int) and abs(constant) <= 2**24
        known = self._columns[node.value]
        precision, scale = known.precision, known.scale
        if precision is None or scale is None or not is_short(constant):
            return False
        number = Decimal(repr(constant))
        places, whole_digits = max(scale, -int(number.as_tuple().exponent)), max(number.adjusted() + 1, 0)
        return whole_digits + places <= 15 and precision - scale + places <= 38

    def _double(self, node: Node) -> Printed:
        sql = self._raw(node)
        if node.op != "literal" and node.type in ("double", "duration"):
            return sql
        return self._form("decimal_to_double" if node.type == "decimal" else "to_double", sql)

    def _arithmetic(self, node: Node) -> Printed:
        if node.type == "integer":
            return self._form("integer %", self._raw(node.args[0]), self._divisor(node, self._raw(node.args[1])))
        # One double operand is enough to make the database convert a constant or an integer, and compute in doubles.
        anchor = max(node.args, key=lambda argument: (argument.op != "literal", argument.type == "double"))
        args = [
            self._raw(argument)
            if argument is not anchor and (argument.op == "literal" or argument.type == "integer")
            else self._operand(argument)
            for argument in node.args
        ]
        if node.op == "to_double":
            return args[0]
        if node.op == "negate":
            return Printed(f"-{args[0].within(ATOM)}", SIGN)
        if node.op == "%" and "whole %" in self._dialect.forms:
            whole = node.args[1].type == "integer"
            left, right = args if whole else map(self._double, node.args)
            return self._form("whole %" if whole else "%", left, self._divisor(node, right))
        if node.op in ("/", "%"):
            args[1] = self._divisor(node, args[1])
        return infix(node.op, *args) if node.op in "+-*/" else self._form(node.op, *args)

    def _operand(self, node: Node) -> Printed:
        sql = self._double(node)
        return self._if_needed("operand", sql) if node.op in ("column", *CHOICES) and node.type == "double" else sql

    def _divisor(self, division: Node, sql: Printed) -> Printed:
        never_zero = division.args[1].op == "literal" and division.args[1].value
        return sql if never_zero else self._form("nullif", sql, Printed("0"))

    def _choice(self, node: Node) -> Printed:
        args = [
            self._without_nan(argument, self._double(argument))
            if node.type == "double" and kind_of(argument.type) == "number"
            else self._value(argument)
            for argument in node.args
        ]
        if node.op == "case":
            return Printed(case_text([argument.text for argument in args]))
        if node.op == "coalesce":
            return self._form(node.op, *args)
        if node.type == "string":
            args[0] = self._if_needed("equal_text" if node.op == "nullif" else "ordered_text", args[0])
        if node.op != "nullif" and not self._dialect.extremes_skip_nulls:
            args = [self._form("coalesce", *args[at:], *args[:at]) for at in range(len(args))]
        chosen = self._form(node.op, *args)
        return self._if_needed("chosen_text", chosen) if node.type == "string" else chosen
