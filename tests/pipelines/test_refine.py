"""riff refine, held to planted rules and to DuckDB's counts."""

import json
from functools import cache

import duckdb
import mlflow
import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

from benchmarks.planted import ANOMALY, EXPLANATIONS, PLANTED_RULE, planted_payments
from riff_spark import InputError, RuleSet
from riff_spark.cli.main import run
from riff_spark.io.tables import open_table
from riff_spark.methods.refine import trials
from riff_spark.pipelines.steps.refinement import refine_table
from riff_spark.report.refinement import print_refinement, refinement_page
from riff_spark.settings.refine import RefineSettings
from tests.support.samples import SAMPLES

LOGINS_RULE = "tries >= 6 AND NOT coalesce(tenure > 400, false) AND NOT (channel = 'branch' AND limit_left IS NULL)"


@cache
def logins(seed=0, rows=30_000):
    """Many tries are suspicious, unless the account is old, or the login is at a branch and has no limit."""
    rng = np.random.default_rng(seed)
    tries, tenure = rng.poisson(3, rows), rng.uniform(0, 1000, rows).round(1)
    channel = rng.choice(["web", "app", "branch"], rows, p=[0.25, 0.25, 0.5])
    no_tenure, no_limit = rng.random(rows) < 0.15, rng.random(rows) < 0.6
    explained = ((tenure > 400) & ~no_tenure) | ((channel == "branch") & no_limit)
    return pa.table(
        {
            "tries": tries,
            "tenure": pa.array(tenure, mask=no_tenure),
            "channel": channel,
            "limit_left": pa.array(rng.integers(0, 5000, rows), mask=no_limit),
            "noise": rng.normal(size=rows),
            "shop": rng.choice([f"s{number}" for number in range(25)], rows),
            "is_fraud": (rng.random(rows) < np.where((tries >= 6) & ~explained, 0.45, 0.004)).astype(int),
        }
    )


def refined(table, **keys):
    settings = RefineSettings.checked({"label": "is_fraud", "out": "unused"} | keys)
    start = RuleSet.from_text(settings.rule) if settings.rule else None
    return refine_table(open_table(table, settings), settings, start)


def counted(table, condition):
    """Frauds and labelled events."""
    return duckdb.from_arrow(table).filter(condition).aggregate("sum(is_fraud), count(is_fraud)").fetchall()[0]


def rates(table, condition):
    frauds, events = counted(table, condition)
    return frauds / events, frauds / counted(table, "true")[0]


def command(path, out, *flags):
    run(["refine", str(path), "--label", "is_fraud", "--out", str(out), *flags])
    return json.loads((out / "metrics.json").read_text())


@pytest.fixture(scope="module")
def logins_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("refine") / "logins.parquet"
    parquet.write_table(logins(), path)
    return path


def test_the_articles_rule_is_found_in_a_quarter_of_its_rows():
    table, fresh = planted_payments(119_000, seed=50), planted_payments(119_000, seed=51)
    assert rates(table, "true")[0] == pytest.approx(0.0031, abs=0.00005)
    assert rates(table, ANOMALY) == pytest.approx((0.085, 0.25), abs=0.003)
    assert rates(table, PLANTED_RULE) == pytest.approx((0.385, 0.2), abs=0.003)

    result = refined(table)
    anomaly, *exclusions = result.metrics["steps"]
    assert anomaly["text"] == "address_state != ip_state"
    kinds = zip(EXPLANATIONS[1:], ["explanation", "trust_signal", "explanation"], strict=True)
    found = {counted(fresh, step["text"]): step["kind"] for step in exclusions}
    assert found == {counted(fresh, explanation): kind for explanation, kind in kinds}
    assert rates(fresh, result.rules.to_sql("duckdb")) == pytest.approx(rates(fresh, PLANTED_RULE), abs=0.02)


def test_a_column_pair_that_matters_only_inside_the_anomaly_explains_it():
    rng = np.random.default_rng(0)
    flag, same = rng.random(20_000) < 0.02, rng.random(20_000) < 0.5
    states, home = np.array(list("ABCDEFGHIJ")), rng.integers(0, 10, 20_000)
    ship = (home + ~same * rng.integers(1, 10, 20_000)) % 10
    risk = np.where(flag, 0.5 * ~same, np.where(same, 0.055, 0.045))  # the same rate on both sides, over all rows
    labels = (rng.random(20_000) < risk).astype(int)
    table = pa.table({"flag": flag, "home": states[home], "ship": states[ship], "is_fraud": labels})
    assert [step["text"] for step in refined(table).metrics["steps"]] == ["flag = TRUE", "home = ship"]
    assert refined(table, derive=False).metrics["outcome"] == "out_of_reach"


@pytest.mark.parametrize("seed", range(3))
def test_a_numeric_anomaly_with_numeric_and_missing_explanations(seed):
    result, fresh = refined(logins(seed)), logins(9)
    assert (result.metrics["outcome"], len(result.rules[0].exclusions)) == ("reached", 2)
    assert rates(fresh, result.rules.to_sql("duckdb")) == pytest.approx(rates(fresh, LOGINS_RULE), abs=0.02)


def test_an_explanation_of_three_conditions_that_each_say_little_alone():
    rng = np.random.default_rng(1)
    a, b, c, *others = rng.integers(0, 100, (15, 5000))
    labels = rng.random(5000) < np.where((a >= 60) & (b >= 50) & (c >= 50), 0.05, 0.42)
    noise = {f"n{at}": each for at, each in enumerate(others)}
    table = pa.table({"a": a, "b": b, "c": c, **noise, "is_fraud": labels.astype(int)})
    result = refined(table, rule="a >= 0", derive=False, test_fraction=0)
    planted = "NOT (a >= 60 AND b >= 50 AND c >= 50)"
    assert rates(table, result.rules.to_sql("duckdb")) == pytest.approx(rates(table, planted), abs=0.01)


@pytest.mark.parametrize(("unlucky", "conditions"), [(3, 1), (12, 2)])
def test_a_clear_explanation_is_narrowed_only_on_clear_evidence(unlucky, conditions):
    """In one shop, this many of 20 verified rows are frauds."""
    row = np.arange(3000)
    verified, shop = row < 1500, row % 75
    labels = np.where(verified, (shop == 0) & (row // 75 < unlucky), row // 75 % 2 == 0)
    table = pa.table({"verified": verified, "shop": [f"s{each}" for each in shop], "is_fraud": labels.astype(int)})
    [rule] = refined(table, rule="shop IS NOT NULL", test_fraction=0).rules
    assert list(map(len, rule.exclusions)) == [conditions]


def test_every_step_has_the_counts_of_its_sql():
    labels = pa.array(logins()["is_fraud"].to_numpy(), mask=np.arange(len(logins())) % 20 == 0)
    table = logins().drop_columns("is_fraud").append_column("is_fraud", labels)
    result = refined(table)
    steps, condition = result.metrics["steps"], "true"
    assert len(steps) == 3
    for number, step in enumerate(steps):
        condition += f" AND {'NOT ' * bool(number)}coalesce({step['text']}, false)"
        frauds, false_alerts = (step["learning"][key] + step["test"][key] for key in ("tp", "fp"))
        assert (frauds, frauds + false_alerts) == counted(table, condition)
    assert counted(table, condition) == counted(table, result.rules.to_sql("duckdb"))
    assert all(result.metrics["test"][key] == result.metrics["backtest"][key] for key in ("tp", "fp", "fn", "tn"))


def test_the_labels_of_the_test_rows_change_nothing():
    table = logins().append_column("day", pa.array(np.arange(len(logins())) % 100))
    labels = np.where(table["day"].to_numpy() >= 80, 1 - table["is_fraud"].to_numpy(), table["is_fraud"].to_numpy())
    flipped = table.drop_columns("is_fraud").append_column("is_fraud", pa.array(labels))
    honest, other = refined(table, time="day"), refined(flipped, time="day")
    assert honest.rules == other.rules and honest.metrics["learning"] == other.metrics["learning"]
    assert honest.metrics["test"]["tp"] == other.metrics["test"]["fp"] > 0


@pytest.mark.parametrize(
    ("keys", "outcome", "exclusions", "words"),
    [
        ({"min_precision": 0.1}, "reached", 0, "is reached with 0 exclusions"),
        ({"min_precision": 0.25}, "reached", 1, "is reached with 1 exclusion:"),
        ({"min_precision": 0.9}, "out_of_reach", 2, "cannot be reached"),
        ({"max_exclusions": 1}, "exclusion_cap", 1, "not reached within --max-exclusions"),
        ({"legitimate_sampling_rate": 0.1}, "out_of_reach", 2, "cannot be reached"),
        ({"test_fraction": 0}, "reached", 2, "is reached"),
    ],
)
def test_it_stops_at_the_target_or_says_why_not(capsys, keys, outcome, exclusions, words):
    result = refined(logins(), rule="tries >= 6", **keys)
    assert (result.metrics["outcome"], len(result.rules[0].exclusions)) == (outcome, exclusions)
    print_refinement(result.metrics)
    printed = capsys.readouterr().out
    assert words in printed
    assert ("held-out" in printed) == ("test" in result.metrics) == ("test_fraction" not in keys)


def test_a_smooth_risk_is_cut_no_deeper_than_the_target_needs():
    rng = np.random.default_rng(0)
    flag, score = rng.random(20_000) < 0.3, rng.random(20_000).round(2)
    table = pa.table({"flag": flag, "score": score, "is_fraud": (rng.random(20_000) < flag * 0.7 * score).astype(int)})
    # score > 0.14 has 40% precision and 98% recall; the most significant cut keeps about 85%.
    learning = refined(table, rule="flag").metrics["learning"]
    assert learning["precision"] >= 0.4 and learning["recall"] > 0.92


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_no_anomaly_and_no_exclusion(seed):
    labels = pa.array((np.random.default_rng(100 + seed).random(8000) < 0.1).astype(int))
    table = logins(rows=8000).drop_columns("is_fraud").append_column("is_fraud", labels)
    result = refined(table)
    assert (result.metrics["outcome"], len(result.rules), result.metrics["test"]["tp"]) == ("no_anomaly", 0, 0)
    assert "No anomaly was found" in refinement_page(result.rules, result.metrics).to_html()
    assert refined(table, rule="tries >= 3").rules[0].exclusions == ()


def test_a_thinned_anomaly_is_still_counted_on_all_rows(monkeypatch):
    monkeypatch.setattr(trials, "_SAMPLE_LEGITIMATE", 500)
    result = refined(logins(), rule="tries >= 6", test_fraction=0)
    learning = result.metrics["learning"]
    assert (learning["tp"], learning["tp"] + learning["fp"]) == counted(logins(), result.rules.to_sql("duckdb"))
    assert rates(logins(9), result.rules.to_sql("duckdb")) == pytest.approx(rates(logins(9), LOGINS_RULE), abs=0.03)


def test_a_given_rule_keeps_its_name_and_its_own_exclusions():
    start = "many tries: TRIES + 1 > 6 AND NOT (tenure > 400 AND tenure IS NOT NULL)"
    [rule] = refined(logins(), rule=start).rules
    assert rule.name == "many tries" and rule.exclusions[0] == RuleSet.from_text(start)[0].exclusions[0]
    assert [{name for each in group for name in each.columns} for group in rule.exclusions[1:]] == [
        {"channel", "limit_left"}
    ]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("tries >", "--rule, line 1"),
        ("trys > 5", "tries"),
        ("", "takes one SQL condition"),
        ("tries > 5\ntenure < 3", "takes one SQL condition"),
        ("tries > 500", "catches no fraud"),
        ("is_fraud = 1", "tests the label"),
    ],
)
def test_a_bad_rule_is_named_and_nothing_is_written(logins_file, tmp_path, rule, message):
    with pytest.raises(InputError, match=message):
        command(logins_file, tmp_path / "out", "--rule", rule, "--no-tracking")
    assert not (tmp_path / "out").exists()


def test_the_command_prints_writes_and_logs(tmp_path, capsys):
    path, out = tmp_path / "logins.parquet", tmp_path / "out"
    parquet.write_table(logins().rename_columns({"channel": "<b>channel"}), path)
    metrics = command(path, out, "--experiment", "refine", "--by", "shop")
    before, after = (step["test"] for step in metrics["steps"][-2:])
    assert f"{after['tp']} ({after['tp'] - before['tp']:+})" in capsys.readouterr().out
    rules = RuleSet.load(out / "rules.json")
    assert rules[0].id == metrics["rules"][0]["id"] and rules[0].id in (out / "rules.sql").read_text()
    page = (out / "report.html").read_text()
    assert page.index("is reached") < page.index("Approval sheet") < page.index("How the rule was made")
    assert "&lt;b&gt;channel" in page and "<b>channel" not in page and "Segments by shop" in page

    [logged] = mlflow.search_runs(experiment_names=["refine"], output_format="list")
    assert logged.data.metrics["test_precision"] == metrics["test"]["precision"]
    files = {artifact.path for artifact in mlflow.MlflowClient().list_artifacts(logged.info.run_id)}
    assert files >= {"rules.json", "rules.sql", "metrics.json", "report.html"}

    first = json.loads((SAMPLES / "refine_metrics_v1.json").read_text())
    assert first["format_version"] == metrics["format_version"] and first.keys() <= metrics.keys()
    assert all(first[key][0].keys() <= metrics[key][0].keys() for key in ("steps", "anomalies"))


@pytest.mark.spark
def test_both_engines_give_the_same_files(logins_file, tmp_path):
    engines = ("local", "spark")
    local, spark = (command(logins_file, tmp_path / each, "--engine", each, "--no-tracking") for each in engines)
    assert local == spark and len(local["steps"]) == 3
    assert (tmp_path / "local" / "rules.json").read_text() == (tmp_path / "spark" / "rules.json").read_text()
