"""Settings of `riff scorecard`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from riff_spark.settings.backtest import SampleSettings
from riff_spark.settings.common import Rules, RunSettings


class ScorecardSettings(RunSettings, SampleSettings):
    out: str | None = Field(
        min_length=1, description="folder for scorecard.json, scorecard.sql, metrics.json and report.html"
    )
    anti_rules: Rules | None = Field(None, description="RULES that speak for a row, such as a long-standing customer")
    form: Literal["tree", "forest", "hierarchy"] = Field(
        "tree", description="one tree; a tree for each cluster of correlated rules; or a tree over those trees"
    )
    clusters: int | None = Field(None, ge=1, description="clusters of a forest or hierarchy (default: 1 for 8 rules)")
    nodes: int = Field(500, ge=0, le=10_000, description="most patterns of a tree that get a score of their own")
    min_node_rows: int = Field(20, ge=1, description="fewest rows of such a pattern")
    test_fraction: float = Field(0.2, ge=0, lt=1, description="share of rows held out for the test figures")

    @model_validator(mode="after")
    def _clusters_need_a_forest(self) -> Self:
        if self.clusters and self.form == "tree":
            raise ValueError("--clusters needs --form forest or --form hierarchy")
        return self
