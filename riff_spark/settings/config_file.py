"""Read a YAML config."""

from pathlib import Path
from typing import Any

import yaml

from riff_spark.errors import InputError


def read_config(path: str) -> dict[str, Any]:
    try:
        config = yaml.safe_load(Path(path).read_bytes()) or {}
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the config {path}: {error}") from error
    if not isinstance(config, dict):
        raise InputError(f"The config {path} must be a mapping of keys to values, such as 'label: is_fraud'.")
    return {str(key): value for key, value in config.items()}
