"""Open a table of events with what comes beside it: the events before it, and the reports of their frauds."""

import logging
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from riff_spark.columns import Column
from riff_spark.engines.session import spark_session
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError, require_column
from riff_spark.features.labels import count_values, merge_counts
from riff_spark.io.locations import SparkLocation, locate
from riff_spark.io.tables import Table, open_table
from riff_spark.pipelines.steps.reports import Reports
from riff_spark.rules.expression import column_names
from riff_spark.rules.history import Timeline
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.events import EventSettings
from riff_spark.settings.reading import ReadSettings

logger = logging.getLogger(__name__)

# Of DATA's own files. The others find theirs out, as DATA does without these flags.
_OF_ONE_FILE = dict.fromkeys(("format", "encoding", "delimiter", "header_row", "sheet"))
_COLUMN_KEYS = ("time", "label", "id", "reported_at")


def open_events(
    data: Any,
    settings: EventSettings,
    rules: Sequence[RuleSet],
    needed: Collection[str] | None = None,
    strict: bool = True,
) -> Table:
    """Columns are read as `rules` were learned. `needed` and `strict` are those of `open_table`."""
    stored = next((each.timeline for each in rules if each.timeline), Timeline())
    timeline, values = settings.timeline(stored), [value for each in rules for value in each.history]
    learns = getattr(settings, "history", "off") == "auto"
    looks_back = bool(values) or learns
    if settings.past is not None and not looks_back:
        logger.warning("--past is not read, since no rule has a history value.")
    _start_delta(settings, [settings.reports, settings.past if looks_back else None])
    reading = settings.model_copy(update={key: getattr(timeline, key) for key in _COLUMN_KEYS})
    needed = None if needed is None else [*needed, *(value.name for value in values)]
    table = open_table(data, reading, stored.columns, needed, strict, rules)
    reading = table.spelled(reading)
    table = replace(table, timeline=timeline.model_copy(update={key: getattr(reading, key) for key in _COLUMN_KEYS}))
    if settings.id and (settings.reports is not None or settings.past is not None):
        require_column(reading.id or "", table.columns, "--id")
    with data_faults():
        if settings.past is not None and looks_back:
            inputs = None if learns else [name for value in values for name in column_names(value.expression())]
            table = replace(table, past=_open_past(table, inputs, reading, bool(settings.id)))
        return table if settings.reports is None else _with_reports(table, settings)


def _start_delta(settings: ReadSettings, addresses: list[Any]) -> None:
    """A session that started without Delta would be replaced later, and DATA's frames would end with it."""
    for address in (os.fspath(each) for each in addresses if isinstance(each, str | os.PathLike)):
        place = locate(address, settings.model_copy(update=_OF_ONE_FILE))
        if isinstance(place, SparkLocation) and place.format in (None, "delta"):
            spark_session(settings, delta=True)


def _open_past(table: Table, inputs: list[str] | None, settings: EventSettings, needs_id: bool) -> Table:
    """Read like `table`, and on its engine. `inputs` are the columns that it must share with it; None for all."""
    timeline, wanted = table.timeline, {name.casefold() for name in inputs or ()}
    names = [name for name in table.columns if inputs is None or name.casefold() in wanted]
    names += [name for name in (timeline.time, timeline.id) if name in table.columns]
    labels = [name for name in (timeline.label, timeline.reported_at) if name]
    alike = {name: table.columns[name] for name in names if name not in labels}
    alike |= {name: table.columns[name] for name in labels if _has_values(table, name)}
    engine = "spark" if table.rows.engine == "spark" else "auto"
    with _inside("--past"):
        past = open_table(
            settings.past,
            settings.model_copy(update=_OF_ONE_FILE | {"engine": engine}),
            [column.model_copy(update={"reading": _shared_reading(column)}) for column in alike.values()],
            [*alike, *labels],
            strict=inputs is not None,
        )
        for name in dict.fromkeys([*names, timeline.time] if inputs is not None else [timeline.time]):
            if name and name != timeline.id:
                require_column(name, past.columns, "a history value")
        if needs_id:
            require_column(timeline.id or "", past.columns, "--id")
    return replace(past, timeline=timeline)


def _shared_reading(column: Column) -> Any:
    return column.reading and column.reading.model_copy(update={"encoding": None})


def _has_values(table: Table, name: str) -> bool:
    """Whether the table has this column, and a value in it."""
    if name not in table.columns:
        return False
    counts = table.rows.fold([name], lambda batch: count_values(batch[name]), merge_counts)
    return any(value is not None for value in counts or ())


def _with_reports(table: Table, settings: EventSettings) -> Table:
    if table.timeline.id is None:
        raise InputError("--reports needs --id, the column by which it names the events.")
    require_column(table.timeline.id, table.columns, "--id")
    ids, reported_at = table.columns[table.timeline.id], table.timeline.reported_at
    reading = {"engine": "local", "text": (ids.name,) * (ids.type == "string"), "time": reported_at, "id": ids.name}
    own = {key: getattr(settings, key) for key in ReadSettings.model_fields} | _OF_ONE_FILE | reading
    with _inside("--reports"):
        listed = open_table(settings.reports, named := EventSettings.checked(own), needed=())
        named = listed.spelled(named)
        require_column(named.id or "", listed.columns, "--id")
        if named.time and reported_at not in table.columns:
            require_column(named.time, listed.columns, "--reported-at")
    reports = Reports.of(listed, named.id or "", named.time if named.time in listed.columns else None, table)
    if table.past is not None:
        with _inside("--past"):
            require_column(ids.name, table.past.columns, "--id")
    warnings = tuple(reports.warnings([table, *filter(None, [table.past])]))
    for warning in warnings:
        logger.warning("%s", warning)
    return replace(reports.labelled(table), past=table.past and reports.labelled(table.past), warnings=warnings)


@contextmanager
def _inside(flag: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {flag}: {error}") from None
