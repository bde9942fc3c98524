"""An experiment's runs, reduced to the settings in which they differ and their test figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from riff_spark.errors import InputError, suggest
from riff_spark.settings.common import TrackingSettings
from riff_spark.tracking.connection import connected, every_page, find_experiment
from riff_spark.tracking.runs import as_metrics, as_params

FIGURES = ("test_recall", "test_fpr", "test_precision", "test_alert_rate", "rule_count", "condition_count")

# Settings that say where a run went, not what it learned.
_INCIDENTAL = frozenset({"out", "experiment", "tracking", "sweep", "store", "scratch", "master", "remote"})


@dataclass(frozen=True)
class ComparedRun:
    name: str
    run_id: str | None
    settings: Mapping[str, str]
    metrics: Mapping[str, float]

    @classmethod
    def of(cls, name: str, run_id: str | None, settings: TrackingSettings, metrics: Mapping[str, Any]) -> "ComparedRun":
        """As `experiment_runs` would read it back."""
        return cls(name, run_id, as_params(settings), _figures(dict(as_metrics(metrics))))


def differing_settings(runs: Sequence[ComparedRun]) -> list[str]:
    names = sorted({name for run in runs for name in run.settings} - _INCIDENTAL)
    return [name for name in names if len({run.settings.get(name) for run in runs}) > 1]


def experiment_runs(name: str | None, limit: int) -> list[ComparedRun]:
    """The newest finished runs that made rules, oldest first."""
    with connected(create=False) as client:
        experiment = find_experiment(client, name)
        if experiment is None:
            known = [found.name for found in every_page(client.search_experiments)]
            hint = suggest(name or "", known) or f" Name one with --experiment: {', '.join(map(repr, known[:12]))}."
            raise InputError(f"MLflow has no experiment {name or 'of riff-spark'!r}.{hint}")
        search = partial(client.search_runs, max_results=limit, order_by=["attributes.start_time DESC"])
        finished = "attributes.status = 'FINISHED' AND metrics.rule_count >= 0"
        found = list(islice(every_page(search, [experiment.experiment_id], finished), limit))
    return [
        ComparedRun(run.info.run_name, run.info.run_id, run.data.params, _figures(run.data.metrics))
        for run in reversed(found)
    ]


def _figures(metrics: Mapping[str, float]) -> dict[str, float]:
    return {name: metrics[name] for name in FIGURES if name in metrics}
