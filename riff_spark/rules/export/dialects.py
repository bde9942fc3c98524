"""How each database spells what the rule language needs. `{0}` and `{1}` stand for arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import groupby

from sqlglot import ErrorLevel, exp, parse_one
from sqlglot.dialects.dialect import Dialect as GlotDialect
from sqlglot.errors import SqlglotError

from riff_spark.errors import InputError, suggest
from riff_spark.rules.syntax.text import PLAIN_NAME, RESERVED

_STANDARD = {
    "to_double": "CAST({0} AS DOUBLE)",
    "decimal_to_double": "CAST({0} AS DOUBLE)",
    "to_integer": "CAST({0} AS INTEGER)",
    "to_string": "CAST({0} AS VARCHAR)",
    "to_date": "CAST({0} AS DATE)",
    "midnight": "CAST({0} AS TIMESTAMP)",
    "nan_to_null": "nullif({0}, 'NaN')",
    "is_nan": "isnan({0})",
    "not_nan": "NOT isnan({0})",
    "%": "mod({0}, nullif({1}, 0))",
    "integer %": "mod({0}, nullif({1}, 0))",
    "sqrt": "CASE WHEN {0} >= 0 THEN sqrt({0}) END",
    "ln": "CASE WHEN {0} > 0 THEN ln({0}) END",
    "date": "DATE '{0}'",
    "timestamp_ntz": "TIMESTAMP '{0}'",
    "timestamp": "TIMESTAMPTZ '{0}+00:00'",
    "shift": "({0} + INTERVAL '{1} seconds')",
    "wall_clock": "timezone({1}, {0})",
    "wall_clock_utc": "timezone('UTC', {0})",
    "like_escape": " ESCAPE '\\'",
    "ordered_text": "{0}",
    "field": "{0}.{1}",
    **{part: f"EXTRACT({part.upper()} FROM {{0}})" for part in ("year", "month", "day", "hour", "minute")},
}
_NAMED_PARTS = {part: f"{part}({{0}})" for part in ("year", "month", "day", "hour", "minute")}

# Casting between Spark's two timestamp types uses the session's zone; adding to a wall-clock epoch does not.
_SPARK_UTC = "(TIMESTAMP_NTZ '1970-01-01 00:00:00' + unix_micros({0}) * INTERVAL '0.000001' SECOND)"
_SPARK = {
    **_NAMED_PARTS,
    "to_string": "CAST({0} AS STRING)",
    "midnight": "CAST({0} AS TIMESTAMP_NTZ)",
    "nan_to_null": "nanvl({0}, NULL)",
    "%": "try_mod({0}, {1})",
    "integer %": "try_mod({0}, {1})",
    "ln": "ln({0})",
    # Spark's floor and ceil return a BIGINT.
    "floor": "if(abs({0}) < 1e18, CAST(floor({0}) AS DOUBLE), {0})",
    "ceil": "if(abs({0}) < 1e18, CAST(ceil({0}) AS DOUBLE), {0})",
    "timestamp_ntz": "TIMESTAMP_NTZ '{0}'",
    "timestamp": "TIMESTAMP_LTZ '{0}Z'",
    "shift": "({0} + INTERVAL '{1}' SECOND)",
    "shift_instant": "timestamp_micros(unix_micros({0}) + {1}000000)",
    "wall_clock": f"convert_timezone('UTC', {{1}}, {_SPARK_UTC})",
    "wall_clock_utc": _SPARK_UTC,
    "day_of_week": "EXTRACT(DAYOFWEEK_ISO FROM {0})",
    "seconds_between": "CAST(CAST({1} - {0} AS DECIMAL(19, 6)) AS DOUBLE)",
    "seconds_between_instants": "((unix_micros({1}) - unix_micros({0})) / 1e6)",
    "like_escape": "",
}
_DUCKDB = {
    **_NAMED_PARTS,
    # DuckDB's direct cast of a wide decimal can be off by one unit in the last place.
    "decimal_to_double": "CAST(CAST({0} AS VARCHAR) AS DOUBLE)",
    "trim": "trim({0}, ' ')",
    "day_of_week": "isodow({0})",
    "seconds_between": "((epoch_us({1}) - epoch_us({0})) / 1e6)",
}
_POSTGRES = {
    "to_double": "CAST({0} AS DOUBLE PRECISION)",
    "decimal_to_double": "CAST({0} AS DOUBLE PRECISION)",
    "is_nan": "({0} = CAST('NaN' AS DOUBLE PRECISION))",
    "not_nan": "{0} != CAST('NaN' AS DOUBLE PRECISION)",
    "%": "({0} - {1} * trunc({0} / nullif({1}, 0)))",
    "round": "(sign({0}) * floor(abs({0}) + 0.5))",  # PostgreSQL rounds a double's halves to even
    "day_of_week": "EXTRACT(ISODOW FROM {0})",
    "seconds_between": "CAST(EXTRACT(EPOCH FROM {1} - {0}) AS DOUBLE PRECISION)",
    "like_escape": "",
    "ordered_text": '{0} COLLATE "C"',
    "field": "({0}).{1}",
}
_SNOWFLAKE = {
    **_NAMED_PARTS,
    "midnight": "CAST({0} AS TIMESTAMP_NTZ)",
    "nan_to_null": "nullif({0}, CAST('NaN' AS DOUBLE))",
    "is_nan": "({0} = CAST('NaN' AS DOUBLE))",
    "not_nan": "{0} != CAST('NaN' AS DOUBLE)",
    "timestamp_ntz": "CAST('{0}' AS TIMESTAMP_NTZ)",
    "timestamp": "CAST('{0} +00:00' AS TIMESTAMP_TZ)",
    "shift": "dateadd(second, {1}, {0})",
    "wall_clock": "CAST(convert_timezone({1}, {0}) AS TIMESTAMP_NTZ)",
    "wall_clock_utc": "CAST(convert_timezone('UTC', {0}) AS TIMESTAMP_NTZ)",
    "day_of_week": "dayofweekiso({0})",
    "seconds_between": "(CAST(datediff(microsecond, {0}, {1}) AS DOUBLE) / 1000000)",
    "like_escape": " ESCAPE '\\\\'",
    "field": "{0}:{1}",
}
_BIGQUERY = {
    "to_double": "CAST({0} AS FLOAT64)",
    "decimal_to_double": "CAST({0} AS FLOAT64)",
    "to_integer": "CAST({0} AS INT64)",
    "to_string": "CAST({0} AS STRING)",
    "midnight": "CAST({0} AS DATETIME)",
    "nan_to_null": "if(is_nan({0}), NULL, {0})",
    "is_nan": "is_nan({0})",
    "not_nan": "NOT is_nan({0})",
    "%": "({0} - {1} * trunc({0} / nullif({1}, 0)))",
    "trim": "trim({0}, ' ')",
    "timestamp_ntz": "DATETIME '{0}'",
    "timestamp": "TIMESTAMP '{0}+00:00'",
    "shift": "datetime_add({0}, INTERVAL {1} SECOND)",
    "shift_instant": "timestamp_add({0}, INTERVAL {1} SECOND)",
    "wall_clock": "datetime({0}, {1})",
    "wall_clock_utc": "datetime({0}, 'UTC')",
    "day_of_week": "(mod(EXTRACT(DAYOFWEEK FROM {0}) + 5, 7) + 1)",
    "seconds_between": "(datetime_diff({1}, {0}, MICROSECOND) / 1e6)",
    "seconds_between_instants": "(timestamp_diff({1}, {0}, MICROSECOND) / 1e6)",
    "like_escape": "",
}


@dataclass(frozen=True)
class Dialect:
    name: str
    forms: Mapping[str, str]
    extremes_skip_nulls: bool = True  # whether greatest and least ignore NULL arguments
    has_nan: bool = True
    translated_to: str | None = None

    def finished(self, sql: str) -> str:
        if self.translated_to is None:
            return sql
        try:
            return parse_one(sql, self.name).sql(self.translated_to, identify=True, unsupported_level=ErrorLevel.RAISE)
        except (SqlglotError, RecursionError) as error:
            raise InputError(f"A rule cannot be translated to {self.translated_to}: {error}") from None

    def identifier(self, name: str) -> str:
        keeps_case = self.name != "postgres" or name == name.lower()
        if PLAIN_NAME.fullmatch(name) and keeps_case and name.upper() not in _keywords(self.name):
            return name
        if self.name == "bigquery":  # its quoted names take the escapes of its strings
            return "`" + _backslashed(name, "`") + "`"
        return exp.to_identifier(name, quoted=True).sql(self.name)

    def reference(self, path: tuple[str, ...]) -> str:
        """A column, or a field of a struct."""
        text = self.identifier(path[0])
        for name in path[1:]:
            text = self.forms["field"].format(text, self.identifier(name))
        # Spark replaces ${...} anywhere in a query, and only a string can escape the dollar sign.
        return f"IDENTIFIER({self.string(text)})" if self.name == "spark" and "${" in text else text

    def string(self, text: str) -> str:
        if self.name in ("spark", "bigquery", "snowflake"):
            escaped = _backslashed(text, "'")
            return "'" + (escaped.replace("$", "\\u0024") if self.name == "spark" else escaped) + "'"
        if text.isprintable():
            return exp.Literal.string(text).sql(self.name)
        return "concat(" + ", ".join(self._pieces(text)) + ")"

    def _pieces(self, text: str) -> list[str]:
        runs = ((printable, "".join(run)) for printable, run in groupby(text, str.isprintable))
        return [
            self.string(run) if printable else " || ".join(f"chr({ord(c)})" for c in run) for printable, run in runs
        ]


_SPARK_DIALECT = Dialect("spark", _STANDARD | _SPARK)
DIALECTS = {
    "spark": _SPARK_DIALECT,
    "databricks": _SPARK_DIALECT,
    "duckdb": Dialect("duckdb", _STANDARD | _DUCKDB),
    "postgres": Dialect("postgres", _STANDARD | _POSTGRES),
    "snowflake": Dialect("snowflake", _STANDARD | _SNOWFLAKE, extremes_skip_nulls=False),
    "bigquery": Dialect("bigquery", _STANDARD | _BIGQUERY, extremes_skip_nulls=False),
}


# Written for DuckDB and then translated by sqlglot. name -> whether the database can store NaN
_TRANSLATED = dict.fromkeys(("athena", "presto", "trino"), True) | dict.fromkeys(("mysql", "sqlite"), False)
_PORTABLE = _STANDARD | {"nan_to_null": "nullif({0}, CAST('NaN' AS DOUBLE))"}
DIALECTS |= {
    name: Dialect("duckdb", _PORTABLE, extremes_skip_nulls=False, has_nan=has_nan, translated_to=name)
    for name, has_nan in _TRANSLATED.items()
}


def dialect_named(name: str) -> Dialect:
    key = name.lower().replace("postgresql", "postgres")
    if key not in DIALECTS:
        hint = suggest(key, DIALECTS)
        raise InputError(f"Unknown SQL dialect {name!r}.{hint} The dialects are {', '.join(DIALECTS)}.")
    return DIALECTS[key]


@cache
def _keywords(name: str) -> frozenset[str]:
    dialect = GlotDialect.get_or_raise(name)
    words = {*dialect.tokenizer_class.KEYWORDS, *dialect.generator_class.RESERVED_KEYWORDS}
    return RESERVED | {word.upper() for word in words}


def _backslashed(text: str, mark: str) -> str:
    """Spark 4.0 reads a doubled quote as nothing, so these dialects get backslashes."""
    text = text.replace("\\", "\\\\").replace(mark, "\\" + mark)
    return "".join(c if c.isprintable() or ord(c) > 0xFFFF else f"\\u{ord(c):04X}" for c in text)
