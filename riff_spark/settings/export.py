"""Settings of `riff export`."""

from typing import Literal

from pydantic import Field

from riff_spark.settings.events import EventSettings


class ExportSettings(EventSettings):
    to: Literal["sql", "case", "action", "query", "text", "json", "python"] = Field(
        "sql",
        description="a WHERE condition, a CASE of reason codes or actions, a SELECT, editable text, JSON or a module",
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
    table: str = Field("transactions", description="the table that a query reads")
    reports: str | None = Field(None, description="in place of --label: the table that lists the frauds by --id")
    past: str | None = Field(None, description="the table of earlier events, which only feed the history values")
