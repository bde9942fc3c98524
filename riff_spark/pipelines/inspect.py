"""How each column of a table is read, and whether rules may use it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import ROW_KEY, Keying, Thinning
from riff_spark.columns import Column
from riff_spark.engines.hashing import hash_rows
from riff_spark.errors import require_column
from riff_spark.features.profile import Duties, Use, column_uses
from riff_spark.io.tables import Table
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.publish import Result
from riff_spark.proposals.keys import find_keys
from riff_spark.report.html import Page
from riff_spark.report.inspection import inspection_page
from riff_spark.settings.inspect import InspectSettings

_SAMPLE_ROWS = 50_000
_SAMPLE_CELLS = 10_000_000

_Summary = tuple[NDArray[np.int64], pa.Table]  # the count of rows and of each column's missing values; the ranges


@dataclass(frozen=True, repr=False)
class Inspection(Result):
    table: Table
    rows: int
    missing: dict[str, int]
    ranges: pa.Table  # two rows: each column's least and greatest value
    sample: pa.Table
    uses: dict[str, Use]
    keys: tuple[str, ...] = ()  # of --history auto

    @property
    def columns(self) -> Mapping[str, Column]:
        return self.table.columns

    def _page(self) -> Page:
        return inspection_page(self)


def inspect(data: Any, label: str | None = None, **settings: Any) -> Inspection:
    """Find how each column is read, and whether rules may use it.

    The keywords are the flags of `riff inspect`, with `_` for `-`. Nothing is written or logged.
    The result has `rows` and, by column name, `columns`, `missing` and `uses`; and the `keys` of `history="auto"`.

    >>> found = inspect(demo_payments(10_000), label="is_fraud")
    >>> found.rows, found.columns["amount"].type, found.uses["channel"].kind, found.uses["payment_id"].kind
    (10000, 'double', 'category', 'unused')
    """
    return run_inspection(data, InspectSettings.of_call(label, settings))


def run_inspection(data: Any, settings: InspectSettings) -> Inspection:
    table = open_events(data, settings, [], strict=False)
    settings, names = table.spelled(settings), list(table.columns)
    for name, flag in (
        settings.duties() | dict.fromkeys(settings.drop, "--drop") | dict.fromkeys(settings.key, "--key")
    ).items():
        require_column(name, [*names, *table.skipped], flag)
    summary = table.rows.fold(names, _summarise, _merge) if names else None
    if summary is None:
        nothing = pa.table({})
        return Inspection(table, 0, {}, nothing, nothing, dict.fromkeys(names, Use("unused", "the table has no rows")))
    rows, *missing = summary[0].tolist()
    sample = _sample(table, rows)
    duties = settings.model_dump(include=set(Duties.__annotations__))
    duties["drop"] += tuple(filter(None, (settings.id, settings.reported_at)))
    duties["time"] = settings.time if settings.time in names and table.columns[settings.time].type != "string" else None
    uses = column_uses(sample, table.columns, Duties(**duties), rows, table.categorical)
    shuffled = sample.take(np.argsort(hash_rows(0, sample.combine_chunks().to_batches()[0].columns, len(sample))))
    keys = settings.key or find_keys(shuffled, uses, Duties(**duties))
    return Inspection(table, rows, dict(zip(names, missing, strict=True)), summary[1], sample, uses, tuple(keys))


def _summarise(batch: pa.RecordBatch) -> _Summary:
    missing = (pc.is_null(values, nan_is_null=True).true_count for values in batch.columns)
    return np.array([len(batch), *missing]), _ranges(batch)


def _merge(total: _Summary, more: _Summary) -> _Summary:
    return total[0] + more[0], _ranges(pa.concat_tables([total[1], more[1]]))


def _ranges(rows: pa.RecordBatch | pa.Table) -> pa.Table:
    ends = (pa.array(list(pc.min_max(values).values()), values.type) for values in rows.columns)
    return pa.table(list(ends), names=rows.schema.names)


def _sample(table: Table, rows: int) -> pa.Table:
    """Drawn by the rows' values, so that neither the engine nor their order changes it."""
    names = list(table.columns)
    size = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(names))

    def join(first: pa.Table, second: pa.Table) -> pa.Table:
        return pa.concat_tables([first, second]).sort_by(ROW_KEY)[: 2 * size]

    def piece(batch: pa.RecordBatch) -> pa.Table:
        return pa.Table.from_batches([batch])

    if rows <= size:
        return table.rows.fold(names, piece, lambda first, second: pa.concat_tables([first, second]))
    keyed = table.rows.keyed(Keying(tuple(sorted(names)), seed=0))
    sample = keyed.thinned(Thinning(size / rows)).fold([*names, ROW_KEY], piece, join)
    # A table of a few rows, each repeated many times, may have none with so small a key.
    return keyed.fold([*names, ROW_KEY], piece, join) if sample is None else sample
