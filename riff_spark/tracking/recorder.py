"""Carries out a run's logging, and keeps a list of what could not be logged."""

import hashlib
import json
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from riff_spark.tracking.connection import (
    connected,
    every_page,
    explain,
    find_experiment,
    is_refusal,
    is_unreachable,
    without_secrets,
)


@dataclass
class Progress:
    """Where a run stands."""

    run_id: str | None = None
    child_run_id: str | None = None  # of the open nested run
    model_uri: str | None = None
    tracking_uri: str = ""
    failure: str | None = None  # the first one
    refused: bool = False  # that failure will not pass by itself
    lost: list[str] = field(default_factory=list)


class Recorder:
    """One run and its nested runs. A request names a method below; none raises because of MLflow."""

    def __init__(self) -> None:
        self._progress = Progress()
        self._resources = ExitStack()
        self._client: Any = None
        self._experiment_id = ""
        self._open_runs: list[str | None] = []  # None for a run that could not be started
        self._metrics: list[tuple[str, float, int]] = []
        self._down = False

    def send(self, request: str, *arguments: Any) -> None:
        getattr(self, request)(*arguments)

    def progress(self) -> Progress:
        self._progress.child_run_id = self._open_runs[-1] if len(self._open_runs) > 1 else None
        return self._progress

    def close(self, status: str) -> Progress:
        try:
            while self._open_runs:
                self.end(status)
        finally:
            self._resources.close()
        return self._progress

    def connect(self, experiment: str | None) -> None:
        try:
            self._client = self._resources.enter_context(connected())
            self._progress.tracking_uri = without_secrets(self._client.tracking_uri)
            self._experiment_id = find_experiment(self._client, experiment, create=True).experiment_id
            from mlflow.utils.autologging_utils import disable_autologging

            # Databricks would otherwise log the learner's inner scikit-learn fits into this run.
            self._resources.enter_context(disable_autologging())
        except Exception as error:
            self._progress.failure, self._progress.refused, self._down = explain(error), is_refusal(error), True

    def start(self, name: str, params: Mapping[str, str], tags: Mapping[str, str]) -> None:
        self._flush()
        self._open_runs.append(None)
        self._attempt("settings", self._start, name, params, tags, needs_run=False)

    def end(self, status: str) -> None:
        self._flush()
        if self._open_runs.pop() is not None:
            import mlflow

            try:
                mlflow.end_run(status)
            except Exception as error:
                self._note("the run's status", error)

    def end_abandoned(self, tags: Mapping[str, str], params: Mapping[str, str]) -> None:
        """End the other open runs that have these tags and parameters. Nothing of this run is lost if that fails."""
        if self._down:
            return
        with suppress(Exception):
            for run in list(
                every_page(self._client.search_runs, [self._experiment_id], "attributes.status = 'RUNNING'")
            ):
                alike = tags.items() <= run.data.tags.items() and params.items() <= run.data.params.items()
                if alike and run.info.run_id not in self._open_runs:
                    self._client.set_terminated(run.info.run_id, "KILLED")

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        self._metrics += [(name, value, step) for name, value in values.items()]

    def tags(self, tags: Mapping[str, str]) -> None:
        self._attempt("tags", self._log_tags, tags)

    def dataset(self, kind: str, location: str, version: int | None) -> None:
        self._attempt("the data's source", self._log_dataset, kind, location, version)

    def files(self, files: Mapping[str, str | bytes]) -> None:
        self._flush()
        self._attempt(", ".join(files), self._log_files, files)

    def rules(self, rules_json: str) -> None:
        self._flush()
        self._attempt("the model", self._log_model, rules_json)

    def _flush(self) -> None:
        metrics, self._metrics = self._metrics, []
        if metrics:
            self._attempt("metrics", self._log_metrics, metrics)

    def _attempt(self, what: str, action: Any, *arguments: Any, needs_run: bool = True) -> None:
        if self._down or (needs_run and self._open_runs[-1] is None):
            self._note(what)
            return
        try:
            action(*arguments)
        except Exception as error:  # a store, a file system or a cloud library: none may cost the user the rules
            self._note(what, error)

    def _note(self, what: str, error: Exception | None = None) -> None:
        if what not in self._progress.lost:
            self._progress.lost.append(what)
        if error is not None:
            if not self._progress.failure:
                self._progress.failure, self._progress.refused = explain(error), is_refusal(error)
            self._down = self._down or is_unreachable(error)

    def _start(self, name: str, params: Mapping[str, str], tags: Mapping[str, str]) -> None:
        import mlflow

        nested = mlflow.active_run() is not None
        run = mlflow.start_run(experiment_id=self._experiment_id, run_name=name, nested=nested, tags=dict(tags))
        self._open_runs[-1] = run.info.run_id
        if len(self._open_runs) == 1:
            self._progress.run_id = run.info.run_id
        mlflow.log_params(dict(params))

    def _log_metrics(self, metrics: list[tuple[str, float, int]]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        self._client.log_batch(self._open_runs[-1], [Metric(name, value, now, step) for name, value, step in metrics])

    def _log_tags(self, tags: Mapping[str, str]) -> None:
        from mlflow.entities import RunTag

        self._client.log_batch(self._open_runs[-1], tags=[RunTag(key, value) for key, value in tags.items()])

    def _log_dataset(self, kind: str, location: str, version: int | None) -> None:
        """Built by hand, since mlflow.data would scan the table to profile it."""
        from mlflow.entities import Dataset, DatasetInput, InputTag

        source: dict[str, Any] = {"uri": location}
        if version is not None:
            source = {"path" if kind == "delta" else "delta_table_name": location, "delta_table_version": version}
        text = json.dumps(source)
        dataset = Dataset(
            name=location.rstrip("/").rpartition("/")[2][:200],
            digest=hashlib.sha256(text.encode()).hexdigest()[:8],
            source_type="local" if version is None else "delta_table",
            source=text,
        )
        context = InputTag("mlflow.data.context", "training")
        self._client.log_inputs(self._open_runs[-1], [DatasetInput(dataset, [context])])

    def _log_files(self, files: Mapping[str, str | bytes]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                path = Path(folder, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            self._client.log_artifacts(self._open_runs[-1], folder)

    def _log_model(self, rules_json: str) -> None:
        from riff_spark.tracking.model import log_model

        self._progress.model_uri = log_model(rules_json)
