"""The Spark engine's blocks: a kept DataFrame of pickled objects."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from riff_spark.base.dataflow import Blocks
from riff_spark.engines import tasks
from riff_spark.engines.compat import by_group, few_blocks_a_batch
from riff_spark.engines.local import merged
from riff_spark.engines.scratch import keep
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError

T = TypeVar("T")
U = TypeVar("U")
Item = TypeVar("Item")


def collect_merged(results: DataFrame, merge: Callable[[T, T], T]) -> T | None:
    return merged((result for _, result in _collected(results)), merge)


def _collected(results: DataFrame) -> Iterator[tuple[int, Any]]:
    with data_faults():
        rows = results.collect()
    for tag, payload in rows:
        if isinstance(result := pickle.loads(payload), InputError):
            raise result
        yield tag, result


class SparkBlocks(Blocks[Item]):
    def __init__(self, frame: DataFrame, scratch: str | None, release: Callable[[], object] = lambda: None) -> None:
        self._frame = frame
        self._release = release
        self._scratch = scratch

    @staticmethod
    def keep(frame: DataFrame, scratch: str | None, now: bool = True) -> "SparkBlocks[Any]":
        kept, release = keep(frame, scratch, now)
        return SparkBlocks(kept, scratch, release)

    def only(self, tags: Iterable[int]) -> "SparkBlocks[Item]":
        return SparkBlocks(self._frame.where(F.col("tag").isin([int(tag) for tag in tags])), self._scratch)

    def fold(self, step: Callable[[Item], T], merge: Callable[[T, T], T]) -> T | None:
        with few_blocks_a_batch(self._frame.sparkSession):
            return collect_merged(self._frame.mapInArrow(tasks.fold_blocks(step, merge), tasks.SCHEMA), merge)

    def derive(self, step: Callable[[Item], U]) -> "SparkBlocks[U]":
        with few_blocks_a_batch(self._frame.sparkSession):
            return self.keep(self._frame.mapInArrow(tasks.derive_blocks(step), tasks.SCHEMA), self._scratch, now=False)

    def regroup(
        self, deal: Callable[[Item], Iterable[tuple[int, U]]], work: Callable[[int, list[U]], T], groups: int
    ) -> dict[int, T]:
        parts = self._frame.mapInArrow(tasks.deal_blocks(deal), tasks.SCHEMA)
        with few_blocks_a_batch(self._frame.sparkSession):
            return dict(sorted(_collected(by_group(parts, "tag", 4 * groups, tasks.work_on_group(work), tasks.SCHEMA))))

    def release(self) -> None:
        self._release()
