"""`riff train`: a labelled table in; rules, figures and an MLflow run out."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from riff_spark.errors import InputError
from riff_spark.io.outputs import check_folder, write_folder
from riff_spark.settings.train import TrainSettings
from riff_spark.tracking.runs import Run, tracked_run

if TYPE_CHECKING:
    from riff_spark.pipelines.steps.learn import TrainResult


def train(data: Any, label: str | None = None, **settings: Any) -> "TrainResult":
    """Learn rules from a path, a catalog name, or a Spark, pandas or Arrow table.

    The keywords are the flags of `riff train`, with `_` for `-`. Files are written only when `out` is given.

    >>> result = train(df, label="is_fraud", time="ts", max_fpr=0.01)  # doctest: +SKIP
    >>> result.rules.apply(df)  # doctest: +SKIP
    """
    checked = TrainSettings.checked(settings | ({} if label is None else {"label": label}))
    if checked.sweep:
        raise InputError("A sweep gives several results: run it with riff train --config.")
    return run_training(data, checked)


def run_training(data: Any, settings: TrainSettings) -> "TrainResult":
    if settings.out:
        check_folder(settings.out)
    with tracked_run(settings, "train") as run:
        # Imported here, so that MLflow starts up meanwhile.
        from riff_spark.pipelines.steps.learn import learn
        from riff_spark.pipelines.steps.prepare import open_for_training, prepare

        table = open_for_training(data, settings)
        run.log_source(table.source)
        with prepare(table, settings) as prepared:
            result = learn(prepared, settings)
        log_result(run, result)
        if settings.out or settings.tracking:
            files = result_files(result)
            run.log_files(files)
            if settings.out:
                write_folder(settings.out, files)
    return replace(result, run_id=run.run_id)


def result_files(result: "TrainResult") -> dict[str, str]:
    from riff_spark.report.training_page import train_page

    return {
        "rules.json": result.rules.to_json(),
        "rules.sql": result.rules.to_sql_file(),
        "metrics.json": json.dumps(result.metrics, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
        "report.html": train_page(result.rules, result.metrics, result.sheet).to_html(),
    }


def log_result(run: Run, result: "TrainResult") -> None:
    run.log_rules(result.rules)
    run.log_metrics({key: value for key, value in result.metrics.items() if key != "format_version"})
    for step, figures in enumerate(result.metrics["steps"], start=1):
        run.log_metrics({"step": figures}, step)
