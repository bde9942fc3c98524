"""Settings that several commands share."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WrapValidator

from riff_spark.errors import InputError, suggest

# For `json_schema_extra`: a key of the config and of the Python call that is too rich to be a flag.
CONFIG_ONLY: dict[str, Any] = {"config_only": True}
BUDGET_KEYS = ("max_fpr", "max_alert_rate", "max_alerts_per_day")
ONE_BUDGET = "Give --max-fpr or --max-alert-rate, not both, and neither with --max-alerts-per-day"
# The address of RULES. From Python it may be a RuleSet, whose module is too slow to import for `--help`.
Rules = Annotated[str, WrapValidator(lambda value, check: value if hasattr(value, "condition_count") else check(value))]


class Settings(BaseModel):
    """Base of every command's settings. A field's description is its help text."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        protected_namespaces=(),
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        populate_by_name=True,
    )

    @classmethod
    def keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def checked(cls, values: dict[str, Any]) -> Self:
        """Validate, reporting each fault in the user's terms. A lone value stands for a list of one."""
        lists = {field.alias or name for name, field in cls.model_fields.items() if isinstance(field.default, tuple)}
        values = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in values.items()}
        values = {key: (value,) if key in lists and isinstance(value, str) else value for key, value in values.items()}
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(" ".join(cls._explain(fault) for fault in error.errors())) from None

    @classmethod
    def of_call(cls, label: str | None, keywords: dict[str, Any]) -> Self:
        """The settings of a Python call, which needs no folder even where the command does."""
        no_folder = {"out": None} if "out" in cls.model_fields else {}
        return cls.checked(no_folder | keywords | ({} if label is None else {"label": label}))

    @classmethod
    def _explain(cls, fault: Any) -> str:
        message = fault["msg"].removeprefix("Value error, ").rstrip(".")
        if not fault["loc"]:
            return f"{message}."
        key = ".".join(part for part in fault["loc"] if isinstance(part, str))
        if fault["type"] == "extra_forbidden":
            return f"Unknown setting {key!r}.{suggest(key, cls.keys())}"
        if fault["type"] == "missing":
            return f"--{key.replace('_', '-')} is required (config key {key!r})."
        return f"Setting {key!r} cannot be {fault['input']!r}: {message[0].lower()}{message[1:]}."


class EngineSettings(Settings):
    engine: Literal["auto", "spark", "local"] = Field(
        "auto", description="auto is Spark for a live session, a Delta or catalog table, a remote path or a large file"
    )
    master: str | None = Field(None, description="Spark master URL")
    remote: str | None = Field(None, description="Spark Connect URL")


class TrackingSettings(Settings):
    experiment: str | None = Field(None, description="MLflow experiment name")
    tracking: bool = Field(True, description="log the run to MLflow")


class RunSettings(TrackingSettings):
    """Of a command that logs a run and may write its files to a folder."""

    out: str | None = None
