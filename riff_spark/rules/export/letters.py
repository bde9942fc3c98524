"""`lower` and `upper` for databases that may change the case of ASCII letters alone.

Where the result is compared with constants, only a few other letters can decide the answer. Those are replaced by hand.
"""

from dataclasses import replace
from functools import cache

from riff_spark.rules.expression import Node
from riff_spark.rules.syntax.letters import lower, upper

_CHANGES = {"lower": lower, "upper": upper}
_KEEP_LETTERS = ("trim", "substr", "right", "||", "coalesce")
_LAST_LETTER_WITH_CASE = 0x1E943


def with_letters(node: Node, wanted: frozenset[str] | None = None) -> Node:
    """Give each `lower` and `upper` its (letter, replacement) pairs as a value, or None if any letter may matter."""
    if node.op in _CHANGES and wanted is not None:
        pairs = tuple(pair for pair in _pairs(node.op) if wanted.intersection(pair))
        wanted = wanted.union(*pairs, *(letter.swapcase() for letter in wanted if letter.isascii()))
        node = replace(node, value=pairs)
    elif node.op == "like":
        wanted = frozenset(node.value)
    elif node.op in ("=", "!=", "in", "distinct") and sum(side.op != "literal" for side in node.args) <= 1:
        wanted = frozenset("".join(str(side.value) for side in node.args if side.op == "literal"))
    elif node.op in ("length", "is_null"):
        wanted = frozenset()
    elif node.op not in _KEEP_LETTERS:
        wanted = None
    return replace(node, args=tuple(with_letters(argument, wanted) for argument in node.args))


@cache
def _pairs(function: str) -> list[tuple[str, str]]:
    letters = (letter for letter in map(chr, range(128, _LAST_LETTER_WITH_CASE + 1)) if letter.swapcase() != letter)
    return [(letter, changed) for letter in letters if (changed := _CHANGES[function](letter)) != letter]
