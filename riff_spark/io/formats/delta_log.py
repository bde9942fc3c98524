"""The Parquet files of one version of a local Delta table, where reading just those gives the table's rows."""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import pyarrow as pa
from pyarrow import parquet

from riff_spark.io.formats.parquet import DataFile

logger = logging.getLogger(__name__)

# Deletion vectors and column mapping count only where they are in use, which is checked apart.
_HARMLESS_FEATURES = {"timestampNtz", "vacuumProtocolCheck", "deletionVectors", "columnMapping"}
_PARTITION_TYPES = {"string", "date", "boolean", "byte", "short", "integer", "long"}
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
_CHECKPOINT_COLUMNS = ["protocol", "metaData", "add.path", "add.partitionValues", "add.deletionVector"]

Action = dict[str, Any]


class _NeedsSpark(Exception):
    pass


def delta_files(folder: Path, version: int) -> tuple[list[DataFile], dict[str, str]] | None:
    """The files, and each column's name in them. None leaves the table, and any fault in it, to Spark's reader."""
    try:
        protocol, metadata, added = _replayed(folder / "_delta_log", version)
        names = _stored_names(protocol, metadata)
        return [_data_file(folder, add) for add in added], names
    except (_NeedsSpark, OSError, ValueError, KeyError, pa.ArrowException) as reason:
        logger.debug("Spark's own reader reads %s: %r", folder, reason)
        return None


def _replayed(log: Path, version: int) -> tuple[Action, Action, list[Action]]:
    latest: dict[str, Action] = {}
    files: dict[tuple[str, Any, Any], Action] = {}
    for action in _actions(log, version):
        latest |= {kind: action[kind] for kind in ("protocol", "metaData") if action.get(kind)}
        if file := action.get("add") or action.get("remove"):
            vector = file.get("deletionVector") or {}
            identity = unquote(file["path"]), vector.get("pathOrInlineDv"), vector.get("offset")
            files.pop(identity, None)
            if action.get("add"):
                files[identity] = file
    return latest["protocol"], latest["metaData"], list(files.values())


def _actions(log: Path, version: int) -> Iterator[Action]:
    """From the newest whole checkpoint on."""
    parts: dict[tuple[int, int], list[Path]] = defaultdict(list)
    for path in log.iterdir():
        if (found := _CHECKPOINT.fullmatch(path.name)) and int(found[1]) <= version:
            parts[int(found[1]), int(found[2] or 1)].append(path)
    checkpoint = max((each for each, paths in parts.items() if len(paths) == each[1]), default=(-1, 0))
    for path in parts[checkpoint]:
        with parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(columns=_CHECKPOINT_COLUMNS):
                yield from batch.to_pylist()
    for number in range(checkpoint[0] + 1, version + 1):
        yield from map(json.loads, filter(bytes.strip, (log / f"{number:020}.json").read_bytes().splitlines()))


def _stored_names(protocol: Action, metadata: Action) -> dict[str, str]:
    if protocol["minReaderVersion"] > 3 or set(protocol.get("readerFeatures") or ()) - _HARMLESS_FEATURES:
        raise _NeedsSpark(protocol)
    mapping = dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none")
    if mapping not in ("none", "name"):
        raise _NeedsSpark(f"column mapping by {mapping}")
    names = {}
    for field in json.loads(metadata["schemaString"])["fields"]:
        kind, notes = field["type"], field.get("metadata") or {}
        is_struct = isinstance(kind, dict) and kind["type"] not in ("array", "map")
        is_padded = notes.get("__CHAR_VARCHAR_TYPE_STRING", "").startswith("char")
        if is_struct or is_padded or (field["name"] in metadata["partitionColumns"] and kind not in _PARTITION_TYPES):
            raise _NeedsSpark(field)
        names[field["name"]] = field["name"] if mapping == "none" else notes["delta.columnMapping.physicalName"]
    return names


def _data_file(folder: Path, add: Action) -> DataFile:
    if add.get("deletionVector"):
        raise _NeedsSpark("a deletion vector")
    url = urlparse(add["path"])
    if url.scheme not in ("", "file"):
        raise _NeedsSpark(url)
    values = dict(add.get("partitionValues") or {})
    return DataFile(folder / unquote(url.path), {name.lower(): text or None for name, text in values.items()})
