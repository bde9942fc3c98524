"""`riff backtest`: measure learned or hand-written rules on a labelled table."""

import json
import logging
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from riff_spark.evaluation.sheet import Figures, confusion_of
from riff_spark.evaluation.verdict import judge
from riff_spark.features.labels import read_labels
from riff_spark.io.outputs import check_folder, write_folder
from riff_spark.pipelines.steps.measure import measure
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.backtest import BacktestSettings

if TYPE_CHECKING:
    from riff_spark.report.html import Page

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class BacktestResult:
    """`metrics` is what `riff backtest --json` prints."""

    rules: RuleSet
    metrics: Figures
    run_id: str | None = None  # in MLflow

    def __repr__(self) -> str:
        from riff_spark.report.sheet_tables import verdict

        return f"<BacktestResult: {verdict(self.metrics)[0]}>"

    def _repr_html_(self) -> str:
        return self._page()._repr_html_()

    def _page(self) -> "Page":
        from riff_spark.report.rule_pages import backtest_page

        return backtest_page(self.rules, self.metrics)


def backtest(
    rules: RuleSet | str | PathLike[str], data: Any, label: str | None = None, **settings: Any
) -> BacktestResult:
    """Measure rules on a path, a catalog name, or a Spark, pandas or Arrow table.

    The keywords are the flags of `riff backtest`, with `_` for `-`. Files are written only when `out` is given.

    >>> backtest(RuleSet.from_text("amount > 220"), df, label="is_fraud", time="ts", amount="amount")  # doctest: +SKIP
    """
    return run_backtest(rules, data, BacktestSettings.checked(settings | ({} if label is None else {"label": label})))


def run_backtest(address: RuleSet | str | PathLike[str], data: Any, settings: BacktestSettings) -> BacktestResult:
    from riff_spark.tracking.runs import tracked_run

    if settings.out:
        check_folder(settings.out)
    rules = load_rules(address)
    with tracked_run(settings, "backtest") as run:
        # Imported here, so that MLflow starts up meanwhile.
        from riff_spark.engines.spark_faults import data_faults
        from riff_spark.pipelines.steps.rule_inputs import open_for_rules

        table = open_for_rules(rules, data, settings)
        run.log_source(table.source)
        rules = rules.bind(table.columns)
        with data_faults():
            labels = read_labels(table.rows, settings.label, settings.positive)
            figures = measure(rules, table.rows, table.columns, labels, settings)
        checks = judge(figures, settings.max_fpr, settings.max_alert_rate, settings.min_precision)
        result = BacktestResult(rules, figures | {"checks": checks})
        for warning in figures["warnings"]:
            logger.warning("%s", warning)
        if settings.out or settings.tracking:
            metrics = {"test": confusion_of(figures).as_dict()} | result.metrics
            files = {"report.html": result._page().to_html(), "metrics.json": to_json(metrics)}
            run.log_metrics({"backtest": metrics["test"], "sheet": figures["sheet"]})
            run.log_files(files | {"rules.json": rules.to_json()})
            if settings.out:
                write_folder(settings.out, files)
    return replace(result, run_id=run.run_id)


def to_json(figures: Figures) -> str:
    return json.dumps(figures, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
