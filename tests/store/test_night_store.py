"""Nights on real Delta tables."""

import shutil

import pytest

from riff_spark.cli.main import run
from riff_spark.errors import InputError
from riff_spark.pipelines.nightly import run as nightly
from riff_spark.rules.ruleset import RuleSet
from riff_spark.store.night_rows import SCHEMAS
from riff_spark.store.night_store import NightStore
from tests.support.daily_payments import day, payments
from tests.support.samples import SAMPLES

pytestmark = pytest.mark.spark

NAME = "país's ${rules}"
SAMPLE = SAMPLES / "nightly_store_v1"


def test_a_night_reads_one_version_and_completes_a_killed_run(spark, tmp_path, monkeypatch, capsys):
    table, store = str(tmp_path / "payments"), NightStore(spark, str(tmp_path / "store"), NAME)
    spark.createDataFrame(payments(range(10))).write.format("delta").save(table)
    command = ["nightly", table, "--store", str(tmp_path / "store"), "--model-name", NAME, "--as-of", str(day(10))]
    command += ["--label", "is_fraud", "--time", "ts", "--label-delay-days", "0", "--bags", "2", "--engine", "local"]
    real_replace = NightStore._replace

    def killed_before_the_last_table(self, name, *rest):
        if name == "runs":
            raise KeyboardInterrupt
        real_replace(self, name, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NightStore, "_replace", killed_before_the_last_table)
        run(command)
    with pytest.raises(InputError, match="no champion yet"):
        RuleSet.load(f"models:/{NAME}@champion")

    real_window = nightly.night_window

    def while_the_table_is_rewritten(*given):
        changed = payments([11]).assign(is_fraud=0, new_column=1).astype({"is_fraud": "Int64"})
        spark.createDataFrame(changed).write.format("delta").option("mergeSchema", True).mode("overwrite").save(table)
        return real_window(*given)

    monkeypatch.setattr(nightly, "night_window", while_the_table_is_rewritten)
    run(command[:-2])

    assert "promoted version 1" in capsys.readouterr().out
    runs, rules, days = (store.table(name).toArrow().to_pylist() for name in SCHEMAS)
    assert [(row["data_version"], row["live_version"], row["challenger_recall"]) for row in runs] == [(0, 1, 1)]
    assert [(row["text"], row["live"]) for row in rules] == [("amount > 480", True)]
    frauds = [(day(number), payments([number])["is_fraud"].sum()) for number in (7, 8, 9)]
    assert sorted((row["day"], row["tp"]) for row in days) == frauds


def test_a_store_of_version_1_opens_and_a_newer_one_is_refused(spark, tmp_path):
    store = shutil.copytree(SAMPLE, tmp_path / "store")
    (night,) = NightStore(spark, str(store), "sample").nights(2)
    assert (night["as_of"], night["decision"], night["format_version"]) == (day(10), "promoted", 1)
    assert RuleSet.from_json(night["live_json"])[0].to_text() == "amount > 480"
    with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match="Upgrade riff-spark"):
        patch.setattr("riff_spark.store.night_store.FORMAT_VERSION", 0)
        NightStore(spark, str(store), "sample").nights(1)


def test_a_store_that_cannot_be_used_fails_early(spark, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot use"):
        NightStore(spark, str(tmp_path / "file" / "store"), "any").prepare()
    shutil.copytree(SAMPLE / "rules", tmp_path / "runs")
    with pytest.raises(InputError, match="not a table of riff nightly"):
        NightStore(spark, str(tmp_path), "any").nights(1)
