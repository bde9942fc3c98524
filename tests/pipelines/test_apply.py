"""`riff apply` and `RuleSet.apply`."""

import csv
import re
from datetime import datetime
from decimal import Decimal

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from riff_spark import InputError, RiffError, RuleSet
from riff_spark.cli.main import run
from riff_spark.io import writing
from riff_spark.io.outputs import write_folder
from tests.support.tables import opened, values, write

ENGINES = ["local", pytest.param("spark", marks=pytest.mark.spark)]
TABLE = pa.table(
    {
        "card.age": [1.0, float("nan"), None, 9.0],
        "Código país": ["DE", "NA", None, "it's"],
        "tags": [["a"], [], None, ["b"]],
        "card": [{"new": True}, {"new": False}, None, {"new": True}],
    }
)
RULES = RuleSet.from_text("""`card.age` > 5\n`Código país` = 'NA'\n`card.new` = TRUE""").bind(opened(TABLE).columns)
FIRST, SECOND, THIRD = (rule.id for rule in RULES)
FIRED = [[THIRD], [SECOND], [], [FIRST, THIRD]]


def apply(folder, rules, data, out, *flags):
    rules.save(folder / "rules.json")
    run(["apply", str(folder / "rules.json"), str(data), "--out", str(folder / out), *flags])
    return folder / out


def trained(text, data, **settings):
    return RuleSet.from_text(text).bind(opened(data, **settings).columns)


def test_arrow_and_pandas_come_back_as_they_went_in():
    result = RULES.apply(TABLE)
    assert result.column_names == [*TABLE.column_names, "riff_alert", "riff_rules"]
    assert result["riff_rules"].to_pylist() == FIRED
    assert isinstance(RULES.apply(TABLE.to_batches()[0]), pa.RecordBatch)
    frame = TABLE.to_pandas().set_axis([7, 7, 3, 1])
    flagged = RULES.apply(RULES.apply(frame))
    pd.testing.assert_frame_equal(flagged[frame.columns], frame)
    assert list(flagged.columns) == result.column_names
    assert list(flagged.riff_rules) == FIRED
    assert list(flagged.riff_alert) == [True, True, False, True]


def test_a_struct_that_is_null_in_every_row_has_missing_fields():
    assert RULES.apply(pd.DataFrame(TABLE.to_pylist()[1:2]).assign(card=None)).riff_rules[0] == [SECOND]


def test_no_rules_and_no_rows():
    assert RuleSet().apply(TABLE)["riff_alert"].to_pylist() == [False] * 4
    assert RULES.apply(TABLE[:0]).schema == RULES.apply(TABLE).schema
    assert RULES.apply(TABLE.to_pandas()[:0].assign(**{"card.new": True}).drop(columns="card")).empty


@pytest.mark.spark
def test_spark_gets_native_expressions_and_runs_no_job(spark):
    frame = spark.createDataFrame(TABLE).localCheckpoint()  # on Spark 3.5, the rows arrive through Python
    spark.sparkContext.setJobGroup("apply", "")
    result = RULES.apply(frame)
    assert not spark.sparkContext.statusTracker().getJobIdsForGroup("apply")
    assert not any(
        word in result._jdf.queryExecution().analyzed().toString() for word in ("Python", "Arrow", "respell")
    )
    assert result.columns == [*frame.columns, "riff_alert", "riff_rules"]
    assert [row.riff_rules for row in result.select(frame["tags"], "riff_rules").collect()] == FIRED
    assert RuleSet().apply(result).select("riff_alert", "riff_rules").first() == (False, [])


@pytest.mark.spark
def test_a_stream_is_read_as_in_training(spark, tmp_path):
    rules = trained("amount > 1000 AND ok = TRUE", write(tmp_path / "t.csv", "amount;ok\n1.234,5;true\n"))
    write(tmp_path / "in/a.csv", "1.234;Yes\n999,9;yes\n2.000;NULL\n")
    stream = spark.readStream.schema("amount string, ok string").csv(str(tmp_path / "in"), sep=";")
    writer = rules.apply(stream).writeStream.format("memory").queryName("alerts").trigger(availableNow=True)
    writer.option("checkpointLocation", str(tmp_path / "checkpoint")).start().awaitTermination()
    assert [row.riff_alert for row in spark.table("alerts").collect()] == [True, False, False]


@pytest.mark.spark
def test_hundreds_of_rules_need_no_python_workers(spark):
    frame = spark.createDataFrame(TABLE).localCheckpoint()
    rules = RuleSet.from_text("\n".join(f"`card.age` > {bound}" for bound in range(300)))
    result = rules.apply(frame)
    assert "Arrow" not in result._jdf.queryExecution().analyzed().toString()
    assert result.columns == [*frame.columns, "riff_alert", "riff_rules"]
    assert result.where("riff_alert").count() == 2
    assert [row.riff_rules for row in result.collect()] == [[rule.id for rule in rules[:n]] for n in (1, 0, 0, 9)]


@pytest.mark.parametrize("engine", ENGINES)
def test_parquet_and_csv_outputs(tmp_path, capsys, engine):
    parquet.write_table(TABLE, tmp_path / "t.parquet")
    out = apply(tmp_path, RULES, tmp_path / "t.parquet", "new/out.parquet", "--engine", engine)
    assert "3 of 4 rows alert (75.00%)" in capsys.readouterr().out
    assert duckdb.sql(f"SELECT tags, riff_rules FROM '{out}'").fetchall() == list(
        zip(TABLE["tags"].to_pylist(), FIRED, strict=True)
    )
    out = apply(tmp_path, RULES, tmp_path / "t.parquet", "new/out.csv", "--engine", engine)
    assert out.read_text().splitlines()[-1] == f'9,it\'s,b,"{{""new"": true}}",true,"{FIRST};{THIRD}"'
    assert sorted(path.name for path in out.parent.iterdir()) == ["out.csv", "out.parquet"]


@pytest.mark.spark
def test_delta_output_may_replace_its_input(spark, tmp_path, capsys):
    spark.createDataFrame(TABLE.append_column("day", [[1, 1, 1, 1]])).coalesce(1).write.format("delta").partitionBy(
        "day"
    ).option("delta.columnMapping.mode", "name").save(str(tmp_path / "t"))
    apply(tmp_path, RULES, tmp_path / "t", "t")
    assert "3 of 4 rows alert" in capsys.readouterr().out
    assert [row.riff_rules for row in spark.read.format("delta").load(str(tmp_path / "t")).collect()] == FIRED
    assert '"partitionColumns":["day"]' in (tmp_path / "t/_delta_log" / f"{1:020}.json").read_text()


@pytest.mark.spark
def test_a_catalog_table_as_output(spark, tmp_path):
    RULES.save(tmp_path / "rules.json")
    parquet.write_table(TABLE, tmp_path / "t.parquet")
    command = ["apply", str(tmp_path / "rules.json"), str(tmp_path / "t.parquet"), "--out"]
    spark.sql(f"CREATE SCHEMA flagged LOCATION '{tmp_path / 'schema'}'")
    try:
        spark.sql("CREATE TABLE flagged.plain (a INT) USING parquet")
        run([*command, "flagged.alerts"])
        assert [row.riff_rules for row in spark.table("flagged.alerts").collect()] == FIRED
        with pytest.raises(InputError, match="flagged.plain exists and is not a Delta table"):
            run([*command, "flagged.plain"])
        with pytest.raises(InputError, match="no schema main.flaged"):
            run([*command, "main.flaged.alerts"])
    finally:
        spark.sql("DROP SCHEMA flagged CASCADE")


def test_csv_in_place_keeps_every_cell_as_it_was_written(tmp_path):
    path = write(tmp_path / "t.csv", ";zip;amount;a;a;when\n0;01;1.234,50 €;NA;x;1/2/15\n1;02;-3,00 €;;y;3/4/15\n")
    before, rules = path.read_text().splitlines(), RuleSet.from_text("amount > 1000")
    for _ in range(2):
        apply(tmp_path, rules, path, "t.csv")
    added = [";riff_alert;riff_rules", f";true;{rules[0].id}", ";false;"]
    assert path.read_text().splitlines() == [line + more for line, more in zip(before, added, strict=True)]
    with pytest.raises(InputError, match="a total"):
        apply(tmp_path, rules, write(tmp_path / "sum.csv", "n,amount\n1,5\n2,5\nTotal,10\n"), "sum.csv")
    typed = parquet.read_table(apply(tmp_path, rules, path, "t.parquet")).to_pydict()
    assert (typed["zip"], typed["amount"], typed["when"]) == (["01", "02"], [1234.5, -3], ["1/2/15", "3/4/15"])


def test_text_stays_text_for_a_spreadsheet_and_reads_back(tmp_path):
    cells = ["=1+1", "@mail.com", "+cmd|x", "-2+3", " =A1", "-1.5", "-"]
    parquet.write_table(pa.table({"=name": cells}), tmp_path / "t.parquet")
    out = apply(tmp_path, RuleSet(), tmp_path / "t.parquet", "out.csv")
    written = [row[0] for row in csv.reader(out.read_text().splitlines())]
    assert written == ["'=name", *("'" + cell for cell in cells[:5]), "-1.5", "-"]
    assert values(out)["=name"] == [cell.strip() for cell in cells]
    assert "'" not in apply(tmp_path, RuleSet(), tmp_path / "t.parquet", "out.csv", "--no-escape-formulas").read_text()


def test_a_failed_write_leaves_the_earlier_output_whole(tmp_path, monkeypatch):
    def full_disk(path, *_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "write_csv", full_disk)
    write(tmp_path / "out.csv", "earlier")
    with pytest.raises(RiffError, match="No space left"):
        apply(tmp_path, RuleSet(), write(tmp_path / "t.csv", "a\n1\n"), "out.csv")
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_failed_folder_leaves_the_earlier_files_whole(tmp_path):
    write_folder(tmp_path, {"a": "earlier", "b": b"earlier"})
    with pytest.raises(UnicodeError):
        write_folder(tmp_path, {"a": "new", "b": "\ud800"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2
    with pytest.raises(InputError, match="is a file"):
        write_folder(tmp_path / "a/deeper", {"a": ""})


@pytest.mark.parametrize(
    ("data", "out", "message"),
    [
        ("in/t.csv", "in", "is not a Delta table"),
        ("in/t.csv", "notes.csv", "holds keep.txt"),
        ("in/t.csv", "in/t.csv", "such as a title"),
        ("in", "in/out.csv", "overlaps the input"),
        ("in/*.csv", "in/t.csv", "overlaps the input"),
    ],
)
def test_an_output_that_would_lose_something_is_refused(tmp_path, data, out, message):
    files = [write(tmp_path / name, "Title\na,b\n1,2\n") for name in ("in/t.csv", "notes.csv/keep.txt")]
    with pytest.raises(InputError, match=message):
        apply(tmp_path, RuleSet(), tmp_path / data, out)
    assert {path.read_text() for path in files} == {"Title\na,b\n1,2\n"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pa.table({"amuont": [1]}), "no column 'amount'"),
        (pa.table({"amount": ["12"]}), "'amount' has changed kind"),
        (pa.table({"amount": [True]}), "'amount' has changed kind"),
        (pa.table({"amount": [[1]]}), "'amount' is needed, but its type is list"),
        (pa.table([[1], [2]], names=["amount", "amount"]), "2 columns named 'amount'"),
        ("amount,b\nhigh,1\n", "'amount' has changed kind.*'high'"),
        ("amount,b\n1,1\nhigh,1\n", "'amount' holds 'high'"),
    ],
)
def test_a_column_that_is_missing_or_changed_is_named(tmp_path, data, message):
    rules = trained("amount > 5", pa.table({"amount": [1.0]}))
    with pytest.raises(InputError, match=message):
        rules.apply(write(tmp_path / "t.csv", data) if isinstance(data, str) else data)


@pytest.mark.parametrize(
    ("training", "rule", "later"),
    [
        ("x\n01234\n", "x = '90210'", "x\n90210\n"),
        ("x\n01234\n", "x = '90210'", "X\n90210\n"),
        ("país\nDE\n", "país = 'FR'", "pai\u0301s\nFR\n"),
        ("x\nDE\nFR\n", "x = 'NA'", "x\nNA\n"),
        ("x\nweb\nNA\n", "x IS NULL", "x\nNA\n"),
        ("x;y\n1,5;1\n", "x = 1234", "x\n1.234\n"),
        ("x\n1.5\n", "x = 2.5", "x;y\n2,5;1\n"),
        ("x\n31/1/2025\n", "x = DATE '2025-02-01'", "x\n1/2/2025\n"),
        ("x\nYes\nNo\n", "x = 'Yes'", "x\nTRUE\n"),
        ("x\nYes\nNo\n", "x = 'Yes'", pa.table({"x": [True]})),
        ("x\n1\n", "x > 1", "y,x\n1/2/15,1.5\n"),
        ("x\n1\n", "x IS NULL", "x,y\n,1\n"),
        ("x\n1\n", "x IS NULL", pd.DataFrame({"x": [None]})),
        ("x\nweb\n", "x IS NULL", pd.DataFrame({"x": [float("nan")]})),
        ("x\n2025-01-01 10:00\n", "hour(x) = 23", pd.DataFrame({"x": ["2025-03-01 23:10"]})),
        (pa.table({"x": pa.array([1.9], pa.float32())}), "x < 1.9", "x\n1.9\n"),
        (pa.table({"x": [Decimal("1.00")]}), "x >= 100", pd.DataFrame({"x": ["100.00"]})),
        (pa.table({"x": ["?"]}), "x = '?'", "x\n?\n"),
        (pa.table({"x": [datetime(2025, 1, 1)]}), "hour(x) = 23", "x\n2025-03-01T23:10:00Z\n"),
    ],
)
def test_one_row_is_read_as_in_training(tmp_path, training, rule, later):
    training, later = (
        write(tmp_path / f"{name}.csv", data) if isinstance(data, str) else data
        for name, data in [("training", training), ("later", later)]
    )
    rules = RuleSet.from_json(trained(rule, training).to_json())
    assert pa.array(rules.apply(later)["riff_alert"]).to_pylist() == [True]


@pytest.mark.parametrize(("city", "alerts", "warned"), [("Köln", [True], False), ("Ko\u0308ln", [False], True)])
def test_a_written_look_alike_is_warned_of_on_a_typed_table(city, alerts, warned, caplog):
    flagged = RuleSet.from_text(f"city = '{city}'").apply(pa.table({"city": ["Köln"]}))
    assert (flagged["riff_alert"].to_pylist(), "separate accent" in caplog.text) == (alerts, warned)


@pytest.mark.parametrize(
    ("training", "rule", "later", "message"),
    [
        ("x\n01067\n", "x = '01067'", "x\n1067\n10115\n", "lost its leading zeros.*'01067'"),
        ("x\nDE\n", "x = 'DE'", "x\n276\n", "may have changed kind.*'276'"),
        ("x\n5\n", "x > 1", "x,y\n" + "NULL,1\n" * 20, "'x', which the rules need, is empty"),
        ("x\n2025-01-01 10:00\n", "hour(x) < 3", "x\n2025-01-01\n", "only dates here"),
        ("x\n2025-01-01 10:00\n", "hour(x) < 3", "x\n2025-01-01 01:00+05:00\n", "converted to UTC.*--zone"),
        ("x\nKöln\n", "x = 'Köln'", "x\nKo\u0308ln\n", "separate accent"),
        ("x\nNew York\n", "x = 'New\u00a0York'", "x\nNew York\n", "Retype it"),
        (pa.table({"x": ["web"]}), "x IS NULL", "x\nNULL\n", "--missing 'NULL'"),
        (pa.table({"x": ["web "]}), "x = 'web '", "x\nweb \n", "lose their outer spaces"),
        (pa.table({"x": ["DE"]}), "x = 'NA'", "x\nNA\nDE\n", "^$"),
        ("x\n01067\n", "x = '01067'", "x\n10115\n", "^$"),
        ("x\nweb\n", "x = 'None'", "x\n" + "None\n" * 20, "^$"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_change_that_would_silence_a_rule_draws_a_warning(tmp_path, caplog, training, rule, later, message):
    rules = trained(rule, write(tmp_path / "a.csv", training) if isinstance(training, str) else training)
    rules.apply(write(tmp_path / "b.csv", later))
    assert re.search(message, caplog.text)


def test_words_that_became_numbers_in_a_text_file_have_changed_kind(tmp_path):
    rules = trained("x = 'DE'", write(tmp_path / "a.csv", "x\nDE\n"))
    later = write(tmp_path / "b.csv", "x\n" + "\n".join(map(str, range(200, 230))))
    with pytest.raises(InputError, match="'x' has changed kind.*--text 'x'"):
        rules.apply(later)
    assert "true" not in apply(tmp_path, rules, later, "out.csv", "--text", "x").read_text()


@pytest.mark.parametrize(
    ("rule", "cell", "alert"),
    [("x = 'NA'", "NA", True), ("x > 5 OR y = 1", "", True), ("hour(x) < 3", "NULL", False), ("x = TRUE", "", False)],
)
def test_a_hand_written_rule_says_what_one_row_cannot(tmp_path, rule, cell, alert):
    flagged = RuleSet.from_text(rule).apply(write(tmp_path / "t.csv", f"x,y\n{cell},1\n"))
    assert flagged["riff_alert"].to_pylist() == [alert]


def test_dates_in_another_order_than_in_training_are_refused(tmp_path):
    rules = trained("x > DATE '2025-06-01'", write(tmp_path / "a.csv", "x\n31/1/2025\n"))
    with pytest.raises(InputError, match="--date-order mdy"):
        rules.apply(write(tmp_path / "b.csv", "x\n12/31/2025\n"))
    assert "true" in apply(tmp_path, rules, tmp_path / "b.csv", "out.csv", "--date-order", "mdy").read_text()
