"""Rules that are learned on one form of a table flag the same rows in every other form, and in their exports."""

import os
from collections import defaultdict

import pyarrow as pa
import pytest
from pyarrow import parquet

from riff_spark import InputError, RuleSet
from riff_spark.cli.main import run
from riff_spark.columns import TIME_TYPES
from riff_spark.pipelines.steps.prepare import open_for_training, prepare
from riff_spark.rules.export.python import python_module
from riff_spark.settings.train import TrainSettings
from tests.support.databases import duckdb_rows
from tests.support.every_type import COLUMNS, every_type, for_databases, stored_forms

pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # pandas, on infinity
FORMS = ["arrow", "t.parquet", "arrow.csv", "pandas.csv", "t.jsonl", "t.xlsx", "numpy", "nullable", "objects", "backed"]
# What some form cannot hold: a float32's last digits, integers past 2^53, and empty text or its outer spaces.
FRAGILE = {"single", "int64", "uint64", "spaces"}


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    return stored_forms(every_type(int(os.environ.get("RIFF_FUZZ_SEED", 0))), tmp_path_factory.mktemp("forms"))


def every_condition(data):
    """A rule for each bin of each column, as the learner would write it, and one on each clock."""
    settings = TrainSettings.of_call("fraud", {"drop": "row", "derive": False, "engine": "local"})
    with prepare(open_for_training(data, settings), settings) as prepared:
        space, codes = prepared.space, prepared.sample.codes
    rules = space.rules(space.union(((place, 1 << int(code)),) for place, row in enumerate(codes) for code in set(row)))
    clocks = [
        f"day_of_week({name}) = 7" if column.type == "date" else f"hour({name}) = 6"
        for name, column in space.columns.items()
        if column.type in TIME_TYPES
    ]
    return RuleSet([*rules, *RuleSet.from_text("\n".join(clocks))]).bind(space.columns)


def by_rule(fired):
    rows = defaultdict(list)
    for row, ids in enumerate(fired):
        for each in ids:
            rows[each].append(row)
    return rows


def hits(rules, data):
    return by_rule(pa.array(rules.apply(data)["riff_rules"]).to_pylist())


def without(rules, name):
    return RuleSet([rule for rule in rules if name not in rule.columns], rules.columns)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_other_form_gets_the_same_alerts_or_its_column_is_named(forms, caplog, form):
    rules = every_condition(forms[form])
    assert {name.split(".")[0] for name in rules.column_names} >= set(COLUMNS) - FRAGILE
    own, stored = hits(rules, forms[form]), RuleSet.from_json(rules.to_json())
    assert all(own[rule.id] for rule in rules)
    assert hits(RuleSet.from_text(rules.to_text()), forms["pandas.csv"]) == hits(stored, forms["pandas.csv"])
    assert hits(RuleSet.from_text(rules.to_text()), forms["numpy"]) == hits(stored, forms["numpy"])
    for other in set(FORMS) - {form}:
        caplog.clear()
        try:
            found, told = hits(stored, forms[other]), caplog.text
        except InputError as error:
            found, told = hits(without(stored, "uint64"), forms[other]), f"{caplog.text} {error}"
        differing = {rule.columns[0] for rule in rules if found[rule.id] != own[rule.id]}
        assert differing <= {name for name in FRAGILE if repr(name) in told}, other


def test_the_exports_run_on_the_typed_table_that_was_learned_from(forms):
    rules, table = every_condition(forms["t.parquet"]), for_databases(forms["arrow"])
    own, module = hits(rules, table), {}
    conditions = ", ".join(RuleSet([rule], rules.columns).to_sql("duckdb") for rule in rules)
    rows = duckdb_rows(f"SELECT {conditions} FROM t ORDER BY row", t=table)
    assert by_rule([rule.id for rule, holds in zip(rules, row, strict=True) if holds] for row in rows) == own
    exec(python_module(rules), module)
    assert by_rule(map(module["riff_rules"], table.to_pylist())) == own


@pytest.mark.spark
@pytest.mark.parametrize("form", ["t.parquet", "pandas.csv"])
def test_spark_flags_the_same_rows(forms, tmp_path, form):
    rules, out = every_condition(forms[form]), tmp_path / "out.parquet"
    rules.save(tmp_path / "rules.json")
    run(["apply", str(tmp_path / "rules.json"), str(forms[form]), "--out", str(out), "--engine", "spark"])
    flagged = parquet.read_table(out, columns=["row", "riff_rules"]).sort_by("row")
    assert by_rule(flagged["riff_rules"].to_pylist()) == hits(rules, forms[form])
