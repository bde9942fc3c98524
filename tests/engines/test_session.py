"""Starting Spark, and what is said when it cannot start."""

import os
import subprocess
import sys

import pytest

from riff_spark import InputError
from riff_spark.engines import java, session
from riff_spark.engines.delta_jars import why_no_delta
from riff_spark.settings.common import EngineSettings
from tests.support.connect import connect_server, run_under_connect
from tests.support.tables import opened, write


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, "has no bin/java.*--engine local"),
        ("echo 'java version \"1.8.0_292\"' >&2", "is version 8.*17 or later"),
        ("echo 'openjdk version \"11.0.2\"' >&2", "is version 11"),
        ("echo 'Unable to locate a Java Runtime.' >&2", "does not run"),
    ],
)
def test_unfit_java_gets_one_clear_message(tmp_path, monkeypatch, script, message):
    if script:
        write(tmp_path / "bin/java", f"#!/bin/sh\n{script}\n").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match=message):
        session.start_session(None, delta=False)


def test_without_pyspark_files_still_open_and_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(java, "find_spec", lambda name: None)
    path = write(tmp_path / "t.csv", "a\n1\n")
    (tmp_path / "delta/_delta_log").mkdir(parents=True)
    assert opened(path).rows.engine == "local"
    for data, engine in [(path, "spark"), (tmp_path / "delta", "auto")]:
        with pytest.raises(InputError, match=r"riff-spark\[local\]"):
            opened(data, engine=engine)


def test_the_users_spark_config_wins(tmp_path, monkeypatch):
    write(tmp_path / "spark-defaults.conf", "# spark.ui.enabled true\nspark.driver.memory   6g\n")
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    monkeypatch.setenv("PYSPARK_SUBMIT_ARGS", "--conf spark.sql.session.timeZone=Asia/Tokyo pyspark-shell")
    config = session._config("local[1]", False, session._users_config())
    assert not {"spark.driver.memory", "spark.sql.session.timeZone"} & config.keys()
    assert config["spark.ui.enabled"] == "false"
    assert "spark.driver.bindAddress" not in session._config("yarn", False, {})


@pytest.mark.spark
def test_jars_that_cannot_be_had_are_explained(tmp_path, monkeypatch):
    assert why_no_delta() is None
    write(tmp_path / "bin/mvn", "#!/bin/sh\nexit 1\n").chmod(0o755)
    write(tmp_path / "spark-defaults.conf", f"spark.jars.ivy {tmp_path / 'ivy'}\n")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", f"-Duser.home={tmp_path}")
    monkeypatch.setenv("DEFAULT_ARTIFACT_REPOSITORY", tmp_path.as_uri())
    for name in ("XDG_CACHE_HOME", "SPARK_CONF_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    assert "DEFAULT_ARTIFACT_REPOSITORY" in why_no_delta()


@pytest.mark.spark
def test_our_own_session_is_reused_and_does_not_count_as_live(spark):
    assert session.spark_session(EngineSettings(), delta=True) is spark
    assert not session.has_live_session()


STARTS_BY_ITSELF = """
from riff_spark.engines.session import spark_session
from riff_spark.io.tables import open_table
from riff_spark.settings.reading import ReadSettings
import sys
settings = ReadSettings(engine="spark")
print(open_table(sys.argv[1], settings).rows.fold(["a"], len, max))
conf = spark_session(settings).conf
print(*(conf.get(f"spark.{key}", None) for key in ("driver.memory", "driver.bindAddress", "sql.session.timeZone")))
print(conf.get("spark.driver.extraClassPath", None))
"""


@pytest.mark.spark
def test_a_local_session_is_quiet_leaves_nothing_and_needs_no_jars(tmp_path):
    path = write(tmp_path / "t.csv", "a\n1\n2\n")
    folders = {name: tmp_path / name for name in ("work", "XDG_CACHE_HOME", "TMPDIR")}
    for folder in folders.values():
        folder.mkdir()
    environment = os.environ | {name: str(folder) for name, folder in folders.items()} | {"TZ": "Asia/Tokyo"}
    command = [sys.executable, "-c", STARTS_BY_ITSELF, path]
    done = subprocess.run(command, cwd=folders["work"], env=environment, capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("2\n2g 127.0.0.1 UTC\nNone\n", "")
    assert [list(folder.iterdir()) for folder in folders.values()] == [[], [], []]


AS_A_CLIENT = """
import sys
from pyspark.sql import SparkSession
from riff_spark import RuleSet
from riff_spark.cli.main import run
from riff_spark.engines.session import spark_session
from riff_spark.settings.common import EngineSettings
live = SparkSession.builder.getOrCreate()
assert spark_session(EngineSettings()) is live
run(["apply", *sys.argv[1:3], "--out", sys.argv[3]])
print(RuleSet.from_text("id > 1").apply(live.range(5)).where("riff_alert").count())
"""


@pytest.mark.spark
def test_a_live_connect_session_is_used_as_it_is(spark, tmp_path):
    rules, data = write(tmp_path / "r.txt", "a > 1"), write(tmp_path / "t.csv", "a;b\n0,5;x\n1,5;y\n")
    with connect_server(spark) as url:
        done = run_under_connect(url, AS_A_CLIENT, rules, data, tmp_path / "out.csv")
    assert done.stdout.startswith("1 of 2 rows alert")
    assert done.stdout.endswith("\n3\n")
    assert "Starting Spark" not in done.stderr
