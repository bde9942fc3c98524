"""Read a delimited text file in pieces of bounded size, as columns of text. No row is dropped in silence."""

import logging
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from riff_spark.errors import InputError
from riff_spark.io.formats.decoding import damaged, decoded
from riff_spark.io.formats.dialect import Layout, find_layout
from riff_spark.io.formats.stray_rows import Note, without_stray_rows
from riff_spark.io.limits import MOST_CELL_BYTES, MOST_ROW_BYTES, cell_too_long, row_too_long
from riff_spark.settings.reading import ReadSettings

logger = logging.getLogger(__name__)

# Added after each piece. Arrow reports it as a row of the wrong width unless an open quote has swallowed it.
_END = "\0"
_ROW_COUNT = re.compile(r"\(\d+ rows?( affected)?\)|\d+ rows? selected\.|Completion time: .*")  # as SQL clients end


def read_delimited(
    path: Path, encoding: str, settings: ReadSettings, wanted: Collection[str], note: Note
) -> tuple[Layout, Iterator[pa.Table]]:
    """At least one table comes, even from a file with no rows."""
    chunks = decoded(path, encoding)
    start = next(chunks, "")
    following = next(chunks, "")
    head = start[: _last_line_end(start)] if following else start
    if following and not head:
        raise row_too_long(str(path))
    layout = find_layout(head, str(path), settings, wanted)
    pieces = _Parser(path, layout).tables(chain([start[layout.data_start :], following], chunks))
    return layout, without_stray_rows(pieces, str(path), layout.rows_before_data, note)


class _Parser:
    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._rows = layout.rows_before_data
        self._end = f"\n{_END}{layout.dialect.delimiter * len(layout.names)}\n"
        self._dialect, self._warned = layout.dialect, False

    def tables(self, chunks: Iterable[str]) -> Iterator[pa.Table]:
        pending = ""
        for chunk in filter(None, chunks):
            if pending:
                cut = _last_record_end(pending)
                table = self._parse(pending[:cut]) if cut else None
                if table is not None:
                    yield table
                    pending = pending[cut:]
                elif len(pending) > 4 * MOST_ROW_BYTES or (not cut and len(pending) > MOST_ROW_BYTES):
                    raise row_too_long(str(self._path))
            pending += chunk
        table = self._parse(pending)
        if table is None:
            raise damaged(self._path, "a quote is never closed")
        yield table

    def _parse(self, text: str) -> pa.Table | None:
        """None if the text ends inside quotes."""
        self._dialect = dialect = self._dialect.with_escapes_of(text)
        names = self._layout.names
        text = dialect.with_doubled_quotes(text.replace("\n\ufeff", "\n"))  # joined files keep their byte-order marks
        if dialect.spaced:
            text = re.sub(rf'(?m)(^|{re.escape(dialect.delimiter)}) *("[^"]*(?:""[^"]*)*")', r"\1\2", text)
        data, odd = (text + self._end).encode(), _OddRows(dialect.delimiter)
        places = [str(place) for place in range(len(names))]
        try:
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(column_names=places, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(
                    delimiter=dialect.delimiter,
                    newlines_in_values=True,
                    invalid_row_handler=odd.note,
                ),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(places, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            ).rename_columns(names)
        except pa.ArrowInvalid as error:
            raise (self._ragged(odd.first) if odd.first else damaged(self._path, error)) from None
        if not odd.saw_end:
            return None
        self._check_cells(table, '"' in text)
        self._rows += len(table)
        return table

    def _ragged(self, row: csv.InvalidRow) -> InputError:
        return InputError(
            f"{self._path} has {row.expected_columns} columns, but row {self._rows + row.number:,} has "
            f"{row.actual_columns}: {row.text[:80]!r}. The file may be cut short, or a cell may lack "
            "its quotes. Mend that row, or check --delimiter and --header-row."
        )

    def _check_cells(self, table: pa.Table, quoted: bool) -> None:
        delimiter, width = self._layout.dialect.delimiter, table.num_columns
        for name, cells in zip(table.column_names, table.columns, strict=True):
            longest = pc.max(pc.binary_length(cells)).as_py() or 0
            if longest > MOST_CELL_BYTES:
                raise cell_too_long(f"Column {name!r} of {self._path}")
            if quoted and longest >= width > 2 and not self._warned:
                broken = cells.filter(pc.match_substring(cells, "\n"))
                self._warned = (pc.max(pc.count_substring(broken, delimiter)).as_py() or 0) >= width - 1
                if self._warned:
                    message = "%s: a quoted cell of column %r seems to hold whole rows. Look for a stray quote."
                    logger.warning(message, self._path, name)


class _OddRows:
    """Rows of the wrong width: blanks and a SQL client's count are passed over, and any other stops the reading."""

    def __init__(self, delimiter: str) -> None:
        self._blank = f" \t\x1a\u00a0{delimiter}"
        self.saw_end = False
        self.first: csv.InvalidRow | None = None

    def note(self, row: csv.InvalidRow) -> str:
        if _END in row.text:
            self.saw_end = row.text.startswith(_END)
        elif row.text.replace('""', "").strip(self._blank) and not _ROW_COUNT.fullmatch(row.text.strip()):
            self.first = row
            return "error"
        return "skip"


def _last_line_end(text: str, before: int | None = None) -> int:
    end = text.rfind("\n", 0, before)
    return (end if end >= 0 else text.rfind("\r", 0, before)) + 1


def _last_record_end(text: str) -> int:
    """The last line end after an even number of quotes; failing that, just the last, for the parser to judge."""
    last = cut = _last_line_end(text)
    quotes = text.count('"', 0, cut)
    for _ in range(10_000):
        if quotes % 2 == 0 or not cut:
            return cut or last
        earlier = _last_line_end(text, cut - 1)
        quotes, cut = quotes - text.count('"', earlier, cut), earlier
    return last
