"""Sweeps on Spark: the events are shuffled once for each key, and a task adds the values to the rows that it holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from riff_spark.base.dataflow import Sweep
from riff_spark.engines import tasks
from riff_spark.engines.compat import by_group

PIECE_ROWS = 400_000  # about as many events as a task sweeps, besides one window before them
_SAMPLED_A_PIECE = 200


@dataclass(frozen=True)
class Shuffle:
    """Sweeps whose events all meet in a task if those of one key do."""

    sweeps: Sequence[Sweep]
    key: Column  # a hash; NULL where the key or the time is missing
    moment: Column  # the time as a number


def by_shared_keys(sweeps: Sequence[Sweep]) -> dict[tuple[str, ...], list[Sweep]]:
    """A sweep by card and shop joins the one by card. Those with the fewest values come first, as theirs travel on."""
    shared: dict[tuple[str, ...], list[Sweep]] = {}
    for sweep in sorted(sweeps, key=lambda each: len(each.keys)):
        shared.setdefault(next((keys for keys in shared if set(keys) <= set(sweep.keys)), sweep.keys), []).append(sweep)
    return dict(sorted(shared.items(), key=lambda entry: sum(len(sweep.schema) for sweep in entry[1])))


def swept(events: DataFrame, names: Sequence[str], shuffles: Sequence[Shuffle]) -> DataFrame:
    """With each sweep's columns after its own, which the sweeps know as `names`."""
    stride = max(1, PIECE_ROWS // _SAMPLED_A_PIECE)
    surveys = _survey(events.sample(1 / stride, seed=0), shuffles, PIECE_ROWS // stride)
    for shuffle, (count, cuts) in zip(shuffles, surveys, strict=True):
        groups = math.ceil(max(count, 1) * stride / PIECE_ROWS / tasks.LOCAL_TASKS) * tasks.LOCAL_TASKS
        events = _with_values(events, names, shuffle, groups, cuts)
    return events


def _survey(sample: DataFrame, shuffles: Sequence[Shuffle], a_piece: int) -> list[tuple[int, dict[int, list[float]]]]:
    """For each shuffle the sample's size, and the times at which to cut its busy keys. No cut changes a value."""
    keys = F.posexplode(F.array(*(each.key for each in shuffles))).alias("sweep", "key")
    together = sample.select(keys, shuffles[0].moment.alias("moment"))
    cuts = F.filter(F.sort_array(F.collect_list("moment")), lambda _, place: (place + 1) % a_piece == 0)
    by_key = together.groupBy("sweep", "key").agg(F.count("*").alias("rows"), cuts.alias("cuts"))
    busy = F.collect_list(F.when((F.size("cuts") > 0) & F.col("key").isNotNull(), F.struct("key", "cuts")))
    rows = by_key.groupBy("sweep").agg(F.sum("rows"), busy).collect()
    found = {number: (count, dict(keys)) for number, count, keys in rows}
    return [found.get(number, (0, {})) for number in range(len(shuffles))]


def _with_values(
    events: DataFrame, names: Sequence[str], shuffle: Shuffle, groups: int, cuts: dict[int, list[float]]
) -> DataFrame:
    reach = max(sweep.reach for sweep in shuffle.sweeps)
    own, added = events.columns, [field for sweep in shuffle.sweeps for field in from_arrow_schema(sweep.schema)]
    schema = StructType([*events.schema.fields, *added])
    frame = events.withColumns({"key": shuffle.key, "moment": shuffle.moment})
    group, answered = F.pmod(F.coalesce("key", F.xxhash64(*own[: len(names)])), F.lit(groups)), F.lit(True)
    pieces = [(key, *piece) for key, times in cuts.items() for piece in _pieces(times, reach)]
    if pieces:
        numbered = [(groups + number, *piece) for number, piece in enumerate(pieces)]
        table = frame.sparkSession.createDataFrame(numbered, "piece long, busy long, first double, next double")
        frame = frame.join(F.broadcast(table), _feeds_piece(reach), "left")
        group = F.coalesce("piece", group)
        answered = F.coalesce(F.col("moment") >= F.col("first"), answered)
    frame = frame.select(*own, answered.alias("answered"), group.cast("int").alias("task"))
    return by_group(frame, "task", 4 * (groups + len(pieces)), tasks.sweep_group(shuffle.sweeps, names), schema)


def _pieces(cuts: Sequence[float], reach: float) -> list[tuple[float, float]]:
    """None is shorter than a window, so no event feeds more than three."""
    edges = [-math.inf]
    for cut in cuts:
        if cut - edges[-1] >= reach:
            edges.append(cut)
    return list(zip(edges, [*edges[1:], math.inf], strict=True))


def _feeds_piece(reach: float) -> Column:
    moment = F.col("moment")
    # One more unit, since times that are plain numbers are rounded to microseconds.
    return (F.col("key") == F.col("busy")) & (moment >= F.col("first") - (reach + 1)) & (moment < F.col("next"))
