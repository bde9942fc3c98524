from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from riff_spark import InputError, RuleSet
from tests.support.history import FLAGS, RULES, START, by_id, by_self_join, random_events


def values(text, table, **flags):
    rules = RuleSet.from_text(f"{text} > 0")
    return rules.with_history(pa.table({"card": ["a"] * len(table["at"])} | table), time="at", **flags)[-1].to_pylist()


def at(*clocks):
    return [clock and datetime.fromisoformat(f"2025-03-01 {clock}") for clock in clocks]


def march(*days):
    return [day and datetime(2025, 3, day) for day in days]


COUNT, SUM = "count(BY card LAST 1 HOUR)", "sum(amount BY card LAST 1 HOUR)"
TIES = {"at": at("10:00", "10:00", "10:30"), "amount": [10, 20, 5]}
BERLIN = [datetime(2025, 3, *parts, tzinfo=ZoneInfo("Europe/Berlin")) for parts in ((29, 11, 30), (30, 12))]


@pytest.mark.parametrize(
    ("text", "table", "right"),
    [
        (COUNT, TIES, [0, 0, 2]),
        (SUM, TIES, [0, 0, 30]),
        (COUNT, {"at": at("09:00:00", "10:00:00", "11:00:01")}, [0, 1, 0]),
        (SUM, {"at": at("10:00", "10:10", "11:05", "11:20"), "amount": [0.1, 0.2, 0, 5]}, [0, 0.1, 0.2, 0]),
        (SUM, {"at": at("10:00", "10:10", "10:20"), "amount": [0.1, 0.2, 0]}, [0, 0.1, 0.3]),
        (
            "avg(amount BY card LAST 1 HOUR)",
            {"at": at(*(f"10:0{m}" for m in "0123")), "amount": [0.1] * 4},
            [None] + [0.1] * 3,
        ),
        (COUNT, {"at": at("10:30", None, "10:00")}, [1, None, 0]),
        (COUNT, {"at": at("10:00", "10:05", "10:10", "10:15"), "card": [None, None, 0, 0]}, [None, None, 0, 1]),
        (COUNT, {"at": at("10:00", "10:05", "10:10"), "card": [np.nan, 0.0, -0.0]}, [None, 0, 1]),
        ("count(BY card LAST 1 DAY)", {"at": BERLIN}, [0, 1]),
        ("count(BY card LAST 1 DAY)", {"at": [day.date() for day in march(1, 1, 2, 4)]}, [0, 0, 2, 0]),
        (COUNT, {"at": [1_740_000_000_000, 1_740_003_600_000, 1_740_007_200_001]}, [0, 1, 0]),
        (SUM, {"at": at("10:00", "10:10", "10:20"), "amount": [9e14, 9e14, 1]}, [0, 9e14, 1.8e15]),
        (COUNT, {"at": pa.array([], pa.timestamp("us")), "card": pa.array([], pa.string())}, []),
    ],
    ids=range(14),
)
def test_the_documented_cases(text, table, right):
    assert values(text, table) == right


@pytest.mark.parametrize(
    ("reports", "right"),
    [
        ({"reported": march(10, None, None)}, [0, 0, 1]),
        ({"reported": march(3, None, None)}, [0, 0, 1]),
        ({"reported": [datetime(2025, 2, 1), None, None]}, [0, 1, 1]),
        ({"reported": [datetime(2025, 3, 2).date(), None, None]}, [0, 1, 1]),
    ],
)
def test_a_report_counts_strictly_after_it_is_filed(reports, right):
    table = {"at": march(1, 3, 12), "fraud": [1, 0, 0]} | reports
    assert values("frauds(BY card LAST 30 DAYS)", table, label="fraud", reported_at="reported") == right


@pytest.mark.parametrize(("days", "right"), [(0, [0, 1, 1]), (1.9, [0, 1, 1]), (2, [0, 0, 1]), (11, [0, 0, 0])])
def test_a_delay_stands_for_the_reports(days, right):
    table = {"at": march(1, 3, 12), "fraud": ["yes", "no", None]}
    assert values("frauds(BY card LAST 30 DAYS)", table, label="fraud", report_delay_days=days) == right


def test_plain_numbers_need_a_unit():
    assert values(COUNT, {"at": [1, 2, 4]}, time_unit="hours") == [0, 1, 0]
    with pytest.raises(InputError, match="--time-unit"):
        values(COUNT, {"at": [1, 2, 4]})


@pytest.mark.parametrize("amounts", [[1e15, 1], [9e14] * 1200], ids=["one value", "their sum"])
def test_a_sum_out_of_range_is_refused(amounts):
    times = [START + timedelta(seconds=step) for step in range(len(amounts))]
    with pytest.raises(InputError, match=r"out of range.*1e\+15.*1e\+18"):
        values(SUM, {"at": times, "amount": amounts})


@pytest.mark.parametrize("seed", range(6))
def test_values_equal_a_self_join_in_any_order(seed):
    events = random_events(seed)
    right = by_self_join(events)
    for ordered in (events, events.sort_by("at"), events.sort_by([("card", "descending")])):
        assert by_id(RULES.with_history(ordered, **FLAGS)) == right


@pytest.mark.parametrize("seed", range(8))
def test_nothing_from_a_time_on_changes_an_earlier_value(seed):
    events, other = random_events(seed), random_events(seed + 100)
    moment = pa.scalar(START + timedelta(hours=6 * (seed + 1)), events["at"].type)
    earlier = events.filter(pc.less(events["at"], moment))
    # Frauds that are reported later are withdrawn, and the later events are deleted or replaced.
    is_known = pc.less(earlier["reported"], moment).fill_null(False)
    revised = earlier.set_column(5, "fraud", pc.and_kleene(earlier["fraud"], is_known))
    later = other.set_column(0, "id", pc.add(other["id"], 1000)).filter(pc.greater_equal(other["at"], moment))
    right = by_id(RULES.with_history(events, **FLAGS))
    for changed in (revised, pa.concat_tables([later, revised])):
        found = by_id(RULES.with_history(changed, **FLAGS))
        assert all(found[name] == right[name] for name in earlier["id"].to_pylist())


def _cut(events):
    """The later rows, and a past that overlaps them."""
    hours = [pa.scalar(START + timedelta(hours=count), events["at"].type) for count in (24, 30)]
    return events.filter(pc.greater_equal(events["at"], hours[0])), events.filter(pc.less(events["at"], hours[1]))


@pytest.mark.parametrize("flags", [{}, {"id": "id"}], ids=["by time", "by id"])
def test_a_past_gives_the_values_of_the_whole_table(flags, caplog):
    events = random_events(0)
    today, past = _cut(events)
    found, right = by_id(RULES.with_history(today, past=past, **FLAGS, **flags)), by_self_join(events)
    assert len(found) == len(today) and found.items() <= right.items()
    assert ("--past overlaps the table" in caplog.text) == (not flags)


def test_the_labels_may_be_in_the_past_alone():
    events = random_events(1)
    today = _cut(events)[0].drop_columns(["fraud", "reported"])
    for table in (today, today.append_column("fraud", pa.nulls(len(today), pa.string()))):
        assert by_id(RULES.with_history(table, past=events, id="id", **FLAGS)).items() <= by_self_join(events).items()


@pytest.mark.spark
def test_spark_cuts_a_busy_key_and_gives_the_same_values(spark, monkeypatch):
    from riff_spark.engines import spark_sweeps

    pieces, cut = [], spark_sweeps._pieces
    monkeypatch.setattr(spark_sweeps, "PIECE_ROWS", 20)
    monkeypatch.setattr(spark_sweeps, "_pieces", lambda *cuts: pieces.append(cut(*cuts)) or pieces[-1])
    events = random_events(3, 300)
    frame = spark.createDataFrame(events).repartition(3)
    assert by_id(RULES.with_history(frame, **FLAGS).toArrow()) == by_self_join(events)
    assert max(map(len, pieces)) >= 3


@pytest.mark.spark
def test_spark_joins_the_values_to_rows_that_cannot_travel(spark):
    events = random_events(5)
    frame = spark.createDataFrame(events).selectExpr("*", "array(id) AS nested")
    found = RULES.with_history(frame, **FLAGS).toArrow()
    assert by_id(found) == by_self_join(events) and found["nested"].to_pylist() == [
        [each] for each in found["id"].to_pylist()
    ]


@pytest.mark.spark
def test_spark_takes_a_past_and_reports_from_any_engine(spark):
    events = random_events(4)
    today, past = (part.drop_columns(["fraud", "reported"]) for part in _cut(events))
    reports = events.filter(events["fraud"]).select(["id", "reported"])
    flags = {"time": "at", "id": "id", "reports": reports, "reported_at": "reported"}
    right = {name: found for name, found in by_self_join(events).items() if name in today["id"].to_pylist()}
    assert by_id(RULES.with_history(spark.createDataFrame(today), past=past, **flags).toArrow()) == right
    assert by_id(RULES.with_history(today, past=spark.createDataFrame(past), **flags)) == right


def test_a_quoted_number_is_summed_as_a_rule_reads_it():
    assert values("sum(' 5' BY card LAST 1 HOUR)", TIES) == [0, 0, 10]
