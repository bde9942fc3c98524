"""Settings of `riff prune`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from riff_spark.settings.backtest import JudgedSettings
from riff_spark.settings.common import BUDGET_KEYS, ONE_BUDGET

DEFAULT_SHARE = 0.99


class PruneSettings(JudgedSettings):
    out: str | None = Field(
        min_length=1, description="folder for rules.json, rules.txt, rules.sql, metrics.json and report.html"
    )
    keep_recall: float | None = Field(
        None,
        gt=0,
        le=1,
        description=f"the share of the base's fraud to keep (default: {DEFAULT_SHARE}); "
        "with a budget, of the most that fits it (default: 1)",
    )
    objective: Literal["count", "amount"] = Field("count", description="count the frauds, or their money")
    pin: tuple[str, ...] = Field((), description="the name or id of a rule that must stay (repeatable)")
    max_fpr: float | None = Field(None, gt=0, lt=1, description="budget: the share of legitimate rows that may alert")
    max_alert_rate: float | None = Field(None, gt=0, lt=1, description="budget: the share of all rows that may alert")
    max_alerts_per_day: float | None = Field(None, gt=0, description="budget: alerts a day, at the recent volume")
    test_fraction: float = Field(0.2, ge=0, lt=1, description="share of rows held out for the test figures")

    @property
    def share(self) -> float:
        return self.keep_recall or (1.0 if any(getattr(self, key) for key in BUDGET_KEYS) else DEFAULT_SHARE)

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if sum(getattr(self, key) is not None for key in BUDGET_KEYS) > 1:
            raise ValueError(ONE_BUDGET)
        if self.objective == "amount" and not self.amount:
            raise ValueError("--objective amount needs --amount, the money column")
        return self
