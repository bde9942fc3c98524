from datetime import date
from types import SimpleNamespace

import mlflow
import pytest

from riff_spark.cli.main import run
from riff_spark.columns import Column
from riff_spark.errors import InputError
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.common import TrackingSettings
from riff_spark.tracking.connection import every_page, find_experiment
from riff_spark.tracking.registry import open_registry
from riff_spark.tracking.runs import tracked_run

NAME = "país's rules"


def rules_from(threshold):
    return RuleSet.from_text(f"a > {threshold}").bind({"a": Column(name="a", type="double")})


def add_version(name, day, champion):
    with tracked_run(TrackingSettings(experiment="registry"), "test") as logged:
        logged.log_rules(rules_from(day))
    with open_registry(name) as registry:
        version = registry.register(logged.progress.model_uri, rules_from(day), champion, date(2025, 1, day), 0)
        registry.set_challenger(version.number)
    return version.number


def test_promote_and_roll_back(capsys):
    champion, named = f"models:/{NAME}@champion", ["--model-name", NAME]
    assert add_version(NAME, 1, None) == add_version(NAME, 1, None) == 1
    with pytest.raises(InputError, match="no champion yet"):
        RuleSet.load(champion)
    run(["promote", *named])
    add_version(NAME, 2, 1)  # never promoted
    add_version(NAME, 3, 1)
    run(["promote", *named])
    run(["promote", *named, "--model-version", "2"])
    assert RuleSet.load(champion) == RuleSet.load(f"models:/{NAME}/2") == rules_from(2)
    capsys.readouterr()

    for restored in (3, 1):
        run(["rollback", *named])
        assert RuleSet.load(champion) == rules_from(restored)
    assert "is now version 1, in place of version 3" in capsys.readouterr().out
    with pytest.raises(InputError, match="replaced no other"):
        run(["rollback", *named])
    run(["show", champion])
    assert "a > 1" in capsys.readouterr().out

    with pytest.raises(InputError, match="Did you mean"):
        run(["rollback", "--model-name", NAME[:-1]])
    with pytest.raises(InputError, match="no version 9"):
        run(["promote", *named, "--model-version", "9"])


@pytest.mark.parametrize("address", ["models:/absent@champion", "models:/absent/1", "models:/absent", "models:/"])
def test_a_wrong_address_is_an_input_error(address):
    with pytest.raises(InputError, match="no model 'absent'|Cannot load"):
        RuleSet.load(address)


def test_reading_creates_no_store(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    with pytest.raises(InputError, match="There is no mlflow.db"):
        run(["rollback", "--model-name", "any"])
    assert not list(tmp_path.iterdir())


def test_a_search_reads_every_page():
    with open_registry("paged") as registry:
        for number in range(3):
            registry._client.create_registered_model(f"paged {number}")
        found = every_page(registry._client.search_registered_models, "name LIKE 'paged %'", 2)
        assert [model.name for model in found] == ["paged 0", "paged 1", "paged 2"]


def test_databricks_named_in_python_gets_an_absolute_experiment(monkeypatch):
    monkeypatch.setattr(mlflow, "get_tracking_uri", lambda: "databricks://profile")
    client = SimpleNamespace(get_experiment_by_name=lambda name: name)
    assert find_experiment(client, None) == "/Shared/riff-spark"
