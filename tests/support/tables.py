"""Open small tables and look at their typed values."""

import pyarrow as pa

from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings


def opened(data, expected=(), **settings):
    return open_table(data, ReadSettings.checked(settings), expected)


def arrow_of(table):
    """The typed rows. Those of Spark come in any order."""
    names = list(table.columns)
    return table.rows.fold(names, lambda batch: pa.Table.from_batches([batch]), lambda *two: pa.concat_tables(two))


def values(data, expected=(), **settings):
    table = opened(data, expected, **settings)
    rows = arrow_of(table)
    return {name: [] for name in table.columns} if rows is None else rows.to_pydict()


def write(path, content, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return path


def column_file(folder, cells, name="x.csv"):
    """A CSV file whose column `x` holds these cells, beside a row number."""
    quoted = ('"' + cell.replace('"', '""') + '"' for cell in cells)
    return write(folder / name, "n,x\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(quoted)))
