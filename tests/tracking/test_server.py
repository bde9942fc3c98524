"""A real `mlflow server` on PostgreSQL that goes down during a night, and its champion under `mlflow models serve`."""

import subprocess
from importlib.util import find_spec
from pathlib import Path

import mlflow
import pytest
import requests

from riff_spark.pipelines.nightly import contest
from riff_spark.rules.ruleset import RuleSet
from riff_spark.tracking.connection import TrackingError
from tests.support.connect import free_port
from tests.support.mlflow_servers import environment_of, serving
from tests.support.nights import Team
from tests.support.postgres import postgres_server, require

CHAMPION = "models:/served@champion"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Starts the server, each time on the same database and port."""
    require(find_spec("psycopg2"), "psycopg2")
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with postgres_server() as sql:
        database = f"postgresql+psycopg2://riff@/postgres?host={sql('SHOW unix_socket_directories')[0]}"
        yield lambda: serving(["server", "--backend-store-uri", database], port, tmp_path)


def test_a_night_that_loses_its_server_is_completed_once_and_its_champion_is_served(server, tmp_path, monkeypatch):
    team, learn = Team("served"), contest.learn_challenger
    with server() as kill:
        first = team.night(10)
        assert (first.decision, RuleSet.load(CHAMPION)) == ("promoted", first.live)
        assert mlflow.get_run(first.run_id).data.metrics["test_recall"] == 1
        with monkeypatch.context() as patch:
            patch.setattr(contest, "learn_challenger", lambda *given: kill() or learn(*given))
            cut = team.night(15, out=str(tmp_path / "out"))
    assert (cut.decision, cut.live, cut.live_version) == ("deferred", first.live, 1)
    assert RuleSet.load(tmp_path / "out" / "challenger.json") == cut.challenger
    assert team.night(15).decision == "deferred"  # against the store's record of the champion

    with server():
        assert team.night(15).live == cut.challenger
        assert team.aliases == {"champion": 2, "challenger": 2}
        assert len(mlflow.search_model_versions()) == 2
        assert [row["decision"] for row in team.store.tables["runs"]] == ["promoted", "promoted"]
        assert mlflow.get_run(cut.run_id).info.status == "KILLED"

        model, port = Path(mlflow.artifacts.download_artifacts(CHAMPION, dst_path=tmp_path / "model")), free_port()
        scripts = environment_of((model / "requirements.txt").read_text(), tmp_path / "environment")
        absent = subprocess.run([scripts / "python", "-I", "-c", "import riff_spark"], capture_output=True, text=True)
        assert "No module named 'riff_spark'" in absent.stderr
        with serving(["models", "serve", "-m", CHAMPION, "--env-manager", "local"], port, tmp_path, scripts):
            url, rows = f"http://127.0.0.1:{port}/invocations", [[480, 1], [481.5, None], [None, 9]]
            as_json = requests.post(url, json={"dataframe_split": {"columns": ["amount", "attempts"], "data": rows}})
            as_csv = requests.post(url, "amount,attempts\n480,1\n481.5,\n,9\n", headers={"Content-Type": "text/csv"})
    assert as_csv.json() == as_json.json()
    assert [row["riff_rules"] for row in as_csv.json()["predictions"]] == [[], *([rule.id] for rule in cut.challenger)]

    with pytest.raises(TrackingError, match="its record stays as it was"):
        team.night(15)
