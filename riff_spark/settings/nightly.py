"""Settings of `riff nightly`."""

from datetime import date, datetime, time
from typing import Any, ClassVar, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from riff_spark.settings.registry import ModelSettings
from riff_spark.settings.train import TrainSettings

Finding = Literal["runaway", "dead", "budget", "held", "unserved", "not_measurable", "drift"]

_HISTORY_HEADROOM = 0.3  # rules on history values age faster, as other cards and terminals are compromised


class NightlySettings(ModelSettings, TrainSettings):
    lists_keys: ClassVar[bool] = False  # a night's rules begin to serve long after the rows that they learned from

    time: str = Field(description="the event time column")
    store: str = Field(min_length=1, description="folder or catalog.schema for the tables runs, rules and rule_metrics")
    as_of: datetime | None = Field(None, description="the night's date, or an ISO time (default: today)")
    window_days: int = Field(30, ge=2, le=3660, description="days of data to use, the holdout included")
    label_delay_days: int = Field(7, ge=0, le=3660, description="the window ends this long before --as-of")
    holdout_days: int = Field(3, ge=1, description="the window's last days, on which the two rule sets are compared")
    headroom: float = Field(
        0.2,
        ge=0,
        lt=1,
        description=f"share of the budget that a challenger leaves for drift; {_HISTORY_HEADROOM} with --history auto",
    )
    max_stale_days: float = Field(1, gt=0, description="fail when the newest row is this far from the window's end")
    promote: bool = Field(True, description="promote a better challenger; --no-promote leaves it to riff promote")
    fail_on: tuple[Literal[Finding, "any"], ...] = Field(
        (), description="exit with 1 after a night that finds this, so that a scheduler tells someone (repeatable)"
    )
    lease_minutes: float = Field(10, gt=0, le=1440, description="how long a run that has died holds up other machines")
    test_fraction: float = Field(0, ge=0, lt=1, description="not used: the holdout is the test")

    @property
    def failing_findings(self) -> set[str]:
        return set(get_args(Finding) if "any" in self.fail_on else self.fail_on)

    def with_report_time(self) -> Self:
        """Unless the flags say otherwise, a fraud is known after the label delay."""
        is_given = self.reported_at is not None or self.report_delay_days is not None
        return self if is_given else self.model_copy(update={"report_delay_days": self.label_delay_days})

    @model_validator(mode="before")
    @classmethod
    def _headroom_for_history(cls, given: Any) -> Any:
        learns_history = isinstance(given, dict) and given.get("history") == "auto"
        return {"headroom": _HISTORY_HEADROOM} | given if learns_history else given

    @field_validator("fail_on", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return value
        return [word.strip().replace("-", "_") for words in value for word in str(words).split(",")]

    @field_validator("as_of", mode="before")
    @classmethod
    def _iso_only(cls, value: Any) -> Any:
        """pydantic would read 20250131 as seconds since 1970."""
        if value is None or isinstance(value, datetime):
            return value
        try:
            moment = datetime.combine(value, time()) if isinstance(value, date) else datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError("it must be a date such as 2025-01-31, or an ISO time") from None
        if not 1900 <= moment.year <= 9000:
            raise ValueError("its year is out of range")
        return moment

    @model_validator(mode="after")
    def _check_nightly(self) -> Self:
        faults = {
            "--holdout-days must be less than --window-days, to leave rows to learn from": (
                self.holdout_days >= self.window_days
            ),
            "riff nightly keeps its champion in MLflow, so it cannot run with --no-tracking": not self.tracking,
            "riff nightly takes the past from DATA itself, so it needs no --past": self.past is not None,
            "A sweep is for riff train: take the key 'sweep' out of the nightly config": self.sweep,
        }
        for message, applies in faults.items():
            if applies:
                raise ValueError(message)
        return self
