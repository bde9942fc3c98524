"""Several files as one table, a piece at a time."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError
from riff_spark.io.formats.decoding import COMPRESSED_SUFFIXES, find_encoding
from riff_spark.io.formats.delimited import read_delimited
from riff_spark.io.formats.json_lines import read_json_lines
from riff_spark.io.formats.parquet import parquet_schema, read_parquet
from riff_spark.io.formats.workbooks import read_workbook
from riff_spark.io.limits import check_width
from riff_spark.io.locations import Files
from riff_spark.io.schema.fields import plain_type, plain_values
from riff_spark.io.schema.stored import FileFacts
from riff_spark.settings.reading import ReadSettings

logger = logging.getLogger(__name__)

_COMPRESSION_RATIO = 5
_TEXT_IN_MEMORY = 3  # a text file's cells, their offsets and their typed values, against its size


def bytes_in_memory(files: Files) -> int:
    """Roughly, what reading the files in process takes."""
    if files.format == "parquet":
        cells = sum(len(schema) * rows for schema, rows in map(parquet_schema, files.paths))
        return max(8 * cells, sum(path.stat().st_size for path in files.paths))
    ratios = (_COMPRESSION_RATIO if path.suffix.lower() in COMPRESSED_SUFFIXES else 1 for path in files.paths)
    return _TEXT_IN_MEMORY * sum(path.stat().st_size * ratio for path, ratio in zip(files.paths, ratios, strict=True))


class FileReader:
    """`names` and `facts` are complete once the pieces have been read."""

    def __init__(self, files: Files, settings: ReadSettings, wanted: Collection[str], code_page: str | None) -> None:
        self._files, self._settings, self._wanted, self._code_page = files, settings, wanted, code_page
        self._places: dict[tuple[str, int], int] = {}
        self._warned = False
        self.facts = FileFacts()

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self._places]

    def table(self) -> pa.Table:
        pieces = list(self.pieces(whole=True))
        try:
            table = pa.concat_tables(pieces, promote_options="permissive")
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            schema = self.common_schema(piece.schema for piece in pieces)
            table = pa.concat_tables((conformed(piece, schema) for piece in pieces), promote_options="default")
        return table.select([f"c{place}" for place in self._places.values()]).rename_columns(self.names)

    def pieces(self, whole: bool = False) -> Iterator[pa.Table]:
        """Columns are named c0, c1... by their place in `names`. A piece lacks those that its file lacks."""
        for path in self._files.paths:
            for piece in self._read(path, whole):
                for name, value in self._files.partition_values(path).items():
                    if name not in piece.column_names:
                        piece = piece.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(piece)))
                        self._note(partitions=tuple(sorted({*self.facts.partitions, name})))
                yield piece.rename_columns(self.stand_ins(piece.column_names, path))

    def stand_ins(self, names: list[str], path: Path) -> list[str]:
        seen: Counter[str] = Counter()
        keys = []
        for name in names:
            keys.append((name, seen[name]))
            seen[name] += 1
        if self._places and self._files.format in ("csv", "xlsx") and set(keys) != set(self._places):
            odd = min(set(keys).symmetric_difference(self._places))[0]
            raise InputError(
                f"{path} and {self._files.paths[0]} have different columns: only one of them has {odd!r}. "
                "Choose files of one layout, with a pattern such as 'folder/2025-*.csv'."
            )
        places = [self._places.setdefault(key, len(self._places)) for key in keys]
        check_width(len(self._places), self._files.address)
        return [f"c{place}" for place in places]

    def common_schema(self, schemas: Iterable[pa.Schema]) -> pa.Schema:
        """Types that hold every file's values."""
        kinds: dict[str, list[pa.DataType]] = {}
        for schema in schemas:
            for field in schema:
                kind = field.type if field.type == pa.null() else plain_type(field.type) or field.type
                if kind not in kinds.setdefault(field.name, []):
                    kinds[field.name].append(kind)
        return pa.schema([(name, self._common_type(name, found)) for name, found in kinds.items()])

    def _common_type(self, stand_in: str, kinds: list[pa.DataType]) -> pa.DataType:
        try:
            return pa.unify_schemas([pa.schema([("", kind)]) for kind in kinds], promote_options="permissive")[0].type
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            if self._files.format == "xlsx":
                return pa.string()
            raise InputError(
                f"Column {self.names[int(stand_in[1:])]!r} of {self._files.address} changes its type, "
                f"between {' and '.join(map(str, kinds))}. Store it as one type."
            ) from None

    def _read(self, path: Path, whole: bool) -> Iterable[pa.Table]:
        if self._files.format == "parquet":
            return read_parquet(path, whole)
        if self._files.format == "xlsx":
            description, table = read_workbook(path, self._settings, self._wanted, self._note)
            self._note(description=description)
            return [table]
        encoding = self._settings.encoding or find_encoding(path, self._code_page)
        if self._files.format == "jsonl":
            self._note(description=encoding)
            return read_json_lines(path, encoding)
        layout, pieces = read_delimited(path, encoding, self._settings, self._wanted, self._note)
        if self.facts.delimiter not in (None, layout.dialect.delimiter) and not self._warned:
            self._warned = True
            logger.warning(
                "%s has another delimiter than the files before it. All are read with one date order and one decimal "
                "mark, so make sure that they agree in those.",
                path,
            )
        self._note(
            description=f"{encoding}, {layout.dialect.describe()}, names in row {layout.header_row}",
            delimiter=layout.dialect.delimiter,
            lossy=self.facts.lossy or layout.rows_before_data > 1,
        )
        return pieces

    def _note(self, **facts: Any) -> None:
        self.facts = replace(self.facts, **facts)


def conformed(piece: pa.Table, schema: pa.Schema) -> pa.Table:
    """The piece's columns in the schema's types."""
    return pa.table(
        {
            name: plain_values(piece[name]).cast(schema.field(name).type, safe=False)
            if piece[name].type != pa.null()
            else pa.nulls(len(piece), schema.field(name).type)
            for name in piece.column_names
        }
    )
