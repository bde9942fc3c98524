"""How a text file separates and quotes its cells, judged from its first rows."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import islice

from riff_spark.errors import InputError
from riff_spark.io.formats.header import HEAD_ROWS, find_header
from riff_spark.io.limits import MOST_CELL_BYTES, cell_too_long
from riff_spark.settings.reading import DELIMITER_NAMES, ReadSettings

logger = logging.getLogger(__name__)

# A comma is the likeliest to stand inside cells, so it loses a tie.
_DELIMITERS = "\t;|,"
_ESCAPE = re.compile(r'\\(["\\])')


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    backslashes: bool = False  # a quote within quotes is written \", as Spark writes it
    spaced: bool = False  # a space follows each delimiter

    def describe(self) -> str:
        named = {character: name for name, character in DELIMITER_NAMES.items()}
        return f"{named.get(self.delimiter, repr(self.delimiter))}-separated"

    def with_escapes_of(self, text: str) -> "Dialect":
        """The first escaped quote may come anywhere in a file."""
        if self.backslashes or "\\" not in text or '\\"' not in text or _is_strict(text, self):
            return self
        escaping = replace(self, backslashes=True)
        return escaping if _is_strict(text, escaping) else self

    def with_doubled_quotes(self, text: str) -> str:
        """A backslash escapes only a quote or another backslash, and only within quotes. Any other is a character."""
        if not self.backslashes:
            return text
        start = rf"(?:\A|(?<=[\r\n{re.escape(self.delimiter)}])){' *+' * self.spaced}"
        return re.sub(rf'(?s){start}"(?:[^"\\]++|\\.|"")*+', lambda cell: _ESCAPE.sub(_unescaped, cell[0]), text)


def _unescaped(escape: re.Match[str]) -> str:
    return '""' if escape[1] == '"' else escape[1]


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    names: list[str]
    header_row: int  # from 1
    rows_before_data: int
    data_start: int  # in characters


def find_layout(head: str, where: str, settings: ReadSettings, wanted: Collection[str]) -> Layout:
    """`head` is the start of the file, in whole lines."""
    declared = re.match(r'"?sep=([ -~\t])"?[\r\n]', head)
    delimiter = settings.delimiter or (declared and declared[1])
    count = HEAD_ROWS + (settings.header_row or 0)
    dialect = _likeliest(head, delimiter or _DELIMITERS, where)
    rows, ends = _records(head, dialect, count, where)
    if declared:
        rows[0] = []
    header = find_header(rows, where, wanted, settings.header_row)
    names = _fitted(header.names, [row for row in rows[header.first_data_row :] if any(map(str.strip, row))])
    if len(names) == 1 and not delimiter and re.search(r"[,;|^~\x00-\x1f]| .* ", names[0]):
        logger.warning("%s has just one column, %r. If it should have more, pass --delimiter.", where, names[0][:80])
    start = _end_of_lines(head, ends[header.first_data_row - 1])
    return Layout(dialect, names, header.row + 1, header.first_data_row, start)


def _likeliest(head: str, delimiters: str, where: str) -> Dialect:
    dialects = [_dialect(head, delimiter) for delimiter in delimiters if delimiter in head[:1_000_000]]
    scores, faults = {}, []
    for dialect in dialects:
        try:
            scores[dialect] = _regularity(_records(head, dialect, HEAD_ROWS, where)[0])
        except InputError as fault:
            faults.append(fault)
    best = max(scores, key=scores.__getitem__, default=None)
    if best and (scores[best] or len(delimiters) == 1):
        return best
    if faults:
        raise faults[0]
    # One column. A delimiter that the file lacks leaves its cells whole.
    return Dialect(next((each for each in reversed(delimiters) if each not in head), delimiters[-1]))


def _dialect(head: str, delimiter: str) -> Dialect:
    start = head[:100_000]
    dialect = Dialect(delimiter, spaced=f'{delimiter} "' in start and f'{delimiter}"' not in start.replace('""', ""))
    return dialect.with_escapes_of(head)


def _is_strict(head: str, dialect: Dialect) -> bool:
    try:
        for _ in _reader(io.StringIO(dialect.with_doubled_quotes(head), newline=""), dialect, strict=True):
            pass
    except csv.Error as error:
        return "end of data" in str(error)
    return True


def _regularity(rows: list[list[str]]) -> float:
    """The share of the rows that have the commonest number of cells, or 0 when that is one."""
    if len(rows) > 3 and len(rows[0]) == 1 and not rows[1] and rows[2] and rows[3]:  # a title, set apart
        rows = rows[2:]
    filled = [row for row in rows if "".join(row).strip()]
    widths = Counter(len(row) for row in filled)
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    if width < 2:
        return 0.0
    # A header with one name fewer or more than the data has cells is regular too.
    return (widths[width] + 0.5 * (len(filled[0]) > 1 and abs(len(filled[0]) - width) == 1)) / len(filled)


def _records(head: str, dialect: Dialect, count: int, where: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    head = head[: max(1 << 20, _end_of_lines(head, 4 * count))]
    reader = _reader(io.StringIO(dialect.with_doubled_quotes(head), newline=""), dialect)
    rows, ends = [], []
    limit = csv.field_size_limit(MOST_CELL_BYTES)
    try:
        for row in islice(reader, count):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise cell_too_long(where) from error
    finally:
        csv.field_size_limit(limit)
    return rows, ends


def _end_of_lines(text: str, count: int) -> int:
    ends = [found.end() for found in islice(re.finditer("\r\n?|\n", text), count)]
    return ends[-1] if len(ends) == count else len(text)


def _reader(text: io.StringIO, dialect: Dialect, strict: bool = False) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(
        iter(text.readline, ""),
        delimiter=dialect.delimiter,
        skipinitialspace=dialect.spaced,
        strict=strict,
    )


def _fitted(names: list[str], data: list[list[str]]) -> list[str]:
    """Allow for a delimiter at the end of only the header or only the data, and for R's unnamed row names."""
    widths = {len(row) for row in data}
    if widths == {len(names) - 1} and not names[-1]:
        return names[:-1]
    if widths == {len(names) + 1}:
        if not any(row[-1].strip() for row in data):
            return [*names, ""]
        if len(names) > 1 and all(row[0].isdigit() for row in data) and len({row[0] for row in data}) == len(data) > 1:
            return ["", *names]
    return names
