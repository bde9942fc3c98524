"""Versioned JSON files other than rules: scorecards and source profiles."""

import json
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from riff_spark.errors import InputError

_MOST_BYTES = 64 << 20
_HEAD_BYTES = 512  # where the kind is written; a .json file is searched whole, in case a tool has sorted its keys


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Document(Stored):
    """A subclass gives `kind` and `format_version` their values, and names its file and the command that writes it."""

    FILE: ClassVar[str]
    COMMAND: ClassVar[str]

    kind: str
    format_version: int

    def to_json(self) -> str:
        return self.model_dump_json(indent=1) + "\n"

    @classmethod
    def is_at(cls, address: Any) -> bool:
        """Whether this is the path of such a file, or of a run's folder that holds one."""
        if not isinstance(address, str | PathLike):
            return False
        try:
            with cls._file(address).open("rb") as file:
                head = file.read(_MOST_BYTES if file.name.lower().endswith(".json") else _HEAD_BYTES)
        except (OSError, ValueError):
            return False
        return (
            f'"{cls.model_fields["kind"].default}"'.encode() in head.replace(b"\0", b"")
            or Path(address).name == cls.FILE
        )

    @classmethod
    def load(cls, address: str | PathLike[str]) -> Self:
        path, advice = cls._file(address), f"Give the {cls.FILE} that {cls.COMMAND} wrote."
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise InputError(f"{path} is larger than {_MOST_BYTES >> 20} MiB. {advice}")
            document = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from None
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            raise InputError(f"{path} is not JSON, or is damaged or cut short. {advice}") from None
        cls._check_frame(document, path, advice)
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            fault = error.errors()[0]
            place = f" at {'.'.join(map(str, fault['loc']))}" if fault["loc"] else ""
            problem = fault["msg"].removeprefix("Value error, ").rstrip(".")
            raise InputError(f"{path} is damaged{place}: {problem}. {advice}") from None

    @classmethod
    def _check_frame(cls, document: Any, path: Path, advice: str) -> None:
        kind, newest = (cls.model_fields[name].default for name in ("kind", "format_version"))
        version = document.get("format_version") if isinstance(document, dict) else None
        if type(version) is not int or version < 1 or document.get("kind") != kind:
            raise InputError(f"{path} is not a {kind}. {advice}")
        if version > newest:
            raise InputError(
                f"{path} has format version {version}, and this riff-spark reads up to {newest}. Upgrade riff-spark."
            )

    @classmethod
    def _file(cls, address: str | PathLike[str]) -> Path:
        path = Path(address).expanduser()
        return path / cls.FILE if path.is_dir() else path
