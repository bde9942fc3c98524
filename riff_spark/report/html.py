"""One offline HTML page, built from plain blocks. Every string is escaped, so users' text stays text.

page = Page("Nightly run", "Promoted: recall rose to 61%.", "good", [Section("Drift", [Table(headers, rows)])])
files["report.html"] = page.to_html()
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from riff_spark.report.console import printable

Tone = Literal["good", "warning", "bad", "neutral"]

_WORDY = 40  # characters


@dataclass(frozen=True)
class Paragraph:
    text: str
    muted: bool = False


@dataclass(frozen=True)
class Notice:
    text: str
    tone: Tone = "warning"


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Tiles:
    """A row of headline figures."""

    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    """Takes what `console.print_table` takes. `text_columns` are left-aligned and wrap; the others hold figures."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)

    @property
    def is_wordy(self) -> bool:
        """On a phone its text gets a line of its own, above the figures."""
        return len(self.text_columns) == 1 and any(len(row[self.text_columns[0]]) > _WORDY for row in self.rows)


@dataclass(frozen=True)
class Code:
    text: str
    label: str = ""


@dataclass(frozen=True)
class Plot:
    """Made by `report.plots`. Plots that follow one another stand side by side on a wide screen."""

    title: str
    address: str  # a data: URI
    caption: str = ""


@dataclass(frozen=True)
class Card:
    """A box around one thing, such as a rule."""

    title: str
    blocks: Sequence["Block"]
    tag: str = ""


@dataclass(frozen=True)
class Details:
    """Closed until the reader opens it."""

    summary: str
    blocks: Sequence["Block"]


Block = Paragraph | Notice | Tiles | Table | Code | Plot | Card | Details


@dataclass(frozen=True)
class Section:
    """A section without blocks is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str
    tone: Tone
    sections: Sequence[Section]
    subtitle: str = ""

    def to_html(self) -> str:
        return _templates().get_template("page.html").render(page=self)

    def _repr_html_(self) -> str:
        """For a notebook: the same content, with styles that reach nothing outside it."""
        return _templates().get_template("body.html").render(page=self)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("riff_spark.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = lambda text: printable(str(text))
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment
