"""`riff backtest`: measure learned or hand-written rules on a labelled table."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from riff_spark.base.dataflow import Rows
from riff_spark.columns import NUMBER_TYPES, Column
from riff_spark.errors import InputError, require_column
from riff_spark.evaluation.brittleness import thresholds_of
from riff_spark.evaluation.grouping import Calendar, Segments
from riff_spark.evaluation.sheet import Figures, Population, confusion_of, days_covered, describe
from riff_spark.evaluation.slips import absent_values, named_values, null_comparisons
from riff_spark.evaluation.sums import EVERY_ROW, MOST_COMPARED, Bookkeeper, Ledger
from riff_spark.evaluation.verdict import judge
from riff_spark.features.labels import Labels, read_labels
from riff_spark.io.outputs import check_folder, write_folder
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.backtest import BacktestSettings, SheetSettings
from riff_spark.settings.common import LabelSettings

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


def measure(
    rules: RuleSet,
    rows: Rows,
    columns: Mapping[str, Column],
    labels: Labels,
    settings: LabelSettings,
    *,
    whole_first_day: bool = True,
) -> Figures:
    """Every figure of a back-test, from one pass. `rules` are bound to `columns`.

    A numeric --time or --by column takes one more pass over that column alone. Give `whole_first_day=False` for
    rows that were cut from a longer table at some time of day.
    """
    sheet = settings if isinstance(settings, SheetSettings) else _sheet_settings(settings)
    keeper = _bookkeeper(rules, rows, columns, labels, sheet)
    ledger = keeper.ledger(rows)
    if ledger is None:
        raise InputError("There are no rows to measure the rules on.")
    has_days = keeper.calendar is not None and keeper.calendar.has_days
    days = sheet.days or (days_covered(ledger, whole_first_day) if has_days else None)
    population = Population(days, sheet.fraud_sampling_rate, sheet.legitimate_sampling_rate)
    return describe(ledger, keeper, population) | {"warnings": list(_warnings(ledger, keeper, sheet))}


def _sheet_settings(settings: LabelSettings) -> SheetSettings:
    return SheetSettings.checked(
        {key: getattr(settings, key) for key in SheetSettings.model_fields if hasattr(settings, key)}
    )


def _bookkeeper(
    rules: RuleSet, rows: Rows, columns: Mapping[str, Column], labels: Labels, settings: SheetSettings
) -> Bookkeeper:
    for flag in ("time", "amount", "entity", "by"):
        if (name := getattr(settings, flag)) is not None:
            require_column(name, columns, f"--{flag}")
    if settings.amount and columns[settings.amount].type not in NUMBER_TYPES:
        raise InputError(f"The --amount column {settings.amount!r} does not hold numbers; see riff inspect.")
    return Bookkeeper(
        rules,
        labels,
        settings.amount,
        settings.entity,
        Calendar.of(rows, columns[settings.time], settings.time_unit) if settings.time else None,
        Segments.of(rows, columns[settings.by]) if settings.by else None,
        thresholds_of(rules) if len(rules) <= MOST_COMPARED else (),
        settings.margin,
        # Elsewhere the rules were just learned from this table, so their values are spelt right.
        named_values(rules) if isinstance(settings, BacktestSettings) else {},
    )


def _warnings(ledger: Ledger, keeper: Bookkeeper, settings: SheetSettings) -> Iterator[str]:
    if keeper.labels.column in keeper.rules.column_names:
        yield f"A rule tests the label column {keeper.labels.column!r}, which is not known when an event arrives."
    yield from null_comparisons(keeper.rules)
    yield from absent_values(keeper.named, ledger.spellings)
    if len(keeper.rules) > MOST_COMPARED:
        yield f"Overlap and brittleness are left out for more than {MOST_COMPARED} rules."
    if unlabelled := ledger.sums[EVERY_ROW, 2, 0]:
        yield f"{unlabelled:,} rows have no label. They count toward hits and the alert rate, and nothing else."
    if keeper.calendar is None:
        return
    if timeless := ledger.sums[EVERY_ROW, :, 0].sum() - sum(
        sums[EVERY_ROW, :, 0].sum() for sums in ledger.periods.values()
    ):
        yield f"{timeless:,} rows have no time. They count in the totals, but in no week."
    if not keeper.calendar.has_days and not settings.days:
        yield (
            f"The time column {settings.time!r} holds numbers of unknown unit, so there are no daily or monthly "
            "figures. For them, run riff backtest with --time-unit or --days."
        )
    elif ledger.periods and not settings.days and max(ledger.periods) - min(ledger.periods) >= 2 * len(ledger.periods):
        first, last = map(keeper.calendar.day_name, ledger.day_range)
        yield (
            f"Most weeks from {first} to {last} have no rows, which lowers the daily and monthly figures. "
            "If some times are wrong, run riff backtest with --days."
        )
