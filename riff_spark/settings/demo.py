"""Settings of `riff demo`."""

from pydantic import Field

from riff_spark.settings.common import EngineSettings, TrackingSettings


class DemoSettings(TrackingSettings, EngineSettings):
    rows: int = Field(1_000_000, ge=5_000, description="payments to generate")
    out: str = Field("demo-out", description="folder for the table, the rules and their figures")
    seed: int = Field(0, ge=0, lt=2**63, description="seed of the training")
