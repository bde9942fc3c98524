"""How each database spells what the rule language needs.

`{0}` and `{1}` stand for arguments, and `{all}` for the list of them. A function with no entry keeps its name.
"""


def _parsed(wall_clock: str, instant: str | None) -> dict[str, str]:
    """Times from ISO text, given the names of the types."""
    types = {"date": "DATE", "timestamp_ntz": wall_clock, "timestamp": instant}
    return {f"parse_{kind}": f"CAST({{0}} AS {name})" for kind, name in types.items() if name}


_STANDARD = {
    "to_double": "CAST({0} AS DOUBLE)",
    "decimal_to_double": "CAST({0} AS DOUBLE)",
    "to_integer": "CAST({0} AS INTEGER)",
    "to_whole_type": "CAST({0} AS BIGINT)",
    "to_whole": "CAST(trunc({0}) AS BIGINT)",
    "to_string": "CAST({0} AS VARCHAR)",
    "without": "regexp_replace({0}, {1}, '')",
    "to_date": "CAST({0} AS DATE)",
    "midnight": "CAST({0} AS TIMESTAMP)",
    "nan_to_null": "nullif({0}, 'NaN')",
    "is_nan": "isnan({0})",
    "not_nan": "NOT isnan({0})",
    "%": "mod({0}, {1})",
    "integer %": "mod({0}, {1})",
    # Where case follows Unicode's rules for whole words, these letters would become two, or depend on their place.
    "lower": "lower(translate({0}, 'İΣ', 'iσ'))",
    "upper": "upper(replace({0}, 'ß', 'ẞ'))",
    "sqrt": "CASE WHEN {0} >= 0 THEN sqrt({0}) END",
    "ln": "CASE WHEN {0} > 0 THEN ln({0}) END",
    "date": "DATE '{0}'",
    "timestamp_ntz": "TIMESTAMP '{0}'",
    "timestamp": "TIMESTAMPTZ '{0}+00:00'",
    "shift": "({0} + INTERVAL '{1} seconds')",
    "wall_clock": "timezone({1}, {0})",
    "wall_clock_utc": "timezone('UTC', {0})",
    "like_escape": " ESCAPE '\\'",
    "field": "{0}.{1}",
    **{part: f"EXTRACT({part.upper()} FROM {{0}})" for part in ("year", "month", "day", "hour", "minute")},
}
_PLAIN_CASE = {"lower": "lower({0})", "upper": "upper({0})"}
_ROUND = "(sign({0}) * floor(abs({0}) + 0.49999999999999994e0))"  # where round() takes a double's halves to even
# For databases with no remainder of doubles. The short form is exact when the divisor is whole. The long one also
# takes off the rounding error of the product, which it finds by splitting each factor in two (Dekker's method).
_REMAINDERS = {
    "whole %": "({0} - {1} * trunc({0} / {1}))",
    "%": "(SELECT CASE WHEN q = 0 THEN a WHEN sign(r) * sign(a) < 0 THEN r + sign(a) * abs(b) ELSE r END "
    "FROM (SELECT a, b, q, a - q * b - (q1 * b1 - q * b + q1 * (b - b1) + (q - q1) * b1 + (q - q1) * (b - b1)) AS r "
    "FROM (SELECT a, b, q, q * 134217729 - (q * 134217729 - q) AS q1, b * 134217729 - (b * 134217729 - b) AS b1 "
    "FROM (SELECT a, b, trunc(a / b) AS q FROM (SELECT {0} AS a, {1} AS b) AS s) AS s) AS s) AS s)",
}
_NAMED_PARTS = {part: f"{part}({{0}})" for part in ("year", "month", "day", "hour", "minute")}

# Casting between Spark's two timestamp types uses the session's zone; adding to a wall-clock epoch does not.
_SPARK_UTC = "(TIMESTAMP_NTZ '1970-01-01 00:00:00' + unix_micros({0}) * INTERVAL '0.000001' SECOND)"
_SPARK_MICROS = (
    "CAST(CAST(CAST({0} AS TIMESTAMP_NTZ) - TIMESTAMP_NTZ '1970-01-01 00:00:00' AS DECIMAL(19, 6)) * 1000000 AS BIGINT)"
)
_SPARK = {
    **_NAMED_PARTS,
    "to_string": "CAST({0} AS STRING)",
    "midnight": "CAST({0} AS TIMESTAMP_NTZ)",
    "nan_to_null": "nanvl({0}, NULL)",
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
    "to_whole": "CAST({0} AS BIGINT)",
    "matches": "regexp_like({0}, {1})",
    **_parsed("TIMESTAMP_NTZ", "TIMESTAMP_LTZ"),
    "micros_timestamp": "unix_micros({0})",
    **dict.fromkeys(("micros_date", "micros_timestamp_ntz"), _SPARK_MICROS),
    "micros": "if(typeof({0}) = 'timestamp', unix_micros(CAST({0} AS TIMESTAMP_LTZ)), " + _SPARK_MICROS + ")",
    "in_utc": "convert_timezone({1}, 'UTC', {0})",
    "present": "array_compact(array({all}))",
    "like_escape": "",
}
_DUCKDB = {
    **_PLAIN_CASE,
    **_NAMED_PARTS,
    # DuckDB's direct cast of a wide decimal can be off by one unit in the last place.
    "decimal_to_double": "CAST(CAST({0} AS VARCHAR) AS DOUBLE)",
    "trim": "trim({0}, ' ')",
    "day_of_week": "isodow({0})",
    "matches": "regexp_matches({0}, {1})",
    "without": "regexp_replace({0}, {1}, '', 'g')",
    **_parsed("TIMESTAMP", "TIMESTAMPTZ"),
    "micros": "epoch_us({0})",
    "in_utc": "timezone({1}, {0})",
    "present": "[riff_id FOR riff_id IN [{all}] IF riff_id IS NOT NULL]",
    "seconds_between": "((epoch_us({1}) - epoch_us({0})) / 1e6)",
}
_POSTGRES = {
    **_PLAIN_CASE,
    **_REMAINDERS,
    "to_double": "CAST({0} AS DOUBLE PRECISION)",
    "decimal_to_double": "CAST({0} AS DOUBLE PRECISION)",
    "is_nan": "({0} = CAST('NaN' AS DOUBLE PRECISION))",
    "not_nan": "{0} != CAST('NaN' AS DOUBLE PRECISION)",
    "round": _ROUND,
    "day_of_week": "EXTRACT(ISODOW FROM {0})",
    "seconds_between": "CAST(EXTRACT(EPOCH FROM {1} - {0}) AS DOUBLE PRECISION)",
    "like_escape": "",
    "ordered_text": '{0} COLLATE "C"',
    "field": "({0}).{1}",
    "matches": "({0} ~ {1})",
    "without": _DUCKDB["without"],
    **_parsed("TIMESTAMP", "TIMESTAMPTZ"),
    "micros": "CAST(EXTRACT(EPOCH FROM {0}) * 1000000 AS BIGINT)",
    "in_utc": "timezone({1}, {0})",
    "present": "array_remove(ARRAY[{all}], NULL)",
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
    "matches": "(regexp_instr({0}, {1}) > 0)",
    **_parsed("TIMESTAMP_NTZ", "TIMESTAMP_TZ"),
    "micros": "date_part(epoch_microsecond, {0})",
    "micros_date": "date_part(epoch_microsecond, CAST({0} AS TIMESTAMP_NTZ))",
    "in_utc": "convert_timezone({1}, 'UTC', {0})",
    "present": "array_construct_compact({all})",
}
_BIGQUERY = {
    **_REMAINDERS,
    "to_double": "CAST({0} AS FLOAT64)",
    "decimal_to_double": "CAST({0} AS FLOAT64)",
    "to_integer": "CAST({0} AS INT64)",
    "to_string": "CAST({0} AS STRING)",
    "midnight": "CAST({0} AS DATETIME)",
    "nan_to_null": "if(is_nan({0}), NULL, {0})",
    "is_nan": "is_nan({0})",
    "not_nan": "NOT is_nan({0})",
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
    "to_whole_type": "CAST({0} AS INT64)",
    "to_whole": "CAST(trunc({0}) AS INT64)",
    "matches": "regexp_contains({0}, {1})",
    **_parsed("DATETIME", "TIMESTAMP"),
    "micros": "unix_micros(CAST({0} AS TIMESTAMP))",
    "in_utc": "timestamp({0}, {1})",
    "double_key": "CAST({0} + 0 AS STRING)",  # a window cannot be partitioned by doubles; adding 0 turns -0 into 0
    "present": "ARRAY(SELECT id FROM UNNEST([{all}]) AS id WITH OFFSET AS place WHERE id IS NOT NULL ORDER BY place)",
    "like_escape": "",
}
_TRINO = {
    **_PLAIN_CASE,
    "upper": _STANDARD["upper"],
    "decimal_to_double": _DUCKDB["decimal_to_double"],
    "nan_to_null": "if(is_nan({0}), NULL, {0})",  # NaN does not equal itself here, so nullif would keep it
    "is_nan": "is_nan({0})",
    "not_nan": "NOT is_nan({0})",
    "round": _ROUND,
    "trim": "trim({0}, ' ')",
    "right": "substr({0}, greatest(length({0}) - {1} + 1, 1))",
    "timestamp": "TIMESTAMP '{0} UTC'",
    "matches": "regexp_like({0}, {1})",
    "present": "filter(ARRAY[{all}], id -> id IS NOT NULL)",
}
_MYSQL = {
    **_NAMED_PARTS,
    **_PLAIN_CASE,
    # Collations ignore case, accents and trailing spaces, so text is compared as the bytes of its UTF-8.
    "read_string": "CONVERT({0} USING utf8mb4)",
    "equal_text": "CAST({0} AS BINARY)",
    "ordered_text": "CAST({0} AS BINARY)",
    "chosen_text": "CONVERT({0} USING utf8mb4)",
    "like_subject": "{0} COLLATE utf8mb4_bin",
    "like_escape": " ESCAPE '!'",
    "||": "concat({0}, {1})",
    "length": "char_length({0})",
    "distinct": "(NOT ({0} <=> {1}))",
    **dict.fromkeys(("to_integer", "to_whole_type"), "CAST({0} AS SIGNED)"),
    "matches": "({0} REGEXP {1})",
    **_parsed("DATETIME(6)", None),
    "present": "concat_ws(',', {all})",
    "to_string": "CAST({0} AS CHAR CHARACTER SET utf8mb4)",
    "round": _ROUND,
    # A TIMESTAMP column shows in the session's zone; this is its time in UTC.
    "read_timestamp": "timestampadd(MICROSECOND, unix_timestamp({0}) * 1000000, TIMESTAMP '1970-01-01 00:00:00')",
    "timestamp": "TIMESTAMP '{0}'",
    "wall_clock_utc": "{0}",
    "midnight": "CAST({0} AS DATETIME)",
    "shift": "timestampadd(SECOND, {1}, {0})",
    "day_of_week": "(weekday({0}) + 1)",
    "seconds_between": "(timestampdiff(MICROSECOND, {0}, {1}) / 1e6)",
}
# SQLite keeps times as ISO text, and its functions round them to milliseconds. Here they become microseconds.
_SQLITE_TIME = (
    "(strftime('%s', substr({0}, 1, 19) || ltrim(substr({0}, 20), '.0123456789')) * 1000000"
    " + CAST(round(('0' || substr({0}, 20)) * 1e6) AS INTEGER))"
)
_SQLITE_SECONDS = "({0} + 62167219200000000) / 1000000 - 62167219200"  # from the year 0, so that it rounds down
_SQLITE_PARTS = {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M"}
_SQLITE = {
    **_PLAIN_CASE,
    **dict.fromkeys(("to_double", "decimal_to_double"), "CAST({0} AS REAL)"),
    "operand": "CAST({0} AS REAL)",  # any column may hold integers, whose division drops the fraction
    "integer %": "({0} % {1})",
    "round": _ROUND,
    "to_string": "CAST({0} AS TEXT)",
    **dict.fromkeys(("equal_text", "ordered_text"), "{0} COLLATE BINARY"),
    "right": "substr({0}, -{1})",
    "greatest": "max({all})",
    "least": "min({all})",
    "distinct": "({0} IS NOT {1})",
    **dict.fromkeys(("read_date", "read_timestamp", "read_timestamp_ntz"), _SQLITE_TIME),
    **dict.fromkeys(("date", "timestamp", "timestamp_ntz"), "(strftime('%s', '{0:.19}') * 1000000 + {1})"),
    **dict.fromkeys(("midnight", "wall_clock_utc"), "{0}"),
    "to_date": f"(strftime('%s', {_SQLITE_SECONDS}, 'unixepoch', 'start of day') * 1000000)",
    "shift": "({0} + {1}000000)",
    "seconds_between": "(({1} - {0}) / 1e6)",
    "day_of_week": f"((strftime('%w', {_SQLITE_SECONDS}, 'unixepoch') + 6) % 7 + 1)",
    **{
        part: f"CAST(strftime('{code}', {_SQLITE_SECONDS}, 'unixepoch') AS INTEGER)"
        for part, code in _SQLITE_PARTS.items()
    },
}

_OWN = {"spark": _SPARK, "duckdb": _DUCKDB, "postgres": _POSTGRES, "snowflake": _SNOWFLAKE, "bigquery": _BIGQUERY}
_OWN |= {"trino": _TRINO, "mysql": _MYSQL, "sqlite": _SQLITE}
FORMS = {name: _STANDARD | forms for name, forms in _OWN.items()}
