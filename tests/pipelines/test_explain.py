"""`riff explain`."""

import json
from datetime import datetime

import pandas as pd
import pytest

from riff_spark import InputError, RuleSet, demo_payments, explain, main

RULES = RuleSet.from_text("""
abroad: amount > 200 AND country IN ('NG', 'RO') AND NOT (age > 365)
huge: amount > 900 THEN DECLINE
burst: count(BY card LAST 1 HOUR) >= 2 AND amount / avg(amount BY card LAST 1 DAY) > 2
staff: card = 'staff' THEN ALLOW
""")
EVENTS = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5],
        "at": [datetime(2025, 1, 1, 12, minute) for minute in range(5)],
        "card": ["a", "a", "a", "staff", "b\x1b[2J"],
        "amount": [100.0, 300.0, 950.0, 1000.0, 880.0],
        "country": ["NG", "RO", "DE", "NG", None],
        "age": [10, 400, 10, 10, 10],
    }
)


def explained(where, data=EVENTS, **settings):
    return explain(RULES, data, where, time="at", **settings)


def failed(row):
    return {
        rule["name"]: next(each["values"] for each in rule["conditions"] if not each["holds"])
        for rule in row["missed_by_one"]
    }


def test_values_stand_beside_their_thresholds():
    [row] = explained("id = 3").rows
    assert (row["alert"], row["action"], row["row"]["at"]) == (True, "decline", "2025-01-01T12:02:00")
    huge, burst = row["fired"]
    assert huge["conditions"] == [{"text": "amount > 900", "holds": True, "values": {"amount": 950}}]
    average = "avg(amount BY card LAST 1 DAY)"
    assert [each["values"] for each in burst["conditions"]] == [
        {"count(BY card LAST 1 HOUR)": 2},
        {f"amount / {average}": 4.75, "amount": 950, average: 200},
    ]
    assert failed(row) == {"abroad": {"country": "DE"}, "staff": {"card": "a"}}


def test_an_exclusion_or_a_missing_value_is_a_miss_and_the_nearest_comes_first():
    excluded, unknown = explained("id IN (2, 5)").rows
    assert not excluded["fired"] and failed(excluded)["abroad"] == {"age": 400}
    assert list(failed(unknown)) == ["huge", "abroad", "staff"] and failed(unknown)["abroad"] == {"country": None}


def test_outcomes_can_be_asked_for_and_agree_with_apply():
    applied = RULES.apply(EVENTS, time="at")
    rows = explained("TRUE").rows
    assert [{rule["id"] for rule in row["fired"]} for row in rows] == list(map(set, applied.riff_rules))
    assert [row["alert"] for row in rows] == applied.riff_alert.tolist()
    for data in (EVENTS, applied.assign(riff_alert=False)):
        assert [row["row"]["id"] for row in explained("riff_alert OR riff_action = 'allow'", data).rows] == [3, 4]


def test_the_command_states_its_limit_and_keeps_text_as_text(tmp_path, capsys):
    EVENTS.to_csv(data := tmp_path / "events.csv", index=False)
    RULES.save(rules := tmp_path / "rules.json")
    words = ["explain", str(rules), str(data), "--time", "at", "--where"]
    main([*words, "amount > 800", "--limit", "1"])
    printed = capsys.readouterr().out
    assert "3 rows match amount > 800. Showing the first 1;" in printed and "Fired: huge (decline)" in printed
    main([*words, "id = 5"])
    assert "\x1b" not in capsys.readouterr().out
    main([*words, "id > 9", "--json"])
    assert json.loads(capsys.readouterr().out).items() >= {"matching": 0, "rows": [], "format_version": 1}.items()


@pytest.mark.parametrize(
    ("where", "message"),
    [("idd = 1", "'idd'"), ("id = ", "--where, line 1"), ("id = 1\nid = 2", "one condition"), ("", "one condition")],
)
def test_a_bad_condition_is_named(where, message):
    with pytest.raises(InputError, match=message):
        explained(where)


@pytest.mark.spark
@pytest.mark.parametrize("where", ["amount > 300 AND count(BY card_id LAST 30 DAYS) >= 0", "riff_alert"])
def test_both_engines_explain_the_same_rows(where):
    rules = RuleSet.from_text("amount > 500 AND count(BY card_id LAST 30 DAYS) < 2 AND HOUR(paid_at) > 3")
    local, spark = (
        explain(rules, demo_payments(3000), where, time="paid_at", limit=4, engine=each) for each in ("local", "spark")
    )
    assert local == spark and local.matching > len(local.rows) == 4
