"""Write rules in another form."""

import json
import logging
from dataclasses import replace
from os import PathLike

from riff_spark.errors import InputError, require_column
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.rules.export.dialects import dialect_named
from riff_spark.rules.export.history_sql import Tables
from riff_spark.rules.export.python import python_module
from riff_spark.rules.export.queries import action_expression, alert_query, case_expression, where_clause
from riff_spark.rules.export.untyped import warn_of_untyped
from riff_spark.rules.history import Timeline
from riff_spark.rules.meaning.timeline import event_time, short_fraud_windows
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.export import ExportSettings

logger = logging.getLogger(__name__)

_OF_VALUES = ("zone", "missing", "text", "columns", "decimal", "date_order")


def export(address: str | PathLike[str], settings: ExportSettings) -> str:
    dialect = dialect_named(settings.dialect, settings.name_case)
    try:
        rules = load_rules(address)
    except InputError:
        # Imported only now, since exporting rules should not wait for it.
        from riff_spark.methods.scorecard.card import Scorecard
        from riff_spark.methods.scorecard.sql import scoring_query

        if not Scorecard.is_at(address):
            raise
        if settings.to not in ("sql", "query", "json"):
            raise InputError(f"A scorecard exports --to sql or json, not {settings.to}.") from None
        card = Scorecard.load(address)
        rules, tables = _with_flags(card.ruleset, settings)
        if rules != card.ruleset:
            card = Scorecard.model_validate(card.model_dump() | {"rules": json.loads(rules.to_json())})
        return card.to_json() if settings.to == "json" else scoring_query(card, dialect, tables)
    rules, tables = _with_flags(rules, settings)
    match settings.to:
        case "text":
            return rules.to_text()
        case "json":
            return rules.to_json()
        case "python":
            return python_module(rules)
        case "action":
            return action_expression(rules, dialect)
        case "query":
            query = alert_query(rules, dialect, tables)
            warn_of_untyped(rules)
            return query
    return (where_clause if settings.to == "sql" else case_expression)(rules, dialect)


def _with_flags(rules: RuleSet, settings: ExportSettings) -> tuple[RuleSet, Tables]:
    timeline = settings.timeline(rules.timeline or Timeline())
    rules = rules.with_timeline(None if timeline == Timeline() else timeline)
    tables = Tables(settings.table, settings.reports, settings.past)
    for warning in short_fraud_windows(timeline, rules.history):
        logger.warning("%s", warning)
    if settings.past and not (rules.history and settings.to in ("sql", "query")):
        logger.warning("--past has no effect: only a query with history values reads it.")
    if settings.types_from is not None:
        return _typed(rules, tables, settings)
    if given := [key for key in _OF_VALUES if getattr(settings, key)]:
        logger.warning("--%s has no effect without --types-from, whose reading it guides.", given[0].replace("_", "-"))
    return rules, tables


def _typed(rules: RuleSet, tables: Tables, settings: ExportSettings) -> tuple[RuleSet, Tables]:
    from riff_spark.history.clock import Clock
    from riff_spark.io.tables import open_table

    timeline = rules.timeline or Timeline()
    times = list(filter(None, (timeline.time, timeline.reported_at)))
    reading = settings.model_copy(update={"time": timeline.time, "label": timeline.label})
    table = open_table(settings.types_from, reading, timeline.columns, [*rules.column_names, *times], rules=[rules])
    rules = rules.bind(table.columns)
    if rules.timeline is None:
        return rules, tables
    require_column(time := event_time(timeline), table.columns, "--time")
    if timeline.id and (tables.reports or tables.past):
        require_column(timeline.id, table.columns, "--id")
    if timeline.reported_at and not (tables.reports or tables.past):
        require_column(timeline.reported_at, table.columns, "--reported-at")
    found = {
        "time_unit": Clock.of(table.rows, table.columns[time], timeline.time_unit, "--time").unit,
        "columns": tuple(table.columns[name] for name in times if name in table.columns),
    }
    tables = replace(tables, labelled=bool(tables.reports) or timeline.label in table.columns)
    return rules.with_timeline(timeline.model_copy(update=found)), tables
