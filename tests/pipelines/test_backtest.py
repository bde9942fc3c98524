"""Every figure of a back-test against an independent SQL query, which runs the analyst's own text."""

import json
import math
from datetime import UTC, datetime

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pytest import approx
from scipy.stats import binomtest

from riff_spark import InputError, RuleSet, backtest
from riff_spark.cli.main import run
from riff_spark.engines import local
from riff_spark.evaluation import sums
from riff_spark.evaluation.distinct import DistinctCount, hash_pairs
from tests.support.payments import RULES, RULES_TEXT, payments

TABLE = payments()
CONDITIONS = [f"coalesce({condition}, FALSE)" for condition in RULES.values()]
ANY = f"({' OR '.join(CONDITIONS)})"
DUTIES = {"time": "ts", "amount": "amount", "entity": "card"}


def measured(table=TABLE, text=RULES_TEXT, **settings):
    return backtest(RuleSet.from_text(text), table, "is_fraud", tracking=False, **settings).metrics


def query(sql, table=TABLE):
    with duckdb.connect() as database:
        database.register("payments", table)
        return database.sql(sql).to_arrow_table().to_pylist()


def count(where, source="payments"):
    return query(f"SELECT count(*) AS n FROM {source} WHERE {where}")[0]["n"]


def counts_by_sql(hit, where="TRUE"):
    return query(f"""
        SELECT count(*) FILTER ({hit} AND is_fraud = 1) AS tp, count(*) FILTER ({hit} AND is_fraud = 0) AS fp,
               count(*) FILTER (NOT {hit} AND is_fraud = 1) AS fn, count(*) FILTER (NOT {hit} AND is_fraud = 0) AS tn,
               tp / (tp + fn) AS recall, fp / (fp + tn) AS fpr, coalesce(tp / nullif(tp + fp, 0), 0) AS precision,
               avg({hit}::int) AS alert_rate
        FROM payments WHERE {where}""")[0]


def sheet_by_sql(hit, where="TRUE", fraud_weight=1, other_weight=1):
    return query(f"""
        WITH period AS (SELECT max(ts::date) - min(ts::date) + 1 AS days FROM payments),
        weighted AS (
            SELECT *, {hit} AS hit, is_fraud = 1 AS bad, is_fraud = 0 AS good,
                   if(is_fraud = 1, {fraud_weight}, {other_weight})::double AS w
            FROM payments WHERE {where}),
        cards AS (
            SELECT if(bool_or(bad), {fraud_weight}, {other_weight})::double AS w, bool_or(bad) AS bad
            FROM weighted WHERE hit AND card IS NOT NULL GROUP BY card, ts::date)
        SELECT coalesce(sum(w) FILTER (hit), 0) AS hits,
               hits / any_value(days) AS alerts_per_day,
               alerts_per_day * 365.25 / 12 AS hits_per_month,
               coalesce(sum(w) FILTER (hit AND bad), 0) / any_value(days) AS frauds_caught_per_day,
               hits / sum(w) AS alert_rate,
               coalesce(sum(w) FILTER (hit AND bad) / sum(w) FILTER (hit AND is_fraud IS NOT NULL), 0) AS precision,
               coalesce(sum(w) FILTER (hit AND bad), 0) / sum(w) FILTER (bad) AS recall,
               coalesce(sum(w) FILTER (hit AND good), 0) / sum(w) FILTER (good) AS fpr,
               coalesce(sum(w) FILTER (hit AND good), 0) / sum(w) FILTER (hit AND bad) AS false_positive_ratio,
               coalesce(sum(w * amount) FILTER (hit AND bad), 0) AS losses_saved,
               coalesce(sum(w * amount) FILTER (hit AND good), 0) AS revenue_lost,
               coalesce(losses_saved / nullif(losses_saved + revenue_lost, 0), 0) AS precision_by_amount,
               losses_saved / sum(w * amount) FILTER (bad) AS recall_by_amount,
               revenue_lost / sum(w * amount) FILTER (good) AS fpr_by_amount,
               losses_saved / any_value(days) * 365.25 AS losses_saved_per_year,
               revenue_lost / any_value(days) * 365.25 AS revenue_lost_per_year,
               losses_saved_per_year / 12 AS losses_saved_per_month,
               revenue_lost_per_year / 12 AS revenue_lost_per_month,
               (SELECT coalesce(sum(w), 0) FROM cards) / any_value(days) AS cards_alerted_per_day,
               (SELECT coalesce(sum(w), 0) FROM cards WHERE bad) / any_value(days) AS cards_caught_per_day
        FROM weighted, period""")[0]


def numbers(sheet):
    return {key: value for key, value in sheet.items() if not key.endswith(("_interval", "_exact"))}


def subset(figures, keys):
    return {key: figures[key] for key in keys}


@pytest.fixture(scope="module")
def figures():
    """Measured in many small batches, so that adding up is tested too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "_BATCH_ROWS", 700)
        patch.setattr(sums, "_MOST_WAITING_ROWS", 50)
        patch.setattr(sums, "_MOST_CELLS", 2000)
        return measured(by="country", **DUTIES)


def test_counts_and_approval_sheet_of_the_set_and_of_each_rule(figures):
    for found, hit in zip([figures, *figures["rules"]], [ANY, *CONDITIONS], strict=True):
        expected = counts_by_sql(hit)
        assert expected["tp"] and expected["fp"]
        assert subset(found, expected) == approx(expected)
        assert numbers(found["sheet"]) == approx(sheet_by_sql(hit))


def test_intervals_are_clopper_pearson(figures):
    tp, fp, fn, tn = (figures[key] for key in ("tp", "fp", "fn", "tn"))
    for name, (part, rest) in {"precision": (tp, fp), "recall": (tp, fn), "fpr": (fp, tn)}.items():
        assert figures["sheet"][f"{name}_interval"] == approx(list(binomtest(part, part + rest).proportion_ci()))


def test_batches_do_not_change_any_figure(figures):
    assert measured(by="country", **DUTIES) == figures


def test_what_each_rule_adds_and_overlap(figures):
    for position, (rule, hit) in enumerate(zip(figures["rules"], CONDITIONS, strict=True)):
        earlier, later = CONDITIONS[:position], CONDITIONS[position + 1 :]
        for key, others in (("unique", earlier + later), ("added", earlier)):
            only = f"({hit} AND NOT ({' OR '.join(others) or 'FALSE'}))"
            expected = sheet_by_sql(only) | counts_by_sql(only)
            expected = subset(expected, ["tp", "fp", "recall", "losses_saved", "revenue_lost"])
            assert rule[key] == approx(expected | {"unlabelled_alerts": count(f"{only} AND is_fraud IS NULL")})
        assert figures["overlap"]["alerts"][position] == [count(f"{hit} AND {other}") for other in CONDITIONS]
        assert figures["overlap"]["frauds"][position] == [
            count(f"{hit} AND {other} AND is_fraud = 1") for other in CONDITIONS
        ]
    assert [rule["name"] for rule in figures["rules"] if rule["adds_nothing"]] == ["huge"]


def test_weeks(figures):
    starts = [
        row["week"]
        for row in query("SELECT DISTINCT date_trunc('week', ts)::date::text AS week FROM payments ORDER BY 1")
    ]
    assert [week["start"] for week in figures["weeks"]] == starts
    for week in figures["weeks"]:
        for found, hit in ((week, ANY), (week["rules"][1], CONDITIONS[1])):
            expected = counts_by_sql(hit, f"date_trunc('week', ts) = '{week['start']}'")
            assert subset(found, expected) == approx(expected)


def test_segments(figures):
    assert [segment["segment"] for segment in figures["segments"]] == ["DE", "NG", "RO", "US", "(missing)"]
    for segment in figures["segments"]:
        where = f"coalesce(country, '(missing)') = '{segment['segment']}'"
        assert numbers(segment["sheet"]) == approx(sheet_by_sql(ANY, where))
        assert segment["fpr_elsewhere"] == approx(counts_by_sql(ANY, f"NOT ({where})")["fpr"])
        own = numbers(segment["rules"][2]["sheet"])
        assert own == approx(subset(sheet_by_sql(CONDITIONS[2], where), own))
    assert [segment["segment"] for segment in figures["segments"] if segment["rules"][2]["burdened"]] == ["NG", "RO"]
    assert not any(segment["rules"][0]["burdened"] for segment in figures["segments"])


def test_a_column_of_many_numbers_is_cut_into_bands():
    *bands, missing = measured(by="age")["segments"]
    assert len(bands) == 8 and missing["segment"] == "(missing)"
    for band in bands:
        where = "age >= " + band["segment"].replace(" to under", " AND age <").replace(" and over", "")
        expected = counts_by_sql(ANY, where.replace(">= under", "<"))
        assert subset(band, expected) == approx(expected)
        assert 500 < band["fp"] + band["tn"] < 900


def test_a_sample_is_projected_by_the_inverse_of_each_rate():
    found = measured(fraud_sampling_rate=0.5, legitimate_sampling_rate=0.02, **DUTIES)
    assert numbers(found["sheet"]) == approx(sheet_by_sql(ANY, fraud_weight=2, other_weight=50))
    assert found["tp"] == counts_by_sql(ANY)["tp"]


def test_a_projected_sample_estimates_its_population():
    population = payments(60_000, seed=1)
    kept = pc.equal(population["is_fraud"], 1).fill_null(False).to_numpy() | (
        np.random.default_rng(0).random(60_000) < 0.2
    )
    whole = measured(population, time="ts")["sheet"]
    sample = measured(population.filter(kept), time="ts", legitimate_sampling_rate=0.2)
    assert sample["sheet"]["alerts_per_day"] == approx(whole["alerts_per_day"], rel=0.05)
    low, high = sample["sheet"]["precision_interval"]
    assert low < whole["precision"] < high < sample["precision"]


@pytest.mark.parametrize(
    ("rule", "threshold", "column", "moved", "near"),
    [
        (0, "amount > 400", "amount", 400, "amount <= 440"),
        (1, "age < 30", "age", 30, "age >= 27"),  # into the exclusion
        (2, "amount >= 50", "amount", 49.999, "amount <= 55"),
        (2, "hour(ts) < 6", "ts", "TIMESTAMP '2025-01-01 06:00'", "hour(ts) = 5"),
        (3, "amount > 900", "amount", 900, "amount <= 990"),  # the first rule still catches them
    ],
)
def test_brittleness(figures, rule, threshold, column, moved, near):
    (found,) = (entry for entry in figures["rules"][rule]["brittleness"] if entry["threshold"] == threshold)

    def lost(movers):
        caught = f"SELECT * FROM payments WHERE is_fraud = 1 AND {CONDITIONS[rule]} AND {threshold} AND {movers}"
        return count(f"NOT {ANY}", f"(SELECT * REPLACE ({moved} AS {column}) FROM ({caught}))")

    assert (lost("TRUE") > 0) == (rule != 3)
    assert found["frauds_lost"] == lost(near)
    frauds = count("is_fraud = 1")
    assert (found["recall_lost"], found["recall_lost_if_all_move"]) == approx(
        (lost(near) / frauds, lost("TRUE") / frauds)
    )


def with_time(values):
    return TABLE.set_column(0, "ts", values)


def test_time_as_numbers(caplog):
    seconds = pc.divide(TABLE["ts"].cast(pa.int64()), 1_000_000)
    expected = measured(text="amount > 400", time="ts")
    assert measured(with_time(seconds), "amount > 400", time="ts") == expected
    hours = with_time(pc.divide(pc.subtract(seconds, int(datetime(2025, 1, 1, tzinfo=UTC).timestamp())), 3600))
    assert measured(hours, "amount > 400", time="ts", time_unit="hours")["sheet"] == expected["sheet"]
    unknown = measured(hours, "amount > 400", time="ts")
    assert unknown["sheet"]["hits_per_month"] is None and "--time-unit" in unknown["warnings"][-1]
    assert len(unknown["periods"]) == 12 and sum(period["tp"] for period in unknown["periods"]) == unknown["tp"]
    assert measured(text="amount > 400", days=70)["sheet"] == expected["sheet"]


def test_days_follow_the_zone_of_the_time_column():
    times = pa.array([datetime(2025, 1, 5, 20, tzinfo=UTC), datetime(2025, 1, 5, 10, tzinfo=UTC), None])
    table = pa.table({"ts": times, "a": [1, 2, 3], "is_fraud": [1, 0, 0]})
    assert measured(table, "a > 0", time="ts")["days"] == 1
    tokyo = measured(table, "a > 0", time="ts", zone="Asia/Tokyo")
    assert (tokyo["days"], [week["start"] for week in tokyo["weeks"]]) == (2, ["2024-12-30", "2025-01-06"])
    assert "no time" in tokyo["warnings"][0]


def test_distinct_counts_are_estimated_past_the_capacity():
    hashes = hash_pairs(pa.array(np.arange(90_000) % 30_000), np.zeros(90_000))
    parts = [DistinctCount.of(part, 4096) for part in np.array_split(hashes, 7)]
    total = sum(parts[1:], parts[0])
    assert not total.exact and total.count == approx(30_000, rel=3 / math.sqrt(4096))
    assert total.count == DistinctCount.of(hashes, 4096).count


@pytest.mark.parametrize("text", ["-- no rules", "amount > 1e9", "TRUE", "amount > 400\namount > 400"])
def test_sets_that_do_nothing_or_everything_still_give_valid_json_and_a_report(text, tmp_path, capsys):
    pq.write_table(TABLE, tmp_path / "data.parquet")
    (tmp_path / "rules.txt").write_text(text)
    flags = [f"--{key}={value}" for key, value in (DUTIES | {"by": "verified", "label": "is_fraud"}).items()]
    command = ["backtest", str(tmp_path / "rules.txt"), str(tmp_path / "data.parquet"), *flags, "--no-tracking"]
    run([*command, "--out", str(tmp_path / "out")])
    assert "Back-test on 6,000 rows" in capsys.readouterr().out
    run([*command, "--json"])
    found = json.loads(capsys.readouterr().out)
    expected = counts_by_sql({"-": "FALSE"}.get(text[0], f"coalesce({text.splitlines()[0]}, FALSE)"))
    assert subset(found, expected) == approx(expected)
    assert subset(json.loads((tmp_path / "out/metrics.json").read_text())["test"], expected) == approx(expected)


def test_many_rules_skip_the_pairwise_figures():
    found = measured(text="\n".join(f"amount > {300 + step}" for step in range(201)))
    assert "overlap" not in found and "left out" in found["warnings"][0]
    assert found["rules"][200]["tp"] == count("amount > 500 AND is_fraud = 1")


@pytest.mark.parametrize(
    ("limits", "outcome"),
    [
        ({"max_fpr": 0.2}, "met"),
        ({"max_fpr": 0.001}, "missed"),
        ({"min_precision": 0.9}, "missed"),
        ({"max_alert_rate": 0.5}, "met"),
    ],
)
def test_limits_are_judged(limits, outcome, figures):
    assert [check["outcome"] for check in measured(**limits)["checks"]] == [outcome]
    assert measured(max_fpr=figures["fpr"] * 0.99)["checks"][0]["outcome"] == "within_noise"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"text": "amount > 1\n  amonut > 5"},
            r"no column 'amonut', which the rule at line 2, position 3 needs.*'amount'",
        ),
        ({"text": "amount > 1 AND country > 5"}, r"line 1, position 26: 5 is a number, but text is needed"),
        ({"text": 'country IN ("NG", "RO")'}, "no column 'NG'.*position 13.*single quotes"),
        ({"by": "contry"}, "--by.*'country'"),
        ({"by": "ts"}, "more than 2,000 values"),
        ({"amount": "country"}, "--amount"),
        ({"time": "verified"}, "--time"),
        ({"legitimate_sampling_rate": 2}, "legitimate_sampling_rate"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        measured(**settings)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("country IN ('NG', 'R0')", "No row has 'R0' in the column 'country'. Check the spelling."),
        ("amount > 5 AND country != 'us '", "No row has 'us ' in the column 'country'. The table has 'US'"),
        ("age = NULL", "Rule 1 has age = NULL, but nothing equals"),
        ("country NOT IN ('NG', NULL)", "Use IS [NOT] NULL"),
    ],
)
def test_valid_sql_that_is_most_likely_a_slip_draws_a_warning(text, warning, figures):
    assert [warning in each for each in measured(text=text)["warnings"]] == [True, False]
    assert len(figures["warnings"]) == 1  # of the unlabelled rows


def test_among_many_segments_only_a_true_burden_is_named():
    rng = np.random.default_rng(0)
    shop, noise = rng.integers(0, 400, 40_000), rng.random((10, 40_000))
    columns = {f"x{at}": each for at, each in enumerate(noise)} | {"shop": shop.astype(str), "own": shop == 7}
    text = "\n".join(["own AND x0 < 0.2 OR x1 < 0.01", *(f"x{at} < 0.01" for at in range(2, 10))])
    found = measured(pa.table(columns | {"is_fraud": rng.random(40_000) < 0.01}), text, by="shop")["segments"]
    burdens = [(each["segment"], at) for each in found for at, rule in enumerate(each["rules"]) if rule["burdened"]]
    assert burdens == [("7", 0)]


def test_a_rule_on_the_label_draws_a_warning():
    assert "label column" in measured(text="is_fraud = 1")["warnings"][0]


def test_the_report_is_logged_to_mlflow():
    import mlflow

    result = backtest(RuleSet.from_text(RULES_TEXT), TABLE, "is_fraud")
    assert mlflow.get_run(result.run_id).data.metrics["backtest_recall"] == result.metrics["recall"]
    assert "Approval sheet" in mlflow.artifacts.load_text(f"runs:/{result.run_id}/report.html")


@pytest.mark.spark
def test_spark_gives_the_same_figures(spark, figures, tmp_path):
    pq.write_table(TABLE, tmp_path / "data.parquet")
    frame = spark.read.parquet(str(tmp_path / "data.parquet")).repartition(3)
    assert measured(frame, by="country", **DUTIES) == figures
