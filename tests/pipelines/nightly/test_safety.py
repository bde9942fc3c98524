"""What must not change the champion, what is found out before the training, and who is told."""

import mlflow
import numpy as np
import pytest
from mlflow import MlflowClient, MlflowException
from mlflow.protos.databricks_pb2 import ENDPOINT_NOT_FOUND, PERMISSION_DENIED

from riff_spark.cli.main import run
from riff_spark.errors import InputError, RiffError
from riff_spark.pipelines.nightly import tell_scheduler
from riff_spark.rules.ruleset import RuleSet
from tests.support.daily_payments import day
from tests.support.nights import STEADY, WITH_PATTERN, Team

# The same frauds with other values, so that the learner finds another rule for them.
LOWER = WITH_PATTERN.assign(attempts=WITH_PATTERN.attempts.replace({9: 8, 7: 6}))


@pytest.fixture
def team(request, monkeypatch):
    monkeypatch.setattr("riff_spark.report.nightly_files._plots", lambda night: [])
    return Team("".join(filter(str.isalnum, request.node.name))[:100])


def command(team, *words):
    run([*words, "--model-name", team.name])


def test_a_rollback_stands_against_like_rules_and_later_promotions_until_it_is_lifted(team, capsys):
    data = WITH_PATTERN.assign(device="known", twin=0)
    team.night(10, data)
    (removed,) = team.night(15, data).live.rules[1:]
    command(team, "rollback")

    # The same rows can now be told by another column alone, and a second pattern has begun.
    data["twin"] = (data.attempts == 9).astype(int)
    by_twin = team.night(16, data, drop="attempts")
    assert (by_twin.decision, by_twin.brings_back) == ("held", (2,))
    assert by_twin.challenger[1].columns == ("twin",) != removed.columns
    data.loc[(data.ts.dt.date >= day(10)) & (data.index % 40 == 39), ["device", "is_fraud"]] = ["new", 1]
    rest = team.night(17, data)
    assert (rest.decision, set(rest.live.column_names)) == ("promoted", {"amount", "device"})

    MlflowClient().delete_model_version(team.name, "2")
    assert team.night(18, data).decision == "held"
    command(team, "rollback", "--lift")
    assert "The rollback of version 2 is lifted" in capsys.readouterr().out
    assert team.night(19, data).live.apply(data)["riff_alert"].sum() == data.is_fraud.sum()


def test_a_rollback_of_the_last_release_holds_against_a_moved_threshold_until_a_person_promotes(team, capsys):
    team.night(10)
    team.night(15)
    command(team, "rollback")
    MlflowClient().delete_registered_model_tag(team.name, "riff_rollback_2")  # that release marked the versions alone
    held = team.night(16, LOWER)
    assert (held.decision, team.aliases["champion"]) == ("held", 1)

    tell_scheduler(held, team.settings(16, fail_on=["runaway", "dead", "budget"]))
    for asked in ("dead,held", "any"):
        with pytest.raises(RiffError, match="complete and recorded.*waits for riff promote"):
            tell_scheduler(held, team.settings(16, fail_on=asked))
    command(team, "promote")
    assert "The rollback of version 2 is lifted" in capsys.readouterr().out
    command(team, "rollback", "--lift")
    assert "No rollback stands" in capsys.readouterr().out


def test_one_odd_cell_does_not_cost_the_champion_its_column(team):
    codes = np.random.default_rng(0).choice([f"{5000 + 7 * step}" for step in range(25)], len(STEADY))
    data = STEADY.assign(mcc=codes, is_fraud=(codes == "5007").astype(int))
    first = team.night(10, data)
    data.loc[0, "mcc"] = "742"
    after = team.night(11, data)
    assert (after.decision, after.live, after.contest.lost_columns) == ("kept", first.live, [])


def test_a_challenger_whose_false_alerts_rise_on_the_holdout_is_learned_again_for_less(team):
    random = np.random.default_rng(0)
    data = STEADY.assign(is_fraud=(random.random(len(STEADY)) < (STEADY.amount / 500) ** 8 / 2).astype(int))
    holdout = data.ts.dt.date >= day(17)
    data = data[~holdout | (data.amount > 250)]  # the small payments stop, which doubles any rule's FPR
    night = team.night(20, data, max_fpr=0.05)
    innocent = data[(data.ts.dt.date >= day(17)) & (data.is_fraud == 0)]
    assert night.decision == "promoted"
    assert 0.025 < night.live.apply(innocent)["riff_alert"].mean() < 0.055


def refusing(error):
    def refuse(*_, **__):
        raise error

    return refuse


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        ("set_registered_model_tag", NotImplementedError("Method not implemented"), "aliases and tags"),
        ("get_model_version_by_alias", MlflowException("404", ENDPOINT_NOT_FOUND), "aliases and tags"),
        ("create_registered_model", MlflowException("Permission denied", PERMISSION_DENIED), "may create and change"),
        ("log_artifacts", PermissionError("The bucket is read-only"), "read-only"),
    ],
    ids=["no tags", "no aliases", "no permission", "no artifacts"],
)
def test_what_mlflow_would_refuse_is_found_before_the_training(team, monkeypatch, method, error, message):
    monkeypatch.setattr(MlflowClient, method, refusing(error))
    monkeypatch.setattr("riff_spark.pipelines.nightly.contest.learn_challenger", refusing(AssertionError("trained")))
    with pytest.raises(InputError, match=message):
        team.night(10)
    assert team.store.nights(1) == []


def test_a_deleted_experiment_is_found_before_the_training(team):
    mlflow.delete_experiment(mlflow.create_experiment(team.name))
    with pytest.raises(InputError, match="was deleted.*Nothing was learned"):
        team.night(10, experiment=team.name)


def test_a_service_without_logged_models_gets_a_champion(team, monkeypatch):
    monkeypatch.setattr(mlflow.pyfunc, "log_model", refusing(MlflowException("404", ENDPOINT_NOT_FOUND)))
    night, address = team.night(10), f"models:/{team.name}@champion"
    assert (night.decision, RuleSet.load(address)) == ("promoted", night.live)
    assert mlflow.pyfunc.load_model(address).predict(STEADY)["riff_alert"].sum() == STEADY.is_fraud.sum()
