"""Settings that say when events happened, which were frauds, and when that became known."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from riff_spark.base.epochs import TimeUnit
from riff_spark.settings.reading import ReadSettings

if TYPE_CHECKING:
    from riff_spark.rules.history import Timeline

REPORTED = "riff_reported"  # the label column that --reports gives


class EventSettings(ReadSettings):
    """From Python, `reports` and `past` may be tables."""

    label: str | None = Field(None, description="the column that says whether a row is fraud, for frauds(...)")
    positive: StrictBool | str | None = Field(None, description="the label value that means fraud")
    time: str | None = Field(None, description="the event time column")
    time_unit: TimeUnit | None = Field(None, description="the unit of a --time column of plain numbers")
    reports: Any = Field(None, description="in place of --label: DATA that lists the frauds by --id")
    id: str | None = Field(None, description="the column that tells events apart, in --reports and --past too")
    reported_at: str | None = Field(None, description="the column that says when a fraud became known")
    report_delay_days: float | None = Field(None, ge=0, le=3660, description="or: a fraud is known after so many days")
    past: Any = Field(None, description="DATA of earlier events, which only feed the history values")

    @model_validator(mode="before")
    @classmethod
    def _reports_give_the_label(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("reports") is None:
            return values
        if values.get("label") not in (None, REPORTED) or values.get("positive") is not None:
            raise ValueError("--reports lists the frauds, so it takes the place of --label and --positive")
        return values | {"label": REPORTED}

    @model_validator(mode="after")
    def _one_report_time(self) -> Self:
        if self.reported_at is not None and self.report_delay_days is not None:
            raise ValueError("Give --reported-at or --report-delay-days, not both")
        return self

    def timeline(self, stored: "Timeline") -> "Timeline":
        """These flags, over what learned rules have stored. A flag also overrules the settings that go with it."""
        given: dict[str, Any] = {}
        for group in (("time", "time_unit"), ("label", "positive"), ("reported_at", "report_delay_days"), ("id",)):
            own = {key: value for key in group if (value := getattr(self, key)) is not None}
            overrules = group[0] == "reported_at" or own.get(group[0]) not in (None, getattr(stored, group[0]))
            given |= (dict.fromkeys(group) if own and overrules else {}) | own
        return stored.model_copy(update=given | ({"label": None} if self.reports is not None else {}))


class LabelSettings(EventSettings):
    label: str = Field(description="the column that says whether a row is fraud; or give --reports")
    amount: str | None = Field(None, description="the money column")
    entity: str | None = Field(None, description="the card or account column")
    drop: tuple[str, ...] = Field((), description="a column that rules must not use (repeatable)")
    seed: int = Field(0, ge=0, lt=2**63, description="seed of every random choice")

    @property
    def unusable(self) -> tuple[str, ...]:
        """The columns that no rule may test, besides the label."""
        return (*self.drop, *filter(None, (self.id, self.reported_at)))


class HistorySettings(LabelSettings):
    lists_keys: ClassVar[bool] = True  # whether rules may list values of a key whose frauds they can count

    history: Literal["off", "auto"] = Field("off", description="auto: learn from each key's earlier events too")
    key: tuple[str, ...] = Field((), description="a key for --history auto, in place of those found (repeatable)")

    @field_validator("history", mode="before")
    @classmethod
    def _yaml_reads_off_as_false(cls, value: Any) -> Any:
        return "off" if value is False else value

    @model_validator(mode="after")
    def _history_has_what_it_needs(self) -> Self:
        if self.history == "auto" and self.time is None:
            raise ValueError("--history auto needs --time, the column that says when each event happened")
        if self.key and self.history == "off":
            raise ValueError("--key names the keys of --history auto, so give that too")
        return self
