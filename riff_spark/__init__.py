"""Learn a few readable fraud rules under a false-positive budget."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riff_spark.errors import InputError, RiffError
    from riff_spark.pipelines.backtest import backtest
    from riff_spark.pipelines.estimator import RiffClassifier
    from riff_spark.pipelines.train import train
    from riff_spark.rules.ruleset import RuleSet

__all__ = ["InputError", "RiffClassifier", "RiffError", "RuleSet", "backtest", "train"]

# Imported on first use, so that `riff --help` and Spark workers load only what they need.
_HOMES = {
    "InputError": "errors",
    "RiffClassifier": "pipelines.estimator",
    "RiffError": "errors",
    "RuleSet": "rules.ruleset",
    "backtest": "pipelines.backtest",
    "train": "pipelines.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'riff_spark' has no attribute {name!r}")
    return getattr(import_module(f"riff_spark.{_HOMES[name]}"), name)
