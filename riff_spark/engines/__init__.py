"""The two engines, Spark and in-process, behind the protocols of riff_spark.base.dataflow."""
