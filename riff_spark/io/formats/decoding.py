"""A text file's characters, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError

logger = logging.getLogger(__name__)

CHUNK_BYTES = 16 << 20
COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zip")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, pa.ArrowException)
_CODE_PAGES = "cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese) or gbk (Chinese)"


def damaged(path: Path | str, cause: object) -> InputError:
    if isinstance(cause, PermissionError | FileNotFoundError):
        return InputError(f"Cannot read {path}: {cause.strerror or cause}.")
    return InputError(f"{path} is damaged or cut short: {str(cause).rstrip('.')[:300]}. Copy or export it again.")


@contextmanager
def unpacked(path: Path, open_archives: bool = True) -> Iterator[Any]:
    """The file's bytes. Its first bytes, not its name, say how it is compressed."""
    try:
        with ExitStack() as stack:
            yield stack.enter_context(_unpacking(path, stack, open_archives))
    except _DAMAGE as error:
        raise damaged(path, error) from error


def _unpacking(path: Path, stack: ExitStack, open_archives: bool) -> Any:
    file = stack.enter_context(path.open("rb"))
    start = file.peek(10)[:10]
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        return bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.input_stream(path, compression="zstd")
    if open_archives and start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [member for member in archive.infolist() if not member.is_dir() and "__MACOSX" not in member.filename]
        if len(members) != 1 or members[0].flag_bits & 1:
            raise InputError(f"{path} is an archive of {len(members)} files, or has a password. Unpack it first.")
        return archive.open(members[0])
    return file


def decoded(path: Path, encoding: str) -> Iterator[str]:
    """The text in chunks that may end anywhere."""
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    for position, chunk in enumerate(_chunks(path)):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            lines += chunk[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(
                f"{path} is not valid {encoding} near line {lines:,}. It is damaged, or needs another --encoding."
            ) from error
        if "\0" in text:
            lines += text.count("\n", 0, text.index("\0"))
            raise InputError(
                f"{path} has a NUL character in line {lines:,}. It is damaged, not text, or needs another --encoding."
            )
        lines += text.count("\n") if len(chunk) == CHUNK_BYTES else 0
        if text:
            yield text if position else text.removeprefix("\ufeff")


def find_encoding(path: Path, fallback: str | None = None) -> str:
    """`fallback` is for a file that is not Unicode."""
    with unpacked(path) as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    for chunk in _chunks(path):
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            return fallback or _code_page(path, chunk)
    return "utf-8"


def _code_page(path: Path, chunk: bytes) -> str:
    """Western text has an accent here and there. Other scripts have whole words of high bytes, and cannot be told."""
    runs = [run[0] for run in islice(re.finditer(rb"[\x80-\xff]+", chunk), 10_000)]
    sound = sum("\ufffd" not in run.decode(errors="replace") for run in runs)
    if 2 * sound >= len(runs) or b"\0" in chunk:
        return "utf-8"  # decoding then names the damaged line
    long_runs = sum(len(run) > 2 for run in runs)
    if long_runs > 0.05 * len(runs) or any("\ufffd" in run.decode("cp1252", "replace") for run in runs):
        raise InputError(f"{path} is not UTF-8. Name its code page with --encoding, such as {_CODE_PAGES}.")
    place = chunk.index(runs[0])
    example = chunk[max(0, place - 8) : place + 8].decode("cp1252", "replace")
    logger.warning(
        "%s is not UTF-8 and is read as cp1252, which gives %r. If that is wrong, pass --encoding.", path, example
    )
    return "cp1252"


def _chunks(path: Path) -> Iterator[bytes]:
    """The last chunk is empty."""
    with unpacked(path) as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk
    yield b""
