import lightgbm
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from riff_spark import InputError, train
from tests.support.payments import payments


def soar(data, **settings):
    return train(data, **{"label": "fraud", "method": "soar", "tracking": False} | settings)


def texts(result):
    return [rule.to_text() for rule in result.rules]


@pytest.fixture(scope="module")
def frame():
    """Two planted patterns, and two columns of noise."""
    rng, rows = np.random.default_rng(0), 6000
    data = pd.DataFrame(
        {
            "amount": rng.integers(1, 101, rows) * 10,
            "country": rng.choice(["US", "DE", "NG"], rows, p=[0.6, 0.3, 0.1]),
            "age": rng.integers(18, 80, rows),
            "noise": rng.normal(size=rows),
            "shop": rng.choice(list("abcd"), rows),
        }
    )
    return data.assign(fraud=(data.amount > 950) | ((data.country == "NG") & (data.age < 40)))


@pytest.mark.parametrize("trim", [False, True])
def test_the_network_gives_up_the_planted_patterns(frame, trim):
    result = soar(frame, trim=trim, derive=False)
    assert result.metrics["test"]["recall"] > 0.9 and result.metrics["test"]["fpr"] <= 0.01
    assert len(result.rules) == 2 and set(result.rules.column_names) == {"amount", "country", "age"}
    assert result.metrics["soar"]["version"] == 1 + trim and result.metrics["soar"]["alert_agreement"] > 0.85


@pytest.mark.parametrize(
    ("column", "expected"),
    [(lambda fraud, a: a, "x > 5"), (lambda fraud, a: np.where(fraud, np.nan, a % 3), "x IS NULL")],
)
def test_an_exact_cause_is_one_rule_although_the_budget_is_not_used_up(column, expected):
    rng = np.random.default_rng(0)
    a = rng.integers(-20, 8, 1500)
    assert texts(soar(pd.DataFrame({"x": column(a > 5, a), "y": rng.normal(size=1500), "fraud": a > 5}))) == [expected]


def test_the_rules_follow_the_users_oracle_and_not_the_labels(frame):
    result = soar(frame, oracle=lambda rows: rows.amount > 950)
    assert texts(result) == ["amount > 950"]
    assert result.metrics["soar"]["agreement"] == 1


def test_a_pipeline_with_named_columns_and_worded_classes(frame):
    data = frame.assign(fraud=np.where(frame.fraud, "fraud", "ok"))
    encoder = make_column_transformer((OrdinalEncoder(), ["country"]), remainder="passthrough")
    model = make_pipeline(encoder, HistGradientBoostingClassifier(max_iter=20))
    result = soar(data, oracle=model.fit(data[["age", "country", "amount"]], data.fraud))
    assert result.metrics["test"]["recall"] > 0.9 and result.metrics["soar"]["oracle_recall"] > 0.98


@pytest.mark.parametrize("form", ["classifier", "booster", "saved"])
def test_lightgbm_fitted_on_pandas_categories(frame, form):
    data = frame.assign(zone=frame.index % 3).astype({"country": "category", "zone": "category"})
    model = lightgbm.LGBMClassifier(n_estimators=15, n_jobs=1, verbose=-1)
    booster = model.fit(data[["zone", "age", "country", "amount"]], data.fraud).booster_
    oracles = {"classifier": model, "booster": booster, "saved": lightgbm.Booster(model_str=booster.model_to_string())}
    result = soar(data, oracle=oracles[form])
    assert result.metrics["test"]["recall"] > 0.9 and result.metrics["soar"]["oracle_recall"] > 0.98


@pytest.mark.parametrize("model", [DecisionTreeClassifier(), LinearSVC()])
def test_a_model_fitted_on_an_array_reads_the_columns_in_table_order(frame, model):
    data = pd.DataFrame(
        {"z": frame.amount / 100, "a": frame.noise, "fraud": np.where(frame.amount > 900, "bad", "good")}
    )
    result = soar(data, oracle=model.fit(data[["z", "a"]].to_numpy(), data.fraud))
    assert texts(result) == ["z > 9"]


def test_the_caps_and_the_kept_rules_hold(frame, tmp_path):
    assert [len(rule.conditions) for rule in soar(frame, max_conditions=1, max_fpr=0.1, derive=False).rules] == [1, 1]
    (tmp_path / "live.txt").write_text("amount > 950")
    kept = soar(
        frame,
        keep=str(tmp_path / "live.txt"),
        max_rules=1,
        oracle=lambda t: (t.amount > 950) | (t.country == "NG") & (t.age < 40),
    )
    assert [set(rule.columns) for rule in kept.rules] == [{"amount"}, {"age", "country"}]


def test_soars_rules_join_the_bagged_candidates(frame):
    settings = {"method": "bagged", "selector": "plain", "bags": 1, "splits": 1, "derive": False}
    alone = soar(frame, **settings)
    joined = soar(frame, with_soar=True, oracle=lambda t: (t.country == "NG") & (t.age < 40), **settings)
    assert joined.metrics["test"]["recall"] > alone.metrics["test"]["recall"] + 0.25


def test_labels_of_pure_noise_keep_the_budget_on_the_fitting_rows(frame):
    metrics = soar(frame.assign(fraud=np.random.default_rng(1).random(len(frame)) < 0.05), derive=False).metrics
    fitted = [metrics[role] for role in ("induction", "selection")]
    assert sum(part["fp"] for part in fitted) <= 0.01 * sum(part["fp"] + part["tn"] for part in fitted)
    assert any("chance" in warning or "No rule" in warning for warning in metrics["warnings"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"oracle": "model.pkl"}, "fitted classifier or a function"),
        ({"oracle": DecisionTreeClassifier()}, "It must be fitted"),
        ({"oracle": lambda rows: [1.0]}, "one number for each"),
        ({"oracle": DecisionTreeClassifier().fit([[0], [1]], [0, 1])}, "fitted on 1 unnamed columns"),
        ({"oracle": DecisionTreeClassifier().fit(pd.DataFrame({"fraud": [0, 1]}), [0, 1])}, "needs the column 'fraud'"),
        ({"oracle": len, "method": "bagged"}, "An oracle needs"),
        ({"with_soar": True}, "is for --method bagged"),
    ],
)
def test_bad_input_is_explained(frame, settings, message):
    with pytest.raises(InputError, match=message):
        soar(frame[:1000], derive=False, **settings)


@pytest.mark.spark
def test_spark_equals_the_local_engine():
    data = payments(2500)
    local, spark = (soar(data, label="is_fraud", max_fpr=0.03, engine=engine) for engine in ("local", "spark"))
    assert len(local.rules) and spark.rules == local.rules
    assert spark.metrics["soar"] == local.metrics["soar"] and spark.metrics["test"] == local.metrics["test"]
