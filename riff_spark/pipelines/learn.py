"""Where pickles of release 079e3a5 look for `TrainResult`."""

from riff_spark.pipelines.steps.learn import TrainResult

__all__ = ["TrainResult"]
