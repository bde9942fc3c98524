"""Small files at a URL, reached with Spark's own file systems and credentials."""

import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from riff_spark.engines.session import is_connect, spark_session
from riff_spark.engines.spark_faults import first_line
from riff_spark.errors import InputError, RiffError
from riff_spark.io.spark.files import without_patterns
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.limits import MAX_FILE_BYTES


def check_remote_folder(url: str) -> None:
    with _explained(InputError, f"Cannot write to {url}"):
        system, folder = _located(url)
        if system.exists(folder) and system.getFileStatus(folder).isFile():
            raise InputError(f"Cannot write to {url}: it is a file, not a folder. Give --out another path.")
        # Only a write shows whether the bucket is there and open to these credentials.
        _, probe = _located(f"{url.rstrip('/')}/.riff-{uuid.uuid4().hex}")
        system.create(probe, False).close()
        system.delete(probe, False)


def write_remote_folder(url: str, files: Mapping[str, bytes]) -> None:
    """An object store shows each file whole or not at all."""
    with _explained(RiffError, f"Cannot write to {url}"):
        for name, content in files.items():
            system, path = _located(f"{url.rstrip('/')}/{name}")
            stream = system.create(path, True)
            try:
                stream.write(content)
            finally:
                stream.close()


def load_remote_rules(url: str) -> RuleSet:
    """A folder stands for its rules.json, as a local one does."""
    with _explained(InputError, f"Cannot read the rules {url}"):
        reader, own = spark_session().read.format("binaryFile"), url.rstrip("/").rpartition("/")[2]
        files = reader.option("pathGlobFilter", f"{{{without_patterns(own)},rules.json}}").load(without_patterns(url))
        found = files.where(f"length <= {MAX_FILE_BYTES}").select("content").take(2)
    if len(found) != 1:
        raise InputError(f"{url} is neither a rule file nor a folder with a rules.json.")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "rules")
        copy.write_bytes(found[0]["content"])
        try:
            return RuleSet.load(copy)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), url)) from None


def _located(url: str) -> tuple[Any, Any]:
    session: Any = spark_session()
    if is_connect(session):
        raise InputError(
            f"Spark Connect cannot write files to {url}: give --out a local or mounted folder, as under /Volumes."
        )
    path = session._jvm.org.apache.hadoop.fs.Path(url)
    return path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf()), path


@contextmanager
def _explained(kind: type[RiffError], what: str) -> Iterator[None]:
    try:
        yield
    except (PySparkException, Py4JError) as error:
        raise kind(f"{what}: {first_line(error)}.") from error
