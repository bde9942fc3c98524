"""Settings of `riff inspect`."""

from pydantic import Field

from riff_spark.settings.events import EventSettings


class InspectSettings(EventSettings):
    """The settings of `riff train` that bear on which columns are used. None is required."""

    label: str | None = Field(None, description="the column that says whether a row is fraud")
    amount: str | None = Field(None, description="the money column")
    entity: str | None = Field(None, description="the card or account column")
    drop: tuple[str, ...] = Field((), description="a column that rules must not use (repeatable)")
    as_category: tuple[str, ...] = Field((), description="use this column as categories (repeatable)")
    as_number: tuple[str, ...] = Field((), description="use this column although it looks like an id (repeatable)")
    key: tuple[str, ...] = Field((), description="a key for --history auto, in place of those found (repeatable)")
