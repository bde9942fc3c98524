"""`--max-alerts-per-day`, for every command that takes a budget."""

import logging
from collections.abc import Mapping
from typing import TypeVar

from riff_spark.base.dataflow import Rows
from riff_spark.columns import Column
from riff_spark.errors import InputError, require_column
from riff_spark.evaluation.grouping import Calendar
from riff_spark.evaluation.volume import DailyBudget, recent_volumes
from riff_spark.settings.backtest import JudgedSettings
from riff_spark.settings.train import TrainSettings

logger = logging.getLogger(__name__)

S = TypeVar("S", bound=TrainSettings)


def daily_budget(
    rows: Rows, columns: Mapping[str, Column], settings: TrainSettings | JudgedSettings
) -> DailyBudget | None:
    """One narrow pass, when there is such a budget. `--days` overrules the times."""
    if settings.max_alerts_per_day is None:
        return None
    if days := getattr(settings, "days", None):
        return DailyBudget(settings.max_alerts_per_day, ((rows.fold([], len, int.__add__) or 1) / days,))
    assert settings.time
    require_column(settings.time, columns, "--time")
    calendar = Calendar.of(rows, columns[settings.time], settings.time_unit)
    if not calendar.has_days:
        raise InputError(f"--max-alerts-per-day needs --time-unit, since {settings.time!r} holds plain numbers.")
    if not (volumes := recent_volumes(rows, calendar)):
        raise InputError(f"--max-alerts-per-day needs times, but no row has one in {settings.time!r}.")
    return DailyBudget(settings.max_alerts_per_day, volumes)


def alert_rate_of(daily: DailyBudget, rows_per_row: float = 1.0) -> float:
    """`rows_per_row` is what a row of a sample stands for, on average."""
    volume = daily.rows_per_day * rows_per_row
    if daily.alerts >= volume:
        raise InputError(
            f"--max-alerts-per-day {daily.alerts:g} is no limit: recent days have only {volume:,.1f} rows each. "
            "If the table is a sample, give --max-alert-rate."
        )
    rate = min(float(f"{daily.alerts / volume:.4g}"), 0.9999)  # it is shown, and the volume is known no better
    logger.info("%g of about %s rows a day is an alert rate of %g%%", daily.alerts, f"{volume:,.0f}", 100 * rate)
    return rate


def as_alert_rate(settings: S, daily: DailyBudget | None) -> S:
    if daily is None:
        return settings
    return settings.model_copy(update={"max_alert_rate": alert_rate_of(daily), "max_alerts_per_day": None})
