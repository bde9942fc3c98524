"""What DATA names: files of some format, a Delta folder, a remote path or a catalog table."""

import glob
import logging
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePath
from urllib.parse import unquote

from riff_spark.engines.session import has_live_session, may_have_catalog
from riff_spark.errors import InputError, suggest
from riff_spark.io.formats.decoding import COMPRESSED_SUFFIXES, damaged, unpacked
from riff_spark.settings.reading import FileFormat, ReadSettings

logger = logging.getLogger(__name__)

_NAME_PART = r"[\w-]+|`(?:[^`]|``)+`"  # Unity Catalog allows hyphens, and wants backticks around them only in SQL
CATALOG_NAME = re.compile(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART})){{0,2}}")

_SUFFIXES: dict[str, FileFormat] = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".psv"], "csv"),
    **dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl"),
    **dict.fromkeys([".xlsx", ".xlsm"], "xlsx"),
    **dict.fromkeys([".parquet", ".pq", ".parq"], "parquet"),
}
_OTHER_FORMATS = {
    rb"(ARROW1|FEA1)\0": "a Feather file",
    rb"(?s)ORC.+\0\0": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"SQLite format 3": "a database",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"%PDF-": "a PDF",
    rb"(?i)(\xef\xbb\xbf)?\s*<(html|!doctype|table|\?xml)": "HTML or XML",
    rb"(\xef\xbb\xbf)?\s*\[\s*\{": "one JSON array",
}
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Files:
    """Files that this process can open."""

    address: str
    format: FileFormat
    root: Path
    paths: list[Path]

    def partition_values(self, path: Path) -> dict[str, str | None]:
        pairs = (part.partition("=") for part in path.parent.relative_to(self.root).parts if "=" in part)
        return {unquote(key): None if value == _NULL_PARTITION else unquote(value) for key, _, value in pairs}


@dataclass(frozen=True)
class SparkLocation:
    """What only Spark can open. With no format, it is a Delta or a Parquet folder."""

    address: str
    format: FileFormat | None
    in_catalog: bool = False


def locate(address: str, settings: ReadSettings) -> Files | SparkLocation:
    if re.match("(?i)(https?|ftp)://", address):
        raise InputError(f"Cannot read {address}: download the file first.")
    if is_url(address):
        return SparkLocation(address, settings.format or format_by_name(address))
    if not address.strip():
        raise InputError("DATA is empty. Name a file, a folder or a catalog table.")
    try:
        return _locate_here(address, Path(address).expanduser().absolute(), settings)
    except OSError as error:
        raise InputError(f"Cannot read {address}: {error.strerror}.") from error


def is_url(address: str) -> bool:
    return bool(re.match(r"\w[\w+.-]+:/", address))


def catalog_parts(address: str) -> list[str]:
    """The catalog, schema and table that an address may name, as written. Empty for what can only be a path."""
    return re.findall(_NAME_PART, address) if CATALOG_NAME.fullmatch(address) else []


def sql_name(address: str) -> str:
    """A catalog name as SQL and Spark's readers take it."""
    return ".".join(part if part.startswith("`") else f"`{part}`" for part in catalog_parts(address))


def format_by_name(address: str) -> FileFormat | None:
    path = PurePath(address.lower().rstrip("/"))
    return _SUFFIXES.get((path.with_suffix("") if path.suffix in COMPRESSED_SUFFIXES else path).suffix)


def _locate_here(address: str, path: Path, settings: ReadSettings) -> Files | SparkLocation:
    if (path / "_delta_log").is_dir():
        return SparkLocation(str(path), "delta")
    if path.exists() and settings.format == "delta":
        raise InputError(f"{address} is not a Delta table: it has no _delta_log folder.")
    if path.is_file():
        return Files(str(path), settings.format or _format_by_content(path), path.parent, [path])
    if path.is_dir():
        return _files(path, path, _inside(path), settings)
    if path.exists():
        raise InputError(f"{address} is a pipe or a device, which can be read only once. Save it to a file first.")
    if matches := [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]:  # noqa: PTH207
        root = next(parent for parent in path.parents if all(match.is_relative_to(parent) for match in matches))
        paths = [each for match in matches for each in (_inside(match) if match.is_dir() else [match])]
        return _files(path, root, [each for each in dict.fromkeys(paths) if _is_listed(each, root)], settings)
    if CATALOG_NAME.fullmatch(address) and not format_by_name(address) and may_have_catalog(settings):
        return SparkLocation(address, None, in_catalog=True)
    if Path(address).is_absolute() and (settings.remote or has_live_session()):
        return SparkLocation(address, settings.format or format_by_name(address))
    nearest = suggest(path.name, (each.name for each in path.parent.iterdir())) if path.parent.is_dir() else ""
    catalog = " A catalog table needs a live Spark session or --remote." if CATALOG_NAME.fullmatch(address) else ""
    raise InputError(f"There is no file or folder {address}.{nearest or ('' if format_by_name(address) else catalog)}")


def _inside(folder: Path) -> list[Path]:
    paths = sorted(folder.rglob("*"))
    if link := next((path for path in paths if path.is_symlink() and path.is_dir()), None):
        logger.warning("%s is a link to a folder, and is not followed.", link)
    return [path for path in paths if path.is_file() and _is_listed(path, folder)]


def _is_listed(path: Path, root: Path) -> bool:
    """Spark's bookkeeping, hidden files and Excel's lock files are no data."""
    if path.parent.name == "_delta_log":
        raise InputError(
            f"{path.parent.parent} is a Delta table, whose files include deleted rows. Name that folder itself."
        )
    return not any(part.startswith(("_", ".", "~$")) and "=" not in part for part in path.relative_to(root).parts)


def _files(address: Path, root: Path, paths: list[Path], settings: ReadSettings) -> Files:
    if (root / "_delta_log").is_dir():
        raise InputError(f"{root} is a Delta table, whose files include deleted rows. Name that folder itself.")
    named = {path: format_by_name(path.name) for path in paths}
    formats = {format for format in named.values() if format}
    formats = formats.intersection([settings.format]) or formats
    if len(formats) > 1:
        raise InputError(
            f"{address} holds files of several formats ({', '.join(sorted(map(str, formats)))}). "
            "Choose with --format, or with a pattern such as 'folder/*.csv'."
        )
    if others := [path.name for path in paths if formats and not named[path]]:
        more = f" and {len(others) - 1:,} more" if len(others) > 1 else ""
        logger.warning("%s: only files named as %s are read, not %s%s.", address, *formats, others[0], more)
    paths = [path for path in paths if not formats or named[path] in formats]
    # Spark leaves an empty text file for each empty partition.
    paths = [path for path in paths if path.stat().st_size or named[path] == "parquet"]
    if not paths:
        raise InputError(f"{address} holds no data files.")
    return Files(str(address), settings.format or _format_by_content(paths[0]), root, paths)


def _format_by_content(path: Path) -> FileFormat:
    with unpacked(path, open_archives=False) as file:
        start = file.read(4096)
    named = format_by_name(path.name)
    if start.startswith(b"PAR1") or named == "parquet":
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a password-protected workbook. Save it as .xlsx or CSV.")
    if other := next((name for mark, name in _OTHER_FORMATS.items() if re.match(mark, start)), None):
        raise InputError(f"{path} is {other}, which riff does not read. Save it as CSV, Parquet or JSON Lines.")
    if start.startswith(b"PK\x03\x04") and (named == "xlsx" or _is_workbook(path)):
        return "xlsx"
    if named == "xlsx" and b"\0" in start:
        raise damaged(path, "it does not begin as a workbook does")
    return "jsonl" if named == "jsonl" or (not named and re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', start)) else "csv"


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile as error:
        raise damaged(path, error) from error
