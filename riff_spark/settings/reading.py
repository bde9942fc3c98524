"""Settings for reading a table."""

import codecs
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, field_validator

from riff_spark.columns import ColumnType, DateOrder, DecimalMark
from riff_spark.settings.common import CONFIG_ONLY, EngineSettings, Settings

FileFormat = Literal["csv", "jsonl", "xlsx", "parquet", "delta"]
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}


def _known_zone(zone: str) -> str:
    if zone != "UTC" and zone not in available_timezones():
        raise ValueError("it must be a time zone's name, such as Europe/Paris or UTC")
    return zone


Zone = Annotated[str, AfterValidator(_known_zone)]


class ColumnSettings(Settings):
    """How to read one column, whatever the rest of the table suggests."""

    type: ColumnType | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    zone: Zone | None = None
    unit: str | None = Field(None, min_length=1)
    missing: tuple[str, ...] = ()
    literal: tuple[str, ...] | None = None

    @field_validator("type", mode="before")
    @classmethod
    def _everyday_names(cls, name: Any) -> Any:
        return {"text": "string", "number": "double"}.get(name, name) if isinstance(name, str) else name

    @field_validator("missing", "literal", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value


class ReadSettings(EngineSettings):
    """Every command that takes DATA inherits these."""

    scratch: str | None = Field(None, description="folder or catalog.schema for Spark's working data, instead of cache")
    format: FileFormat | None = Field(None, description="DATA's format, where its name and content do not say")
    encoding: str | None = Field(None, description="encoding of a text file, such as cp1251")
    delimiter: str | None = Field(None, description="comma, semicolon, tab, bar or any one character")
    header_row: int | None = Field(None, ge=1, le=10_000, description="the row that holds the column names, from 1")
    sheet: str | None = Field(None, description="the sheet of a workbook")
    decimal: DecimalMark | None = Field(None, description="the decimal mark of numbers written as text")
    date_order: DateOrder | None = Field(None, description="how to read a date such as 1/2/15")
    zone: Zone | None = Field(None, description="the time zone in which hours and weekdays are read (default: UTC)")
    missing: tuple[str, ...] = Field((), description="a further spelling of a missing value (repeatable)")
    text: tuple[str, ...] = Field((), description="a column to read as text, whatever it looks like (repeatable)")
    columns: dict[str, ColumnSettings] = Field(
        {}, description="how to read single columns", json_schema_extra=CONFIG_ONLY
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError("it must be a text encoding, such as utf-8, utf-16 or cp1252") from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        if name is None:
            return None
        delimiter = (DELIMITER_NAMES | {"\\t": "\t"}).get(name, name)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
            raise ValueError("it must be comma, semicolon, tab, bar or one ASCII character")
        return delimiter

    @field_validator("columns", mode="before")
    @classmethod
    def _type_alone(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        return {name: {"type": entry} if isinstance(entry, str) else entry for name, entry in columns.items()}

    def of_column(self, name: str) -> ColumnSettings:
        """The column's own settings, over those of the table."""
        own = self.columns.get(name) or ColumnSettings.model_construct()
        return own.model_copy(
            update={
                "type": "string" if name in self.text else own.type,
                "decimal": own.decimal or self.decimal,
                "date_order": own.date_order or self.date_order,
                "zone": own.zone or self.zone,
                "missing": (*self.missing, *own.missing),
            }
        )

    def duties(self) -> dict[str, str]:
        """The columns that a command's other settings name, each with its flag."""
        named = {flag: getattr(self, flag, None) for flag in ("by", "entity", "amount", "time", "label")}
        return {name: f"--{flag}" for flag, name in named.items() if isinstance(name, str)}
