"""Log a rule set as a pyfunc model: a script, rules.json, the code that runs it and a signature. Nothing is pickled."""

import io
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import resources
from importlib.metadata import PackageNotFoundError, version
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, Array, ColSpec, DataType, Schema

from riff_spark.columns import Column
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import to_text
from riff_spark.tracking.connection import is_unsupported, no_warnings
from riff_spark.tracking.model_inputs import input_columns

_OUTPUTS = [ColSpec(DataType.boolean, "riff_alert"), ColSpec(Array(DataType.string), "riff_rules")]
_ACTION = ColSpec(DataType.string, "riff_action")
# What scoring imports. MLflow adds itself; inferring the list would start a process and take longer than training.
_LIBRARIES = ("numba", "numpy", "pandas", "pyarrow", "pydantic", "pyyaml", "scipy", "sqlglot", "tzdata")
# Made up, so that no customer's row ends up in the registry.
_EXAMPLES = {
    "integer": 1,
    "boolean": False,
    "string": "text",
    "date": "2025-01-01",
    "timestamp": "2025-01-01T12:00:00Z",
    "timestamp_ntz": "2025-01-01T12:00:00",
}


def log_model(rules_json: str) -> str:
    """Log to the active run, and return the model's address."""
    ruleset = RuleSet.from_json(rules_json)
    columns = input_columns(ruleset)
    history = {value.name: to_text(value.expression()) for value in ruleset.history}
    example = _example(columns)
    with tempfile.TemporaryDirectory() as folder, no_warnings():
        rules, script, code = (Path(folder, name) for name in ("rules.json", "riff_model.py", "riff_spark.zip"))
        rules.write_text(rules_json, encoding="utf-8")
        script.write_bytes((resources.files("riff_spark.tracking") / "model_script.py").read_bytes())
        code.write_bytes(_zipped_code())
        parts: dict[str, Any] = {
            "python_model": str(script),
            "artifacts": {"rules": str(rules)},
            "code_paths": [str(code)],
            "signature": _signature(list(example), ruleset.has_actions),
            "input_example": pd.DataFrame([example or {"any_column": 1}]),
            "pip_requirements": list(map(_pinned, _LIBRARIES)),
            "metadata": {"column_types": {column.name: column.type for column in columns}, "history_values": history},
        }
        try:
            return mlflow.pyfunc.log_model(name="model", **parts).model_uri
        except mlflow.MlflowException as error:
            if not is_unsupported(error):
                raise
        return _log_as_artifacts(Path(folder, "model"), parts)


def _log_as_artifacts(folder: Path, parts: dict[str, Any]) -> str:
    """For a service without MLflow 3's logged models."""
    mlflow.pyfunc.save_model(folder, **parts)
    mlflow.log_artifacts(str(folder), "model")
    run = mlflow.active_run()
    assert run is not None
    return f"runs:/{run.info.run_id}/model"


@cache
def _zipped_code() -> bytes:
    """riff-spark is on no package index, so a model carries it. As one file, it takes one request to copy."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in _files_in(resources.files("riff_spark"), "riff_spark"):
            archive.writestr(name, file.read_bytes())
    return content.getvalue()


def _files_in(folder: Traversable, prefix: str) -> Iterator[tuple[str, Traversable]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_file():
            yield f"{prefix}/{entry.name}", entry
        elif entry.name != "__pycache__":
            yield from _files_in(entry, f"{prefix}/{entry.name}")


def _signature(names: list[str], has_actions: bool) -> ModelSignature:
    """Inputs are typed Any, and the rules check them.

    Each stricter type refuses sound data: `long` and `boolean` a column with nulls, `double` whole numbers, `string`
    a categorical and `datetime` a time zone.
    """
    inputs = Schema([ColSpec(AnyType(), name) for name in names]) if names else None
    return ModelSignature(inputs, Schema([*_OUTPUTS, *[_ACTION] * has_actions]))


def _example(columns: Sequence[Column]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for column in columns:
        *structs, leaf = column.path or (column.name,)
        place = row
        for struct in structs:
            place = place.setdefault(struct, {})
        place[leaf] = _EXAMPLES.get(column.type, 1.0)
    return row


def _pinned(library: str) -> str:
    try:
        return f"{library}=={version(library).partition('+')[0]}"
    except PackageNotFoundError:
        return library
