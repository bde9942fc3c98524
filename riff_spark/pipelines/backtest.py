"""`riff backtest`: measure learned or hand-written rules on a labelled table."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from riff_spark.evaluation.sheet import Figures, confusion_of, without_unmeasured
from riff_spark.evaluation.verdict import judge
from riff_spark.features.labels import read_labels
from riff_spark.pipelines.steps.measure import measure
from riff_spark.pipelines.steps.publish import Result, figure_files, publishing
from riff_spark.pipelines.steps.rule_files import RulesLike, load_rules
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.backtest import BacktestSettings

if TYPE_CHECKING:
    from riff_spark.report.html import Page

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class BacktestResult(Result):
    """`metrics` is what `riff backtest --json` prints."""

    rules: RuleSet
    metrics: Figures
    run_id: str | None = None  # in MLflow

    def __repr__(self) -> str:
        from riff_spark.report.sheet_tables import verdict

        return f"<BacktestResult: {verdict(self.metrics)[0]}>"

    def _page(self) -> "Page":
        from riff_spark.report.rule_pages import backtest_page

        return backtest_page(self.rules, self.metrics)


def backtest(rules: RulesLike, data: Any, label: str | None = None, **settings: Any) -> BacktestResult:
    """Measure rules on a path, a catalog name, or a Spark, pandas or Arrow table.

    The keywords are the flags of `riff backtest`, with `_` for `-`. Files are written only when `out` is given.
    The result has `rules`, `metrics` and `run_id`.

    >>> rules = RuleSet.from_text("account_age_days < 14 AND amount > 300")
    >>> result = backtest(rules, demo_payments(10_000), label="is_fraud", time="paid_at", amount="amount")
    >>> result.metrics["sheet"]["precision"] > 0.5
    True
    """
    return run_backtest(rules, data, BacktestSettings.of_call(label, settings))


def run_backtest(address: RulesLike, data: Any, settings: BacktestSettings) -> BacktestResult:
    rules = load_rules(address)
    with publishing(settings, "backtest") as publisher:
        from riff_spark.engines.spark_faults import data_faults
        from riff_spark.pipelines.steps.events import open_events
        from riff_spark.pipelines.steps.history import kept_history
        from riff_spark.pipelines.steps.volume import daily_budget

        # Any column may describe the missed fraud.
        table = open_events(
            data, settings, [rules], None if settings.missed else rules.column_names, strict=not settings.missed
        )
        settings = table.spelled(settings)
        publisher.run.log_source(table.source)
        rules = rules.bind(table.columns)
        with data_faults(), kept_history(table, [rules]) as table:
            labels = read_labels(table.rows, settings.label, settings.positive, both=settings.missed)
            figures = measure(rules, table.rows, table.columns, labels, settings)
            daily = daily_budget(table.rows, table.columns, settings)
            if settings.missed:
                from riff_spark.pipelines.steps.missed import missed_fraud  # the learner is slow to import

                figures |= missed_fraud(rules, table, settings, figures)
        checks = judge(figures, settings.max_fpr, settings.max_alert_rate, settings.min_precision, daily)
        warnings = [*table.warnings, *figures["warnings"]]
        figures = without_unmeasured(figures, figures)
        result = BacktestResult(rules.with_timeline(table.timeline), figures | {"checks": checks, "warnings": warnings})
        for warning in figures["warnings"]:
            logger.warning("%s", warning)
        if publisher.is_wanted:
            metrics = {"test": without_unmeasured(confusion_of(figures).as_dict(), figures)} | result.metrics
            publisher.run.log_metrics({"backtest": metrics["test"], "sheet": figures["sheet"]})
            publisher.run.log_files({"rules.json": result.rules.to_json()})
            publisher.publish(figure_files(metrics, result._page()))
    return replace(result, run_id=publisher.run.run_id)
