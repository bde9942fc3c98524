"""`riff backtest --missed`."""

import numpy as np
import pandas as pd
import pytest

from riff_spark import RuleSet, backtest, main

RULES = RuleSet.from_text("x >= 950\nshop = 'own' THEN ALLOW")


def payments(rows=12_000):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(1000, size=(rows, 4)), columns=["x", "y", "z", "amount"])
    frame["shop"] = random.choice(["own", "a", "b", "c"], rows)
    frame["at"] = pd.Timestamp("2025-01-01") + pd.to_timedelta(random.permutation(rows), "min")
    patterns = [frame.x >= 950, (frame.y < 100) & (frame.shop == "a"), frame.z >= 980]
    return frame.assign(fraud=random.random(rows) < np.select(patterns, [0.9, 0.8, 0.4], 0.003))


def missed(rules, frame, **settings):
    return backtest(rules, frame, "fraud", missed=True, tracking=False, **settings).metrics


def test_the_planted_patterns_are_described_with_their_cost():
    frame = payments()
    figures, left = missed(RULES, frame, amount="amount", time="at"), frame[(frame.x < 950) & (frame.shop != "own")]
    assert figures["missed_frauds"] == left.fraud.sum()
    assert [set(RuleSet.from_text(each["text"]).column_names) for each in figures["missed"]] == [{"y", "shop"}, {"z"}]
    assert sum(each["share_of_missed"] for each in figures["missed"]) > 0.85
    for each in figures["missed"]:
        rows = left[RuleSet.from_text(each["text"]).apply(left).riff_alert]
        assert (each["tp"], each["fp"]) == (rows.fraud.sum(), (~rows.fraud).sum())
        assert each["revenue_lost"] == rows.amount[~rows.fraud].sum() and each["alerts_per_day"] == len(rows) / 9


@pytest.mark.parametrize("frauds", [0, 3, 400])
def test_chance_is_not_described(frauds):
    frame = payments()
    figures = missed(RULES, frame.assign(fraud=(frame.x >= 950) | (frame.index < frauds)))
    assert figures["missed"] == []


def test_the_command_prints_them(tmp_path, capsys):
    payments().to_csv(tmp_path / "data.csv", index=False)
    RULES.save(tmp_path / "rules.json")
    main(["backtest", str(tmp_path), str(tmp_path / "data.csv"), "--label=fraud", "--missed", "--no-tracking"])
    assert "shop = 'a'" in capsys.readouterr().out.partition("Missed fraud")[2]


@pytest.mark.spark
def test_both_engines_agree_with_a_history_rule():
    rules = RuleSet.from_text("x >= 950 AND count(BY shop LAST 1 HOUR) > 1")
    local, spark = (missed(rules, payments(5000), time="at", engine=engine) for engine in ("local", "spark"))
    assert local["missed"] == spark["missed"] != []
