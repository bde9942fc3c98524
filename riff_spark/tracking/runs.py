"""Log a command's run to MLflow. Whatever happens to MLflow, the command goes on."""

import json
import logging
import math
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

from riff_spark.settings.common import TrackingSettings
from riff_spark.tracking.background import BackgroundRecorder
from riff_spark.tracking.connection import on_databricks, without_secrets
from riff_spark.tracking.recorder import Progress, Recorder

if TYPE_CHECKING:
    from riff_spark.io.tables import Source
    from riff_spark.rules.ruleset import RuleSet

logger = logging.getLogger(__name__)

COMMAND_TAG = "riff.command"
_LONGEST_NAME = 250
_LONGEST_VALUE = 6000


class Run:
    """The open run. Without a recorder, it logs nothing."""

    def __init__(self, recorder: Recorder | BackgroundRecorder | None, command: str) -> None:
        self._recorder = recorder
        self._command = command
        self._final = Progress()

    @property
    def progress(self) -> Progress:
        """Inside the `with` block, this waits for the logging to catch up."""
        return self._recorder.progress() if self._recorder else self._final

    @property
    def run_id(self) -> str | None:
        """None when nothing is logged. Free after the `with` block."""
        return self.progress.run_id

    def log_metrics(self, values: Mapping[str, Any], step: int | None = None) -> None:
        """Log the finite numbers. `{"test": {"recall": 0.5}}` becomes `test_recall`; anything else is left out."""
        self._send("metrics", {key: value for key, value in as_metrics(values) if key != "format_version"}, step or 0)

    def log_tags(self, tags: Mapping[str, Any]) -> None:
        self._send("tags", _as_text(tags))

    def log_source(self, source: "Source") -> None:
        location = without_secrets(source.location)
        self.log_tags({"data.kind": source.kind, "data.location": location or None, "data.version": source.version})
        if location:
            self._send("dataset", source.kind, location, source.version)

    def log_files(self, files: Mapping[str, str | bytes]) -> None:
        self._send("files", dict(files))

    def log_rules(self, rules: "RuleSet") -> None:
        """Log the rules as the pyfunc model `model`."""
        if self._recorder:
            self._send("rules", rules.to_json())

    def end_abandoned(self, **settings: Any) -> None:
        """End as KILLED the command's other open runs with these settings. The caller knows that none is alive."""
        self._send("end_abandoned", {COMMAND_TAG: self._command}, _as_text(settings))

    @contextmanager
    def nested(self, name: str, settings: TrackingSettings) -> Iterator["Run"]:
        """Whatever is logged inside the block goes to a child run."""
        self._start(name, settings)
        yield self  # after an error, the child ends with its parent and shares its status
        self._send("end", "FINISHED")

    def _start(self, name: str, settings: TrackingSettings) -> None:
        tags = {COMMAND_TAG: self._command}
        if not on_databricks():
            tags["mlflow.source.name"] = f"riff {self._command}"
        self._send("start", name, as_params(settings), tags)

    def _send(self, request: str, *arguments: Any) -> None:
        if self._recorder:
            self._recorder.send(request, *arguments)

    def _close(self, status: str) -> None:
        if self._recorder is None:
            return
        self._final, self._recorder = self._recorder.close(status), None
        if self._final.failure and status == "FINISHED":
            logger.warning("%s. Not logged: %s.", self._final.failure.rstrip("."), ", ".join(self._final.lost))
        elif status == "FINISHED":
            logger.info("Logged MLflow run %s to %s", self._final.run_id, self._final.tracking_uri)


@contextmanager
def tracked_run(settings: TrackingSettings, command: str, name: str | None = None) -> Iterator[Run]:
    """Open a run with the settings as its parameters."""
    run, status = Run(_recorder() if settings.tracking else None, command), "FAILED"
    try:
        run._send("connect", settings.experiment)
        run._start(name or command, settings)
        yield run
        status = "FINISHED"
    except KeyboardInterrupt:
        status = "KILLED"
        raise
    finally:
        run._close(status)


def _recorder() -> Recorder | BackgroundRecorder:
    """A process that has loaded MLflow may hold a login, an address or an open run, so it logs by itself."""
    if "mlflow" not in sys.modules and not on_databricks() and sys.executable:
        with suppress(OSError):
            return BackgroundRecorder()
    return Recorder()


def as_params(settings: TrackingSettings) -> dict[str, str]:
    return _as_text({field.alias or key: getattr(settings, key) for key, field in type(settings).model_fields.items()})


def as_metrics(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from as_metrics(value, f"{prefix}{key}_")
        elif isinstance(value, Real) and math.isfinite(value):
            yield _legal_name(f"{prefix}{key}"), float(value)


def _legal_name(name: str) -> str:
    parts = (part for part in re.sub(r"[^\w ./-]", "_", name)[:_LONGEST_NAME].split("/") if part.strip("."))
    return "/".join(parts) or "_"


def _as_text(values: Mapping[str, Any]) -> dict[str, str]:
    return {
        _legal_name(key): without_secrets(_text(value))[:_LONGEST_VALUE]
        for key, value in values.items()
        if value is not None and not (isinstance(value, tuple | dict) and not value)
    }


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(_text, value))
    if hasattr(value, "to_text"):
        return value.to_text()
    if hasattr(value, "columns"):  # a table, whose text would show its rows
        return f"<{type(value).__name__}>"
    return json.dumps(value, default=str, ensure_ascii=False) if isinstance(value, Mapping) else str(value)
