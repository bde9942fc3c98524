"""Settings of `riff backtest`."""

from typing import Self

from pydantic import Field, model_validator

from riff_spark.settings.common import RunSettings
from riff_spark.settings.events import LabelSettings


class SampleSettings(LabelSettings):
    """Of a command that takes the table for a sample of each class."""

    fraud_sampling_rate: float = Field(1.0, gt=0, le=1, description="the share of all frauds that the table holds")
    legitimate_sampling_rate: float = Field(
        1.0, gt=0, le=1, description="the share of all other rows that the table holds"
    )


class SheetSettings(SampleSettings):
    """What the approval sheet needs to know beyond the rows."""

    by: str | None = Field(None, description="give the figures for each value of this column too")
    days: float | None = Field(None, gt=0, description="the days that the table covers (default: from --time)")
    margin: float = Field(0.1, gt=0, description="for brittleness: how far fraudsters move, as a share of a threshold")


class JudgedSettings(RunSettings, SheetSettings):
    """The limits that measured rules are held to."""

    as_json: bool = Field(False, alias="json", description="print every figure as JSON")
    max_fpr: float | None = Field(None, gt=0, lt=1, description="judge the rules against this false-positive rate")
    max_alert_rate: float | None = Field(None, gt=0, lt=1, description="judge the rules against this alert rate")
    max_alerts_per_day: float | None = Field(
        None, gt=0, description="judge the rules against so many alerts a day, at the recent volume"
    )
    min_precision: float = Field(0.0, ge=0, le=1, description="judge the rules against this precision")

    @model_validator(mode="after")
    def _days_are_known(self) -> Self:
        if self.max_alerts_per_day and not (self.time or self.days):
            raise ValueError("--max-alerts-per-day needs --time or --days")
        return self


class BacktestSettings(JudgedSettings):
    out: str | None = Field(None, description="folder for report.html and metrics.json")
    missed: bool = Field(False, description="describe the fraud that no rule catches")
