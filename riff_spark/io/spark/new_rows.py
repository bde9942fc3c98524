"""Which rows are new events, when a Delta table's rows are also updated, merged into and loaded again."""

import logging
import re
from functools import reduce
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from riff_spark.engines.spark import SparkRows
from riff_spark.errors import InputError
from riff_spark.io.spark.delta_tables import DeltaTable
from riff_spark.io.spark.readers import column_named

logger = logging.getLogger(__name__)

_FEED_COLUMNS = ("_change_type", "_commit_version", "_commit_timestamp")
_ADDS_NO_ROWS = re.compile(
    r"UPDATE|DELETE|TRUNCATE|OPTIMIZE|REORG|VACUUM|FSCK|(UN)?SET |\w+ (COLUMN|CONSTRAINT|FEATURE)"
)
_REWRITTEN = re.compile(r"(?i)num.*(removed|deleted|updated|copied)")


def not_yet_in(target: DataFrame | None, rows: DataFrame, id_column: str) -> DataFrame:
    """One row for each id that `target` lacks. A row without an id is known by all its values."""
    identity = column_named(id_column)
    named, nameless = rows.where(identity.isNotNull()).dropDuplicates([id_column]), rows.where(identity.isNull())
    if target is None:
        return named.union(nameless)
    lowest, highest, all_named = rows.agg(F.min(identity), F.max(identity), F.every(identity.isNotNull())).collect()[0]
    # Ids often rise, and then the range spares most of the target's files.
    nearby = target.where(identity.between(lowest, highest)) if isinstance(lowest, int | str) else target
    new = _unmatched(named, nearby, [id_column])
    if all_named is not False:
        return new
    whole = F.to_json(F.struct(*(column_named(name) for name in rows.columns if name in target.columns)))
    seen = target.where(identity.isNull()).select(whole.alias("_riff_seen"))
    return new.union(nameless.join(seen, whole == F.col("_riff_seen"), "left_anti"))


def with_merged_rows(appended: DataFrame, source: DeltaTable, versions: range, skip_reloads: bool) -> DataFrame:
    """The stream delivers the commits that only add files. This adds what the others among `versions` inserted."""
    for commit in source.commits(appended.sparkSession, versions) if versions else ():
        parameters = commit["operationParameters"] or {}
        appends = commit["isBlindAppend"] or "Append" in (parameters.get("mode"), parameters.get("outputMode"))
        if appends or _ADDS_NO_ROWS.match(commit["operation"]):
            continue
        try:
            if (inserted := _inserted_by(commit, source, appended)) is not None:
                appended = appended.unionByName(_named_as(appended, inserted), allowMissingColumns=True)
        except _Reload:
            what = f"Version {commit['version']} of {source.address} ({commit['operation']}) wrote rows"
            if not skip_reloads:
                raise InputError(
                    f"{what} that may have been flagged already. Run again with --id COLUMN, which flags each event "
                    "once; or with --skip-updates, which passes over that commit and any new rows in it."
                ) from None
            logger.warning("%s over others, and is passed over.", what)
    return appended


def with_columns_of(other: Any, places: list[str], added: list[str], rows: Any) -> SparkRows:
    """`rows` with the `added` columns of `other`, in which they depend on the columns `places` alone."""
    own, names = [name for name in rows.names if name not in added], [f"v{at}" for at in range(len(places + added))]
    values = other.frame(places + added).toDF(*names).distinct()
    frame = rows.on_frame().frame(own).toDF(*(f"c{at}" for at in range(len(own))))
    same = [F.col(f"c{own.index(name)}").eqNullSafe(F.col(f"v{at}")) for at, name in enumerate(places)]
    return SparkRows(frame.join(values, same, "left").drop(*names[: len(places)]), own + added)


class _Reload(Exception):
    """A commit whose new rows cannot be told from old ones."""


def _inserted_by(commit: Row, source: DeltaTable, appended: DataFrame) -> DataFrame | None:
    """None if the commit inserted nothing, or removed nothing, so that the stream has delivered its rows."""
    session, version, operation = appended.sparkSession, commit["version"], commit["operation"]
    metrics = {name: int(value) for name, value in (commit["operationMetrics"] or {}).items() if value.isdigit()}
    rewritten = [count for name, count in metrics.items() if _REWRITTEN.match(name)]
    try:
        changes = source.read(session, readChangeFeed=True, startingVersion=version, endingVersion=version)
        kinds = {row[0] for row in changes.select("_change_type").distinct().collect()}
    except PySparkException as error:
        if "DELTA_MISSING_CHANGE_DATA" not in str(error):
            raise
        # The feed was turned on later.
        if metrics.get("numTargetRowsInserted") == 0 or (rewritten and not any(rewritten) and operation != "RESTORE"):
            return None
        return _merged_by_key(commit, source, appended, metrics.get("numTargetRowsInserted"))
    if "insert" not in kinds or (kinds == {"insert"} and not any(rewritten) and operation != "RESTORE"):
        return None
    if operation != "MERGE":
        raise _Reload
    return changes.where("_change_type = 'insert'").drop(*_FEED_COLUMNS)


def _merged_by_key(commit: Row, source: DeltaTable, appended: DataFrame, count: int | None) -> DataFrame:
    """A MERGE's inserts have values in its ON columns that the version before lacks. Its own count checks that."""
    condition = (commit["operationParameters"] or {}).get("predicate", "") if commit["operation"] == "MERGE" else ""
    try:
        before, after = (source.read(appended.sparkSession, versionAsOf=commit["version"] - back) for back in (1, 0))
        keys = [name for name in before.columns if re.search(rf"(?<!\w){re.escape(name)}#\d", condition)]
        if keys and (inserted := _unmatched(after, before, keys)).count() == count:
            return inserted
    except PySparkException as error:  # those versions are too old to be read
        raise _Reload from error
    raise _Reload


def _unmatched(rows: DataFrame, others: DataFrame, keys: list[str]) -> DataFrame:
    theirs = others.select(*(column_named(key).alias(f"_riff_key_{place}") for place, key in enumerate(keys)))
    matches = (column_named(key) == F.col(f"_riff_key_{place}") for place, key in enumerate(keys))
    return rows.join(theirs, reduce(lambda first, more: first & more, matches), "left_anti")


def _named_as(current: DataFrame, rows: DataFrame) -> DataFrame:
    """Rows of an earlier version, whose columns may have been renamed or dropped since."""
    gone = [name for name in rows.columns if name not in current.columns]
    if gone and [kind for _, kind in rows.dtypes] == [kind for _, kind in current.dtypes]:
        return rows.toDF(*current.columns)
    return rows.drop(*gone)
