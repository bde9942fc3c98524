"""Learn a few readable fraud rules under a false-positive budget."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riff_spark.cli.main import main as main
    from riff_spark.engines.session import spark_session as spark_session
    from riff_spark.errors import InputError as InputError
    from riff_spark.errors import RiffError as RiffError
    from riff_spark.pipelines.adapt import adapt as adapt
    from riff_spark.pipelines.backtest import backtest as backtest
    from riff_spark.pipelines.demo_data import demo_events as demo_events
    from riff_spark.pipelines.demo_data import demo_payments as demo_payments
    from riff_spark.pipelines.estimator import RiffClassifier as RiffClassifier
    from riff_spark.pipelines.explain import explain as explain
    from riff_spark.pipelines.inspect import inspect as inspect
    from riff_spark.pipelines.nightly import nightly as nightly
    from riff_spark.pipelines.prune import prune as prune
    from riff_spark.pipelines.refine import refine as refine
    from riff_spark.pipelines.score import score as score
    from riff_spark.pipelines.scorecard import scorecard as scorecard
    from riff_spark.pipelines.train import train as train
    from riff_spark.rules.ruleset import RuleSet as RuleSet

# Imported on first use, so that `riff --help` and Spark workers load only what they need.
_HOMES = {
    "inspect": "pipelines.inspect",
    "train": "pipelines.train",
    "backtest": "pipelines.backtest",
    "prune": "pipelines.prune",
    "explain": "pipelines.explain",
    "refine": "pipelines.refine",
    "scorecard": "pipelines.scorecard",
    "score": "pipelines.score",
    "adapt": "pipelines.adapt",
    "nightly": "pipelines.nightly",
    "RuleSet": "rules.ruleset",
    "RiffClassifier": "pipelines.estimator",
    "demo_events": "pipelines.demo_data",
    "demo_payments": "pipelines.demo_data",
    "spark_session": "engines.session",
    "main": "cli.main",
    "RiffError": "errors",
    "InputError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'riff_spark' has no attribute {name!r}")
    return getattr(import_module(f"riff_spark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
