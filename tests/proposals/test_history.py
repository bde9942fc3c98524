import logging

import numpy as np
import pandas as pd
import pytest

import riff_spark
from riff_spark import InputError, RuleSet
from riff_spark.features.block import Layout
from riff_spark.pipelines.steps import proposing
from riff_spark.proposals.history import Windows
from riff_spark.proposals.screening import BINS, Screening, coarse_codes

DAY = 86_400
FLAGS = {
    "time": "at",
    "amount": "amount",
    "history": "auto",
    "max_fpr": 0.005,
    "max_rules": 4,
    "bags": 6,
    "tracking": False,
}


def events(seed, rows=24_000):
    """Fraud comes in bursts on a card, and for three weeks at a breached terminal. Keys are nameless integers."""
    random = np.random.default_rng(seed)
    seconds, cards = random.integers(0, 120 * DAY, rows), random.integers(0, 2000, rows)
    seconds[:480] = np.repeat(seconds[:60], 8) + random.integers(0, 1200, 480)
    cards[:480] = np.repeat(cards[:60], 8)
    terminals = random.integers(0, 250, rows)
    breached = random.uniform(-2000 * DAY, 120 * DAY, 250) % (600 * DAY)
    since = seconds - breached[terminals]
    return pd.DataFrame(
        {
            "at": pd.to_datetime(1_700_000_000 + seconds, unit="s"),
            "a": cards,
            "b": terminals,
            "amount": random.lognormal(4, 1, rows).round(2),
            "fraud": ((np.arange(rows) < 480) | ((since > 0) & (since < 21 * DAY))).astype(int),
        }
    )


EVENTS = events(0)


@pytest.fixture(scope="module")
def learned():
    return riff_spark.train(EVENTS, "fraud", report_delay_days=2, **FLAGS)


def test_rules_from_raw_events_hold_on_other_cards_and_terminals(learned):
    functions = {(value.function == "frauds", value.keys[0]) for value in learned.rules.history}
    assert {(False, "a"), (True, "b")} <= functions
    fresh = events(1)
    alerts = RuleSet.from_json(learned.rules.to_json()).apply(fresh)["riff_alert"]
    assert alerts[fresh["fraud"] == 1].mean() > 0.5 and alerts[fresh["fraud"] == 0].mean() < 0.0075
    assert [rule.id for rule in RuleSet.from_text(learned.rules.to_text())] == [rule.id for rule in learned.rules]


def test_the_test_figures_are_those_of_applying_the_rules(learned):
    flagged = learned.rules.apply(EVENTS).sort_values("at")
    figures = learned.metrics["test"]
    latest = flagged[-sum(figures[name] for name in ("tp", "fp", "fn", "tn")) :]
    assert (latest["riff_alert"] & (latest["fraud"] == 1)).sum() == figures["tp"]
    assert (latest["riff_alert"] & (latest["fraud"] == 0)).sum() == figures["fp"]


def test_neither_the_order_of_rows_nor_the_test_labels_change_the_rules(learned):
    changed = EVENTS.assign(fraud=EVENTS["fraud"] ^ (EVENTS["at"] > EVENTS["at"].quantile(0.85))).sample(frac=1)
    assert riff_spark.train(changed, "fraud", report_delay_days=2, **FLAGS).rules == learned.rules


def test_a_sample_of_the_keys_finds_the_same_kinds_of_value(monkeypatch):
    monkeypatch.setattr(proposing, "_SAMPLED_EVENTS", 8000)
    result = riff_spark.train(EVENTS, "fraud", report_delay_days=2, **FLAGS)
    assert {value.keys[0] for value in result.rules.history} == {"a", "b"} and result.metrics["test"]["recall"] > 0.5


def test_rows_too_early_for_a_window_are_left_out_unless_a_past_fills_it():
    """Fraud is a card's first payment in a fortnight, and in a table's first days every payment looks like that."""
    table = EVENTS.sort_values("at", ignore_index=True)
    table["fraud"] = (table.groupby("a")["at"].diff() > pd.Timedelta(days=14)).astype(int)
    is_past = table["at"] < table["at"].min() + pd.Timedelta(days=80)
    for past, is_whole in ((None, False), (table[is_past], True)):
        rows = table[~is_past] if is_whole else table[table["at"] > table["at"].min() + pd.Timedelta(days=50)]
        result = riff_spark.train(rows, "fraud", past=past, key=["a"], **FLAGS)
        assert result.metrics["test"]["recall"] > 0.99 and result.metrics["test"]["fpr"] < 0.005
        parts = (result.metrics[part] for part in ("induction", "selection", "holdout", "test"))
        assert (sum(part[name] for part in parts for name in ("tp", "fp", "fn", "tn")) == len(rows)) == is_whole


def test_without_the_flag_rules_stay_plain_and_the_flag_is_suggested(caplog):
    with caplog.at_level(logging.INFO, "riff_spark"):
        assert not riff_spark.train(EVENTS, "fraud", time="at", bags=1).rules.history
    assert "Add --history auto to let rules see the earlier events of each a and b" in caplog.text


def test_refine_starts_from_a_history_value():
    assert riff_spark.refine(EVENTS, "fraud", time="at", history="auto").rules.history


def test_bad_settings_and_a_table_without_keys():
    for flags, message in (
        ({"history": "auto"}, "needs --time"),
        ({"time": "at", "key": ["a"]}, "--key names the keys of --history auto"),
        (FLAGS | {"key": ["card"]}, "no column 'card', which --key needs"),
        (FLAGS | {"key": ["fraud"]}, "is the label"),
    ):
        with pytest.raises(InputError, match=message):
            riff_spark.train(EVENTS, "fraud", **flags)
    result = riff_spark.train(EVENTS[:4000].drop(columns=["a", "b"]), "fraud", **FLAGS)
    assert any("found no key" in warning for warning in result.metrics["warnings"])


def test_windows_suit_the_tick_the_span_and_the_delay():
    daily = Windows.of(DAY, 20 * DAY, 7 * DAY)
    assert [[each // DAY for each in part] for part in (daily.plain, daily.of_frauds)] == [[1, 3, 7, 14], [8, 10, 14]]
    assert Windows.of(0.001, 100, None) == Windows((1, 10, 60), (), 0)


def test_a_passing_lesson_is_dropped_and_a_twin_with_a_shorter_window_preferred():
    random = np.random.default_rng(0)
    times, (lasting, passing, noise) = np.arange(20_000.0), random.random((3, 20_000))
    is_fraud = random.random(20_000) < 0.01 + 0.5 * (lasting > 0.97) + 0.5 * (passing > 0.97) * (times < 8000)
    codes = np.array([coarse_codes(each, is_fraud) for each in (lasting, passing, noise)])
    layout = Layout(np.full(3, BINS), np.zeros(3, bool), np.ones(3, bool))
    screening = Screening(codes, layout, is_fraud, np.ones(20_000), times)
    kept = screening.survivors(np.ones(3), np.zeros(3))
    assert kept[0] == 1 and 1 not in kept
    twins = Screening(codes[[0, 0, 1]], layout, is_fraud, np.ones(20_000), times)
    assert twins.survivors(np.ones(3), np.array([0.3, 0.1, 0])) == {1: 1}


@pytest.mark.spark
def test_spark_learns_the_same_rules(learned):
    assert riff_spark.train(EVENTS, "fraud", report_delay_days=2, engine="spark", **FLAGS).rules == learned.rules
