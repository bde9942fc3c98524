"""Settings of `riff train`."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from riff_spark.settings.common import BUDGET_KEYS, CONFIG_ONLY, ONE_BUDGET, Rules, RunSettings
from riff_spark.settings.events import HistorySettings

DEFAULT_FPR = 0.01
DEFAULT_RULES = 10
DEFAULT_CONDITIONS = 4


class TrainSettings(RunSettings, HistorySettings):
    out: str | None = Field(None, description="folder for rules.json, rules.sql, metrics.json and report.html")
    max_fpr: float | None = Field(
        None, gt=0, lt=1, description=f"budget: the share of legitimate rows that may alert (default: {DEFAULT_FPR})"
    )
    max_alert_rate: float | None = Field(None, gt=0, lt=1, description="budget: the share of all rows that may alert")
    max_alerts_per_day: float | None = Field(None, gt=0, description="budget: alerts a day, at the recent volume")
    confidence: float | None = Field(
        None, ge=0.5, lt=1, description="make the budget a bound that holds with this confidence, not an average"
    )
    max_rules: int | None = Field(
        None, ge=1, le=1000, description=f"most rules to learn (default: {DEFAULT_RULES}; no cap without the search)"
    )
    max_conditions: int | None = Field(
        None, ge=1, description=f"most conditions in a rule (default: {DEFAULT_CONDITIONS}; no cap without the search)"
    )
    points: int | None = Field(None, ge=2, le=50, description="allow one points rule, of up to this many items")
    method: Literal["bagged", "paper", "soar"] = Field("bagged", description="how candidate rules are made")
    selector: Literal["search", "plain"] = Field(
        "search", description="for bagged: the budgeted search, or the paper's Algorithm 1 over the union"
    )
    model: tuple[Literal["cart", "figs", "figu"], ...] = Field(
        (), description="tree model (repeatable; default: all three, and cart for the paper's method)"
    )
    splitter: Literal["histogram", "exact"] = Field(
        "histogram", description="exact fits CART with scikit-learn and FIGS with imodels"
    )
    bags: int = Field(24, ge=1, le=10_000, description="bootstrap samples, one model each")
    splits: int = Field(30, ge=1, le=500, description="splits in each bagged model")
    figu_precision: float = Field(0.5, ge=0, le=1, description="precision from which a FIGU leaf covers its rows")
    vigilance: float = Field(0.95, gt=0, lt=1, description="for SOAR: higher gives finer ranges and more prototypes")
    trim: bool = Field(True, description="for SOAR: trim by rules of the genuine class (SOAR II)")
    with_soar: bool = Field(False, description="for bagged: add SOAR's rules to the candidates")
    oracle: Any = Field(None, description="for SOAR, from Python: a fitted classifier", json_schema_extra=CONFIG_ONLY)
    objective: Literal["count", "amount"] = Field("count", description="catch the most frauds, or the most money")
    min_precision: float = Field(0.0, ge=0, le=1, description="least precision of each rule")
    decline_precision: float | None = Field(
        None, gt=0, lt=1, description="mark as decline the learned rules whose precision is surely above this"
    )
    test_fraction: float = Field(0.2, ge=0, lt=1, description="share of rows held out for the test figures")
    keep: Rules | None = Field(None, description="live RULES to start from; their alerts count against the budget")
    derive: bool = Field(True, description="look for ratios, column pairs, elapsed times, hour and weekday")
    as_category: tuple[str, ...] = Field((), description="use this column as categories (repeatable)")
    as_number: tuple[str, ...] = Field((), description="use this column although it looks like an id (repeatable)")
    directions: dict[str, Literal["above", "below"]] = Field(
        {}, description="columns whose conditions may only read above, or below", json_schema_extra=CONFIG_ONLY
    )
    sweep: dict[str, list[Any]] = Field({}, description="each setting's values to try", json_schema_extra=CONFIG_ONLY)

    @property
    def searches(self) -> bool:
        return self.method == "bagged" and self.selector == "search"

    @property
    def rule_cap(self) -> int | None:
        return self.max_rules or (DEFAULT_RULES if self.searches else None)

    @property
    def condition_cap(self) -> int | None:
        return self.max_conditions or (DEFAULT_CONDITIONS if self.searches else None)

    @property
    def models(self) -> tuple[Literal["cart", "figs", "figu"], ...]:
        if self.model:
            return tuple(dict.fromkeys(self.model))
        if self.method == "paper":
            return ("cart",)
        return ("cart", "figs") if self.splitter == "exact" else ("cart", "figs", "figu")

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        faults = {
            ONE_BUDGET: sum(getattr(self, key) is not None for key in BUDGET_KEYS) > 1,
            "--max-alerts-per-day needs --time": self.max_alerts_per_day and not self.time,
            "--objective amount needs --amount, the money column": self.objective == "amount" and not self.amount,
            "--method paper fits one model: give --model once": self.method == "paper" and len(self.models) > 1,
            "--with-soar is for --method bagged": self.with_soar and self.method != "bagged",
            "An oracle needs method='soar' or with_soar=True": (
                self.oracle is not None and self.method != "soar" and not self.with_soar
            ),
            "No library fits FIGU: use --splitter histogram for it": self.splitter == "exact" and "figu" in self.model,
            "--confidence, --points and --objective amount need the search: --method bagged with --selector search": (
                not self.searches and (self.confidence or self.points or self.objective == "amount")
            ),
        }
        for message, applies in faults.items():
            if applies:
                raise ValueError(message)
        return self
