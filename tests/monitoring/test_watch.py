from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from riff_spark.evaluation.budget import Budget
from riff_spark.features.labels import Labels
from riff_spark.io.tables import open_table
from riff_spark.monitoring import drift
from riff_spark.monitoring.rule_health import health, rule_days
from riff_spark.monitoring.surge import surge_start
from riff_spark.monitoring.watch import Watch
from riff_spark.monitoring.window import Window
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.reading import ReadSettings


def index_between(before, after):
    return drift.stability_index(*(drift.histogram(drift.buckets(pa.array(values))) for values in (before, after)))


def test_drift_agrees_with_psi_over_exact_deciles():
    random = np.random.default_rng(0)
    before, after = random.normal(0, 1, 50_000), random.normal(0.6, 1.2, 50_000)
    edges = np.quantile(before, np.arange(1, 10) / 10)
    p, q = (np.bincount(np.searchsorted(edges, values)) / len(values) for values in (before, after))
    assert index_between(before, after) == pytest.approx(np.sum((q - p) * np.log(q / p)), rel=0.03)


@pytest.mark.parametrize(
    ("before", "after", "drifted"),
    [
        (np.arange(5000.0) % 100, np.arange(40.0) * 2.5, False),
        (["a", "b", None] * 500, ["b", None, "a"] * 20, False),
        ([0] * 950 + [1] * 50, [0] * 600 + [1] * 400, True),
        ([7.0] * 1000, [3.0] * 1000, True),
        ([1.0, 2.0] * 500, [1.0, None, float("nan")] * 300, True),
        (["PT", "ES"] * 500, ["PT", "BR"] * 500, True),
        ([True, False] * 500, [True] * 500, True),
    ],
)
def test_drift_flags_shifts_and_not_small_samples(before, after, drifted):
    assert (index_between(before, after) > drift.DRIFTED) == drifted


STEADY = (10, 2, 0)


@pytest.mark.parametrize(
    ("days", "status"),
    [
        ([STEADY] * 20, "ok"),
        ([STEADY] * 17 + [(0, 2, 0)] * 3, "dead"),
        ([(0, 0, 0)] * 20, "dead"),
        ([(1, 0, 0), (0, 0, 0), (0, 0, 0)] * 6 + [(0, 0, 0)], "ok"),  # rare, so three quiet days say nothing
        ([(1, 0, 0)] * 10 + [(0, 0, 0)] * 10, "dead"),
        ([STEADY] * 5 + [(0, 0, 0)] * 14 + [STEADY], "ok"),
        ([STEADY] * 19 + [(10, 40, 0)], "runaway"),
        ([STEADY] * 19 + [(200, 2, 0)], "ok"),  # a wave of fraud
        ([(10, 300, 0)] * 20, "runaway"),  # over the budget by itself
        ([STEADY] * 15 + [(0, 0, 12)] * 5, "not_measurable"),
        ([(0, 0, 12)] * 17 + [(0, 0, 0)] * 3, "not_measurable"),
        ([(0, 0, 12)] * 19 + [(0, 0, 150)], "runaway"),
    ],
)
def test_health(days, status):
    assert health(np.array(days), np.tile([300, 10_000, 200], (len(days), 1)), 3, Budget("fpr", 0.01)) == status


def test_a_surge_is_dated_and_steady_days_seldom_show_one():
    random, rows = np.random.default_rng(0), np.array([0, 0, *[10_000] * 20, 20_000, 0, 10_000])
    assert surge_start(random.poisson(rows * np.where(np.arange(25) >= 19, 0.005, 0.002)), rows) == 19
    assert surge_start(np.zeros(25, np.int64), rows) is None
    assert sum(surge_start(random.poisson(rows * 0.002), rows) is not None for _ in range(500)) <= 5


def test_days_follow_the_wall_clock_across_a_clock_change():
    window = Window.ending(datetime(2025, 4, 1), 4, 1, ZoneInfo("Europe/Lisbon"))
    assert list(np.diff(window.edges) // 3_600_000_000) == [24, 24, 23, 24]
    assert [window.date_of(day) for day in (0, 3)] == [date(2025, 3, 28), date(2025, 3, 31)]
    assert window.spelled(window.end) == "2025-04-01"


def test_a_weekend_is_no_drift():
    frame = pd.DataFrame({"ts": pd.date_range("2025-01-01", "2025-01-19 23:00", freq="h"), "y": 0})
    table = open_table(frame.assign(weekend=frame.ts.dt.dayofweek >= 5), ReadSettings())
    rules = RuleSet.from_text("weekend = TRUE").bind(table.columns)
    watch = Watch(rules, rules, Window.ending(datetime(2025, 1, 20), 19, 3), "ts", Labels("y", (1,), (0,)), 16)
    assert [entry.drift for entry in rule_days(watch, watch.over(table.rows), rules[0], Budget("fpr", 0.9))] == [
        0,
        0,
        0,
    ]


def test_watching_agrees_with_pandas_over_several_batches():
    random, rows, end = np.random.default_rng(1), 150_000, datetime(2025, 1, 11)
    frame = pd.DataFrame({"a": random.random(rows), "b": random.random(rows), "y": random.choice([0, 1, np.nan], rows)})
    frame["ts"] = end - pd.to_timedelta(random.integers(1, 10 * 86_400, rows), "s")
    frame.loc[frame.ts >= end - timedelta(days=1), "b"] **= 4
    table = open_table(frame, ReadSettings())
    old, new = (RuleSet.from_text(text).bind(table.columns) for text in ("a > 0.9", "a > 0.95\nb < 0.1"))
    watch = Watch(old, new, Window.ending(end, 10, 3), "ts", Labels("y", (1.0,), (0.0,)), first_tracked_day=8)

    observed = watch.over(table.rows)

    held = frame[frame.ts >= end - timedelta(days=3)]
    was, now = held.a > 0.9, (held.a > 0.95) | (held.b < 0.1)
    assert observed.disagreement.frauds_gained == (now & ~was & (held.y == 1)).sum()
    assert observed.disagreement.false_alerts_removed == (was & ~now & (held.y == 0)).sum()
    assert observed.since(observed.challenger_alerts, 7).tn == (~now & (held.y == 0)).sum()
    before, last = rule_days(watch, observed, new[1], Budget("fpr", 0.9))
    hits = frame[(frame.ts >= end - timedelta(days=1)) & (frame.b < 0.1)].y
    assert (last.day, last.hits, last.unlabelled_hits) == (date(2025, 1, 10), len(hits), hits.isna().sum())
    assert last.precision == pytest.approx(hits.mean())
    assert (before.drift < 0.01, last.drift > drift.DRIFTED, last.drift_input) == (True, True, "b")
