"""Settings for reading a table."""

from riff_spark.settings.common import EngineSettings


class ReadSettings(EngineSettings):
    """Every command that takes DATA inherits these."""
