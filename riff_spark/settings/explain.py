"""Settings of `riff explain`."""

from pydantic import Field

from riff_spark.settings.events import EventSettings


class ExplainSettings(EventSettings):
    where: str = Field(description="the rows to explain: a condition, which may also test riff_alert and riff_action")
    limit: int = Field(20, ge=1, le=10_000, description="most rows to explain")
    as_json: bool = Field(False, alias="json", description="print JSON")
