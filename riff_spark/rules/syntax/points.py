"""A rule that starts with an item, as in `3 IF a + 2 IF b >= 4`, may leave out the brackets around its sum."""

from collections.abc import Iterator

from riff_spark.rules.syntax.limits import MAX_POINTS, MAX_TERMS
from riff_spark.rules.syntax.tokens import Token, fail

EXAMPLE = "(3 IF amount > 500 + 2 IF country = 'NG' + 2 IF age < 30) >= 4"
_ENDS = ("newline", "end")


def with_brackets(tokens: Iterator[Token]) -> Iterator[Token]:
    starts_rule = True
    for token in tokens:
        taken = [token]
        if starts_rule and token.kind == "points":
            while taken[-1].kind not in _ENDS and len(taken) < 2 * MAX_TERMS:
                taken.append(next(tokens))
            at = _threshold(taken)
            taken = [_symbol("(", token), *taken[:at], _symbol(")", taken[at]), *taken[at:]]
        yield from taken
        starts_rule = taken[-1].kind in ("name", *_ENDS)


def points_of(token: Token) -> int:
    digits = "".join(token.text[:-2].split())
    if len(digits) > 9 or not 0 < abs(int(digits)) <= MAX_POINTS:
        fail(token.place, f"an item adds or takes away from 1 to {MAX_POINTS:,} points.")
    return int(digits)


def _threshold(rule: list[Token]) -> int:
    """The last >= or >, unless one begins a line."""
    places = [at for at, token in enumerate(rule) if token.key in (">=", ">")]
    if not places:
        fail(rule[-1].place, f"a sum of points needs a threshold, as in {EXAMPLE}.")
    return max(places, key=lambda at: (_line(rule[at]) != _line(rule[at - 1]), at))


def _line(token: Token) -> str:
    return token.place.rpartition(", position")[0]


def _symbol(text: str, near: Token) -> Token:
    return near._replace(kind="symbol", text=text)
