"""Check, before Spark does it obscurely, that this machine can run Spark."""

import os
import re
import shutil
import subprocess
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from riff_spark.errors import InputError

OLDEST_JAVA = 17
OLDEST_SPARK = (3, 5)
_WITHOUT_SPARK = "CSV and Parquet files can also be used without Spark, with --engine local."


def require_pyspark() -> None:
    if find_spec("pyspark") is None:
        raise InputError(f"Spark is not installed. Run: pip install 'riff-spark[local]'. {_WITHOUT_SPARK}")
    require_spark_version(import_module("pyspark").__version__)


def require_spark_version(version: str) -> tuple[int, ...]:
    """Its major and minor number."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if numbers < OLDEST_SPARK:
        raise InputError(f"riff-spark needs Spark 3.5 or later, and this is Spark {version}. {_WITHOUT_SPARK}")
    return numbers


def require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    fix = f"Install a JDK, version {OLDEST_JAVA} or later, and set JAVA_HOME to its folder. {_WITHOUT_SPARK}"
    if java is None:
        found = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is no java on the PATH"
        raise InputError(f"Spark needs Java, but {found}. {fix}")
    version = _major_version(Path(java))
    if version is None:
        raise InputError(f"Spark needs Java, but {java} does not run. {fix}")
    if version < OLDEST_JAVA:
        raise InputError(f"Spark needs a newer Java: {java} is version {version}. {fix}")
    if version > OLDEST_JAVA and import_module("pyspark").__version__.startswith("3."):  # its Arrow fails there
        raise InputError(f"Spark 3.5 needs Java 17, and {java} is version {version}. Set JAVA_HOME, or use Spark 4.")


def _major_version(java: Path) -> int | None:
    release = java.resolve().parent.parent / "release"  # reading it saves starting a JVM
    try:
        if release.is_file():
            text = release.read_text(errors="replace")
        else:
            text = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace").stderr
    except OSError:
        return None
    found = re.search(r'(?:JAVA_VERSION=|version )"(?:1\.)?(\d+)', text)
    return int(found[1]) if found else None
