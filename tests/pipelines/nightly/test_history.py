"""Nights whose rules have history values."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from riff_spark.errors import InputError
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings
from tests.support.nights import STEADY, Team

WRITTEN = "count(BY card LAST 3 DAYS) > 13\nfrauds(BY card LAST 4 DAYS) > 2 AND attempts > 5"
EVENTS = STEADY.assign(id=STEADY.index, card=np.random.default_rng(0).integers(0, 500, len(STEADY)))


@pytest.fixture
def team(request, monkeypatch):
    monkeypatch.setattr("riff_spark.report.nightly_files._plots", lambda night: [])
    return Team("".join(filter(str.isalnum, request.node.name))[:100])


def test_each_day_of_the_window_has_full_values_and_frauds_wait_for_the_label_delay(team, tmp_path):
    (tmp_path / "kept.txt").write_text(WRITTEN)
    events, reports = EVENTS.drop(columns="is_fraud"), EVENTS.loc[EVENTS.is_fraud == 1, ["id"]]
    flags = {"label": None, "reports": reports, "id": "id", "window_days": 8, "label_delay_days": 2, "max_fpr": 0.05}
    first = team.night(16, events, keep=str(tmp_path / "kept.txt"), **flags)
    later = team.night(17, events, **flags)
    assert (first.decision, later.champion, len(first.live.history)) == ("promoted", first.live, 2)

    fired = RuleSet.from_text(WRITTEN).apply(EVENTS, time="ts", label="is_fraud", report_delay_days=2)["riff_rules"]
    champion = RuleSet.load(f"models:/{team.name}/1")
    for rule in champion.rules[:2]:
        hits = fired.map(lambda ids, rule=rule: rule.id in ids)
        by_day = hits.groupby(EVENTS.ts.dt.date).sum().tolist()
        assert first.observed.hits[rule.id].sum(axis=1).tolist() == by_day[6:14]
        assert later.observed.hits[rule.id].sum(axis=1).tolist() == by_day[7:15]
        stored = champion.apply(events, reports=reports)["riff_rules"]  # with neither the time nor the delay
        assert hits.any() and hits.equals(stored.map(lambda ids, rule=rule: rule.id in ids))
    assert first.latest[champion[0].id].drift_input == "count(BY card LAST 3 DAYS)"


def test_a_velocity_rule_is_learned_from_raw_events_and_then_keeps_its_place(team):
    """Every hundredth payment is followed by five frauds on its card, a minute apart, that look like any other."""
    honest = EVENTS[["ts", "amount", "card"]].assign(is_fraud=0)
    tries = (
        honest[::100].assign(ts=honest.ts[::100] + timedelta(minutes=step), amount=honest.amount[step::100].to_numpy())
        for step in range(1, 6)
    )
    events = pd.concat([honest, pd.concat(tries).assign(is_fraud=1)], ignore_index=True)
    first, later = (team.night(number, events, history="auto", window_days=10) for number in (15, 16))
    assert (first.decision, later.decision, later.contest.champion.recall > 0.95) == ("promoted", "kept", True)
    assert {value.keys[0] for value in first.live.history} == {"card"}
    assert first.live[0] in later.challenger.rules
    flagged = RuleSet.load(f"models:/{team.name}@champion").apply(events)
    assert flagged["riff_alert"][events.is_fraud == 1].mean() > 0.95


def test_a_night_takes_no_past(team):
    with pytest.raises(InputError, match="from DATA itself"):
        team.settings(10, past="earlier.csv")


def test_shops_that_are_risky_for_now_are_counted_and_not_listed(team):
    """Over the window a list of them is flawless, and their reported frauds are nearly as good."""
    random = np.random.default_rng(1)
    events = STEADY[["ts", "amount"]].assign(shop=[f"s{each}" for each in random.integers(0, 300, len(STEADY))])
    events["is_fraud"] = events.shop.isin([f"s{each}" for each in range(9)]).astype(int)
    night = team.night(20, events, history="auto", key="shop", window_days=10, label_delay_days=1)
    assert night.contest.challenger.recall > 0.9
    assert "shop" not in night.challenger.reads and "frauds(BY shop" in night.challenger.to_text()


@pytest.mark.parametrize(
    ("given", "headroom"), [({}, 0.2), ({"history": "auto"}, 0.3), ({"history": "auto", "headroom": 0}, 0)]
)
def test_rules_on_history_leave_more_headroom_unless_it_is_given(given, headroom):
    needed = {"time": "ts", "store": "store", "model_name": "cards"}
    assert NightlySettings.of_call("is_fraud", needed | given).headroom == headroom
