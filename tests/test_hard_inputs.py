"""Inputs that have tripped up other rule learners, each from a table to alerts."""

import gzip
import json
from datetime import datetime, timedelta

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from riff_spark import InputError, RuleSet, train
from riff_spark.cli.main import run
from riff_spark.rules.conditions import NullTest
from riff_spark.rules.subjects import ColumnValue
from tests.support.blocks import noisy_payments
from tests.support.tables import write

ROWS = 3000


@pytest.fixture
def random():
    return np.random.default_rng(0)


def learned(data, **settings):
    return train(data, label="y", **{"tracking": False, "bags": 6} | settings).rules


def alerts(rules, table):
    return rules.apply(table)["riff_alert"].to_pylist()


def alerts_in_duckdb(rules, table):
    database = duckdb.connect()
    database.from_arrow(table).create("t")
    return [bool(row[0]) for row in database.sql(f"SELECT {rules.to_sql('duckdb')} FROM t").fetchall()]


def alerts_in_spark(spark, rules, table):
    """By the exported SQL, which must agree with `apply`."""
    frame = rules.apply(spark.createDataFrame(table))
    rows = frame.selectExpr(rules.to_sql("spark"), "riff_alert").collect()
    assert [bool(row[0]) for row in rows] == [row[1] for row in rows]
    return [row[1] for row in rows]


@pytest.mark.spark
def test_odd_names_train_export_and_reach_delta_and_mlflow(spark, random, tmp_path):
    import mlflow

    names = ["blocked=True", "distance, km", "card.age", "[a]", "Código país"]
    columns = {name: random.integers(0, 40, ROWS) for name in names}
    fraud = np.any([values == 39 for values in columns.values()], axis=0)
    table = pa.table(columns | {"y": fraud})
    table.to_pandas().to_csv(tmp_path / "t.csv", index=False)
    result = train(tmp_path / "t.csv", label="y", out=str(tmp_path), bags=6, experiment="odd names")
    assert set(result.rules.column_names) == set(names)
    assert alerts_in_duckdb(result.rules, table) == alerts_in_spark(spark, result.rules, table) == fraud.tolist()
    assert RuleSet.from_json(mlflow.artifacts.load_text(f"runs:/{result.run_id}/rules.json")) == result.rules
    run(["apply", str(tmp_path / "rules.json"), str(tmp_path / "t.csv"), "--out", str(tmp_path / "delta")])
    written = spark.read.format("delta").load(str(tmp_path / "delta")).toArrow()
    assert written.select([*names, "riff_alert"]).to_pydict() == table.rename_columns({"y": "riff_alert"}).to_pydict()


def test_a_tiny_threshold_is_the_same_in_text_json_and_sql(random):
    x = random.integers(100, 301, ROWS) / 1e8
    table = pa.table({"x": x, "noise": random.random(ROWS), "y": x > 0.000002})
    rules = learned(table)
    forms = [
        rules,
        RuleSet.from_json(rules.to_json()),
        RuleSet.from_text(rules.to_text()),
        RuleSet.from_text("x > 2e-06"),
    ]
    for form in forms:
        assert alerts(form, table) == alerts_in_duckdb(form, table) == table["y"].to_pylist()


@pytest.mark.spark
@pytest.mark.parametrize("first_fraud", [19, 20])
def test_float32_rows_on_the_threshold_agree_everywhere(spark, random, first_fraud):
    tenths = random.choice([17, 18, 19, 19, 19, 20], ROWS)
    table = pa.table({"x": (tenths / 10).astype(np.float32), "noise": random.random(ROWS), "y": tenths >= first_fraud})
    rules, frauds = learned(table), table["y"].to_pylist()
    assert alerts(rules, table) == alerts_in_duckdb(rules, table) == alerts_in_spark(spark, rules, table) == frauds


def test_fraud_where_x_is_null_gives_one_null_test(random):
    fraud = random.random(ROWS) < 0.05
    rules = learned(
        pa.table({"x": pa.array(random.random(ROWS), mask=fraud), "noise": random.random(ROWS), "y": fraud})
    )
    assert [rule.conditions for rule in rules] == [(NullTest(ColumnValue("x")),)]
    assert "x IS NULL" in rules.to_text()


@pytest.mark.spark
def test_nan_and_null_are_both_missing_in_every_engine(spark, random):
    kind = random.choice(3, ROWS, p=[0.9, 0.05, 0.05])
    x = pa.array(np.where(kind == 1, np.nan, random.random(ROWS)), mask=kind == 2)
    table = pa.table({"x": x, "noise": random.random(ROWS), "y": kind > 0})
    rules, frauds = learned(table), table["y"].to_pylist()
    assert len(rules) == 1
    assert alerts(rules, table) == alerts_in_duckdb(rules, table) == alerts_in_spark(spark, rules, table) == frauds


def test_a_row_gets_the_same_answer_in_any_file(random, tmp_path):
    country, amount = random.choice(["DE", "FR", "NA"], ROWS), random.integers(0, 100, ROWS)
    frame = pd.DataFrame({"country": country, "amount": amount, "y": (country == "NA") & (amount >= 80)})
    frame.to_csv(tmp_path / "t.csv", index=False)
    rules, lines = learned(tmp_path / "t.csv"), ["DE,90\n", "FR,90\n", "NA,90\n", "NA,10\n", "BR,90\n"]
    together = alerts(rules, write(tmp_path / "all.csv", "country,amount\n" + "".join(lines)))
    assert together[:4] == [False, False, True, False]
    assert [alerts(rules, write(tmp_path / "one.csv", "country,amount\n" + line))[0] for line in lines] == together


@pytest.mark.parametrize(
    ("legitimate", "fraud", "shown"), [("ok", "fraud", "fraud"), ("0.0", "1.0", "1"), ("-1", "1", "1")]
)
def test_the_positive_class_is_right_and_named(random, tmp_path, capsys, legitimate, fraud, shown):
    x = random.integers(0, 100, ROWS)
    pd.DataFrame({"x": x, "y": np.where(x >= 90, fraud, legitimate)}).to_csv(tmp_path / "t.csv", index=False)
    run(["train", str(tmp_path / "t.csv"), "--label", "y", "--out", str(tmp_path), "--no-tracking", "--bags", "3"])
    assert alerts(RuleSet.load(tmp_path / "rules.json"), pa.table({"x": [89, 90]})) == [False, True]
    assert f"y = {shown}" in capsys.readouterr().out.replace("'", "")


def test_a_categorical_of_integers_holds_categories(random, tmp_path):
    codes = random.integers(400, size=8000)
    frame = pd.DataFrame({"x": pd.Categorical(codes), "y": codes < 15})  # in a row, as a quantity's would be
    frame.to_parquet(tmp_path / "t.parquet")
    for data in (frame, tmp_path / "t.parquet"):
        assert learned(data, bags=2)[0].to_text().startswith("x IN (")


def test_a_constant_column_changes_no_rule():
    table = noisy_payments(3000).rename_columns({"fraud": "y"})
    rules = learned(table, bags=2)
    assert len(rules)
    for name, value in (("a", 1), ("z", "same")):
        assert learned(table.append_column(name, pa.repeat(value, 3000)), bags=2) == rules


def test_rules_remember_that_text_was_empty_and_not_missing(random, tmp_path, caplog):
    notes = random.choice(np.array(["", "a", None]), 3000, p=[0.45, 0.45, 0.1])
    frame = pd.DataFrame({"x": notes, "n": random.random(3000), "y": pd.isna(notes)})
    frame.to_csv(tmp_path / "t.csv", index=False)
    learned(frame, bags=2).apply(tmp_path / "t.csv")
    assert "empty text from a missing value in column 'x'" in caplog.text


def test_one_class_is_an_error(random):
    with pytest.raises(InputError, match="every label is '0'"):
        learned(pa.table({"x": random.random(ROWS), "y": np.zeros(ROWS, int)}))


@pytest.mark.parametrize("settings", [{}, {"max_fpr": 0.2}, {"bags": 24}, {"selector": "plain"}], ids=str)
def test_one_clean_pattern_is_one_rule_however_many_trees_find_it(random, settings):
    a = random.integers(0, 600, ROWS) / 100
    table = pa.table({"a": a, "b": random.random(ROWS), "y": a > 5})
    rules = learned(table, **settings)
    assert [len(rule.conditions) + len(rule.exclusions) for rule in rules] == [1]
    assert rules.column_names == ["a"]
    assert np.mean(np.array(alerts(rules, table)) != (a > 5)) < 0.002


@pytest.mark.parametrize("settings", [{}, {"selector": "plain"}, {"method": "paper"}], ids=str)
def test_the_cap_on_conditions_holds(random, settings):
    columns = {name: random.random(ROWS) for name in "abc"}
    table = pa.table(columns | {"y": np.all([values > 0.6 for values in columns.values()], axis=0)})
    rules = learned(table, max_conditions=2, max_fpr=0.15, **settings)
    assert len(rules) > 0
    assert all(len(rule.conditions) + sum(map(len, rule.exclusions)) <= 2 for rule in rules)


def test_the_order_of_columns_does_not_matter_at_apply_time(random):
    a, b = random.integers(0, 10, (2, ROWS))
    table = pa.table({"a": a, "b": b, "y": (a > 6) & (b < 2)})
    reordered = pa.table({"new": a, "b": b, "a": a})
    assert alerts(learned(table), reordered) == table["y"].to_pylist()


def test_the_amount_objective_prefers_few_large_payments(random):
    kind = random.choice(["usual", "large", "tiny"], ROWS, p=[0.87, 0.03, 0.1])
    amount = np.select([kind == "large", kind == "tiny"], [5000, 1], 50) * (1 + random.random(ROWS))
    signs = {"abroad": kind == "large", "new_card": kind == "tiny"}
    table = pa.table(signs | {"amount": amount, "y": kind != "usual"})
    for objective, caught in [("amount", "large"), ("count", "tiny")]:
        rules = learned(table, max_rules=1, objective=objective, amount="amount")
        assert np.mean(np.array(alerts(rules, table)) != (kind == caught)) < 0.005


@pytest.mark.spark
@pytest.mark.parametrize("layout", ["7 partitions", "100 rows in 50 partitions", "all frauds in one partition"])
def test_partitioning_does_not_change_the_rules(spark, random, layout):
    rows = 100 if "100" in layout else 1000
    a, b = random.random((2, rows))
    table = pa.table({"a": a, "b": b, "y": (a > 0.6) ^ (random.random(rows) < 0.03)})
    frame = spark.createDataFrame(table)
    frame = frame.repartitionByRange(2, "y") if "frauds" in layout else frame.repartition(50 if rows == 100 else 7)
    settings = {"bags": 2, "max_rules": 2, "max_fpr": 0.1}
    in_one_partition = learned(table, **settings)
    assert len(in_one_partition) > 0
    assert learned(frame, **settings) == in_one_partition


def test_a_messy_export_gives_the_rules_of_the_clean_table(random, tmp_path):
    start = datetime(2025, 1, 1)
    clean = pd.DataFrame(
        {
            "when": [start + timedelta(minutes=37 * row) for row in range(ROWS)],
            "amount": random.lognormal(6, 1, ROWS).round(2),
            "country": random.choice(["DE", "NA", "FR"], ROWS),
            "online": random.random(ROWS) < 0.5,
        }
    )
    clean["y"] = ((clean.amount > 900) & clean.online & (clean.country != "DE")) ^ (random.random(ROWS) < 0.02)
    messy = clean.assign(
        when=clean.when.dt.strftime("%d.%m.%Y %H:%M"),
        amount=[f"{amount:,.2f} €".translate(str.maketrans(".,", ",.")) for amount in clean.amount],
        online=[random.choice(["Yes", "yes ", "TRUE"] if online else ["No", "false"]) for online in clean.online],
        y=np.where(clean.y, "fraud", "ok"),
    ).sample(frac=1, random_state=0)
    text = "Zahlungen 2025\r\n\r\n" + messy[messy.columns[::-1]].to_csv(sep=";", lineterminator="\r\n")
    parquet.write_table(pa.Table.from_pandas(clean), tmp_path / "clean.parquet")
    paths = [tmp_path / "clean.parquet", write(tmp_path / "messy.csv.gz", gzip.compress(text.encode("cp1252")))]
    first, second = (json.loads(learned(path, time="when").to_json())["rules"] for path in paths)
    assert first == second != []
