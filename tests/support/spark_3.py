"""Lets tests that are written for Spark 4 run on 3.5."""

import os
import sys
from pathlib import Path

import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession

from riff_spark.engines import compat
from riff_spark.engines.delta_jars import delta_jars, maven_jars

IS_SPARK_3 = pyspark.__version__.startswith("3.")


def prepared():
    """The settings that the session needs besides: Connect's server is a download of its own in 3.5."""
    if not IS_SPARK_3:
        return {}
    create = SparkSession.createDataFrame

    def create_from_arrow(session, data, *more, **named):
        from_arrow = isinstance(data, pa.Table) and _called_by_a_test()
        return compat.sent(session, data, *more) if from_arrow else create(session, data, *more, **named)

    def to_arrow(frame):
        assert _called_by_a_test(), "Spark 3.5 has no toArrow: use compat.collected"
        return compat.collected(frame)

    SparkSession.createDataFrame, DataFrame.toArrow = create_from_arrow, to_arrow
    jars = [*delta_jars(), *maven_jars(f"org.apache.spark:spark-connect_2.12:{pyspark.__version__}")]
    return {"spark.driver.extraClassPath": os.pathsep.join(map(str, jars))}


def _called_by_a_test():
    return Path(sys._getframe(2).f_code.co_filename).is_relative_to(Path(__file__).parents[1])
