import re

import pytest

from riff_spark.cli.main import run
from tests.support.tables import write

TEXT = ";row_id;amount;day;country;same;unclear;[red]y\n" + "".join(
    f"{n};{n};{n},5;{n % 28 + 1}.1.2025;{['DE', 'NA', ''][n % 3]};1;1/2/{10 + n % 5}x;{n % 2}\n" for n in range(90)
).replace("x;", ";")


def printed(capsys, path, *flags):
    run(["inspect", str(path), *flags])
    return re.sub(" +", " ", capsys.readouterr().out)


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_each_column_is_shown_with_its_reading_and_its_use(tmp_path, capsys, engine):
    text = printed(capsys, write(tmp_path / "t.csv", TEXT), "--label", "[red]y", "--engine", engine)
    for line in [
        "90 rows, 8 columns (csv, utf-8, semicolon-separated, names in row 1)",
        "row_id integer 0 0 to 89 no: looks like an id",
        "amount double, decimal comma 0 0.5 to 89.5 yes, as a number",
        "day date, day first 0 2025-01-01 to 2025-01-28 yes",
        "country text, NA is a value 30 DE, NA yes, as categories",
        "same integer 0 1 no: the same in every row",
        "[red]y integer 0 0 to 1 no: the label",
        "_c0: it has no name",
    ]:
        assert line in text


def test_an_unclear_column_is_explained_and_the_config_settles_it(tmp_path, capsys):
    path = write(tmp_path / "t.csv", "when,n\n1/2/15,1\n")
    assert "when: In column 'when', '1/2/15' may have the day or the month first" in printed(capsys, path)
    config = write(tmp_path / "c.yaml", "max_fpr: 0.01\ncolumns:\n  when: {date_order: mdy}\n")
    assert "when date, month first 0 2015-01-02" in printed(capsys, path, "--config", str(config))


def test_instants_are_shown_in_their_zone(tmp_path, capsys):
    path = write(tmp_path / "t.csv", "when,n\n2025-01-01T09:00Z,1\n")
    assert "timestamp, Europe/Paris 0 2025-01-01 10:00" in printed(capsys, path, "--zone", "Europe/Paris")


def test_a_table_without_rows(tmp_path, capsys):
    assert "no: the table has no rows" in printed(capsys, write(tmp_path / "t.csv", "a,b\n"))
