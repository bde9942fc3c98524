import io
from datetime import UTC, date, datetime
from decimal import Decimal

import mlflow
import pandas as pd
import pyarrow as pa
import pytest
from mlflow.pyfunc import scoring_server

from riff_spark.errors import InputError
from riff_spark.io.tables import open_table
from riff_spark.rules.history import Timeline
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.common import TrackingSettings
from riff_spark.settings.reading import ReadSettings
from riff_spark.tracking.registry import load_rules
from riff_spark.tracking.runs import tracked_run

TABLE = pa.table(
    {
        "amount": pa.array([Decimal("99.99"), Decimal("100.00"), None, Decimal(1), Decimal(1)], pa.decimal128(18, 2)),
        "blocked=True": [False, None, True, None, False],
        "distance, km": [1, None, 2, 9, 3],
        "Código país": ["PT", "ES", None, "PT", "BR"],
        "rate": pa.array([1.9, 0.0, None, 0.0, 0.0], pa.float32()),
        "card": [{"age": 5.0}] * 4 + [None],
        "ts": [datetime(2025, 1, 1, 12, tzinfo=UTC)] * 4 + [datetime(2025, 1, 1, 3, tzinfo=UTC)],
        "opened": [date(2024, 1, 1)] * 4 + [None],
    }
)
RULES = """
amount >= 100
`blocked=True` = TRUE
`distance, km` > 5 AND `Código país` = 'PT'
rate > 1.9
`card.age` IS NULL AND hour(ts) < 5 AND opened IS NULL
"""
FIRED = [[], [0], [1], [2], [4]]


def logged(rules):
    with tracked_run(TrackingSettings(experiment="models"), "test") as run:
        run.log_rules(rules)
    assert run.progress.failure is None
    return run.progress.model_uri


@pytest.fixture(scope="module")
def rules():
    return RuleSet.from_text(RULES).bind(open_table(TABLE, ReadSettings()).columns)


@pytest.fixture(scope="module")
def address(rules):
    return logged(rules)


@pytest.fixture(scope="module")
def model(address):
    return mlflow.pyfunc.load_model(address)


@pytest.mark.parametrize(
    "frame",
    [
        TABLE.to_pandas(),
        TABLE.to_pandas(integer_object_nulls=True, strings_to_categorical=True),
        TABLE.to_pandas().astype({"blocked=True": "boolean", "distance, km": "Int64", "Código país": "string"}),
        TABLE.to_pandas().assign(amount=[99, 100, 1, 1, 1], extra="x").iloc[:, ::-1].set_axis([9, 7, 5, 3, 1]),
    ],
    ids=["nulls as floats", "objects and categories", "nullable types", "whole amounts, another order and index"],
)
def test_the_model_scores_decimals_and_nulls_without_casts(model, rules, frame):
    scored = model.predict(frame)
    assert list(scored["riff_alert"]) == [False, True, True, True, True]
    assert list(map(list, scored["riff_rules"])) == [[rules[place].id for place in fired] for fired in FIRED]


def test_a_row_alone_gets_the_same_answer(model):
    alone = [model.predict(pd.DataFrame([row]))["riff_alert"].item() for row in TABLE.to_pylist()]
    assert alone == [False, True, True, True, True]


def test_the_model_has_a_signature_and_an_example_that_it_accepts(model):
    assert set(model.metadata.signature.inputs.input_names()) == set(TABLE.column_names)
    assert model.metadata.signature.outputs.input_names() == ["riff_alert", "riff_rules"]
    assert list(model.predict(model.input_example)["riff_alert"]) == [False]
    with pytest.raises(mlflow.MlflowException, match="missing inputs.*amount"):
        model.predict(TABLE.drop_columns("amount").to_pandas())


def test_a_csv_request_keeps_codes_words_and_gaps():
    table = pa.table(
        {
            "code": ["0742", "742", None, "1", "1", "1", "1"],
            "land": ["PT", "PT", "NA", None, "PT", "PT", "PT"],
            "tries": [1, None, 1, 1, 9, 1, 1],
            "amount": pa.array([None, *[Decimal("99.99")] * 4, Decimal(100), Decimal(1)], pa.decimal128(18, 2)),
            "blocked": [None, *[False] * 5, True],
        }
    )
    written = "code = '0742'\nland = 'NA'\ntries > 5\namount >= 100\nblocked = TRUE"
    rules = RuleSet.from_text(written).bind(open_table(table, ReadSettings()).columns)
    model = mlflow.pyfunc.load_model(logged(rules))
    request = io.StringIO(table.to_pandas().to_csv(index=False))
    scored = model.predict(scoring_server.parse_csv_input(request, model.metadata.get_input_schema()))
    assert list(scored["riff_rules"]) == rules.apply(table)["riff_rules"].to_pylist()
    assert list(scored["riff_alert"]) == [True, False, True, False, True, True, True]


@pytest.mark.spark
def test_spark_udf_keeps_the_hour_in_any_session_zone(spark):
    """New York's clocks show 01:30 twice on this night: at 05:30 and at 06:30 UTC."""
    times = [datetime(2025, 11, 2, hour, 30, tzinfo=UTC) for hour in range(12)] + [None]
    table = pa.table({"ts": times, "card": [{"seen": time} for time in times]})
    rules = RuleSet.from_text("hour(ts) = 6\nhour(`card.seen`) < 2").bind(open_table(table, ReadSettings()).columns)
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "America/New_York")
    flag = mlflow.pyfunc.spark_udf(session, logged(rules))
    flagged = session.createDataFrame(table).coalesce(1).select(flag("ts", "card").alias("result")).collect()
    assert [hour for hour, row in enumerate(flagged) if row.result.riff_alert] == [0, 1, 6]


def test_a_server_that_spark_has_started_refuses_times_whose_zone_is_lost(model, monkeypatch):
    monkeypatch.setenv("SPARK_JOB_ARTIFACT_UUID", "default")
    assert not model.predict(model.input_example)["riff_alert"].item()
    with pytest.raises(InputError, match="date_format"):
        model.predict(model.input_example.assign(ts="2025-01-01T12:00:00"))


def test_the_rules_come_back_from_the_models_address(address, rules):
    assert load_rules(address) == rules


def test_an_empty_set_is_a_model_that_never_alerts():
    model = mlflow.pyfunc.load_model(logged(RuleSet()))
    assert list(model.predict(TABLE.to_pandas())["riff_alert"]) == [False] * 5


def test_history_values_are_named_inputs():
    times = pd.to_datetime(["2025-01-01 10:00", "2025-01-01 10:30", "2025-01-01 10:40"], utc=True)
    events = pd.DataFrame({"ts": times, "card": [7, 7, 7], "amount": [5.0, 50.0, 5.0]})
    written = RuleSet.from_text("amount > 4 * avg(amount BY card LAST 1 DAY)\ncount(BY card LAST 1 HOUR) > 1")
    rules = written.bind(open_table(events, ReadSettings()).columns).with_timeline(Timeline(time="ts"))
    model, valued = mlflow.pyfunc.load_model(logged(rules)), rules.with_history(events)
    schema = model.metadata.get_input_schema()
    assert schema.input_names() == ["amount", *model.metadata.metadata["history_values"]] == rules.reads

    fired = [[], [rules[0].id], [rules[1].id]]
    assert list(model.predict(valued)["riff_rules"]) == fired
    for place, ids in enumerate(fired):  # the first has no average
        request = io.StringIO(valued[place : place + 1].to_csv(index=False))
        assert model.predict(scoring_server.parse_csv_input(request, schema))["riff_rules"].item() == ids
    with pytest.raises(mlflow.MlflowException, match="missing inputs.*riff_avg_amount_by_card_1d"):
        model.predict(events)
