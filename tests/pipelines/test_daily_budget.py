"""`--max-alerts-per-day`."""

import numpy as np
import pandas as pd
import pytest

from riff_spark import InputError, RuleSet, backtest, train
from riff_spark.evaluation.volume import DailyBudget
from riff_spark.report.training import print_training

FLAGS = {"label": "fraud", "time": "at", "tracking": False}


def growing(days, seed=0):
    """200 rows a day for 60 days and 600 after, with fraud that rises with `x`."""
    random, day = np.random.default_rng(seed), np.repeat(days, np.where(days < 60, 200, 600))
    x = random.integers(1000, size=len(day))
    at = pd.Timestamp("2025-01-01") + pd.to_timedelta(day + random.random(len(day)), "D").round("s")
    return pd.DataFrame({"at": at, "x": x, "fraud": random.random(len(day)) < (x / 1000) ** 12})


def test_training_goes_by_the_recent_volume(capsys):
    result = train(growing(np.arange(92))[:-550], max_alerts_per_day=20, bags=2, **FLAGS)
    later = growing(np.arange(100, 128), seed=1)
    daily = result.rules.apply(later).groupby(later["at"].dt.date).riff_alert.sum()
    per_day = result.metrics["budget"]["per_day"]
    assert per_day["rows_per_day"] == pytest.approx(600, abs=1) and 15 < daily.mean() < 23
    assert per_day["expected_busiest_day"] == pytest.approx(daily.max(), rel=0.25)
    print_training(result.metrics, "out")
    assert "on the busiest day in 28" in capsys.readouterr().out


def test_the_back_test_judges_at_the_recent_volume_whatever_a_stray_time_says():
    frame, rules = growing(np.arange(92)), RuleSet.from_text("x >= 950")
    frame.loc[0, "at"] = pd.Timestamp("2099-01-01")
    daily = frame[frame.x >= 950].groupby(frame["at"].dt.date).size()
    for limit, outcome in ((25, "missed"), (35, "met")):
        [check] = backtest(rules, frame, max_alerts_per_day=limit, **FLAGS).metrics["checks"]
        assert check["outcome"] == outcome and check["value"] == pytest.approx(600 * np.mean(frame.x >= 950), rel=0.01)
    assert check["busiest_measured_day"] == {"day": str(daily.idxmax()), "alerts": daily.max()}
    sampled = {"time": None, "days": 10, "legitimate_sampling_rate": 0.5}
    figures = backtest(rules, frame, max_alerts_per_day=9, **FLAGS | sampled).metrics
    assert figures["checks"][0]["value"] == pytest.approx(figures["sheet"]["alerts_per_day"])


@pytest.mark.parametrize("a_day", [0, 0.3, 30, 50_000])
def test_the_expected_busiest_day_is_that_of_a_simulation(a_day):
    volumes = np.array([1, 1, 1, 1, 1, 2, 2] * 4)
    simulated = np.random.default_rng(0).poisson(a_day * volumes / volumes.mean(), (20_000, 28)).max(axis=1).mean()
    assert DailyBudget(1, tuple(volumes)).busiest_day(a_day) == pytest.approx(simulated, rel=0.01)


def test_alerts_that_come_in_clumps_make_a_busier_day():
    clumps = np.random.default_rng(0).poisson(6, 280)
    day, place = np.divmod(np.arange(280 * 100), 100)
    at = pd.Timestamp("2025-01-01") + pd.to_timedelta(day, "D")
    frame = pd.DataFrame({"at": at, "x": place < 5 * clumps[day], "fraud": place == 0})
    [check] = backtest(RuleSet.from_text("x"), frame, max_alerts_per_day=30, **FLAGS).metrics["checks"]
    assert check["expected_busiest_day"] == pytest.approx(5 * clumps.reshape(10, 28).max(axis=1).mean(), rel=0.08)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time": None}, "needs --time"),
        ({"max_fpr": 0.01}, "neither with --max-alerts-per-day"),
        ({"max_alerts_per_day": 5000}, "is no limit"),
        ({"time": "step"}, "needs --time-unit"),
    ],
)
def test_a_budget_that_cannot_be_kept_is_refused(settings, message):
    frame = growing(np.arange(10)).assign(step=np.arange(2000) // 7)
    with pytest.raises(InputError, match=message):
        train(frame, **FLAGS | {"max_alerts_per_day": 5} | settings)
