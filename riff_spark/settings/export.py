"""Settings of `riff export`."""

from typing import Literal

from pydantic import Field

from riff_spark.settings.reading import ReadSettings


class ExportSettings(ReadSettings):
    to: Literal["sql", "case", "text", "json", "python"] = Field(
        "sql", description="a WHERE condition, a CASE that gives reason codes, editable text, rules.json or a function"
    )
    dialect: str = Field(
        "spark", description="spark, duckdb, postgres, snowflake, bigquery, trino, presto, athena, mysql or sqlite"
    )
    name_case: Literal["exact", "lower", "upper"] | None = Field(
        None, description="how the database spells the names: lower for PostgreSQL columns made without quotes"
    )
    types_from: str | None = Field(
        None, description="a table that gives the column types, which a text file of rules lacks"
    )
    table: str = Field("transactions", description="for a scorecard: the table that its query reads")
