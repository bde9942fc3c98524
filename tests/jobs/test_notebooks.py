import runpy
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


@pytest.fixture
def execute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def execute(name):
        assert (NOTEBOOKS / name).read_text().startswith("# Databricks notebook source\n")
        return runpy.run_path(str(NOTEBOOKS / name), run_name="__main__")

    return execute


def test_first_rules(execute, capsys):
    names = execute("01_first_rules.py")
    assert names["test"]["recall"] > 0.5
    assert names["result"].rules[0].to_text() in capsys.readouterr().out


def test_compare_runs(execute):
    names = execute("02_compare_runs.py")
    few, many = names["runs"]["metrics.test_recall"]
    assert few < many
    assert names["scored"]["riff_alert"].any()


@pytest.mark.slow
def test_take_over_a_rule_base(execute, capsys):
    names = execute("04_take_over_a_rule_base.py")
    assert len(names["pruned"].rules) < 6 and names["before"].metrics["missed"]
    assert names["result"].metrics["test"]["recall"] > 1.3 * names["before"].metrics["recall"]
    assert "alert, declined" in capsys.readouterr().out


@pytest.mark.spark
def test_review_last_night(execute, capsys):
    execute("03_review_last_night.py")
    printed = capsys.readouterr().out
    assert "2025-04-01: promoted. There is no champion yet." in printed
    assert "|added " in printed
    assert "|2025-03-24|" in printed
