import pytest

from tests.support import databases


@pytest.fixture(scope="package")
def postgres():
    with databases.postgres_database() as query:
        yield query


@pytest.fixture(scope="package")
def mysql():
    with databases.mysql_database() as query:
        yield query


@pytest.fixture
def query(request, dialect, tmp_path_factory):
    """`query(sql, name=table, ...)` gives the rows that the dialect's database returns."""
    if dialect in ("duckdb", "sqlite"):
        yield getattr(databases, f"{dialect}_rows")
    elif dialect == "spark":
        with databases.spark_database(request.getfixturevalue("spark"), tmp_path_factory.mktemp("tables")) as query:
            yield query
    else:
        yield request.getfixturevalue(dialect)
