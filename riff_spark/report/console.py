"""Terminal output in which users' text stays text. Progress and warnings are log records of `riff_spark`."""

import logging
import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from riff_spark.errors import RiffError

_PIPED_WIDTH = 160
_DIRECTION_MARKS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """Spell out control characters, which could otherwise move the cursor or recolour the terminal."""
    return "".join(
        character.encode("unicode_escape").decode()
        if character != "\n" and (unicodedata.category(character) in ("Cc", "Cs") or character in _DIRECTION_MARKS)
        else character
        for character in text
    )


@contextmanager
def writing_to(stream: TextIO) -> Iterator[None]:
    """The work goes on when a reader such as `head` has seen enough. Only a result that is lost is a failure."""
    try:
        yield
        stream.flush()
    except OSError as error:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise RiffError(f"Cannot write the output: {error.strerror}.") from None


def remark(text: str) -> None:
    """Print progress, a warning or an error."""
    with writing_to(sys.stderr):
        print(printable(text), file=sys.stderr)


def say(text: str = "") -> None:
    """Print a result line."""
    encoding = sys.stdout.encoding or "utf-8"
    with writing_to(sys.stdout):
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> None:
    """Print a result table. `text_columns` are left-aligned and wrap; the others hold figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, header in enumerate(headers):
        table.add_column(
            Text(printable(header)), justify="left" if position in text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH, highlight=False)
    if console.is_terminal:
        console.print(table)
        return
    with console.capture() as capture:
        console.print(table)
    say("\n".join(line.rstrip() for line in capture.get().splitlines()))


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        remark(prefix + record.getMessage())


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("riff_spark"), _StderrHandler()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
