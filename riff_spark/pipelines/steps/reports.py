"""Labels as a second table, which lists the frauds by id."""

import operator
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.values import MICROS_PER_DAY, as_doubles
from riff_spark.columns import Column
from riff_spark.errors import InputError, require_column
from riff_spark.features.labels import Labels
from riff_spark.history.clock import Clock, Reporting
from riff_spark.history.kernels import MILLION, NEVER, Integers
from riff_spark.io.tables import Table
from riff_spark.settings.events import REPORTED

REPORTED_AT = Clock(Column(name="_riff_reported_at", type="integer"), "microseconds")

_Waits = tuple[Integers, Integers]  # the last event and the last report; the reports, and the seconds that they took


@dataclass(frozen=True)
class Reports:
    frauds: pa.Table  # each id once; then the label, and the first report's time if the reports have one
    unreadable: int  # ids that are missing, or of another kind than the events'

    @classmethod
    def of(cls, listed: Table, id_name: str, time_name: str | None, events: Table) -> "Reports":
        """`listed` is held in process, and the names are those of its columns."""
        timeline, rows = events.timeline, listed.rows.table  # type: ignore[attr-defined]
        assert timeline.id is not None
        ids = _like(rows[id_name], events.columns[timeline.id])
        times = np.full(len(ids), NEVER)
        if time_name and timeline.time and timeline.time in events.columns and len(ids):
            clock = Clock.of(events.rows, events.columns[timeline.time], timeline.time_unit, "--time")
            reported = Clock.of(listed.rows, listed.columns[time_name], clock.unit, "--reported-at")
            times = reported.micros(rows, clock.column)
        first = pa.table({"id": ids, "at": pa.array(times, mask=times == NEVER)}).filter(ids.is_valid())
        first = first.group_by("id", use_threads=False).aggregate([("at", "min")])
        frauds = pa.table({"id": first["id"], REPORTED: pa.repeat(True, len(first))})
        if time_name:
            frauds = frauds.append_column(REPORTED_AT.column.name, first["at_min"])
        return cls(frauds, ids.null_count)

    def labelled(self, table: Table) -> Table:
        columns = table.columns | {REPORTED: Column(name=REPORTED, type="boolean")}
        return replace(table.then(lambda rows: rows.looked_up(table.timeline.id or "", self.frauds)), columns=columns)

    def warnings(self, tables: Sequence[Table]) -> Iterator[str]:
        name, ids = tables[0].timeline.id or "", self.frauds["id"]

        def step(batch: pa.RecordBatch) -> np.ndarray:
            return np.asarray(pc.is_in(ids, batch[name].cast(ids.type, safe=False)))

        found = [table.rows.fold([name], step, operator.or_) for table in tables]
        matched = np.any([np.zeros(len(ids), np.bool_), *(each for each in found if each is not None)], axis=0)
        if unmatched := int((~matched).sum()) + self.unreadable:
            example = f", such as {ids.filter(~matched)[0].as_py()!r}" if not matched.all() else ""
            yield (
                f"{unmatched:,} of the {len(ids) + self.unreadable:,} ids in --reports match no event{example}. "
                f"Check that both tables spell {name!r} alike and cover the same period."
            )


def _like(ids: pa.ChunkedArray, column: Column) -> pa.ChunkedArray:
    """Text for events whose ids are text, else numbers; NULL for an id that is no number."""
    if column.type == "string":
        return ids.cast(pa.string())
    if pa.types.is_string(ids.type) or pa.types.is_large_string(ids.type):
        whole = pc.extract_regex(ids, r"^(?P<digits>-?\d{1,18})(?:\.0*)?$")
        ids = pc.struct_field(whole, "digits").cast(pa.int64())
    if column.type != "integer":
        return pa.chunked_array([pa.array(as_doubles(ids), from_pandas=True)])
    return (ids if pa.types.is_integer(ids.type) else pc.if_else(as_doubles(ids) % 1 == 0, ids, None)).cast(pa.int64())


def young_labels(table: Table, labels: Labels) -> Iterator[str]:
    """A warning if the latest frauds cannot have been reported yet, so that they would be learned as legitimate."""
    timeline = table.timeline
    if timeline.time is None or (timeline.reported_at is None and not timeline.report_delay_days):
        return
    try:
        clock = Clock.of(table.rows, table.columns[timeline.time], timeline.time_unit, "--time")
    except InputError:  # plain numbers only order the rows
        return
    reported = report_clock(table, clock)
    reporting = Reporting(labels.column, labels.fraud_values, reported)

    def step(batch: pa.RecordBatch) -> _Waits:
        times, known = clock.micros(batch), reporting.known(batch, clock)
        waited = (known != NEVER) & (times != NEVER)
        ends = [each[each != NEVER].max(initial=-NEVER) for each in (times, known)]
        return np.array(ends), np.array([waited.sum(), ((known - times)[waited] // MILLION).sum()])

    def merge(total: _Waits, more: _Waits) -> _Waits:
        return np.maximum(total[0], more[0]), total[1] + more[1]

    (last_event, last_report), (count, seconds) = table.rows.fold([clock.column.name, *reporting.columns], step, merge)  # type: ignore[misc]
    days = seconds * MILLION / max(count, 1) / MICROS_PER_DAY if reported else timeline.report_delay_days or 0
    if (last_report if reported else time.time() * MILLION) < last_event + days * MICROS_PER_DAY and count:
        yield (
            f"Frauds are reported after {'about ' * bool(reported)}{days:.3g} days, so the latest rows may lack their "
            "labels and be taken for legitimate. Leave those days out of the table."
        )


def report_clock(table: Table, clock: Clock) -> Clock | None:
    """The column that says when a fraud was reported, in the table's rows or in those of its past."""
    name = table.timeline.reported_at
    if name is None or REPORTED_AT.column.name in table.rows.names:
        return REPORTED_AT if name else None
    holder = table.past if table.past and name in table.past.columns else table
    require_column(name, holder.columns, "--reported-at")
    return Clock.of(holder.rows, holder.columns[name], clock.unit, "--reported-at")
