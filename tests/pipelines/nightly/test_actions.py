"""Actions and a budget of alerts a day, from night to night."""

import mlflow
import pandas as pd

from riff_spark.report.nightly import alarms, period
from riff_spark.rules.ruleset import RuleSet
from tests.support.nights import STEADY, Team


def test_actions_are_policy(monkeypatch):
    monkeypatch.setattr("riff_spark.report.nightly_files._plots", lambda night: [])
    team, budget = Team("actions"), {"max_alerts_per_day": 80}
    policy = "amount > 490\ncountry = 'ES' THEN ALLOW"
    first = team.night(10, STEADY, keep=RuleSet.from_text(policy), **budget)
    holdout = STEADY[STEADY.ts.dt.day_of_year.sub(STEADY.ts.dt.day_of_year.min()).between(7, 9)]
    flagged = first.live.apply(holdout)
    assert first.contest.challenger.alerts == flagged.riff_alert.sum() and first.contest.challenger.fn > 0
    assert first.budget.rate == 0.08 and "against a budget of 80; expect" in period(first) and not list(alarms(first))

    keep = RuleSet.from_text(policy.replace("490", "490 THEN DECLINE"))
    second = team.night(11, STEADY, keep=keep, **budget)
    assert (second.decision, second.changed_ids("changed")) == ("promoted", [keep[0].id])
    assert keep[1] in team.night(12, STEADY, **budget).challenger.rules

    model = mlflow.pyfunc.load_model("models:/actions@champion")
    scored = model.predict(pd.DataFrame({"amount": [495.0, 495.0, 5.0], "country": ["PT", "ES", "PT"]}))
    assert scored.riff_action.tolist() == ["decline", "allow", None] and scored.riff_alert.tolist() == [
        True,
        False,
        False,
    ]
