"""Run scripts as Spark Connect clients of the tests' own session, on a free loopback port."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def connect_server(spark):
    """Serve `spark`, Delta included, and give its sc:// address. Sharing the JVM saves starting another."""
    jvm, port = spark._jvm, free_port()
    conf = jvm.org.apache.spark.SparkEnv.get().conf()
    conf.set("spark.connect.grpc.binding.address", "127.0.0.1")
    conf.set("spark.connect.grpc.binding.port", str(port))
    service = jvm.org.apache.spark.sql.connect.service.SparkConnectService
    service.start(spark.sparkContext._jsc.sc())
    try:
        yield f"sc://127.0.0.1:{port}"
    finally:
        no_limit = jvm.scala.Option.empty()
        service.stop(no_limit, no_limit)


def run_under_connect(url, script, *arguments, cwd=None):
    """Run Python source in a fresh process whose only Spark is `url`, as on Databricks. Returns the finished process.

    `SparkSession.builder.getOrCreate()` and riff-spark's commands both find the session there.
    """
    process = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=os.environ | {"SPARK_REMOTE": url},
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert process.returncode == 0, process.stderr[-4000:]
    return process
