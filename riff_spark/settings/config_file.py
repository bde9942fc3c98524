"""Read a YAML config. It is data: no tag is acted on."""

from pathlib import Path
from typing import Any

import yaml

from riff_spark.errors import InputError

MOST_BYTES = 1 << 20
MOST_DEPTH = 20
MOST_VALUES = 200_000  # counted after aliases are expanded

_NULLS = ("", "~", "null", "Null", "NULL")


def read_config(path: str) -> dict[str, Any]:
    """Values stay text, as on the command line, so a column named `no` or `007` keeps its name."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise ValueError(f"it is larger than the limit of {MOST_BYTES >> 20} MiB")
        _check_depth(content)
        root = yaml.compose(content, yaml.BaseLoader)
        config = _Builder().build(root, 0) if root else None
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"Cannot read the config {path}: {_explain(error)}.") from error
    if not isinstance(config, dict | None):
        raise InputError(f"The config {path} must be a mapping of keys to values, such as 'label: is_fraud'.")
    return {key: value for key, value in (config or {}).items() if value is not None}


def _check_depth(content: bytes) -> None:
    depth = 0
    for event in yaml.parse(content, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_DEPTH:
            raise ValueError(f"it is nested deeper than the limit of {MOST_DEPTH} levels")


class _Builder:
    def __init__(self) -> None:
        self._values = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > MOST_VALUES or depth > MOST_DEPTH:
            raise ValueError(f"its aliases expand past the limit of {MOST_VALUES:,} values or {MOST_DEPTH} levels")
        if node.tag.rpartition(":")[2] not in ("str", "int", "float", "bool", "seq", "map"):
            raise ValueError(f"line {node.start_mark.line + 1} has the tag {node.tag!r}, and a config is plain data")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            # In a list, such as `missing: [NULL]`, null can only be meant as a word.
            return [self.build(item, depth + 1) or _empty(item) for item in node.value]
        return None if isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"the key on line {key.start_mark.line + 1} is not a name")
            if key.value in own:
                raise ValueError(f"the key {key.value!r} appears again on line {key.start_mark.line + 1}; keep one")
            own[key.value] = self.build(value, depth + 1)
        return own.pop("<<") | own if isinstance(own.get("<<"), dict) else own


def _empty(node: yaml.Node) -> Any:
    return {} if isinstance(node, yaml.MappingNode) else node.value


def _explain(error: Exception) -> str:
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        return f"line {error.problem_mark.line + 1} is not valid YAML ({error.problem})"
    if isinstance(error, yaml.reader.ReaderError):
        return f"it is not UTF-8 text (at byte {error.position}); save it as UTF-8"
    return str(error)
