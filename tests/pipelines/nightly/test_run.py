"""What a night decides, on real MLflow. tests/store covers the Delta tables."""

import json
from copy import deepcopy
from datetime import UTC, datetime, timedelta

import mlflow
import pandas as pd
import pytest

from riff_spark.cli.main import run
from riff_spark.errors import InputError
from riff_spark.io.tables import open_table
from riff_spark.pipelines.nightly import run as nightly
from riff_spark.pipelines.nightly.data import checked_rows, night_window
from riff_spark.report.nightly import alarms, print_night
from riff_spark.rules.ruleset import RuleSet
from riff_spark.tracking.registry import Registry
from tests.support.daily_payments import day, payments
from tests.support.memory_store import MemoryStore
from tests.support.nights import STEADY, WITH_PATTERN, Team


@pytest.fixture
def team(request, monkeypatch):
    if request.node.name != "test_a_new_pattern_adds_one_rule_and_the_old_one_stays":
        monkeypatch.setattr("riff_spark.report.nightly_files._plots", lambda night: [])  # they take half the time
    return Team("".join(filter(str.isalnum, request.node.name)))


def test_a_new_pattern_adds_one_rule_and_the_old_one_stays(team, tmp_path, capsys):
    first, quiet = team.night(10), team.night(11)
    later = team.night(15, out=str(tmp_path))

    assert [night.decision for night in (first, quiet, later)] == ["promoted", "kept", "promoted"]
    assert quiet.challenger == first.live
    assert [change.kind for change in later.changes] == ["kept", "added"]
    assert (later.contest.challenger.recall, later.contest.challenger.rows) == (1, 3000)
    assert team.aliases == {"champion": 2, "challenger": 2}
    assert RuleSet.load(f"models:/{team.name}@champion") == RuleSet.load(tmp_path / "rules.json") == later.live
    assert json.loads((tmp_path / "metrics.json").read_text())["champion"]["recall"] < 0.7
    assert "promoted version 2" in (tmp_path / "report.html").read_text()
    tracked = [row["day"] for row in team.store.tables["rule_metrics"] if row["rule_id"] == first.live[0].id]
    assert tracked == [day(number) for number in range(7, 15)]  # each day once, the missed nights' too
    print_night(later)
    assert "1 added, 0 changed, 0 dropped" in capsys.readouterr().out

    assert team.night(11) == nightly.PastNight(day(11), "kept", quiet.reason)
    with pytest.raises(InputError, match="Nights run in order"):
        team.night(12)


def test_fraud_that_moves_in_among_innocent_payments_is_caught_and_stays_caught(team):
    data = STEADY.copy()
    data.loc[(data.ts.dt.date >= day(12)) & (data.attempts == 7) & (data.country == "ES"), "is_fraud"] = 1
    team.night(12, data)
    caught, later = team.night(16, data), team.night(17, data)  # one day of the pattern against twelve without
    assert (caught.decision, caught.contest.challenger.recall, caught.contest.challenger.fp) == ("promoted", 1, 0)
    assert later.challenger == caught.live


def test_the_challenger_learns_from_neither_the_holdout_nor_the_delay(team):
    night = team.night(15, label_delay_days=2)  # the pattern starts with the holdout
    assert [rule.to_text() for rule in night.challenger] == ["amount > 480"]
    assert night.contest.challenger.fn > 60


def test_a_person_promotes_and_a_rollback_lasts(team):
    team.night(10)
    assert team.night(15, promote=False).decision == "held"
    assert team.aliases == {"champion": 1, "challenger": 2}
    run(["promote", "--model-name", team.name])
    run(["rollback", "--model-name", team.name])
    after = team.night(16)
    assert (after.decision, team.aliases["champion"]) == ("held", 1)
    assert "rollback" in after.reason


def test_a_repeat_of_a_night_changes_nothing_and_a_corrected_one_replaces_it(team):
    team.night(10)
    team.night(15)
    once = deepcopy((team.store.tables, team.aliases))
    team.night(15)
    assert (team.store.tables, team.aliases) == once
    assert team.night(15, STEADY).decision == "kept"
    assert team.aliases == {"champion": 1, "challenger": 1}
    assert [row["live_version"] for row in team.store.tables["runs"]] == [1, 1]


@pytest.mark.parametrize(
    ("step", "next_night"), [("set_challenger", 15), ("write", 15), ("promote", 15), ("promote", 16)]
)
def test_a_killed_run_leaves_the_old_champion_and_the_next_completes_it(team, step, next_night, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    team.night(10)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(MemoryStore if step == "write" else Registry, step, killed)
        team.night(15)
    assert team.aliases["champion"] == 1
    team.night(next_night)
    assert team.aliases == {"champion": 2, "challenger": 2}
    assert [row["decision"] for row in team.store.tables["runs"][:2]] == ["promoted", "promoted"]


def test_a_night_ends_the_mlflow_run_that_a_killed_night_left_open(team):
    client = mlflow.MlflowClient()
    first = client.get_run(team.night(10).run_id)

    def left_open(command="nightly", **changed):
        run_id = client.create_run(first.info.experiment_id, tags={"riff.command": command}).info.run_id
        for name in ("model_name", "store"):
            client.log_param(run_id, name, (first.data.params | changed)[name])
        return run_id

    runs = [left_open(), left_open("train"), left_open(model_name="other"), left_open(store="other")]
    runs += [first.info.run_id, team.night(11).run_id]
    assert [client.get_run(run_id).info.status for run_id in runs] == ["KILLED", *["RUNNING"] * 3, *["FINISHED"] * 2]


@pytest.mark.parametrize(
    "damaged", [WITH_PATTERN.drop(columns="attempts"), WITH_PATTERN.assign(attempts="many")], ids=["gone", "retyped"]
)
def test_a_champion_that_lost_a_column_is_replaced(team, damaged):
    team.night(15)
    night = team.night(16, damaged)
    assert (night.decision, night.reason) == ("promoted", "The champion has lost a column: 'attempts'.")
    assert "attempts" not in night.live.column_names


def test_a_rule_that_runs_away_is_flagged_and_then_replaced(team):
    data = WITH_PATTERN.copy()
    innocent = (data.ts.dt.date >= day(15)) & (data.country == "PT") & (data.amount < 250)
    data.loc[innocent, "attempts"] = 9
    team.night(15, data)

    over = team.night(16, data)
    assert over.decision == "kept"
    assert "challenger has left its budget" in over.reason
    assert [sum(words in alarm for alarm in alarms(over)) for words in ("left its budget", "running away")] == [1, 1]
    mended = team.night(20, data)
    assert mended.reason.startswith("The champion has left its budget")
    assert (mended.decision, mended.contest.challenger.fp) == ("promoted", 0)


def night_after_false_alerts(team, number, since, a_day):
    """The champion is from night 10. Innocent payments then begin to look like one of its patterns."""
    data = payments(range(number), new_pattern_from=0)
    team.night(10, data)
    later = data[(data.ts.dt.date >= day(since)) & (data.is_fraud == 0) & (data.country == "PT")]
    data.loc[later.groupby(later.ts.dt.date).head(a_day).index, "attempts"] = 9
    return team.night(number, data)


def test_a_breach_too_mild_for_the_holdout_shows_over_the_days_since_the_champion_was_learned(team):
    night = night_after_false_alerts(team, 28, since=7, a_day=12)
    assert night.contest.champion.fpr > night.budget.rate and not night.budget.is_left(night.contest.champion)
    assert night.contest.champion_so_far.fp == 12 * 21
    assert night.reason.endswith("over the days since it was learned.")
    assert (night.decision, night.contest.challenger.fp) == ("promoted", 0)


def test_a_live_rule_that_has_begun_to_overspend_is_tightened_and_not_lost(team):
    night = night_after_false_alerts(team, 20, since=15, a_day=45)
    assert (night.decision, night.contest.challenger.fn, night.contest.challenger.fp) == ("promoted", 0, 0)


def test_a_rule_whose_hits_get_no_label_is_kept(team):
    declined = WITH_PATTERN.copy()
    declined.loc[declined.amount > 480, "is_fraud"] = pd.NA
    rule = team.night(10).live[0]
    assert team.night(14, declined, max_rules=1).challenger.rules == (rule,)
    night = team.night(15, declined)
    assert night.decision == "promoted"
    assert [change.kind for change in night.changes] == ["kept", "added"]
    assert (night.latest[rule.id].status, night.latest[rule.id].precision) == ("not_measurable", None)


def test_an_empty_challenger_is_never_promoted(team):
    night = team.night(10, STEADY.assign(is_fraud=(STEADY.index % 20 == 0)), min_precision=0.9)
    assert (night.decision, night.reason, team.aliases) == ("kept", "The challenger has no rules.", {})


def test_a_longer_holdout_stops_at_what_the_champion_has_learned(team):
    team.night(10)
    assert team.night(11, holdout_days=6).contest.champion.rows == 4000
    with pytest.raises(InputError, match="no fair holdout"):
        team.night(12, label_delay_days=5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (STEADY[:0], "no rows from"),
        (payments(range(-60, -58)), "Its rows run from 2024-11-02"),
        (STEADY[:8000], "stale"),
        (STEADY.assign(is_fraud=0), "one class only"),
        (STEADY.assign(is_fraud=STEADY.is_fraud.where(STEADY.index < 7000, 0)), "holdout, from 2025-01-08, has no fr"),
        (STEADY.assign(is_fraud=STEADY.is_fraud.where(STEADY.index >= 7000)), "before 2025-01-08 has no frauds"),
        (STEADY.assign(ts=1), "date or timestamp"),
        (STEADY[:0].astype(str), "The table has no rows"),
        (STEADY.assign(ts=[float("inf")] + [1.7e9] * (len(STEADY) - 1)), "Its rows run from 2023-11-14 22:13:20"),
    ],
    ids=["empty", "old", "stale", "fraud-free", "fraud-free holdout", "unlabelled", "no times", "no rows", "numbers"],
)
def test_bad_data_fails_and_promotes_nothing(team, data, message):
    with pytest.raises(InputError, match=message):
        team.night(10, data)
    assert (team.aliases, team.store.nights(1)) == ({}, [])


@pytest.mark.parametrize("per_second", [1, 1.0, 1000, 1_000_000], ids=["seconds", "float", "milli", "micro"])
def test_a_time_of_numbers_since_1970_gives_the_night_of_the_timestamps(team, per_second):
    numbers = WITH_PATTERN.assign(ts=WITH_PATTERN.ts.astype("int64") // 1_000_000 * per_second)
    numbers = pd.concat([numbers, numbers[:1].assign(ts=0)])
    expected = Team(f"{team.name}dated").night(15, zone="Asia/Tokyo")
    night = team.night(15, numbers, zone="Asia/Tokyo")
    assert [rule.to_text() for rule in night.live] == [rule.to_text() for rule in expected.live]
    assert night.window.edges == expected.window.edges
    assert night.observed.totals.tolist() == expected.observed.totals.tolist()
    assert night.contest.challenger == expected.contest.challenger


@pytest.mark.spark
def test_spark_cuts_the_same_window_from_numbers_since_1970(team, spark):
    data = spark.createDataFrame(STEADY.assign(ts=STEADY.ts.astype("int64") // 1_000_000).astype({"ts": "int32"}))
    settings = team.settings(10, window_days=6, engine="spark")
    table = open_table(data, settings)
    assert checked_rows(table, night_window(table, settings)[1], settings).rows.fold(["ts"], len, int.__add__) == 6000


@pytest.mark.parametrize(("microseconds", "inside"), [(1, True), (0, False)])
def test_a_window_that_ends_just_after_the_last_event_holds_it(team, microseconds, inside):
    last = datetime(2025, 1, 11, 20, 4, 53, 80758, UTC)
    data = pd.concat([STEADY[:10_000], STEADY[:1].assign(ts=last)])
    settings = team.settings(0, as_of=(last + timedelta(microseconds=microseconds)).isoformat())
    table = open_table(data, settings)
    rows = checked_rows(table, night_window(table, settings)[1], settings).rows
    assert rows.fold(["ts"], len, int.__add__) == 10_000 + inside


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"as_of": "yesterday"}, "a date such as"),
        ({"holdout_days": 30}, "less than --window-days"),
        ({"model_name": "a@b"}, "must fit in models:/"),
        ({"tracking": False}, "--no-tracking"),
    ],
)
def test_bad_settings(team, settings, message):
    with pytest.raises(InputError, match=message):
        team.settings(10, **settings)


def test_flags_find_a_column_in_any_case(team):
    assert len(team.night(15, STEADY.rename(columns=str.upper)).challenger)
