"""Sweeps on Spark: only a sweep's own columns are shuffled, by key, and its values are joined back by key and time."""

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
class Events:
    """Events with a time and a key. The columns are the sweep's, as c0, c1..., then `key`, `moment` and `wanted`.

    `key` hashes the keys, `moment` is the time as a number, and `wanted` is false for those that only feed windows.
    """

    frame: DataFrame
    sweep: Sweep


def swept(all_events: Sequence[Events]) -> list[DataFrame]:
    """For each sweep, one row for each key and time: those columns, then the values."""
    stride = max(1, PIECE_ROWS // _SAMPLED_A_PIECE)
    sampled = [each.frame.sample(1 / stride, seed=0) for each in all_events]
    surveys = _survey(sampled, PIECE_ROWS // stride)
    return [
        _values(events, max(math.ceil(count * stride / PIECE_ROWS), tasks.LOCAL_TASKS), cuts)
        for events, (count, cuts) in zip(all_events, surveys, strict=True)
    ]


def _survey(samples: Sequence[DataFrame], a_piece: int) -> list[tuple[int, dict[int, list[float]]]]:
    """Each sample's size, and the times at which to cut its busy keys. Any cuts give the same values."""
    frames = [each.select(F.lit(number).alias("sweep"), "key", "moment") for number, each in enumerate(samples)]
    together = frames[0]
    for frame in frames[1:]:
        together = together.union(frame)
    cuts = F.filter(F.sort_array(F.collect_list("moment")), lambda _, place: (place + 1) % a_piece == 0)
    by_key = together.groupBy("sweep", "key").agg(F.count("*").alias("rows"), cuts.alias("cuts"))
    busy = F.collect_list(F.when(F.size("cuts") > 0, F.struct("key", "cuts")))
    rows = by_key.groupBy("sweep").agg(F.sum("rows"), busy).collect()
    found = {number: (count, dict(keys)) for number, count, keys in rows}
    return [found.get(number, (0, {})) for number in range(len(samples))]


def _values(events: Events, groups: int, cuts: dict[int, list[float]]) -> DataFrame:
    frame, sweep = events.frame, events.sweep
    group, wanted = F.pmod("key", F.lit(groups)), F.col("wanted")
    pieces = [(key, *piece) for key, times in cuts.items() for piece in _pieces(times, sweep.reach)]
    if pieces:
        numbered = [(groups + number, *piece) for number, piece in enumerate(pieces)]
        table = frame.sparkSession.createDataFrame(numbered, "piece long, busy long, first double, next double")
        frame = frame.join(F.broadcast(table), _feeds_piece(sweep.reach), "left")
        group = F.coalesce("piece", group)
        wanted &= F.coalesce(F.col("moment") >= F.col("first"), F.lit(True))
    own = frame.columns[: len(sweep.columns)]
    places = [frame.schema[sweep.columns.index(name)] for name in (*sweep.keys, sweep.time)]
    schema = StructType([*places, *from_arrow_schema(sweep.schema).fields])
    frame = frame.select(*own, wanted.alias("wanted"), group.alias("task"))
    return by_group(frame, "task", 4 * (groups + len(pieces)), tasks.sweep_group(sweep, schema.names), schema)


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
