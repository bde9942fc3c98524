"""Split hand-written rules into tokens that know their line and position."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from riff_spark.errors import InputError

_TOKEN = re.compile(
    r"""(?P<blank>[^\S\n]+|\ufeff|--[^\n]*|/\*.*?\*/)
      | (?P<newline>\n)
      | (?P<string>(?:[Uu]&)?'(?:[^'\n]++|'')*+')
      | (?P<quoted>(?:[Uu]&)?"(?:[^"\n]++|"")*+"|`(?:[^`\n]++|``)*+`)
      | (?P<points>(?:[-+]\s*+)?[0-9]++[^\S\n]++[Ii][Ff]\b)
      | (?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)[dDlL]?(?!\w))
      | (?P<word>[^\W\d]\w*)
      | (?P<symbol><=>|<=|>=|=>|=<|<>|!=|==|\|\||::|/(?!\*)|[-+*%<>=(),.;])""",
    re.VERBOSE | re.DOTALL,
)
# A single colon has no other use outside quotes, so whatever stands before it is the rule's name.
_NAME = re.compile(r"""[^\S\n]*+((?:[Uu]&)?"(?:[^"\n]++|"")*+"[^\S\n]*|(?:(?!--|/\*)[^:'"`\n]|(?<=\w)'s )++):(?!:)""")
_UNICODE_ESCAPE = re.compile(r"\\(?:([0-9A-Fa-f]{4})|\+([0-9A-Fa-f]{6})|(\\))?")
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_HINTS = {
    "'": "this quote is never closed. A quote inside a value is doubled: 'O''Brien'.",
    '"': "this quote is never closed.",
    "`": "this quote is never closed.",
    "/": "this comment is never closed with */.",
    "#": "a comment starts with --, not #.",
    "&": "write AND in place of &.",
    "|": "write OR in place of |.",
    "!": "write NOT in place of !.",
    **dict.fromkeys("$€£¥", "this sign cannot stand here. Write a plain number, such as 1000.50."),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "this is a curly quote. Put values in straight single quotes: 'NG'."),
    **dict.fromkeys(
        "0123456789", "this is not a plain number. A column name that starts with a digit goes in double quotes."
    ),
}


class Token(NamedTuple):
    kind: str  # name, newline, string, quoted, points (as in "+ 2 IF"), number, word, symbol or end
    text: str  # without quotes
    place: str
    position: int  # in its line, from 0

    @property
    def key(self) -> str:
        """What to compare with a keyword or an operator."""
        return self.text.upper() if self.kind in ("word", "symbol") and self.text.isascii() else ""

    def describe(self) -> str:
        shown = self.text if len(self.text) <= 40 else self.text[:40] + "..."
        return "the end of the line" if self.kind in ("newline", "end") else repr(shown)


def fail(place: str, problem: str) -> NoReturn:
    raise InputError(f"{place}: {problem}")


def tokenize(text: str, source: str = "", names: bool = True) -> Iterator[Token]:
    text = text.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff")
    line, line_start, at = 1, 0, 0

    def place() -> str:
        return f"{source}{', ' if source else ''}line {line}, position {at - line_start + 1}"

    if broken := _SURROGATE.search(text):
        at, line_start = broken.start(), text.rfind("\n", 0, broken.start()) + 1
        line += text.count("\n", 0, at)
        fail(place(), f"{broken[0]!r} is no character. The text was read in the wrong encoding.")
    while at < len(text):
        if names and at == line_start and (named := _NAME.match(text, at)):
            name = named[1].strip()
            yield Token("name", _unquoted(name, place()) if name.endswith('"') else name, place(), named.start(1) - at)
            at = named.end()
            continue
        match = _TOKEN.match(text, at)
        if match is None:
            unknown = f"{text[at]!r} cannot stand here. A column name with special characters goes in double quotes."
            fail(place(), _HINTS.get(text[at], unknown))
        kind = match.lastgroup or ""
        if kind != "blank":
            content = _unquoted(match[0], place()) if kind in ("string", "quoted") else match[0]
            yield Token(kind, content, place(), at - line_start)
        if "\n" in match[0]:
            line, line_start = line + match[0].count("\n"), at + match[0].rindex("\n") + 1
        at = match.end()
    yield Token("end", "", place(), at - line_start)


def _unquoted(text: str, place: str) -> str:
    mark = text[-1]
    content = text[text.index(mark) + 1 : -1].replace(mark * 2, mark)

    def character(match: re.Match[str]) -> str:
        code = ord("\\") if match[3] else int(match[1] or match[2] or "D800", 16)
        if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF:
            fail(place, "in U&'...' a backslash starts the code of a character, as in \\000A.")
        return chr(code)

    return _UNICODE_ESCAPE.sub(character, content) if text[0] in "Uu" else content
