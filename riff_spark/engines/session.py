"""Find the user's Spark session, or start a quiet local one."""

import atexit
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import riff_spark
from riff_spark.engines.delta_jars import delta_jars, spark_home
from riff_spark.engines.java import require_java, require_pyspark
from riff_spark.errors import InputError
from riff_spark.settings.common import EngineSettings

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

logger = logging.getLogger(__name__)

# Everything that bears on the speed of a local session. The user's own Spark config wins over each.
LOCAL_SPEED = {
    "spark.driver.memory": "2g",
    "spark.sql.execution.arrow.maxBytesPerBatch": str(8 << 20),  # bounds a worker's memory
    "spark.ui.enabled": "false",
    "spark.sql.codegen.maxFields": "400",  # past the default of 100 columns, Parquet is read row by row
    "spark.sql.shuffle.partitions": str(2 * (os.cpu_count() or 1)),
    "spark.databricks.delta.snapshotPartitions": "2",
    "spark.python.daemon.module": "riff_spark.engines.daemon",
}
# A run is short, and by default the JVM spends a third of it optimising code that only plans queries.
_JAVA_OPTIONS = (
    "-XX:Tier4InvocationThreshold=150000 -XX:Tier4MinInvocationThreshold=20000 "
    "-XX:Tier4CompileThreshold=400000 -XX:Tier4BackEdgeThreshold=800000 -XX:+IgnoreUnrecognizedVMOptions"
)
_JAVA_VARIABLES = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS", "SPARK_SUBMIT_OPTS")
# For the one pass that hands every cell of the table to Python.
_WHOLE_ROWS = {
    "spark.sql.codegen.hugeMethodLimit": "8000",  # the JVM only interprets a longer method, as wide tables generate
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),  # or each row measures all columns anew
}
_LOOPBACK = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
_DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
# Set by Databricks, by spark-submit and by users of Spark Connect: a session is there for the asking.
_SESSION_VARIABLES = ("DATABRICKS_RUNTIME_VERSION", "PYSPARK_GATEWAY_PORT", "SPARK_REMOTE")
_ARTIFACTS = Path("artifacts")  # Spark 4.0.0 leaves this in the working folder


@dataclass(frozen=True)
class _Started:
    session: "SparkSession"
    master: str | None
    delta: bool


_started: _Started | None = None


def spark_session(settings: EngineSettings | None = None, delta: bool = False) -> "SparkSession":
    """The Spark session to work in: the live one, as on Databricks, or else a quiet local one.

    Ask for Delta before opening a table if it is needed at any point: a session that was started here without Delta
    is replaced, and its DataFrames end with it.

    >>> spark_session(delta=True).range(3).count()
    3
    """
    settings = settings or EngineSettings.checked({})
    require_pyspark()
    from pyspark.sql import SparkSession

    if settings.remote and settings.master:
        raise InputError("Give --master or --remote, not both.")
    if settings.remote:
        return _connect(settings.remote)
    if has_live_session():
        return _active() or SparkSession.builder.getOrCreate()
    if _started and _active() and _started.delta >= delta and settings.master in (None, _started.master):
        return _started.session
    return start_session(settings.master, delta)


def has_live_session() -> bool:
    """Whether the user or the platform has a session. One that riff-spark started does not count."""
    if any(variable in os.environ for variable in _SESSION_VARIABLES):
        return True
    active = _active()
    return active is not None and (_started is None or active is not _started.session)


def may_have_catalog(settings: EngineSettings) -> bool:
    """False where a table's name can only be a mistyped path, so that saying so need not wait for Spark to start."""
    if settings.remote or settings.master or has_live_session() or _active():
        return True
    return find_spec("pyspark") is not None and any(re.search("catalog|hive", key) for key in _users_config())


def is_connect(session: "SparkSession") -> bool:
    return "connect" in type(session).__module__


def runs_here(session: "SparkSession") -> bool:
    """Whether the session's tasks see this process's files."""
    return not is_connect(session) and str(session.conf.get("spark.master")).startswith("local")


@contextmanager
def reading_whole_rows(session: "SparkSession") -> Iterator[None]:
    """Tunes a session that was started here, for a while. Anyone else's is left as it is."""
    is_ours = _started is not None and session is _started.session
    before = {key: str(session.conf.get(key)) for key in _WHOLE_ROWS if is_ours}
    for key in before:
        session.conf.set(key, _WHOLE_ROWS[key])
    try:
        yield
    finally:
        for key, value in before.items():
            session.conf.set(key, value)


@cache
def temporary_folder() -> Path:
    """A folder that goes when the process ends."""
    folder = tempfile.mkdtemp(prefix="riff-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def start_session(master: str | None, delta: bool, overrides: Mapping[str, str] | None = None) -> "SparkSession":
    """Start a JVM whose output goes to a log file, and a session in it."""
    global _started
    from py4j.protocol import Py4JError
    from pyspark import SparkConf, SparkContext, __version__
    from pyspark.errors import PySparkException
    from pyspark.java_gateway import launch_gateway
    from pyspark.sql import SparkSession

    require_java()
    own = _users_config()
    chosen = master or own.get("spark.master", "local[*]")
    config = _config(chosen, delta, own) | dict(overrides or {})
    stop_session()
    logger.info("Starting Spark (%s)", chosen)
    conf = SparkConf(loadDefaults=False).setAll(list(config.items()))
    log = temporary_folder() / "spark.log"
    if __version__ == "4.0.0" and not _ARTIFACTS.exists():
        atexit.register(_remove_artifacts, _ARTIFACTS.absolute())
    try:
        with _default_environment(chosen), log.open("wb") as output:
            gateway = launch_gateway(conf, {"stdout": output, "stderr": subprocess.STDOUT})
            session = SparkSession(SparkContext(gateway=gateway))
    except (Py4JError, PySparkException) as error:
        _stop_jvm()
        raise InputError(f"Spark did not start with master {chosen!r}: {_first_fault(log, error)}") from error
    _started = _Started(session, master, delta)
    return session


def stop_session() -> None:
    """Stop the session that was started here, with its JVM, whose class path cannot change."""
    global _started
    if _started is not None:
        _started.session.stop()
        _started = None
        _stop_jvm()


def _remove_artifacts(folder: Path) -> None:
    stop_session()  # which empties the folder
    with suppress(OSError):
        folder.rmdir()


def _stop_jvm() -> None:
    from pyspark import SparkContext

    gateway = SparkContext._gateway
    SparkContext._gateway = SparkContext._jvm = None
    if gateway is not None:
        gateway.shutdown()
        gateway.proc.stdin.close()  # the JVM exits when its input ends
        gateway.proc.wait()


def _active() -> "SparkSession | None":
    if "pyspark.sql" not in sys.modules:
        return None
    from pyspark.errors import PySparkRuntimeError
    from pyspark.sql import SparkSession

    try:
        session = SparkSession.active()
    except PySparkRuntimeError:
        return None
    ours = _started is not None and getattr(session, "_sc", None) is _started.session.sparkContext
    return _started.session if _started and ours else session


def _connect(url: str) -> "SparkSession":
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    if url.startswith("local"):
        require_java()
    try:
        with _default_environment(url):
            return SparkSession.builder.remote(url).getOrCreate()
    except (PySparkException, ImportError) as error:
        raise InputError(f"Cannot use Spark Connect at {url.partition(';')[0]}: {error}") from error


def _config(master: str, delta: bool, own: Mapping[str, str]) -> dict[str, str]:
    defaults = {"spark.app.name": "riff-spark", "spark.ui.showConsoleProgress": "false"}
    local = master.startswith("local")
    if local:
        defaults |= LOCAL_SPEED | _LOOPBACK
        # The JVM refuses to start with two collectors.
        settings = [own.get("spark.driver.defaultJavaOptions"), *map(os.environ.get, _JAVA_VARIABLES)]
        collector = "" if any("GC" in each for each in settings if each) else " -XX:+UseParallelGC"
        defaults["spark.driver.extraJavaOptions"] = _JAVA_OPTIONS + collector
        defaults["spark.sql.session.timeZone"] = "UTC"
        defaults["spark.sql.parquet.outputTimestampType"] = "TIMESTAMP_MICROS"
        defaults["spark.executorEnv.PYTHONPATH"] = str(Path(riff_spark.__file__).parent.parent)
        if "spark.sql.catalogImplementation" not in own:
            defaults["spark.sql.warehouse.dir"] = str(temporary_folder() / "warehouse")
    config = {key: value for key, value in defaults.items() if key not in own} | {"spark.master": master}
    if delta:
        config |= _delta_config(local and not master.startswith("local-cluster"), own)
    return config


def _delta_config(one_jvm: bool, own: Mapping[str, str]) -> dict[str, str]:
    config = {key: value for key, value in _DELTA.items() if key not in own}
    extensions = own.get("spark.sql.extensions")
    if extensions and _DELTA["spark.sql.extensions"] not in extensions:
        config["spark.sql.extensions"] = f"{extensions},{_DELTA['spark.sql.extensions']}"
    if not any("delta-spark" in value for value in own.values()):
        # The class path spares Spark from copying the jars, but only the driver has it.
        key, separator = ("spark.driver.extraClassPath", os.pathsep) if one_jvm else ("spark.jars", ",")
        config[key] = separator.join(filter(None, [own.get(key), *map(str, delta_jars())]))
    return config


def _users_config() -> dict[str, str]:
    """What spark-defaults.conf, PYSPARK_SUBMIT_ARGS and SPARK_DRIVER_MEMORY set."""
    defaults = Path(os.environ.get("SPARK_CONF_DIR") or spark_home() / "conf") / "spark-defaults.conf"
    text = defaults.read_text(errors="replace") if defaults.is_file() else ""
    own = dict(re.findall(r"(?m)^[ \t]*(spark\.[^\s=:]+)[ \t=:]+(.*?)\s*$", text))
    arguments = os.environ.get("PYSPARK_SUBMIT_ARGS", "")
    own |= dict(re.findall(r"(spark\.[^\s=]+)=[\"']?([^\s\"']*)", arguments))
    for flag, value in re.findall(r"--(master|driver-memory|jars|packages)[ =]+[\"']?([^\s\"']+)", arguments):
        own["spark.jars.packages" if flag == "packages" else f"spark.{flag.replace('-', '.')}"] = value
    if memory := os.environ.get("SPARK_DRIVER_MEMORY"):
        own.setdefault("spark.driver.memory", memory)
    return own


@contextmanager
def _default_environment(master: str) -> Iterator[None]:
    """On this machine, workers run this Python unless PYSPARK_PYTHON says otherwise."""
    wanted = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"} if master.startswith("local") else {}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _first_fault(log: Path, error: Exception) -> str:
    text = f"{log.read_text(errors='replace')}\n{error}"
    found = re.search(r"(?m)(?:Exception|Error): (.+)$", text)
    return found[1] if found else text.strip()[:500]
