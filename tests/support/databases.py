"""One way to load Arrow tables into each database and query them, in a session whose zone is none of the columns'."""

import sqlite3
from contextlib import closing, contextmanager
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pyarrow.parquet as pq

from tests.support.mariadb import mariadb_server
from tests.support.postgres import postgres_server

SESSION_ZONE = "America/New_York"


def duckdb_rows(sql, **tables):
    with duckdb.connect(config={"threads": 1}) as database:
        database.execute(f"SET TimeZone = '{SESSION_ZONE}'")
        for name, table in tables.items():
            database.from_arrow(table).create(name)
        return list(zip(*(column.to_pylist() for column in database.sql(sql).to_arrow_table()), strict=True))


def sqlite_rows(sql, **tables):
    def stored(value):
        return float(value) if isinstance(value, Decimal) else value.isoformat() if isinstance(value, date) else value

    types = {"string": "TEXT COLLATE NOCASE", "double": "NUMERIC"}  # text ignores case, and whole doubles are integers
    with closing(sqlite3.connect(":memory:")) as database:
        for name, table in tables.items():
            database.execute(f"CREATE TABLE {name} ({_declared(table, types, '`', '')})")
            rows = ([stored(value) for value in row.values()] for row in table.to_pylist())
            database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * table.num_columns)})", rows)
        return database.execute(sql).fetchall()


@contextmanager
def postgres_database():
    types = {"double": "float8", "float": "float4", "int64": "int8", "int32": "int4", "string": "text", "bool": "bool"}
    types |= {"date32[day]": "date", "timestamp[us]": "timestamp", "timestamp[us, tz=UTC]": "timestamptz"}

    def query(sql, **tables):
        loads = (_load(name, table, types, '"', lambda value: f"$v${value}$v$") for name, table in tables.items())
        return [_cells(line.split("|"), "") for line in run(f"{''.join(loads)} {sql};")]

    with postgres_server() as run:
        yield query


@contextmanager
def mysql_database():
    types = {"double": "DOUBLE", "float": "FLOAT", "int64": "BIGINT", "int32": "INT", "string": "TEXT", "bool": "BOOL"}
    types |= {"date32[day]": "DATE", "timestamp[us]": "DATETIME(6)", "timestamp[us, tz=UTC]": "TIMESTAMP(6) NULL"}

    def constant(value):
        if isinstance(value, str):
            return f"_utf8mb4 X'{value.encode().hex()}'"
        value = value.replace(tzinfo=None) if isinstance(value, datetime) else value
        return str(value) if isinstance(value, bool) else f"'{value}'"

    def query(sql, **tables):
        loads = "".join(_load(name, table, types, "`", constant) for name, table in tables.items())
        lines = run(f"SET time_zone = '+00:00'; {loads} SET time_zone = DEFAULT; {sql};")
        return [_cells(line.split("\t"), "NULL") for line in lines]

    with mariadb_server() as run:
        yield query


@contextmanager
def spark_database(spark, folder):
    def query(sql, **tables):
        for name, table in tables.items():
            path = folder / f"{len(list(folder.iterdir()))}.parquet"
            pq.write_table(table, path)
            spark.read.parquet(str(path)).createOrReplaceTempView(name)
        try:
            return [tuple(row) for row in spark.sql(sql).collect()]
        finally:
            for name in tables:
                spark.catalog.dropTempView(name)

    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", SESSION_ZONE)
    try:
        yield query
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


def _declared(table, types, mark, otherwise=None):
    def type_of(field):
        return types.get(str(field.type), str(field.type).replace("128", "") if otherwise is None else otherwise)

    return ", ".join(f"{mark}{field.name.replace(mark, mark * 2)}{mark} {type_of(field)}" for field in table.schema)


def _load(name, table, types, mark, constant):
    rows = (", ".join("NULL" if v is None else constant(v) for v in row.values()) for row in table.to_pylist())
    created = f"CREATE TEMPORARY TABLE {name} ({_declared(table, types, mark)});"
    return f"{created} INSERT INTO {name} VALUES ({'), ('.join(rows)});"


def _cells(texts, null):
    words = {null: None, "t": True, "f": False}
    return tuple(words.get(text, int(text) if text.lstrip("-").isdigit() else text) for text in texts)
