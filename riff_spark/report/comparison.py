"""Runs side by side."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from riff_spark.report.console import print_table, say
from riff_spark.tracking.comparison import ComparedRun, differing_settings

_COLUMNS = {
    "test_recall": ("Recall", ".1%"),
    "test_fpr": ("FPR", ".3%"),
    "test_precision": ("Precision", ".1%"),
    "test_alert_rate": ("Alert rate", ".3%"),
    "rule_count": ("Rules", ".0f"),
    "condition_count": ("Conditions", ".0f"),
}
_MOST_SETTING_COLUMNS = 4


@dataclass(frozen=True)
class SweepResult:
    runs: list[ComparedRun]
    out: str | None


def print_sweep(result: SweepResult) -> None:
    print_comparison(result.runs)
    if result.out:
        say(f"\nEach run's files are in a folder of its name under {result.out}.")


def print_comparison(runs: Sequence[ComparedRun]) -> None:
    if not runs:
        say("The experiment has no finished run with rules yet.")
        return
    # A sweep's runs carry the settings that it varies in their names.
    settings = [key for key in differing_settings(runs) if not all(f" {key}=" in f" {run.name}" for run in runs)]
    wide = len(settings) > _MOST_SETTING_COLUMNS
    headers = ["Run", "Id", *(["Settings that differ"] if wide else settings)]
    rows = [
        [run.name, (run.run_id or "-")[:8], *_setting_cells(run, settings, wide)]
        + [format(run.metrics[key], spec) if key in run.metrics else "-" for key, (_, spec) in _COLUMNS.items()]
        for run in runs
    ]
    print_table([*headers, *(title for title, _ in _COLUMNS.values())], rows, text_columns=range(len(headers)))


def comparison_json(runs: Sequence[ComparedRun]) -> str:
    return json.dumps({"differing_settings": differing_settings(runs), "runs": list(map(asdict, runs))}, indent=2)


def _setting_cells(run: ComparedRun, names: Sequence[str], wide: bool) -> list[str]:
    if wide:
        return [" ".join(f"{name}={run.settings[name]}" for name in names if name in run.settings)]
    return [run.settings.get(name, "-") for name in names]
