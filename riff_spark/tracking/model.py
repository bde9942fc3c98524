"""Log a rule set as a pyfunc model: a script, rules.json, a signature and an input example. Nothing is pickled."""

import json
import tempfile
from collections.abc import Sequence
from importlib import resources
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, Array, ColSpec, DataType, Schema

from riff_spark.columns import Column
from riff_spark.tracking.connection import no_warnings

_OUTPUTS = Schema([ColSpec(DataType.boolean, "riff_alert"), ColSpec(Array(DataType.string), "riff_rules")])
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
    columns = [Column.model_validate(column) for column in json.loads(rules_json)["columns"]]
    example = _example(columns)
    with tempfile.TemporaryDirectory() as folder, no_warnings():
        rules, script = Path(folder, "rules.json"), Path(folder, "riff_model.py")
        rules.write_text(rules_json, encoding="utf-8")
        script.write_bytes((resources.files("riff_spark.tracking") / "model_script.py").read_bytes())
        return mlflow.pyfunc.log_model(
            name="model",
            python_model=str(script),
            artifacts={"rules": str(rules)},
            signature=_signature(list(example)),
            input_example=pd.DataFrame([example or {"any_column": 1}]),
            pip_requirements=[_requirement()],  # inferring them starts a process and takes longer than training
            metadata={"column_types": {column.name: column.type for column in columns}},
        ).model_uri


def _signature(names: list[str]) -> ModelSignature:
    """Inputs are typed Any, and the rules check them.

    Each stricter type refuses sound data: `long` and `boolean` a column with nulls, `double` whole numbers, `string`
    a categorical and `datetime` a time zone.
    """
    return ModelSignature(Schema([ColSpec(AnyType(), name) for name in names]) if names else None, _OUTPUTS)


def _example(columns: Sequence[Column]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for column in columns:
        *structs, leaf = column.path or (column.name,)
        place = row
        for struct in structs:
            place = place.setdefault(struct, {})
        place[leaf] = _EXAMPLES.get(column.type, 1.0)
    return row


def _requirement() -> str:
    try:
        return f"riff-spark>={version('riff-spark')}"
    except PackageNotFoundError:  # run from a checkout or a zip
        return "riff-spark"
