"""Rule files on disk."""

import codecs
import logging
import os
import re
import uuid
from contextlib import suppress
from pathlib import Path

from riff_spark.errors import InputError
from riff_spark.rules.formats.json_file import from_json
from riff_spark.rules.formats.text_file import from_text
from riff_spark.rules.rule import RuleParts
from riff_spark.rules.syntax.limits import MAX_FILE_BYTES

logger = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_rule_file(source: str | os.PathLike[str]) -> RuleParts:
    """Read JSON or hand-written rules, told apart by content. A run's folder stands for its rules.json."""
    path = Path(source)
    try:
        path = path / "rules.json" if path.is_dir() else path
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the rules {path}: {getattr(error, 'strerror', error)}. "
            "Give a rules.json, a text file of rules or a models:/NAME@champion address."
        ) from None
    if content.startswith((b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\x80")):
        raise InputError(f"{path} is not a rule file. RULES is a rules.json or a text file, and comes before DATA.")
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB, the limit for a rule file.")
    text = _decoded(content, path)
    if not text.strip():
        raise InputError(f"{path} is empty. A rule file has one SQL condition a line, such as: amount > 220")
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return from_json(text, str(path))
    return from_text(text, str(path))


def write_whole(target: str | os.PathLike[str], text: str) -> None:
    path = Path(target)
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8", newline="\n")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _decoded(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    with suppress(UnicodeDecodeError):
        return content.decode(encoding or "utf-8")
    # Western text has an accent here and there. Other scripts have whole words of high bytes, and cannot be told apart.
    if encoding is None and not re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content):
        with suppress(UnicodeDecodeError):
            text = content.decode("cp1252")
            logger.warning(
                "%s is not UTF-8 and is read as cp1252. If riff show has wrong letters, save it as UTF-8.", path
            )
            return text
    raise InputError(f"{path} is damaged, or in an encoding that cannot be told. Save the rules as UTF-8.")
