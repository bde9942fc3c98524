"""Settings for reading a table."""

from pydantic import Field

from riff_spark.settings.common import EngineSettings


class ReadSettings(EngineSettings):
    """Every command that takes DATA inherits these."""

    scratch: str | None = Field(None, description="folder or catalog.schema for Spark's working data, instead of cache")
