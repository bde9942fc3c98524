"""A stream from one Delta table into another. The checkpoint and Delta's log together write each batch once."""

import json
import logging
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from time import sleep
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from riff_spark.engines.spark_faults import data_faults, first_line
from riff_spark.errors import InputError, RiffError, require_column
from riff_spark.io.spark.delta_tables import DeltaTable, absolute
from riff_spark.io.spark.new_rows import not_yet_in, with_merged_rows
from riff_spark.io.spark.sources import delta_path, is_policy_refusal
from riff_spark.settings.stream import StreamSettings

logger = logging.getLogger(__name__)

Flagger = Callable[[DataFrame], DataFrame]

# Files from before a rename or a drop are then read under today's names, as any batch query reads them.
_READ_PAST_RENAMES = "spark.databricks.delta.streaming.unsafeReadOnIncompatibleColumnMappingSchemaChanges.enabled"
_CHECK_LAST_COMMIT = "spark.databricks.delta.streaming.trailingCommitValidation.enabled"
_NEEDS_NEW_CHECKPOINT = ("SCHEMA_CHANGE", "DIFFERENT_DELTA_TABLE", "MISSING_FILES", "FILE_NOT_FOUND", "COMMIT_MISSING")
_POLL_SECONDS = 10


def stream_rows(
    session: SparkSession, source: DeltaTable, target: DeltaTable, flag: Flagger, settings: StreamSettings
) -> None:
    """Add each new row of `source`, flagged, to `target`. `flag` is pickled under Spark Connect."""
    checkpoint = delta_path(session, _checkpoint(session, source, target, settings))
    with ExitStack() as restore:
        _set_option(session, _READ_PAST_RENAMES, "true", restore)
        while True:
            schema = source.read(session).schema
            feed = not settings.id and source.has_change_feed(session)
            _check_columns(session, source, target, flag, settings.id)
            try:
                with data_faults():
                    _run(session, _Batches(source, target, checkpoint, flag, settings, feed))
                return
            except PySparkException as error:
                if _ends_in_skipped_commit(session, source, error) and _set_option(
                    session, _CHECK_LAST_COMMIT, "false", restore
                ):
                    continue
                if source.read(session).schema == schema:
                    raise _explained(error, source, settings) from error
                logger.info("The columns of %s have changed. Going on with the new ones", source.address)


@dataclass(frozen=True)
class _Batches:
    source: DeltaTable
    target: DeltaTable
    checkpoint: str
    flag: Flagger
    settings: StreamSettings
    feed: bool

    @property
    def options(self) -> dict[str, bool]:
        """With ids, rewritten files may come again. The feed is read commit by commit: as a stream, it fails for good
        on a commit from before it was turned on."""
        if self.settings.id:
            return {"ignoreChanges": True}
        return {"skipChangeCommits": self.feed or self.settings.skip_updates}

    def write(self, rows: DataFrame, batch: int) -> None:
        session = rows.sparkSession
        if self.settings.id:
            flagged = self.target.read(session) if self.target.exists(session) else None
            rows = not_yet_in(flagged, rows, self.settings.id)
        elif self.feed and batch:  # the first batch is a snapshot
            versions = range(*(self._next_version(session, each) for each in (batch - 1, batch)))
            rows = with_merged_rows(rows, self.source, versions, self.settings.skip_updates)
        # Delta's own sink goes by the query's id too, so a checkpoint that it has written carries on.
        self.target.append(self.flag(rows), self._noted(session, "metadata")["id"], batch)

    def _next_version(self, session: SparkSession, batch: int) -> int:
        """The source's first commit that this batch has not begun. Only commits that add files are read in parts."""
        offset = self._noted(session, f"offsets/{batch}")
        return int(offset["reservoirVersion"]) + (offset["isStartingVersion"] or offset["index"] >= 0)

    def _noted(self, session: SparkSession, name: str) -> dict[str, Any]:
        """The last line of one of the checkpoint's files."""
        address = f"{self.checkpoint}/{name}"
        local = Path(address.removeprefix("file:"))
        text = local.read_text() if local.is_file() else session.read.text(address, wholetext=True).collect()[0][0]
        return json.loads(text.splitlines()[-1])


def _run(session: SparkSession, batches: _Batches) -> None:
    follow = batches.settings.follow
    try:
        _await(session, batches, until_caught_up=not follow)
    except PySparkException as error:
        if not follow or "INFINITE_STREAMING_TRIGGER_NOT_SUPPORTED" not in str(error):
            raise
        logger.info("This compute allows no endless stream, so the table is checked every %s seconds", _POLL_SECONDS)
        while True:
            _await(session, batches, until_caught_up=True)
            sleep(_POLL_SECONDS)


def _await(session: SparkSession, batches: _Batches, until_caught_up: bool) -> None:
    rows = batches.source.read(session, streaming=True, **batches.options)
    writer = rows.writeStream.foreachBatch(batches.write).option("checkpointLocation", batches.checkpoint)
    query = (writer.trigger(availableNow=True) if until_caught_up else writer).start()
    try:
        query.awaitTermination()
    finally:
        query.stop()


def _checkpoint(session: SparkSession, source: DeltaTable, target: DeltaTable, settings: StreamSettings) -> str:
    if not source.exists(session):
        raise InputError(f"{source.address} is not a Delta table. For other data, use riff apply.")
    if source.name.lower() == target.name.lower():
        raise InputError("--out is the table being read, so each flagged row would arrive again. Name another.")
    if target.path is None and not settings.checkpoint:
        raise InputError("A catalog table as --out needs --checkpoint, a folder such as one under /Volumes.")
    return absolute(settings.checkpoint or f"{target.address.rstrip('/')}/_checkpoint").rstrip("/")


def _check_columns(
    session: SparkSession, source: DeltaTable, target: DeltaTable, flag: Flagger, id_column: str | None
) -> None:
    """Before the checkpoint is touched."""
    rows = source.read(session)
    flag(rows.limit(0))
    if id_column:
        require_column(id_column, rows.columns, "--id")
        if target.exists(session) and id_column not in target.read(session).columns:
            raise InputError(
                f"{target.address} has no column {id_column!r}, so --id cannot tell which events it holds. "
                "If the source's column was renamed, rename it there too."
            )


def _set_option(session: SparkSession, name: str, value: str, restore: ExitStack) -> bool:
    """Whether that changed it. Serverless compute takes no such setting."""
    with suppress(PySparkException):
        if (before := session.conf.get(name, None)) != value:
            session.conf.set(name, value)
            restore.callback(lambda: session.conf.unset(name) if before is None else session.conf.set(name, before))
            return True
    return False


def _ends_in_skipped_commit(session: SparkSession, source: DeltaTable, error: PySparkException) -> bool:
    """Release 0.1.0 streamed the feed, so its checkpoint may end inside a MERGE. Delta takes that for a lost commit."""
    found = re.search(r"TRAILING_COMMIT_MISSING\D*(\d+)", str(error))
    return found is not None and bool(source.commits(session, range(int(found[1]), int(found[1]) + 1)))


def _explained(error: PySparkException, source: DeltaTable, settings: StreamSettings) -> RiffError:
    text = str(error)
    if "DELTA_SOURCE_TABLE_IGNORE_CHANGES" in text or "DELTA_SOURCE_IGNORE_DELETE" in text:
        return InputError(
            f"Rows of {source.address} were updated or deleted, and it has no change data feed to tell them from new "
            "ones. Run again with --id COLUMN, which flags each event once. Without such a column, set "
            "delta.enableChangeDataFeed, unless the table has masks or row filters; or pass --skip-updates, which "
            "also skips the rows that such commits add."
        )
    if is_policy_refusal(error):
        return InputError(
            f"A column mask or row filter keeps this compute from streaming {source.address}: {first_line(error)}. "
            "Use serverless or standard compute, or riff apply."
        )
    failure = f"The stream into {settings.out} failed: {first_line(error)}."
    if any(mark in text for mark in _NEEDS_NEW_CHECKPOINT):
        return InputError(f"{failure} To go on, pass --id COLUMN and a new --checkpoint: no event is flagged twice.")
    return RiffError(failure)
