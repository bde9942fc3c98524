"""`riff train`: a labelled table in; rules, figures and an MLflow run out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from riff_spark.errors import InputError
from riff_spark.pipelines.steps.publish import Publisher, figure_files, publishing, rule_files
from riff_spark.settings.train import TrainSettings

if TYPE_CHECKING:
    from riff_spark.pipelines.steps.learn import TrainResult


def train(data: Any, label: str | None = None, **settings: Any) -> "TrainResult":
    """Learn rules from a path, a catalog name, or a Spark, pandas or Arrow table.

    The keywords are the flags of `riff train`, with `_` for `-`. Files are written only when `out` is given.
    The result has `rules`, `metrics` and `run_id`.

    >>> result = train(demo_payments(40_000), label="is_fraud", time="paid_at", max_rules=3, bags=4)
    >>> len(result.rules), result.metrics["test"]["fpr"] < 0.02
    (3, True)
    """
    checked = TrainSettings.of_call(label, settings)
    if checked.sweep:
        raise InputError("A sweep gives several results: run it with riff train --config.")
    return run_training(data, checked)


def run_training(data: Any, settings: TrainSettings) -> "TrainResult":
    with publishing(settings, "train") as publisher:
        from riff_spark.pipelines.steps.learn import learn
        from riff_spark.pipelines.steps.prepare import open_for_training, prepare

        table = open_for_training(data, settings)
        settings = table.spelled(settings)
        publisher.run.log_source(table.source)
        with prepare(table, settings) as prepared:
            result = learn(prepared, settings)
        publish_result(publisher, result)
    return replace(result, run_id=publisher.run.run_id)


def publish_result(publisher: Publisher, result: "TrainResult", folder: str = "") -> None:
    publisher.run.log_rules(result.rules)
    publisher.run.log_metrics(result.metrics)
    for step, figures in enumerate(result.metrics["steps"], start=1):
        publisher.run.log_metrics({"step": figures}, step)
    if publisher.is_wanted:
        publisher.publish(rule_files(result.rules) | figure_files(result.metrics, result._page()), folder)
