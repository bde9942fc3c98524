"""Parse hand-written conditions.

The grammar has no statement, subquery or open list of functions, so nothing but a condition can come out of it. A
general SQL parser would accept all of those, and keeps no position for most of what it reads.
"""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NoReturn

from riff_spark.rules import history
from riff_spark.rules.expression import Node, all_of, any_of, literal, normal_number
from riff_spark.rules.syntax import functions, points
from riff_spark.rules.syntax.actions import ACTIONS, Action
from riff_spark.rules.syntax.limits import MAX_DEPTH, MAX_ITEMS, MAX_TERMS
from riff_spark.rules.syntax.text import AND, BINDING, CONCAT, KEYWORDS, NOT, OR, SIGN, TEST
from riff_spark.rules.syntax.tokens import Token, fail, tokenize

logger = logging.getLogger(__name__)

_GROUPED = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]+)?")
_POINT_OF_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")
_SPELLINGS = {"==": "=", "<>": "!="}
_BINDING = {op.upper(): binding for op, binding in BINDING.items()}
_BINDING |= dict.fromkeys(("==", "<>", "<=>", "IS", "IN", "NOT", "LIKE", "ILIKE", "BETWEEN"), TEST)
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}
_STATEMENTS = ("SELECT", "EXISTS", "WITH", "INSERT", "UPDATE", "DELETE", "DROP", "CREATE", "ALTER", "UNION", "FROM")
_ONLY_A_CONDITION = "a rule is one condition, the part after WHERE: no query, subquery or second statement."
_HINTS = {
    "IF": f"Points are whole numbers, as in {points.EXAMPLE}.",
    "=>": "Write >=.",
    "=<": "Write <=.",
    ",": "A number has no thousands separator, and its decimal mark is a point.",
    **dict.fromkeys(("RLIKE", "REGEXP", "SIMILAR"), "Rules have no regular expressions; use LIKE."),
}
_A_VALUE = "a column, a value or a function"
_RUN_ON = "To go on in the next line, indent that line."
_NEVER_FIRST = frozenset(("AND", "OR", ">=", ">", ")", ",", "WHEN", "THEN", "ELSE", "END"))
_NEVER_LAST = frozenset((*_BINDING, "(", ",", "CASE", "WHEN", "THEN", "ELSE"))
_TOO_DEEP = f"this rule is nested too deeply; the limit is {MAX_DEPTH} levels. Split it or simplify it."
_TOO_LONG = f"this rule is too long; the limit is {MAX_TERMS:,} names, values and operators. Split it."


@lru_cache(maxsize=4096)
def parse_condition(text: str) -> Node:
    """One condition, which may run over several lines."""
    tokens = (token for token in tokenize(text, names=False) if token.kind != "newline")
    return _unplaced(_Parser(tokens).rule(may_act=False)[0])


def parse_lines(text: str, source: str) -> Iterator[tuple[str | None, Node, Action | None]]:
    """Each rule's name, tree and action."""
    parser = _Parser(_continued(tokenize(text, source)))
    while parser.token.kind != "end":
        if parser.token.kind == "newline":
            parser.advance()
        else:
            name = parser.advance().text if parser.token.kind == "name" else None
            yield name or None, *parser.rule()


def _continued(tokens: Iterator[Token]) -> Iterator[Token]:
    """Without the line ends inside a rule. After a dangling AND the line must be indented, or two rules might merge."""
    line_end, margin, unfinished = None, None, False
    for token in tokens:
        if token.kind == "newline":
            line_end = line_end or token
            continue
        runs_on = unfinished and token.position > (margin or 0) and token.kind != "name"
        runs_on |= token.kind == "points" and token.text[0] in "+-"
        if line_end and not runs_on and token.key not in _NEVER_FIRST:
            margin = None
            yield line_end
        margin = token.position if margin is None else margin
        line_end, unfinished = None, token.kind == "name" or token.key in _NEVER_LAST
        yield token


def _unplaced(node: Node) -> Node:
    return Node(node.op, tuple(map(_unplaced, node.args)), node.value)


def _check_size(tree: Node) -> None:
    """BETWEEN and CASE repeat their subject, and a chain of sums deepens without brackets, so the tree is measured."""
    pending, terms = [(tree, 0)], 0
    while pending:
        node, depth = pending.pop()
        terms += 1
        if depth > MAX_DEPTH or terms > MAX_TERMS:
            fail(node.place or tree.place, _TOO_DEEP if depth > MAX_DEPTH else _TOO_LONG)
        pending.extend((argument, depth + 1) for argument in node.args)


def _doubt_commas(items: list[Token]) -> None:
    """As in IN (1,000, 2,500): a comma with no space after it, before a zero or among commas that have one."""
    tight = [(left, right) for left, right in pairwise(items) if right.position == left.position + len(left.text) + 1]
    for left, right in tight:
        joined = f"{left.text},{right.text}"
        if _GROUPED.fullmatch(joined) and (right.text[0] == "0" or len(tight) < len(items) - 1):
            logger.warning("%s: %s is two numbers in this list. Write one without the comma.", left.place, joined)
            return


def _not(node: Node, negated: bool = True) -> Node:
    return Node("not", (node,), place=node.place) if negated else node


class _Parser:
    """Precedence climbing over the bindings that `text.py` prints with."""

    def __init__(self, tokens: Iterator[Token]) -> None:
        self._tokens = points.with_brackets(tokens)
        self.token = next(self._tokens)
        self._depth = self._taken = 0

    def advance(self) -> Token:
        taken, self.token = self.token, next(self._tokens, self.token)
        self._taken += taken.kind != "symbol"
        if self._taken > MAX_TERMS:
            fail(taken.place, _TOO_LONG)
        return taken

    def rule(self, may_act: bool = True) -> tuple[Node, Action | None]:
        self._taken = 0
        if self.token.key == "WHERE":
            fail(self.token.place, _ONLY_A_CONDITION)
        tree = self._expression()
        action = self._action() if may_act and self._accept("THEN") else None
        ended = self._accept(";")
        if self.token.kind not in ("newline", "end"):
            if ended:
                fail(self.token.place, _ONLY_A_CONDITION)
            self._unexpected("the end of the line after the action" if action else "AND, OR or the end of the line")
        _check_size(tree)
        return tree, action

    def _action(self) -> Action:
        spelt = {action.upper(): action for action in ACTIONS}
        if self.token.key not in spelt:
            self._unexpected("REVIEW, DECLINE or ALLOW after THEN")
        return spelt[self.advance().key]

    def _accept(self, key: str) -> bool:
        found = self.token.key == key
        if found:
            self.advance()
        return found

    def _expect(self, key: str) -> None:
        if not self._accept(key):
            self._unexpected(key if key.isalpha() else repr(key))

    def _unexpected(self, wanted: str) -> NoReturn:
        if self.token.key in _STATEMENTS:
            fail(self.token.place, _ONLY_A_CONDITION)
        if self.token.kind == "points":
            fail(self.token.place, f"put the sum of points in brackets, and its threshold last: {points.EXAMPLE}.")
        hint = _RUN_ON if self.token.kind == "newline" and wanted == _A_VALUE else _HINTS.get(self.token.key, "")
        fail(self.token.place, f"expected {wanted}, but found {self.token.describe()}. {hint}".rstrip())

    def _expression(self, binding: int = OR) -> Node:
        self._depth += 1
        if self._depth > 2 * MAX_DEPTH + 2:  # a level may take an operator and a pair of brackets
            fail(self.token.place, _TOO_DEEP)
        node = self._prefixed()
        while (found := _BINDING.get(self.token.key, -1)) >= binding:
            if found in (OR, AND):
                key, parts = self.token.key, [node]
                while self._accept(key):
                    parts.append(self._expression(found + 1))
                node = any_of(parts) if found == OR else all_of(parts)
            elif found == TEST:
                node = self._test(node)
                if _BINDING.get(self.token.key) == TEST and self.token.key != "IS":
                    fail(self.token.place, "comparisons cannot be chained. Join them with AND, or use BETWEEN.")
            else:
                node = Node(self.advance().key, (node, self._expression(found + 1)), place=node.place)
        self._depth -= 1
        return node

    def _prefixed(self) -> Node:
        place = self.token.place
        if self._accept("NOT"):
            return Node("not", (self._expression(NOT),), place=place)
        if self._accept("+"):
            return self._expression(SIGN)
        if self._accept("-"):
            value = self._expression(SIGN)
            if value.op == "literal" and type(value.value) in (int, float):
                return Node("literal", value=-value.value, place=place)
            return Node("negate", (value,), place=place)
        node = self._atom()
        while self._accept("::"):
            node = self._cast(node)
        return node

    def _test(self, subject: Node) -> Node:
        if self._accept("IS"):
            return self._is_test(subject)
        negated = self._accept("NOT")
        key = self.token.key
        if negated and key not in ("IN", "BETWEEN", "LIKE", "ILIKE"):
            self._unexpected("IN, LIKE or BETWEEN after NOT")
        self.advance()
        if key == "IN":
            return _not(self._membership(subject), negated)
        other = self._expression(CONCAT)
        if key == "BETWEEN":
            self._expect("AND")
            sides = ((">=", other), ("<=", self._expression(CONCAT)))
            return _not(all_of(Node(op, (subject, bound), place=subject.place) for op, bound in sides), negated)
        if key in ("LIKE", "ILIKE"):
            escape = self._atom() if self._accept("ESCAPE") else None
            return _not(functions.like(subject, other, escape, ignore_case=key == "ILIKE"), negated)
        if subject.op == "points" and key == ">" and other.op == "literal" and type(other.value) is int:
            key, other = ">=", replace(other, value=other.value + 1)
        op = "distinct" if key == "<=>" else _SPELLINGS.get(key, key)
        return _not(Node(op, (subject, other), place=subject.place), key == "<=>")

    def _is_test(self, subject: Node) -> Node:
        negated = self._accept("NOT")
        if self._accept("NULL"):
            return _not(Node("is_null", (subject,), place=subject.place), negated)
        if self._accept("DISTINCT"):
            self._expect("FROM")
            return _not(Node("distinct", (subject, self._expression(CONCAT)), place=subject.place), negated)
        if self.token.key not in ("TRUE", "FALSE"):
            self._unexpected("NULL, TRUE, FALSE or DISTINCT FROM after IS")
        truth = _not(subject, self.advance().key == "FALSE")
        return _not(Node("coalesce", (truth, literal(False)), place=subject.place), negated)

    def _membership(self, subject: Node) -> Node:
        values = self._list()
        if all(value.op == "literal" for value in values):
            return Node("in", (subject, *values), place=subject.place)
        return any_of(Node("=", (subject, value), place=subject.place) for value in values)

    def _list(self) -> list[Node]:
        self._expect("(")
        starts, values = [self.token], [self._expression()]
        while self._accept(","):
            starts.append(self.token)
            values.append(self._expression())
        self._expect(")")
        _doubt_commas(starts)
        return values

    def _atom(self) -> Node:
        token = self.token
        if token.kind in ("string", "number") or token.key in _CONSTANTS:
            return Node("literal", value=_constant(self.advance()), place=token.place)
        if self._accept("("):
            node = self._points() if self.token.kind == "points" else self._expression()
            self._expect(")")
            return node
        if self._accept("CASE"):
            return self._case(token.place)
        if token.kind not in ("word", "quoted") or token.key in KEYWORDS:
            self._unexpected(_A_VALUE)
        self.advance()
        if token.kind == "word" and self.token.key == "(":
            return self._call(token)
        if token.key in ("DATE", "TIMESTAMP", "TIMESTAMP_NTZ", "TIMESTAMPTZ") and self.token.kind == "string":
            return Node("date" if token.key == "DATE" else "time", value=self.advance().text, place=token.place)
        if token.key == "INTERVAL" and self.token.kind in ("string", "number"):
            count = self.advance().text
            whole = count if " " in count.strip() else f"{count} {self.advance().text}"
            return functions.interval(whole, token.place)
        if token.key in _STATEMENTS and self.token.kind in ("word", "quoted") and self.token.key not in KEYWORDS:
            fail(token.place, _ONLY_A_CONDITION)
        return self._column(token)

    def _points(self) -> Node:
        place, items = self.token.place, list[tuple[int, Node]]()
        while self.token.kind == "points":
            if items and self.token.text[0] not in "+-":
                fail(self.token.place, "put + between the items.")
            if len(items) == MAX_ITEMS:
                fail(self.token.place, f"a sum of points has at most {MAX_ITEMS} items.")
            items.append((points.points_of(self.advance()), self._expression()))
        values, tests = zip(*items, strict=True)
        return Node("points", tests, values, place=place)

    def _column(self, first: Token) -> Node:
        parts = [first.text]
        while self._accept("."):
            if self.token.kind not in ("word", "quoted"):
                self._unexpected("the name of a field")
            parts.append(self.advance().text)
        if not all(parts):
            fail(first.place, "double quotes hold a column's name, which cannot be empty. An empty value is ''.")
        return Node("column", value=".".join(parts), place=first.place)

    def _call(self, name: Token) -> Node:
        if name.key.lower() in history.FUNCTIONS:
            return self._history(name)
        if name.key not in ("CAST", "EXTRACT"):
            return functions.function_call(functions.function_name(name), self._list(), name.place)
        self._expect("(")
        if name.key == "CAST":
            value = self._expression()
            self._expect("AS")
            node = self._cast(value)
        else:
            part = functions.clock_part(self.advance())
            self._expect("FROM")
            node = Node(part, (self._expression(),))
        self._expect(")")
        return replace(node, place=name.place)

    def _history(self, name: Token) -> Node:
        self._expect("(")
        function = "distinct" if name.key == "COUNT" and self._accept("DISTINCT") else name.key.lower()
        value = self._expression() if function in (*history.OF_A_NUMBER, "distinct") else literal(None)
        if not self._accept("BY"):
            functions.refuse_history(function, name)
        keys = [self._key()]
        while self._accept(","):
            keys.append(self._key())
        if not self._accept("LAST"):
            self._unexpected("LAST and a window, such as LAST 1 HOUR")
        seconds = functions.window(self.advance(), self.advance())
        where = self._expression() if self._accept("WHERE") else literal(True)
        self._expect(")")
        if history.history_values(value) or history.history_values(where):
            fail(name.place, "history values do not nest. Store the inner one in a column first.")
        return Node("history", (value, where, *keys), (function, seconds), place=name.place)

    def _key(self) -> Node:
        if self.token.kind not in ("word", "quoted") or self.token.key in KEYWORDS:
            self._unexpected("the column that holds the key")
        return self._column(self.advance())

    def _cast(self, value: Node) -> Node:
        node = functions.cast(value, self.advance())
        self._accept("PRECISION")
        return node

    def _case(self, place: str) -> Node:
        subject = None if self.token.key == "WHEN" else self._expression()
        args: list[Node] = []
        while not args or self.token.key == "WHEN":
            self._expect("WHEN")
            test = self._expression()
            self._expect("THEN")
            args += [test if subject is None else Node("=", (subject, test), place=test.place), self._expression()]
        args.append(self._expression() if self._accept("ELSE") else literal(None))
        self._expect("END")
        return Node("case", tuple(args), place=place)


def _constant(token: Token) -> str | bool | int | float | None:
    if token.kind != "number":
        return token.text if token.kind == "string" else _CONSTANTS[token.key]
    digits = token.text.rstrip("dDlL")
    number = int(digits) if digits.isdecimal() and len(digits) <= 19 else float(digits)
    if not math.isfinite(number):
        fail(token.place, f"the number {token.describe()} is too large.")
    if _POINT_OF_THOUSANDS.fullmatch(digits):
        whole = digits.replace(".", "")
        logger.warning(
            "%s: %s is %g, since a point is the decimal mark. For %s, leave it out.", token.place, digits, number, whole
        )
    return normal_number(number)
