"""Settings of `riff adapt`."""

from typing import Any

from pydantic import Field, field_validator

from riff_spark.settings.backtest import SampleSettings
from riff_spark.settings.common import CONFIG_ONLY, Rules, RunSettings, Settings

_MOST_WEIGHT = 1e6


class LimitSettings(Settings):
    """One thing, such as a reporting threshold, that each market sets for itself."""

    column: str
    source: str
    target: str


class AdaptSettings(RunSettings, SampleSettings):
    source: str = Field(description="DATA of the market that the rules were written for, or its source_profile.json")
    target: str = Field(description="labelled DATA of the market that is to get the rules")
    out: str | None = Field(
        min_length=1, description="folder for rules.json, metrics.json, report.html and the profile"
    )
    current: Rules | None = Field(None, description="the RULES that the target market already runs")
    k: int | None = Field(None, ge=1, description="most rules to recommend (default: all with a positive benefit)")
    rate: tuple[str, ...] = Field((), description="COL=F: one source unit of COL is F target units (repeatable)")
    shift: tuple[str, ...] = Field((), description="COL=H: the target's clock is H hours ahead (repeatable)")
    rename: tuple[str, ...] = Field((), description="COL=NAME: the target's name for a source column (repeatable)")
    alpha: float = Field(0.0, ge=0, le=_MOST_WEIGHT, description="gain for a fraud that the current rules catch too")
    beta: float = Field(1.0, ge=0, le=_MOST_WEIGHT, description="gain for a fraud that they miss")
    gamma: float = Field(0.0, ge=0, le=_MOST_WEIGHT, description="cost of a false alert that they raise too")
    delta: float = Field(1.0, ge=0, le=_MOST_WEIGHT, description="cost of a new false alert")
    test_fraction: float = Field(0.0, ge=0, lt=1, description="share of the target held out for test figures")
    limits: dict[str, LimitSettings] = Field(
        {}, description="limits that each market sets for itself", json_schema_extra=CONFIG_ONLY
    )
    counterparts: dict[str, dict[str, list[str]]] = Field(
        {}, description="for each column, the target's values that match a source value", json_schema_extra=CONFIG_ONLY
    )
    source_reading: dict[str, Any] = Field(
        {}, description="reading settings for the source alone", json_schema_extra=CONFIG_ONLY
    )

    @property
    def rates(self) -> dict[str, float]:
        return {name: float(value) for name, value in _pairs(self.rate).items()}

    @property
    def shifts(self) -> dict[str, float]:
        return {name: float(value) for name, value in _pairs(self.shift).items()}

    @property
    def renames(self) -> dict[str, str]:
        return _pairs(self.rename)

    @field_validator("rate", "shift", "rename", mode="before")
    @classmethod
    def _from_mapping(cls, entries: Any) -> Any:
        return [f"{name}={value}" for name, value in entries.items()] if isinstance(entries, dict) else entries

    @field_validator("rate")
    @classmethod
    def _positive_rates(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        return _numbers_within(entries, 1e-12, 1e12, "it needs a column and a positive number, such as amount=0.92")

    @field_validator("shift")
    @classmethod
    def _hours(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        return _numbers_within(entries, -26, 26, "it needs a column and hours from -26 to 26, such as ts=6 or ts=-3.5")

    @field_validator("rename")
    @classmethod
    def _named(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        if not all(name and other for name, other in _pairs(entries).items()):
            raise ValueError("it needs the source's name and the target's, such as amount=montant")
        return entries

    @field_validator("counterparts", mode="before")
    @classmethod
    def _one_or_many(cls, columns: Any) -> Any:
        if not isinstance(columns, dict) or not all(isinstance(pairs, dict) for pairs in columns.values()):
            return columns
        return {
            name: {
                value: others if isinstance(others, list) and others else [others] for value, others in pairs.items()
            }
            for name, pairs in columns.items()
        }


def _pairs(entries: tuple[str, ...]) -> dict[str, str]:
    pairs = {name: value for name, _, value in (entry.rpartition("=") for entry in entries)}
    if len(pairs) < len(entries):
        raise ValueError("it takes COL=VALUE, once for each column")
    return pairs


def _numbers_within(entries: tuple[str, ...], low: float, high: float, advice: str) -> tuple[str, ...]:
    pairs = _pairs(entries)
    try:
        fits = all(name and low <= float(value) <= high for name, value in pairs.items())
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(advice)
    return entries
