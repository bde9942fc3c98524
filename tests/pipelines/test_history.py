"""History rules in each command, against the same rules over columns that DuckDB computed."""

import json

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

import riff_spark
from riff_spark import InputError, RuleSet
from riff_spark.cli.main import run
from tests.support.connect import connect_server, run_under_connect

TRIES, RISK = "count(BY card LAST 1 HOUR)", "frauds(BY shop LAST 5 DAYS)"
RULES = RuleSet.from_text(f"{TRIES} >= 2\n{RISK} >= 6 AND amount > 50")
OVER_COLUMNS = RuleSet.from_text("tries >= 2\nrisk >= 6 AND amount > 50")
FLAGS = {"time": "at", "label": "fraud", "report_delay_days": 1}
ARGUMENTS = ["--time", "at", "--label", "fraud", "--report-delay-days", "1"]


def _events(count=4000, bursts=60):
    random = np.random.default_rng(0)
    seconds, cards = random.integers(0, 30 * 86_400, count), random.integers(0, 400, count)
    seconds = np.append(seconds, np.repeat(seconds[:bursts], 5) + random.integers(1, 1500, 5 * bursts))
    cards = np.append(cards, np.repeat(cards[:bursts], 5))
    frame = pd.DataFrame({"at": pd.Timestamp("2025-01-01") + pd.to_timedelta(seconds, "s")})
    frame = frame.assign(
        card=[f"c{card}" for card in cards],
        shop=[f"s{shop}" for shop in random.integers(0, 12, len(frame))],
        amount=random.lognormal(4, 1, len(frame)).round(2),
        fraud=((frame.index >= count) & (random.random(len(frame)) < 0.8)).astype(int),
    )
    frame = frame.sample(frac=1, random_state=0).reset_index(drop=True)
    return frame.assign(id=frame.index)


EVENTS = _events()
READY = duckdb.sql(
    """select e.*,
         (select count(*) from EVENTS p where p.card = e.card and p.at < e.at and p.at >= e.at - interval 1 hour) tries,
         (select count(*) from EVENTS p where p.shop = e.shop and p.fraud = 1
            and p.at + interval 1 day < e.at and p.at >= e.at - interval 5 day) risk
       from EVENTS e order by id"""
).df()
ALERTS = OVER_COLUMNS.apply(READY)["riff_alert"]
IS_LATE = EVENTS["at"] >= "2025-01-29"


def test_apply_takes_a_past_that_alone_has_the_labels(tmp_path):
    RULES.save(tmp_path / "rules.json")
    is_today = EVENTS["at"] >= "2025-01-30 01:00"
    EVENTS[is_today].drop(columns="fraud").to_csv(tmp_path / "today.csv", index=False)
    EVENTS[~is_today].to_parquet(tmp_path / "past.parquet")
    paths = [str(tmp_path / name) for name in ("rules.json", "today.csv", "past.parquet", "out.csv")]
    assert not run(["apply", *paths[:2], "--past", paths[2], "--out", paths[3], *ARGUMENTS])
    flagged = pd.read_csv(paths[3])
    assert list(flagged.columns) == ["at", "card", "shop", "amount", "id", "riff_alert", "riff_rules"]
    assert flagged["riff_alert"].tolist() == ALERTS[is_today].tolist() and flagged["riff_alert"].any()


def test_supplied_values_are_taken_as_they_are():
    with_values = RULES.with_history(EVENTS, **FLAGS)
    assert with_values[RULES.history[0].name].tolist() == READY["tries"].tolist()
    assert RULES.apply(with_values[::7])["riff_alert"].tolist() == ALERTS[::7].tolist()


def test_backtest_counts_as_over_columns_and_leaves_the_past_out():
    result = riff_spark.backtest(RULES, EVENTS[IS_LATE], past=EVENTS[~IS_LATE], **FLAGS)
    right = riff_spark.backtest(OVER_COLUMNS, READY[IS_LATE], "fraud", time="at")
    assert result.metrics["sheet"] == right.metrics["sheet"]
    assert result.rules.apply(EVENTS)["riff_alert"].tolist() == ALERTS.tolist()  # the flags are stored


def test_reports_stand_for_the_label(caplog):
    reports = EVENTS.loc[EVENTS["fraud"] == 1, ["id", "at"]].rename(columns={"at": "filed"})
    reports["filed"] += pd.Timedelta(days=1)
    reports = pd.concat([reports, reports[:3], pd.DataFrame({"id": [-5], "filed": reports["filed"].iloc[:1].tolist()})])
    unlabelled = EVENTS.drop(columns="fraud")
    result = riff_spark.backtest(
        RULES, unlabelled, reports=reports.rename(columns=str.upper), id="id", time="at", reported_at="filed"
    )
    assert result.metrics["sheet"] == riff_spark.backtest(OVER_COLUMNS, READY, "fraud", time="at").metrics["sheet"]
    assert f"1 of the {EVENTS['fraud'].sum() + 1} ids in --reports match no event, such as -5" in caplog.text
    assert riff_spark.inspect(unlabelled, reports=reports, id="id").uses["id"].kind == "unused"


def test_kept_rules_see_history_and_store_its_settings(tmp_path):
    result = riff_spark.train(EVENTS, keep=RULES, max_fpr=0.2, max_rules=1, bags=2, out=str(tmp_path), **FLAGS)
    stored = json.loads((tmp_path / "rules.json").read_text())
    assert stored["format_version"] == 2 and str(tmp_path) not in json.dumps(stored)
    assert {rule.id for rule in RULES} <= {rule.id for rule in result.rules}
    assert RuleSet.load(tmp_path / "rules.json").apply(EVENTS)["riff_alert"][ALERTS].all()


def test_refine_starts_from_a_history_rule():
    result = riff_spark.refine(EVENTS, rule=f"{TRIES} >= 1", min_precision=0.3, **FLAGS)
    right = riff_spark.refine(READY.drop(columns="risk"), "fraud", rule="tries >= 1", min_precision=0.3, time="at")
    assert result.metrics["test"] == right.metrics["test"] and TRIES in result.rules.to_text()


def test_a_scorecard_scores_as_over_columns():
    card = riff_spark.scorecard(RULES, EVENTS, **FLAGS)
    right = riff_spark.scorecard(OVER_COLUMNS, READY, "fraud", time="at")
    scores = riff_spark.score(card, EVENTS)["riff_probability"]
    assert scores.nunique() > 2 and np.allclose(scores, riff_spark.score(right, READY)["riff_probability"])


def test_adapt_carries_a_history_rule_to_renamed_columns():
    rules, target = RuleSet.from_text(f"{TRIES} >= 2"), EVENTS.rename(columns={"card": "carte"})
    result = riff_spark.adapt(rules, source=EVENTS, target=target, rename={"card": "carte"}, **FLAGS)
    assert "count(BY carte LAST 1 HOUR)" in result.rules.to_text()
    assert (
        result.metrics["target"]["tp"] == (result.rules.apply(target)["riff_alert"] & (target["fraud"] == 1)).sum() > 0
    )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (TRIES, {}, "Name its column with --time"),
        (TRIES, {"time": "shop"}, "'shop'"),
        ("count(BY cards LAST 1 HOUR)", FLAGS, "no column 'cards'.*'card'"),
        (RISK, {"time": "at", "label": "fraud"}, "Give --reported-at or --report-delay-days"),
        (RISK, {"time": "at", "report_delay_days": 1}, "Give --label or --reports"),
        (RISK, FLAGS | {"reported_at": "at"}, "not both"),
        (RISK, FLAGS | {"positive": "yes!"}, "never holds 'yes!'"),
        (RISK, {"time": "at", "reports": EVENTS[["id"]], "report_delay_days": 1}, "--reports needs --id"),
        ("sum(fraud BY card LAST 1 DAY)", FLAGS, r"Use frauds\(...\)"),
        (TRIES, FLAGS | {"past": EVENTS.drop(columns="card")}, "In --past: .*'card'"),
    ],
)
def test_bad_input_names_its_remedy(text, flags, message):
    with pytest.raises(InputError, match=message):
        RuleSet.from_text(f"{text} > 0").apply(EVENTS, **flags)


@pytest.mark.parametrize(
    ("table", "flags", "warning"),
    [
        (EVENTS, {}, None),
        (EVENTS[IS_LATE], {"past": EVENTS[~IS_LATE]}, None),
        (EVENTS[IS_LATE], {}, "spans less than the longest window, 5 days"),
        (EVENTS[IS_LATE], {"past": EVENTS[~IS_LATE & (EVENTS["at"] > "2025-01-27")]}, "does not cover the 5 days"),
        (EVENTS, {"report_delay_days": 5}, "is always 0"),
    ],
    ids=range(5),
)
def test_what_makes_values_too_low_draws_a_warning(table, flags, warning, caplog):
    RULES.apply(table, **FLAGS | flags)
    assert warning in caplog.text if warning else not caplog.text


def test_training_warns_of_rows_too_young_for_their_labels(caplog):
    recent = EVENTS.assign(at=EVENTS["at"] + (pd.Timestamp.now() - EVENTS["at"].max()))
    for table, warns in ((EVENTS, False), (recent, True)):
        result = riff_spark.train(table, "fraud", time="at", report_delay_days=7, max_rules=1, bags=1, tracking=False)
        assert any("may lack their labels" in each for each in result.metrics["warnings"]) == warns


@pytest.mark.spark
def test_spark_keeps_a_files_order_and_measures_the_same(tmp_path):
    RULES.save(tmp_path / "rules.json")
    parquet.write_table(pa.Table.from_pandas(EVENTS), tmp_path / "events.parquet", coerce_timestamps="us")
    paths = [str(tmp_path / name) for name in ("rules.json", "events.parquet", "out.parquet")]
    assert not run(["apply", *paths[:2], "--out", paths[2], "--engine", "spark", *ARGUMENTS])
    assert pd.read_parquet(paths[2])["riff_alert"].tolist() == ALERTS.tolist()
    figures = [riff_spark.backtest(RULES, paths[1], engine=engine, **FLAGS).metrics for engine in ("local", "spark")]
    assert figures[0]["rules"] == figures[1]["rules"]


_CLIENT = """
import sys
from pyspark.sql import SparkSession
from riff_spark import RuleSet
frame = SparkSession.builder.getOrCreate().read.parquet(sys.argv[1])
flagged = RuleSet.from_text(sys.argv[2]).apply(frame, time="at", label="fraud", report_delay_days=1)
print(sorted(row.id for row in flagged.where("riff_alert").select("id").collect()))
"""


@pytest.mark.spark
def test_spark_connect_gives_the_same_alerts(spark, tmp_path):
    parquet.write_table(pa.Table.from_pandas(EVENTS), tmp_path / "events.parquet", coerce_timestamps="us")
    with connect_server(spark) as url:
        printed = run_under_connect(url, _CLIENT, tmp_path / "events.parquet", RULES.to_text()).stdout
    assert json.loads(printed) == EVENTS["id"][ALERTS].tolist()
