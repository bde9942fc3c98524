"""Settings of `riff refine`."""

from pydantic import Field

from riff_spark.settings.backtest import SheetSettings
from riff_spark.settings.common import Rules, RunSettings
from riff_spark.settings.events import HistorySettings


class RefineSettings(RunSettings, SheetSettings, HistorySettings):
    out: str | None = Field(min_length=1, description="folder for rules.json, rules.sql, metrics.json and report.html")
    rule: Rules | None = Field(None, description="the SQL condition to start from (default: find an anomaly)")
    min_precision: float = Field(0.4, ge=0, le=1, description="add exclusions until the rule has this precision")
    max_exclusions: int = Field(8, ge=0, le=50, description="most exclusions to add")
    test_fraction: float = Field(0.2, ge=0, lt=1, description="share of rows held out to confirm the rule")
    derive: bool = Field(True, description="look for ratios, column pairs, elapsed times, hour and weekday")
    as_category: tuple[str, ...] = Field((), description="use this column as categories (repeatable)")
    as_number: tuple[str, ...] = Field((), description="use this column although it looks like an id (repeatable)")
