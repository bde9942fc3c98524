"""A table as it is stored, before any column is interpreted."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from riff_spark.io.schema.fields import Leaf

SourceKind = Literal["csv", "jsonl", "xlsx", "parquet", "delta", "table", "pandas", "arrow", "spark"]
TEXT_KINDS = ("csv", "jsonl", "xlsx")


@dataclass(frozen=True)
class Source:
    kind: SourceKind
    location: str  # an absolute path, a URL or a catalog name; empty for a table in memory
    version: int | None = None  # of a Delta table: every pass reads this one


@dataclass(frozen=True)
class FileFacts:
    """What reading the files found out about them."""

    description: str = ""
    delimiter: str | None = None
    partitions: tuple[str, ...] = ()  # columns that come from folder names
    lossy: bool = False  # the files hold something that the table does not
    categorical: Collection[str] = ()
    doubt: str = ""  # a fault in the rows, which may be why a column cannot be read


@dataclass(frozen=True)
class Stored:
    data: Any  # an Arrow table, or a DataFrame whose own names may be stand-ins for `names`
    names: list[str]
    leaves: list[Leaf]
    source: Source
    facts: FileFacts = FileFacts()
    flat_files: tuple[Path, ...] = ()  # Parquet files that tasks can see, each with just the DataFrame's columns

    @property
    def on_spark(self) -> bool:
        return not isinstance(self.data, pa.Table)

    def is_text(self, leaf: Leaf) -> bool:
        """Whether the leaf is text because its format has no types, not because someone chose so."""
        return leaf.type == "string" and (self.source.kind in TEXT_KINDS or leaf.path[0] in self.facts.partitions)
