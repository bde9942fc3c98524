"""Delta's jars, resolved from Maven once and kept. `python -m riff_spark.engines.delta_jars` fetches them ahead."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from riff_spark.engines.java import require_java, require_pyspark
from riff_spark.errors import InputError

logger = logging.getLogger(__name__)

_FETCH_SECONDS = 600
_REPORT_JARS = """
import json, sys
from pyspark import SparkConf, SparkContext
SparkContext._ensure_initialized()
with open(sys.argv[1], "w") as report:
    json.dump(SparkConf().get("spark.jars").split(","), report)
"""


def delta_jars() -> list[Path]:
    """The jars to add to Spark's own, fetched if need be. Raises InputError when they cannot be had."""
    require_pyspark()
    if any((spark_home() / "jars").glob("delta-spark*.jar")):
        return []
    return maven_jars(_maven_package())


def maven_jars(package: str) -> list[Path]:
    """Those of group:artifact:version and its dependencies."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "riff-spark" / package.replace(":", "-")
    if not any(folder.glob("*.jar")):
        require_java()
        logger.info("Fetching the jars of %s, once, into %s", package, folder)
        _keep(_resolve(package, folder), folder)
    return sorted(folder.glob("*.jar"))


def why_no_delta() -> str | None:
    """None when a local session can use Delta, else the reason and the fix."""
    try:
        delta_jars()
    except InputError as error:
        return str(error)
    return None


def spark_home() -> Path:
    from pyspark.find_spark_home import _find_spark_home

    return Path(_find_spark_home())


def _maven_package() -> str:
    import pyspark

    try:
        delta = version("delta-spark")
    except PackageNotFoundError:
        raise InputError("Delta tables need the delta-spark package. Run: pip install 'riff-spark[local]'.") from None
    if pyspark.__version__.startswith("3."):
        return f"io.delta:delta-spark_2.12:{delta}"
    spark = ".".join(pyspark.__version__.split(".")[:2])
    # Delta began to name the Spark version in its artifacts with 4.1.
    return f"io.delta:delta-spark_{'' if delta.startswith('4.0.') else spark + '_'}2.13:{delta}"


def _resolve(package: str, folder: Path) -> list[Path]:
    jars = _resolve_with_spark(package)
    if not jars and (maven := shutil.which("mvn")):
        # Only Maven reads the mirrors in its settings.xml. Spark then finds the jars in Maven's local repository.
        _run([maven, "--batch-mode", "--quiet", "dependency:get", f"-Dartifact={package}"])
        jars = _resolve_with_spark(package)
    if not jars:
        raise InputError(
            f"The jars of {package} cannot be fetched from Maven. Set DEFAULT_ARTIFACT_REPOSITORY to the URL of "
            f"your mirror, or copy the jars into {folder}. CSV and Parquet files work without them."
        )
    return jars


def _resolve_with_spark(package: str) -> list[Path]:
    """spark-submit's resolver honours the user's Ivy settings, repositories and proxy."""
    submit = spark_home() / "bin" / ("spark-submit.cmd" if os.name == "nt" else "spark-submit")
    with tempfile.TemporaryDirectory(prefix="riff-jars-") as folder:
        script, report = Path(folder, "report_jars.py"), Path(folder, "jars.json")
        script.write_text(_REPORT_JARS)
        _run([str(submit), "--master", "local[1]", "--packages", package, str(script), str(report)])
        addresses = json.loads(report.read_text() or "[]") if report.exists() else []
    return [Path(url2pathname(urlparse(address).path)) for address in addresses]


def _run(command: list[str]) -> None:
    python = {"PYSPARK_PYTHON": sys.executable, "PYSPARK_DRIVER_PYTHON": sys.executable}
    environment = os.environ | python | {"SPARK_HOME": str(spark_home()), "SPARK_LOCAL_IP": "127.0.0.1"}
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=_FETCH_SECONDS)
        logger.debug("%s: %s", command[0], done.stderr.decode(errors="replace"))
    except (OSError, subprocess.TimeoutExpired) as error:
        logger.debug("%s: %s", command[0], error)


def _keep(jars: list[Path], folder: Path) -> None:
    """Copy the jars that Spark lacks. The folder appears whole or not at all."""
    bundled = {_artifact(jar.name) for jar in (spark_home() / "jars").glob("*.jar")}
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as parent:
            staged = Path(parent, "jars")
            staged.mkdir()
            for jar in jars:
                name = jar.name.partition("_")[2] or jar.name  # Ivy puts the group first
                if _artifact(name) not in bundled:
                    shutil.copyfile(jar, staged / name)
            staged.replace(folder)
    except OSError as error:
        if not any(folder.glob("*.jar")):  # else another process was quicker
            raise InputError(f"Cannot keep Delta's jars: {error}. Set XDG_CACHE_HOME to a writable folder.") from error


def _artifact(file_name: str) -> str:
    return re.sub(r"-\d.*", "", file_name)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sys.exit(why_no_delta())
