"""Settings of `riff stream`."""

from pydantic import Field

from riff_spark.settings.events import EventSettings


class StreamSettings(EventSettings):
    out: str = Field(min_length=1, description="the Delta folder or catalog table that flagged rows are added to")
    checkpoint: str | None = Field(None, description="folder that remembers what is done (default: OUT/_checkpoint)")
    follow: bool = Field(False, description="keep running and flag rows as they arrive")
    id: str | None = Field(
        None, description="the column that names an event; each is then flagged once, even if reloaded"
    )
    skip_updates: bool = Field(
        False, description="without --id: pass over commits whose new rows cannot be told from old ones, and those rows"
    )
