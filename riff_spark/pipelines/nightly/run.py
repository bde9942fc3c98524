"""One night: learn a challenger, compare it with the champion, record the decision, and only then act on it."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

from riff_spark.engines.session import spark_session
from riff_spark.errors import InputError
from riff_spark.io.outputs import check_folder
from riff_spark.io.tables import Table
from riff_spark.monitoring.night import Night
from riff_spark.monitoring.window import Window
from riff_spark.pipelines.nightly import registry
from riff_spark.pipelines.nightly.contest import decide_night
from riff_spark.pipelines.nightly.data import checked_rows, night_window, open_for_champion
from riff_spark.pipelines.nightly.registry import Champion, find_champion
from riff_spark.pipelines.steps.publish import publishing
from riff_spark.report.nightly import alarms
from riff_spark.report.nightly_files import night_files, night_metrics
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings
from riff_spark.store.night_rows import night_tables
from riff_spark.store.night_store import NightStore, Row

logger = logging.getLogger(__name__)

# A repeat of a night may differ in these and still have found the same.
_INCIDENTAL_COLUMNS = ("mlflow_run_id", "data_version")
_MOST_NIGHTS = 3660  # that are searched for the rules of a deleted version


@dataclass(frozen=True)
class PastNight:
    """A night that later ones have built on. It is reported from the store, not run again."""

    as_of: date
    decision: str
    reason: str


def nightly(data: Any, settings: NightlySettings) -> Night | PastNight:
    if settings.out:
        check_folder(settings.out)
    store = NightStore(spark_session(settings, delta=True), settings.store, settings.model_name)
    store.prepare()
    with store.locked(settings.lease_minutes):
        return run_night(data, store, settings, store.confirm_turn)


def run_night(
    data: Any, store: NightStore, settings: NightlySettings, confirm_turn: Callable[[], None] = lambda: None
) -> Night | PastNight:
    history = store.nights(2)
    champion, table, lost, as_of, window = _open_night(data, store, history, settings)
    settings = table.spelled(settings)
    if history and history[0]["as_of"] > as_of:
        return _past_night(store, as_of, history[0]["as_of"])
    earlier = history[0] if history and history[0]["as_of"] == as_of else None
    previous = _night_before(history, as_of)

    with publishing(settings, "nightly", f"{settings.model_name} {as_of}") as publisher:
        run = publisher.run
        run.log_source(table.source)
        run.end_abandoned(model_name=settings.model_name, store=settings.store)  # nights of one store take turns
        inside = checked_rows(table, _unseen_by(champion, window), settings)
        run.log_files({"champion.json": champion.rules.to_json()})  # which also tries the artifact store
        if not champion.outage:
            registry.check_abilities(settings.model_name, run.progress)
        with closing(inside):
            night = decide_night(table, inside, champion, lost, previous, as_of, settings)
        run.log_rules(night.challenger)
        confirm_turn()
        night = registry.register(replace(night, run_id=run.run_id), champion, run.progress, earlier)
        files = night_files(night)
        run.log_metrics(night_metrics(night))
        run.log_tags({"riff.decision": night.decision, "riff.reason": night.reason})
        run.log_files(files)
        _record(store, night, earlier, previous)
        if night.decision == "promoted":
            confirm_turn()
            registry.promote(night)
        publisher.write(files)
    for alarm in alarms(night):
        logger.warning("%s", alarm)
    return night


def _open_night(
    data: Any, store: NightStore, history: list[Row], settings: NightlySettings
) -> tuple[Champion, Table, list[str], date, Window]:
    """The champion says how to read the table, whose time zone says which night it is, and so who was champion."""
    supposed = settings.as_of.date() if settings.as_of else date.today()
    recorded = partial(_recorded_rules, store)
    champion = find_champion(settings.model_name, supposed, _night_before(history, supposed), recorded)
    table, lost = open_for_champion(data, champion.rules, settings)
    as_of, window = night_window(table, settings)
    if as_of != supposed:
        first, champion = champion, find_champion(settings.model_name, as_of, _night_before(history, as_of), recorded)
        if champion.rules != first.rules:
            table, lost = open_for_champion(data, champion.rules, settings)
    return champion, table, lost, as_of, window


def _night_before(history: list[Row], as_of: date) -> Row | None:
    return next((row for row in history if row["as_of"] < as_of), None)


def _recorded_rules(store: NightStore, version: int) -> RuleSet | None:
    row = next((row for row in store.nights(_MOST_NIGHTS) if row["challenger_version"] == version), None)
    return RuleSet.from_json(row["challenger_json"]) if row else None


def _past_night(store: NightStore, as_of: date, latest: date) -> PastNight:
    found = store.nights(1, until=as_of)
    if not found or found[0]["as_of"] != as_of:
        raise InputError(
            f"The night of {latest} has already run, so the champion knows rows that {as_of} may not see. "
            "Nights run in order; to replay the past, use another --model-name."
        )
    return PastNight(as_of, found[0]["decision"], found[0]["reason"])


def _unseen_by(champion: Champion, window: Window) -> Window:
    """Changed settings can move the holdout onto rows that the champion has learned from."""
    if champion.learned_until is None or champion.learned_until <= window.holdout_start:
        return window
    days = window.days - window.first_day_from(champion.learned_until)
    learned = f"The champion has learned from rows up to {window.spelled(champion.learned_until)}"
    if not days:
        raise InputError(
            f"{learned}, which leaves no fair holdout before {window.spelled(window.end)}. "
            "Wait for a later night, or lower --label-delay-days."
        )
    logger.warning("%s, so the holdout is cut to %s days.", learned, days)
    return replace(window, holdout_days=days)


def _record(store: NightStore, night: Night, earlier: Row | None, previous: Row | None) -> None:
    row = night_tables(night)["runs"].to_pylist()[0]
    if earlier and all(earlier[name] == value for name, value in row.items() if name not in _INCIDENTAL_COLUMNS):
        logger.info("This night has run before, with the same result")
        night = replace(night, run_id=earlier["mlflow_run_id"], data_version=earlier["data_version"])
    logger.info("Writing the store")
    store.write(night_tables(night), previous["as_of"] if previous else None, night.as_of)
