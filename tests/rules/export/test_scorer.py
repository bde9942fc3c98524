"""The exported Scorer, one event at a time, against a self-join of the whole table."""

import json
import random
import subprocess
import sys
from datetime import timedelta

import pytest

from riff_spark import RuleSet
from riff_spark.rules.export.python import python_module
from riff_spark.rules.history import Timeline
from tests.support.history import FLAGS, RULES, START, by_self_join, random_events
from tests.support.samples import SAMPLES

COUNT = "count(BY card LAST 1 HOUR) >= 2"
FRAUDS = "frauds(BY card LAST 30 DAYS) > 0"


def source(rules, **timeline):
    rules = RuleSet.from_text(rules) if isinstance(rules, str) else rules
    return python_module(rules.with_timeline(Timeline(**{"time": "at"} | timeline)))


def scorer_class(rules, **timeline):
    module = {}
    exec(source(rules, **timeline), module)
    return module["Scorer"]


def in_order(events, key=lambda row: row["at"]):
    return sorted(events.to_pylist(), key=lambda row: key(row).timestamp() if row["at"] else 0)


def event(minutes, **fields):
    return {"at": START + timedelta(minutes=minutes), "card": 0} | fields


def values(scorer, row):
    return list(scorer.values(row).values())


@pytest.mark.parametrize("seed", range(4))
def test_values_and_alerts_are_those_of_a_batch_through_a_restart(seed):
    events, Scorer = random_events(seed, 300), scorer_class(RULES, **FLAGS, id="id")
    expected, scorer = by_self_join(events), Scorer(grace_seconds=0)
    alerts = {row["id"]: row["riff_rules"] for row in RULES.apply(events, **FLAGS).to_pylist()}
    for place, row in enumerate(in_order(events)):
        scorer = Scorer(json.loads(json.dumps(scorer.state()))) if place % 100 == 70 else scorer
        assert values(scorer, row) == expected[row["id"]]
        assert scorer.score(row) == scorer.score(row) == alerts[row["id"]]


@pytest.mark.parametrize("by_id", [True, False])
def test_reports_that_come_later_and_a_warm_start(by_id):
    events, scorer = random_events(5), scorer_class(RULES, reported_at="reported", id="id" if by_id else None)()
    expected, rows = by_self_join(events), in_order(events)
    for place, row in enumerate(rows):
        if place < 50:
            scorer.warm_up([row])
        else:
            assert values(scorer, row) == expected[row["id"]]
            scorer.score(row)
        if row["fraud"] and row["reported"] and row["at"]:
            assert scorer.report(row["id"], row["reported"]) if by_id else scorer.report(row)


def test_a_late_event_sees_all_that_has_arrived_before_its_time():
    events, rng = random_events(6, 90), random.Random(0)
    rows = in_order(events, lambda row: row["at"] + timedelta(hours=5 * rng.random()))
    scorer = scorer_class(RULES, **FLAGS)(grace_seconds=5 * 3600)
    for place, row in enumerate(rows):
        if place % 3 == 0:
            arrived = type(events).from_pylist(rows[: place + 1], events.schema)
            assert values(scorer, row) == by_self_join(arrived)[row["id"]]
        scorer.score(row)


def test_a_report_counts_once_and_only_after_its_delay():
    scorer = scorer_class(FRAUDS, id="id", report_delay_days=1)()
    scorer.score(event(0, id="a"))
    assert [scorer.report("a"), scorer.report({"id": "a"}), scorer.report("unknown")] == [True, True, False]
    assert [values(scorer, event(minutes, id="b")) for minutes in (1440, 1441)] == [[0], [1]]


def test_a_report_may_have_a_date_where_events_have_numbers():
    scorer, start = scorer_class(FRAUDS, id="id", time_unit="seconds")(), START.timestamp()
    scorer.score({"at": str(start), "card": 0, "id": 1})
    scorer.report(1, "2025-03-29T12:01:00Z")
    assert [values(scorer, {"at": start + late, "card": 0, "id": 2}) for late in (60, 61)] == [[0], [1]]


def test_memory_is_bounded_by_the_windows():
    scorer, sizes = scorer_class(COUNT, id="id")(), []
    for minute in range(3000):
        scorer.score(event(minute, id=minute, card=minute))
        sizes += [len(json.dumps(scorer.state()))] if minute % 960 == 0 else []
    assert sizes[-1] < 1.05 * sizes[-2] and len(scorer.state()["seen"]) < 150


def test_a_wrong_date_or_a_bad_event_does_not_harm_the_memory():
    scorer = scorer_class("sum(amount BY card LAST 1 HOUR) > 0")()
    for second in range(100):
        scorer.score(event(10**7 if second == 40 else second / 60, amount=1))
    with pytest.raises(ValueError, match="'lots' in 'amount'"):
        scorer.score(event(2, amount="lots"))
    assert values(scorer, event(3, amount=1)) == [99]


def test_a_state_that_lacks_a_value_is_refused():
    with pytest.raises(ValueError, match="no history for riff_frauds_by_card"):
        scorer_class(FRAUDS)(scorer_class(COUNT)().state())


def test_a_state_of_version_1_opens():
    saved = json.loads((SAMPLES / "scorer_state_v1.json").read_text())
    scorer = scorer_class(f"{COUNT}\n{FRAUDS}", id="id")(saved)
    assert scorer.report("b", START) and values(scorer, event(30, id="c")) == [2, 2]


def test_it_needs_the_standard_library_alone_and_points_to_the_scorer(tmp_path):
    (tmp_path / "fraud_rules.py").write_text(source(RULES, **FLAGS, time_unit="seconds"))
    script = """import fraud_rules
scorer = fraud_rules.Scorer()
events = [{"at": 60 * n, "card": 1, "shop": "a", "amount": None} for n in range(3)]
print([len(scorer.score(event)) for event in events])
fraud_rules.riff_alert(events[0])"""
    done = subprocess.run([sys.executable, "-S", "-E", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[0, 1, 3]\n" and "Scorer().score" in done.stderr.splitlines()[-1]
