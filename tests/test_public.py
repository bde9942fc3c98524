"""The names that `riff_spark` offers."""

import ast
import doctest
import json
import subprocess
import sys
from pathlib import Path

import mlflow
import pandas
import pytest

import riff_spark
from riff_spark import InputError, RuleSet, adapt, demo_payments, inspect, refine, score, scorecard, train
from riff_spark.cli.main import run

ROOT = Path(__file__).parent.parent
NEED_SPARK = {"nightly", "spark_session"}
SPREE = RuleSet.from_text("account_age_days < 14 AND amount > 300")
PAYMENTS = demo_payments(6_000)
CALLS = {
    "refine": lambda **more: refine(PAYMENTS, "is_fraud", rule=SPREE, derive=False, **more),
    "scorecard": lambda **more: scorecard(
        SPREE, PAYMENTS, "is_fraud", anti_rules=RuleSet.from_text("amount < 20"), **more
    ),
    "adapt": lambda **more: adapt(
        SPREE, PAYMENTS, PAYMENTS.to_pandas(), "is_fraud", current=RuleSet.from_text("amount > 2000"), **more
    ),
}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.spark] * (name in NEED_SPARK)) for name in riff_spark.__all__]
)
def test_each_name_has_an_example_that_runs(name):
    names = {each: getattr(riff_spark, each) for each in riff_spark.__all__} | {"pandas": pandas}
    found = doctest.DocTestFinder().find(names[name], name, globs=names)
    examples = [example for test in found for example in test.examples]
    assert any(example.want for example in examples), "Give it a docstring with an example and what that prints."
    assert not any(example.options.get(doctest.SKIP) for example in examples)
    assert not sum(doctest.DocTestRunner().run(test).failed for test in found)


@pytest.mark.parametrize("command", CALLS)
def test_a_call_logs_a_run_and_writes_only_where_it_is_told(command, tmp_path):
    result = CALLS[command](tracking=False)
    assert result.run_id is None and not list(tmp_path.iterdir())
    assert result._page().verdict in repr(result) and "<table" in result._repr_html_()

    result = CALLS[command](out=tmp_path / "out")
    assert json.loads((tmp_path / "out/metrics.json").read_text())["rule_count"] == result.metrics["rule_count"]
    logged = mlflow.get_run(result.run_id).data
    assert logged.metrics["rule_count"] == result.metrics["rule_count"]
    assert "payment_id" not in str(logged.params)  # no frame's text


@pytest.mark.parametrize("words", ["refine data.csv", "scorecard rules data.csv", "adapt rules --source a --target b"])
def test_the_commands_need_a_folder(words):
    with pytest.raises(InputError, match=r"^--out is required \(config key 'out'\)\.$"):
        run([*words.split(), "--label", "is_fraud"])


def test_one_call_takes_the_result_of_another():
    card = scorecard(SPREE, PAYMENTS, "is_fraud", tracking=False, out="card")
    assert score(card, PAYMENTS) == score("card/scorecard.json", PAYMENTS)
    with pytest.raises(InputError, match="A RuleSet is no scorecard"):
        score(SPREE, PAYMENTS)

    first = adapt(SPREE, PAYMENTS, PAYMENTS, "is_fraud", tracking=False)
    assert len(first.rules) == 1
    assert adapt(SPREE, first.profile, PAYMENTS, "is_fraud", tracking=False).rules == first.rules
    assert train(PAYMENTS, "is_fraud", keep=first.rules, bags=2, tracking=False).rules[0].id == first.rules[0].id


def test_a_notebook_shows_an_inspection_with_its_text_escaped():
    found = inspect(pandas.DataFrame({"<b>note</b>": ["x", None, "y"]}))
    assert found.missing == {"<b>note</b>": 1}
    assert "&lt;b&gt;note" in found._repr_html_() and "3 rows" in repr(found)


def test_notebooks_and_jobs_import_public_names_only():
    files = [*ROOT.glob("notebooks/*.py"), *ROOT.glob("jobs/*.py")]
    imported = {
        f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
        for file in files
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    ours = {name for name in imported if name.startswith("riff_spark.")}
    assert ours and ours <= {f"riff_spark.{name}" for name in riff_spark.__all__}


def test_the_import_and_the_help_load_no_library():
    code = "import atexit, sys, riff_spark; atexit.register(lambda: print(*sys.modules)); riff_spark.main()"
    printed = subprocess.check_output([sys.executable, "-c", code, "--help"], text=True).split()
    assert "nightly" in printed and not {"numpy", "pyarrow", "pydantic", "mlflow", "pyspark"} & set(printed)
