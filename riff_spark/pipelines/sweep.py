"""A sweep: bin the table once, then learn a rule set for each combination of settings, as nested MLflow runs."""

import itertools
import logging
import math
import re
from dataclasses import dataclass
from typing import Any

from riff_spark.errors import InputError, suggest
from riff_spark.pipelines.steps.publish import publishing
from riff_spark.pipelines.train import publish_result
from riff_spark.report.comparison import SweepResult, comparison_json
from riff_spark.settings.common import BUDGET_KEYS
from riff_spark.settings.train import TrainSettings
from riff_spark.tracking.comparison import ComparedRun

logger = logging.getLogger(__name__)

# The other settings decide how the rows are split and binned.
SWEPT_KEYS = (
    *("method", "selector", "model", "splitter", "bags", "splits", "figu_precision", "objective"),
    *(*BUDGET_KEYS, "confidence", "max_rules", "max_conditions", "points", "min_precision", "decline_precision"),
)
_MOST_TRIALS = 500


@dataclass(frozen=True)
class Trial:
    name: str
    settings: TrainSettings

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w.+=-]", "_", self.name)


def sweep(data: Any, settings: TrainSettings) -> SweepResult:
    """Each trial's files go to a folder of its own under `settings.out`, as soon as it is done."""
    trials = plan_trials(settings)
    with publishing(settings, "train", name="sweep") as publisher:
        from riff_spark.pipelines.steps.learn import learn
        from riff_spark.pipelines.steps.prepare import open_for_training, prepare

        run, table = publisher.run, open_for_training(data, settings)
        run.log_source(table.source)
        compared = []
        with prepare(table, table.spelled(settings)) as prepared:
            for number, trial in enumerate(trials, start=1):
                logger.info("Trial %s of %s: %s", number, len(trials), trial.name)
                with run.nested(trial.name, trial.settings):
                    result = learn(prepared, table.spelled(trial.settings))
                    run.log_source(table.source)
                    publish_result(publisher, result, trial.folder)
                    compared.append(
                        ComparedRun.of(trial.name, run.progress.child_run_id, trial.settings, result.metrics)
                    )
        publisher.publish({"sweep.json": comparison_json(compared) + "\n"})
    return SweepResult(compared, settings.out)


def plan_trials(settings: TrainSettings) -> list[Trial]:
    """Every combination, checked before any work is done. The last key changes fastest."""
    grid = settings.sweep or {}
    for key, values in grid.items():
        if key not in SWEPT_KEYS:
            hint = suggest(key, SWEPT_KEYS) or f" It can vary {', '.join(SWEPT_KEYS)}."
            raise InputError(f"A sweep cannot vary {key!r}.{hint}")
        if not values:
            raise InputError(f"The sweep gives no values for {key!r}. List at least one.")
        if key in settings.model_fields_set:
            logger.warning("The sweep's values for %s replace the one given outside it.", key)
    if (count := math.prod(map(len, grid.values()))) > _MOST_TRIALS:
        raise InputError(f"The sweep has {count:,} combinations, over the limit of {_MOST_TRIALS}. List fewer values.")
    replaced = {"sweep", *(BUDGET_KEYS if set(BUDGET_KEYS) & set(grid) else ())}
    base = {key: getattr(settings, key) for key in settings.model_fields_set - replaced}
    trials = (_trial(base, dict(zip(grid, values, strict=True))) for values in itertools.product(*grid.values()))
    return list({trial.name: trial for trial in trials}.values())


def _trial(base: dict[str, Any], choice: dict[str, Any]) -> Trial:
    try:
        settings = TrainSettings.checked(base | choice)
    except InputError as error:
        raise InputError(f"In the sweep, at {_name(choice)}: {error}") from error
    return Trial(_name({key: getattr(settings, key) for key in choice}), settings)


def _name(choice: dict[str, Any]) -> str:
    texts = ("+".join(map(str, value)) if isinstance(value, list | tuple) else value for value in choice.values())
    return " ".join(f"{key}={text}" for key, text in zip(choice, texts, strict=True))
