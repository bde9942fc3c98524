"""Settings of the commands that write their input out again with more columns."""

from pydantic import Field

from riff_spark.settings.events import EventSettings


class WriteSettings(EventSettings):
    out: str = Field(min_length=1, description="Parquet when it ends in .parquet, CSV when in .csv, else a Delta table")
    escape_formulas: bool = Field(True, description="in CSV, put ' before text that a spreadsheet would run")
