"""Shared fixtures. No test depends on which ran before it."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# The cores go to pytest's workers. Threads that spin while they wait for a core would slow them all.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# With MLflow, Spark and scikit-learn loaded, each full collection walks a million objects.
gc.set_threshold(50_000, 20, 20)

settings.register_profile(
    "riff", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("riff")

TINY_DATA = {
    "spark.sql.shuffle.partitions": "2",
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.sql.codegen.wholeStage": "false",  # compiling a query takes longer than running it
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    "spark.executorEnv.PYTHONPATH": str(Path(__file__).parent.parent),  # workers may import tests.support
}


@pytest.fixture(scope="session")
def spark():
    """One session with Delta, which `--engine spark` then uses.

    It counts as riff-spark's own, not as a live one, so `--engine auto` chooses the same with or without it.
    """
    from riff_spark.engines.session import start_session, stop_session
    from tests.support import spark_3

    yield start_session("local[2]", delta=True, overrides=TINY_DATA | spark_3.prepared())
    stop_session()


@pytest.fixture(autouse=True)
def _spark_for_marked_tests(request):
    if request.node.get_closest_marker("spark"):
        request.getfixturevalue("spark")


@pytest.fixture(scope="session", autouse=True)
def mlflow_store(tmp_path_factory):
    """The URI of a temporary tracking store, made on first use and shared, since making one takes seconds."""
    uri = f"sqlite:///{tmp_path_factory.mktemp('mlflow') / 'mlflow.db'}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", uri)
        for name in ("MLFLOW_REGISTRY_URI", "MLFLOW_RUN_ID", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"):
            patch.delenv(name, raising=False)
        patch.chdir(tmp_path_factory.mktemp("work"))  # whatever is written to the working folder stays out of the tree
        yield uri
