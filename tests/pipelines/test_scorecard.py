import json
import re
from pathlib import Path

import duckdb
import mlflow
import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest
from scipy.stats import binomtest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from riff_spark import InputError, RuleSet, train
from riff_spark.cli.main import run
from riff_spark.methods.scorecard.card import Scorecard
from riff_spark.methods.scorecard.counting import count_patterns
from riff_spark.methods.scorecard.sql import scoring_query
from riff_spark.pipelines.scorecard import fit_scorecard
from riff_spark.pipelines.steps.labelled import split_labelled
from riff_spark.report.scorecard import scorecard_page
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.settings.scorecard import ScorecardSettings
from tests.support.payments import RULES_TEXT, payments
from tests.support.postgres import postgres_server
from tests.support.samples import SAMPLES
from tests.support.tables import opened, write

SAMPLE = SAMPLES / "scorecard_v1.json"
RULES, ANTI = RuleSet.from_text(RULES_TEXT + "amount > 150\nage < 25"), RuleSet.from_text("verified\namount < 40")
PAYMENTS = payments()
FORMS = [{}, {"form": "forest", "clusters": 3}, {"form": "hierarchy", "clusters": 3}]


def fit(rules, table, anti=None, **settings):
    checked = ScorecardSettings.checked({"label": "is_fraud", "out": "unused"} | settings)
    return fit_scorecard(rules, anti or RuleSet(), table, checked)


def scored(card, table):
    return card.score_rows(card.ruleset, table)


def flags(rows, count, seed=0, share=0.3):
    """Boolean columns, and a rule on each."""
    bits = np.random.default_rng(seed).random((count, rows)) < share
    columns = {f"f{at}": each for at, each in enumerate(bits)}
    return bits, columns, RuleSet.from_text("\n".join(columns))


def drawn(risks):
    return np.random.default_rng(9).random(len(risks)) < risks


@pytest.mark.parametrize("form", FORMS)
def test_scores_average_650_and_50_points_halve_the_risk(form):
    card = fit(RULES, PAYMENTS, ANTI, test_fraction=0, **form).card
    risks, scores = scored(card, PAYMENTS.filter(PAYMENTS["is_fraud"].is_valid()))
    assert scores.mean() == pytest.approx(650)
    assert np.allclose(risks / risks[0], 0.5 ** ((scores - scores[0]) / 50))
    assert risks.mean() == pytest.approx(np.nanmean(PAYMENTS["is_fraud"].to_numpy()), rel=0.05)


def test_the_figures_equal_those_of_scikit_learn_on_the_raw_rows():
    table = PAYMENTS.filter(PAYMENTS["is_fraud"].is_valid())
    result = fit(RULES, table, test_fraction=0)
    hits, labels, figures = fired(RULES, table).T, table["is_fraud"].to_numpy(), result.metrics["learning"]
    peer = LogisticRegression(tol=1e-10, max_iter=1000).fit(hits, labels)
    assert figures["regression_log_loss"] == pytest.approx(log_loss(labels, peer.predict_proba(hits)), rel=1e-5)
    assert figures["log_loss"] == pytest.approx(log_loss(labels, scored(result.card, table)[0]))
    for node in result.card.model.clusters[0].tree.nodes:
        inside = (hits == [digit == "1" for digit in node.pattern]).all(axis=1)
        assert (node.rows, node.frauds) == (inside.sum(), labels[inside].sum())
        assert (node.low, node.high) == pytest.approx(tuple(binomtest(node.frauds, node.rows).proportion_ci()))
    assert figures["node_share"] == sum(node["rows"] for node in result.metrics["nodes"]) / len(table)
    assert "test" not in result.metrics


def test_nodes_see_an_interaction_that_the_regression_cannot_past_64_rules():
    bits, columns, rules = flags(30_000, 70, share=0.002)
    columns["f68"], columns["f69"] = flags(30_000, 2, seed=1)[0]
    risks = np.where(columns["f68"] ^ columns["f69"], 0.4, 0.02)
    table = pa.table(columns | {"is_fraud": drawn(risks)})
    result = fit(rules, table)
    assert result.metrics["test"]["log_loss"] < 0.93 * result.metrics["test"]["regression_log_loss"]
    plain = ~bits[:68].any(axis=0)
    assert np.abs(scored(result.card, table)[0] - risks)[plain].max() < 0.03


def test_a_forest_groups_correlated_rules_and_a_hierarchy_sees_across_the_groups():
    causes, _, _ = flags(20_000, 2, seed=1)
    noise, _, rules = flags(20_000, 6, share=0.01)
    columns = {f"f{at}": causes[at % 2] ^ noise[at] for at in range(6)}
    table = pa.table(
        columns | {"is_fraud": drawn(np.select([causes.all(axis=0), causes.any(axis=0)], [0.3, 0.5], 0.01))}
    )
    forest, hierarchy = (fit(rules, table, form=form, clusters=2) for form in ("forest", "hierarchy"))
    assert [cluster.rules for cluster in forest.card.model.clusters] == [[0, 2, 4], [1, 3, 5]]
    assert not forest.card.model.top.nodes and hierarchy.card.model.top.nodes
    assert hierarchy.metrics["test"]["log_loss"] < 0.95 * forest.metrics["test"]["log_loss"]


def test_a_forest_counts_the_first_alarm_once_whichever_cluster_raises_it():
    bits, columns, rules = flags(20_000, 4, share=0.15)
    table = pa.table(columns | {"is_fraud": drawn(risks := np.where(bits.any(axis=0), 0.3, 0.02))})
    assert np.abs(scored(fit(rules, table, form="forest", clusters=4).card, table)[0] - risks).max() < 0.05


def test_a_pattern_that_rests_on_one_card_is_no_node():
    bits, columns, rules = flags(8000, 2)
    odd, columns["row"] = np.arange(8000) < 200, np.arange(8000)
    table = pa.table(
        columns | {"f2": odd, "card": np.where(odd, -1, np.arange(8000)), "is_fraud": drawn(0.05 + 0.5 * odd)}
    )
    rules = RuleSet([*rules, *RuleSet.from_text("f2")])
    by_row, by_card = (fit(rules, table, test_fraction=0, **entity) for entity in ({}, {"entity": "card"}))
    patterns = [[node.pattern for node in each.card.model.clusters[0].tree.nodes] for each in (by_row, by_card)]
    assert "001" in patterns[0] and not [pattern for pattern in patterns[1] if pattern.endswith("1")]
    assert by_card.metrics["unstable_count"] >= 3


def test_a_pattern_whose_risk_changed_over_time_is_no_node():
    bits, columns, rules = flags(20_000, 3)
    burst = bits[0] & bits[1] & ~bits[2] & (np.arange(20_000) < 3000)
    risks = np.where(burst, 0.9, np.where(bits[0] & bits[2] & ~bits[1], 0.6, 0.05))
    table = pa.table(columns | {"day": np.arange(20_000), "is_fraud": drawn(risks)})
    patterns = [node.pattern for node in fit(rules, table, time="day").card.model.clusters[0].tree.nodes]
    assert "101" in patterns and "110" not in patterns


def test_the_node_limit_keeps_the_commonest_and_none_leaves_a_regression():
    few, none, full = (fit(RULES, PAYMENTS, nodes=nodes).metrics for nodes in (2, 0, 500))
    assert [node["rows"] for node in few["nodes"]] == sorted((node["rows"] for node in full["nodes"]), reverse=True)[:2]
    assert none["node_count"] == none["test"]["node_share"] == 0 and none["test"]["auc"] > 0.7


def test_anti_rules_grade_the_quiet_rows_and_a_false_one_is_named():
    plain, graded = (fit(RULES, PAYMENTS, anti).metrics for anti in (None, ANTI))
    assert graded["test"]["log_loss"] < plain["test"]["log_loss"]
    assert [rule["points_alone"] > 0 for rule in graded["rules"] if rule["anti"]] == [True, True]
    false = fit(RULES, PAYMENTS, RuleSet.from_text("unverified: NOT verified"))
    assert "anti-rule unverified fires on riskier rows" in false.metrics["warnings"][0]
    assert false.card.model.clusters[0].tree.regression.weights[len(RULES)] == 0


@pytest.mark.parametrize("split", [{}, {"time": "ts"}, {"entity": "card", "drop": ["age"], "seed": 3}])
def test_the_test_rows_are_those_of_training(split):
    trained = train(PAYMENTS, label="is_fraud", method="paper", tracking=False, max_fpr=0.05, **split)
    test = trained.metrics["test"]
    figures = fit(trained.rules, PAYMENTS, **split).metrics["test"]
    assert (figures["frauds"], figures["rows"]) == (
        test["tp"] + test["fn"],
        sum(test[key] for key in ("tp", "fp", "fn", "tn")),
    )


def test_too_many_patterns_are_counted_on_a_sample(caplog):
    _, columns, rules = flags(4000, 20)
    table = opened(pa.table(columns | {"is_fraud": drawn(np.full(4000, 0.2))}))
    labelled = split_labelled(table, ScorecardSettings(label="is_fraud", out="unused"), 0.2)
    counts = count_patterns(labelled.rows, rules, labelled.labels, labelled.split, labelled.times, most=1200)
    assert counts.sampled == 0.25 and counts.folds.sum() + counts.test.sum() == pytest.approx(1000, rel=0.1)
    assert "1 row in 4 is counted" in caplog.text


@pytest.mark.parametrize("form", FORMS)
def test_duckdb_gives_the_same_scores(form):
    card, rows = fit(RULES, PAYMENTS, ANTI, **form).card, PAYMENTS  # noqa: F841
    result = duckdb.sql(scoring_query(card, "duckdb", "rows")).df()
    assert list(result) == [*PAYMENTS.column_names, "riff_probability", "riff_score"]
    assert np.allclose(result.iloc[:, -2:].T, scored(card, PAYMENTS), rtol=1e-12)


def test_postgresql_gives_the_same_scores():
    _, columns, rules = flags(3000, 40, share=0.03)
    table = pa.table(columns | {"is_fraud": drawn(0.03 + 0.5 * columns["f0"] + 0.3 * columns["f39"])})
    cards = [fit(rules, table, form=form).card for form in ("tree", "hierarchy")]
    values = ", ".join(str(row) for row in zip(range(60), *(each.tolist() for each in columns.values()), strict=False))
    with postgres_server() as sql:
        sql(f"CREATE TABLE transactions (n, {', '.join(columns)}) AS VALUES {values}")
        for card in cards:
            found = sql(f"SELECT riff_score FROM ({scoring_query(card, 'postgres')}) AS scored ORDER BY n")
            assert np.allclose(list(map(float, found)), scored(card, table[:60])[1], rtol=1e-9)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parquet.write_table(PAYMENTS, "payments.parquet", row_group_size=2500)
    write(Path("rules.txt"), RULES_TEXT + '"<b>big</b>": amount > 150')
    write(Path("anti.txt"), "verified")


@pytest.mark.spark
def test_spark_equals_the_local_engine_and_the_run_is_logged(folder, spark, capsys):
    command = ["scorecard", "rules.txt", "payments.parquet", "--label", "is_fraud", "--anti-rules", "anti.txt"]
    command += ["--form", "hierarchy", "--clusters", "2", "--time", "ts"]
    run([*command, "--out", "local", "--engine", "local", "--experiment", "scorecard"])
    run([*command, "--out", "spark", "--engine", "spark", "--no-tracking"])
    assert Path("spark/scorecard.json").read_text() == Path("local/scorecard.json").read_text()
    page = Path("local/report.html").read_text()
    assert page.count("data:image/svg+xml") == 3 and "&lt;b&gt;big" in page and "<b>big" not in page
    assert "Nodes score" in capsys.readouterr().out
    (logged,) = mlflow.search_runs(experiment_names=["scorecard"], output_format="list")
    assert (
        logged.data.metrics["test_log_loss"] == json.loads(Path("local/metrics.json").read_text())["test"]["log_loss"]
    )

    for engine in ("local", "spark"):
        run(["score", "local", "payments.parquet", "--out", f"{engine}.parquet", "--engine", engine])
    spark.read.parquet(str(Path("payments.parquet").absolute())).createOrReplaceTempView("transactions")
    by_sql = spark.sql(Path("local/scorecard.sql").read_text()).toArrow()
    local, *others = parquet.read_table("local.parquet"), parquet.read_table("spark.parquet"), by_sql
    assert local.select(PAYMENTS.column_names) == PAYMENTS
    for other in others:
        assert other.column_names == local.column_names
        assert np.allclose(np.sort(other["riff_score"]), np.sort(local["riff_score"]), rtol=1e-12)


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_scores_a_file_and_exports(folder, capsys, version):
    sample, expected = SAMPLE.with_name(f"scorecard_v{version}.json"), {1: [707, 410], 2: [708, 410]}[version]
    write(Path("new.csv"), "amount,verified\n10,true\n500,false\n")
    run(["score", str(sample), "new.csv", "--out", "scored.parquet"])
    assert parquet.read_table("scored.parquet")["riff_score"].to_numpy().round().tolist() == expected
    capsys.readouterr()
    run(["export", str(sample), "--to", "sql", "--dialect", "duckdb", "--table", "new"])
    duckdb.sql("CREATE OR REPLACE VIEW new AS FROM 'new.csv'")
    assert duckdb.sql(capsys.readouterr().out).df()["riff_score"].round().tolist() == expected


@pytest.mark.parametrize("version", [1, 2])
def test_a_scorecard_given_for_rules_is_named(version):
    with pytest.raises(InputError, match="is a scorecard, not a rule file. Use it with riff score"):
        RuleSet.load(SAMPLE.with_name(f"scorecard_v{version}.json"))


def test_the_verdict_leads_with_a_cut_off_that_the_scores_bear_out():
    table = PAYMENTS.filter(PAYMENTS["is_fraud"].is_valid())
    result, is_fraud = fit(RULES, table, test_fraction=0), table["is_fraud"].to_numpy() == 1
    cut, recall = re.match(r"Scores under (\d+) hold ([\d.]+)%", scorecard_page(result.metrics).verdict).groups()
    assert np.mean(scored(result.card, table)[1][is_fraud] < int(cut)) == pytest.approx(float(recall) / 100, abs=1e-3)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace('"format_version": 1', '"format_version": 3', 1), "Upgrade riff-spark"),
        (lambda text: text[:300], "cut short"),
        (lambda text: RULES.to_json(), "is not a scorecard"),
        (lambda text: text.replace('"pattern": "', '"pattern": "0', 1), "do not match its rules"),
        (lambda text: text.replace('"pattern": "', '"pattern": "\' OR ', 1), "damaged at model.clusters.0"),
    ],
)
def test_a_newer_or_damaged_scorecard_is_refused(tmp_path, damage, message):
    with pytest.raises(InputError, match=message):
        Scorecard.load(write(tmp_path / "card.json", damage(SAMPLE.read_text())))


@pytest.mark.parametrize(
    ("rules", "settings", "message"),
    [
        (RuleSet(), {}, "needs rules"),
        (RuleSet.from_text("is_fraud = 1"), {}, "which is the label"),
        (RuleSet.from_text("amout > 1"), {}, "Did you mean 'amount'"),
        (RULES, {"anti": RuleSet.from_text("age < 25")}, "both a rule and an anti-rule"),
        (RULES, {"clusters": 2}, "needs --form"),
        (RULES, {"time": "country"}, "needs times or numbers"),
    ],
)
def test_bad_input_is_explained(rules, settings, message):
    with pytest.raises(InputError, match=message):
        fit(rules, PAYMENTS, **settings)


@pytest.mark.parametrize("form", FORMS)
def test_a_handful_of_rows_and_a_rule_that_never_fires(form):
    table = pa.table({"a": [1, 2, 3, 9, 9, 4], "is_fraud": [0, 0, 0, 1, 0, 0]})
    result = fit(RuleSet.from_text("a > 5\nnever: a > 99\na > 0"), table, test_fraction=0, **form)
    risks, _ = scored(result.card, table)
    assert 0 < risks[0] < risks[3] < 1
    assert "never fire on the learning rows, so nothing says what they mean: never" in result.metrics["warnings"][1]
