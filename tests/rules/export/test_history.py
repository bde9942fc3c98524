"""`riff export --to query` gives each row the history values of the kernel, and so its alerts."""

import re
from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import sqlglot

from riff_spark import InputError, RuleSet, score, scorecard
from riff_spark.cli.main import run
from tests.support.databases import duckdb_rows
from tests.support.history import FLAGS, RULES, START, VALUES, by_id, random_events

DIALECTS = pytest.mark.parametrize("dialect", ["duckdb", "postgres", pytest.param("spark", marks=pytest.mark.spark)])
FEW = RuleSet.from_text("count(BY shop LAST 6 HOURS) > 1\nfrauds(BY shop LAST 12 HOURS) > 1")


@pytest.fixture
def export(tmp_path, capsys):
    def printed(rules, types_from=None, **flags):
        (tmp_path / "rules.txt").write_text(rules if isinstance(rules, str) else rules.to_text())
        if types_from is not None:
            pq.write_table(types_from, flags.setdefault("types_from", tmp_path / "types.parquet"))
        flags = {"to": "query", "table": "events"} | flags
        run(["export", str(tmp_path / "rules.txt"), *(f"--{k.replace('_', '-')}={v}" for k, v in flags.items())])
        out, printed.warnings = capsys.readouterr()
        return out

    return printed


def events_in_utc(seed):
    events, utc = random_events(seed), pa.timestamp("us", "UTC")
    return events.cast(pa.schema((f.name, utc if pa.types.is_timestamp(f.type) else f.type) for f in events.schema))


def assert_values_of_the_kernel(export, query, dialect, rules, tables, flags, typed=True):
    """`tables` are events, and perhaps past and reports. The query's own SELECT gives way to one of the values."""
    beside = {name: table for name, table in tables.items() if name != "events"}
    sql = export(rules, tables["events"] if typed else None, dialect=dialect, **flags, **{n: n for n in beside})
    names = ", ".join(value.name for value in rules.history)
    rows = query(re.sub(r"SELECT riff_row\.\*.*\nFROM", f"SELECT id, {names} FROM", sql, flags=re.S), **tables)
    found = {row[0]: [None if cell is None else float(cell) for cell in row[1:]] for row in rows}
    assert len(rows) == len(tables["events"])
    assert found == by_id(rules.with_history(tables["events"], engine="local", **flags, **beside), rules)
    assert all(len(set(values)) > 2 for values in zip(*found.values(), strict=True))


@DIALECTS
def test_every_kind_of_value(export, query, dialect):
    for seed in range(1 if dialect == "spark" else 3):
        assert_values_of_the_kernel(export, query, dialect, RULES, {"events": events_in_utc(seed)}, FLAGS, seed < 2)


def with_reports(events):
    """A fraud may be reported twice, and a report may be of an unknown event."""
    reports = events.filter(events["fraud"]).select(["id", "reported"])
    again = reports.set_column(1, "reported", pc.add(reports["reported"], timedelta(hours=1)))
    tables = {"events": events.drop_columns(["fraud", "reported"]), "reports": pa.concat_tables([again, reports])}
    return tables, {"time": "at", "id": "id", "reported_at": "reported"}


def with_past(events, **flags):
    """The two tables overlap."""
    past = events.filter(pc.less(events["at"], START + timedelta(hours=30)))
    own = events.filter(pc.greater_equal(events["at"], START + timedelta(hours=20)))
    return {"events": own, "past": past}, FLAGS | flags


def with_past_by_id(events):
    return with_past(events, id="id")


def labelled_in_the_past(events):
    tables, flags = with_past_by_id(events)
    return tables | {"events": tables["events"].drop_columns(["fraud", "reported"])}, flags


def in_epoch_seconds_with_a_delay(events):
    seconds = pc.divide(events["at"].cast(pa.int64()), 1_000_000)
    labels = pc.if_else(events["fraud"], "Chargeback", "settled")
    events = events.drop_columns(["at", "fraud"]).append_column("at", seconds).append_column("state", labels)
    return {"events": events}, {"time": "at", "label": "state", "positive": "chargeback", "report_delay_days": 0.125}


def on_a_wall_clock_before_1970(events):
    for name in ("at", "reported"):
        early = pc.subtract(events[name].cast(pa.timestamp("us")), START.replace(tzinfo=None) - datetime(1969, 12, 31))
        events = events.drop_columns(name).append_column(name, early)
    return {"events": events}, FLAGS


@DIALECTS
@pytest.mark.parametrize(
    "layout",
    [
        with_reports,
        with_past,
        with_past_by_id,
        labelled_in_the_past,
        in_epoch_seconds_with_a_delay,
        on_a_wall_clock_before_1970,
    ],
)
def test_each_way_to_hold_times_and_labels(export, query, dialect, layout):
    rules = RuleSet.from_text(FEW.to_text() + "\nmax(amount BY shop LAST 5 HOURS) > 1")
    assert_values_of_the_kernel(export, query, dialect, rules, *layout(events_in_utc(4)))


@DIALECTS
def test_sums_in_dong(export, query, dialect):
    amounts = [9e14 + 0.25, 3e12 + 0.5, -0.0000005, 4e13, 0.1, -9e14, 7.0]
    times = [START + timedelta(minutes=20 * step) for step in range(7)]
    events = pa.table({"id": range(7), "at": times, "card": [0] * 7, "amount": amounts})
    rules = RuleSet.from_text("sum(amount BY card LAST 1 HOUR) > avg(amount BY card LAST 1 HOUR)")
    assert_values_of_the_kernel(export, query, dialect, rules, {"events": events}, {"time": "at"})


def assert_alerts_of_apply(rows, rules, events, **flags):
    expected = rules.apply(events, engine="local", **flags).sort_by("id").to_pylist()
    listed = [re.findall(r"r[0-9a-f]{10}", str(row[-1])) for row in sorted(rows, key=lambda row: row[0])]
    assert {len(row) for row in rows} == {events.num_columns + 2}
    assert listed == [row["riff_rules"] for row in expected]
    assert {row[0]: row[-2] for row in rows} == {row["id"]: row["riff_alert"] for row in expected}
    assert {len(ids) for ids in listed} == {0, 1, 2}


@DIALECTS
def test_the_query_adds_the_columns_of_apply(export, query, dialect):
    events = events_in_utc(5)
    assert_alerts_of_apply(query(export(FEW, dialect=dialect, **FLAGS), events=events), FEW, events, **FLAGS)


@pytest.mark.parametrize("dialect", ["duckdb", "postgres", "sqlite", "mysql"])
def test_a_query_without_history(export, query, dialect):
    events, rules = events_in_utc(5).select(["id", "card", "shop"]), RuleSet.from_text("card > 0\nshop = 'a'")
    assert_alerts_of_apply(query(export(rules, events, dialect=dialect), events=events), rules, events)
    assert not any(row[-2] for row in query(export("-- no rules", dialect=dialect), events=events))


@pytest.mark.parametrize("dialect", ["snowflake", "bigquery"])
def test_dialects_without_a_server_mean_the_same_to_sqlglot(export, dialect):
    """It parses, and has none of the frames that these two refuse."""
    tables, flags = with_reports(events_in_utc(0))
    sql = export(RULES, tables["events"], dialect=dialect, reports="risk.reports", past="risk.old", **flags)
    tree = sqlglot.parse_one(sql, dialect=dialect)
    assert {table.name for table in tree.find_all(sqlglot.exp.Table) if table.db} == {"reports", "old"}
    assert {frame.args["start"] for frame in tree.find_all(sqlglot.exp.WindowSpec)} == {"UNBOUNDED"}
    assert not list(tree.find_all(sqlglot.exp.Distinct, sqlglot.exp.Filter))


def test_a_scorecard_with_history_is_one_query(tmp_path, capsys):
    events = events_in_utc(6)
    card = scorecard(FEW, events, **FLAGS, out=tmp_path, tracking=False)
    assert "riff_history_1" in (tmp_path / "scorecard.sql").read_text()
    run(["export", str(tmp_path / "scorecard.json"), "--dialect", "duckdb", "--table", "main.events"])
    found = {row[0]: row[-2] for row in duckdb_rows(capsys.readouterr().out, events=events)}
    expected = {row["id"]: row["riff_probability"] for row in score(card, events).to_pylist()}
    assert found == pytest.approx(expected) and len(set(expected.values())) > 1


@pytest.mark.parametrize(
    ("rule", "flags", "told"),
    [
        (next(iter(VALUES)), {"to": "sql"}, "--to query"),
        (next(iter(VALUES)), {"to": "case"}, "--to query"),
        (next(iter(VALUES)), {}, "--time"),
        (next(iter(VALUES)), {"to": "python"}, "--time"),
        *((next(iter(VALUES)), {"dialect": d}, f"1 HOUR.*translated to {d}") for d in ("sqlite", "mysql", "trino")),
        ("frauds(BY shop LAST 1 DAY)", {"time": "at", "label": "fraud"}, "--reported-at or --report-delay-days"),
        ("frauds(BY shop LAST 9 DAYS)", {"time": "at", "report_delay_days": 1}, "--label, or --reports"),
        ("frauds(BY shop LAST 1 DAY)", {"time": "at", "reported_at": "r", "reports": "r"}, "needs --id"),
        ("sum(fraud BY shop LAST 1 DAY)", FLAGS, "Use frauds"),
        ("amount", {"table": "a..b"}, "not a table's name"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_remedy(export, rule, flags, told):
    with pytest.raises(InputError, match=told):
        export(f"{rule} > 1", **flags)


@pytest.mark.parametrize("flag", [{"past": "old"}, {"zone": "Asia/Tokyo"}])
def test_a_flag_without_effect_is_named(export, flag):
    export("amount > 1", **flag)
    assert f"--{min(flag)} has no effect" in export.warnings
