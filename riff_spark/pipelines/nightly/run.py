"""One night: learn a challenger, compare it with the champion, record the decision, and only then act on it."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from riff_spark.engines.session import spark_session
from riff_spark.errors import InputError
from riff_spark.evaluation.budget import Budget
from riff_spark.io.outputs import check_folder
from riff_spark.io.tables import Table
from riff_spark.monitoring.night import Decision, Night
from riff_spark.monitoring.promotion import Contest, judge
from riff_spark.monitoring.rule_health import rule_days
from riff_spark.monitoring.watch import Watch
from riff_spark.monitoring.window import Window
from riff_spark.pipelines.nightly import registry
from riff_spark.pipelines.nightly.challenger import learn_challenger
from riff_spark.pipelines.nightly.data import checked_rows, night_window
from riff_spark.pipelines.nightly.registry import Champion, find_champion
from riff_spark.pipelines.steps.learn import budget_of
from riff_spark.pipelines.steps.prepare import open_for_training
from riff_spark.pipelines.steps.publish import publishing
from riff_spark.report.nightly import alarms
from riff_spark.report.nightly_files import night_files, night_metrics
from riff_spark.rules.meaning.resolve import kind_of
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings
from riff_spark.store.night_rows import night_tables
from riff_spark.store.night_store import NightStore, Row

logger = logging.getLogger(__name__)

# A repeat of a night may differ in these and still have found the same.
_INCIDENTAL_COLUMNS = ("mlflow_run_id", "data_version")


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
    with store.locked():
        return run_night(data, store, settings)


def run_night(data: Any, store: NightStore, settings: NightlySettings) -> Night | PastNight:
    table = open_for_training(data, settings)
    as_of, window = night_window(table, settings)
    history = store.nights(2)
    if history and history[0]["as_of"] > as_of:
        return _past_night(store, as_of, history[0]["as_of"])
    earlier = history.pop(0) if history and history[0]["as_of"] == as_of else None
    previous = history[0] if history else None
    champion = find_champion(settings.model_name, as_of, previous)

    with publishing(settings, "nightly", f"{settings.model_name} {as_of}") as publisher:
        run = publisher.run
        run.log_source(table.source)
        run.end_abandoned(model_name=settings.model_name, store=settings.store)  # nights of one store take turns
        night = _contest(table, _unseen_by(champion, window), champion, previous, as_of, settings)
        run.log_rules(night.challenger)
        night = registry.register(replace(night, run_id=run.run_id), champion, run.progress, earlier)
        files = night_files(night)
        run.log_metrics(night_metrics(night))
        run.log_tags({"riff.decision": night.decision, "riff.reason": night.reason})
        run.log_files(files)
        _record(store, night, earlier, previous)
        if night.decision == "promoted":
            registry.promote(night)
        publisher.write(files)
    for alarm in alarms(night):
        logger.warning("%s", alarm)
    return night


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


def _contest(
    table: Table, window: Window, champion: Champion, previous: Row | None, as_of: date, settings: NightlySettings
) -> Night:
    inside = checked_rows(table, window, settings)
    logger.info("Learning from %s up to %s", window.spelled(window.start), window.spelled(window.holdout_start))
    usable, lost_columns = _usable(champion.rules, table, settings)
    challenger = learn_challenger(table, inside, usable, settings)

    logger.info("Comparing on the holdout, up to %s", window.spelled(window.end))
    by_money = settings.objective == "amount"
    first_day = _first_untracked_day(window, previous)
    watch = Watch(
        usable, challenger, window, settings.time, inside.labels, first_day, settings.amount if by_money else None
    )
    observed = watch.over(inside.rows)
    unseen_from = None if champion.learned_until is None else window.first_day_from(champion.learned_until)
    contest = Contest(
        observed.since(observed.champion_alerts, window.first_holdout_day) if champion.number else None,
        observed.since(observed.challenger_alerts, window.first_holdout_day),
        observed.disagreement,
        challenger_is_empty=not len(challenger),
        same_rules={rule.id for rule in challenger} == {rule.id for rule in champion.rules},
        lost_columns=lost_columns,
        by_money=by_money,
        champion_so_far=None if unseen_from is None else observed.since(observed.champion_alerts, unseen_from),
    )
    budget = budget_of(settings)
    days = tuple(entry for rule in watch.rules for entry in rule_days(watch, observed, rule, budget))
    decision, reason = _decide(contest, budget, champion, challenger, settings)
    return Night(
        settings.model_name, as_of, window, budget, champion.rules, challenger, contest, observed, days,
        decision, reason, table.source.location, table.source.version, champion.number,
    )  # fmt: skip


def _usable(rules: RuleSet, table: Table, settings: NightlySettings) -> tuple[RuleSet, list[str]]:
    """The rules that can still run, and the columns that are gone, have changed kind or are now dropped."""
    columns = {name: column for name, column in table.columns.items() if name not in settings.drop}
    lost = [name for name in rules.column_names if name not in columns or not _same_kind(rules, name, table)]
    whole = [rule for rule in rules if not set(rule.columns).intersection(lost)]
    return RuleSet(whole, rules.columns).bind(columns), lost


def _same_kind(rules: RuleSet, name: str, table: Table) -> bool:
    stored = next((column for column in rules.columns if column.name == name), table.columns[name])
    return kind_of(stored.type) == kind_of(table.columns[name].type)


def _first_untracked_day(window: Window, previous: Row | None) -> int:
    """Each day is tracked once, and the days of missed nights are made up for."""
    if previous is None:
        return window.first_holdout_day
    return min(window.first_day_from(round(previous["window_end"].timestamp() * 1e6)), window.days - 1)


def _decide(
    contest: Contest, budget: Budget, champion: Champion, challenger: RuleSet, settings: NightlySettings
) -> tuple[Decision, str]:
    verdict = judge(contest, budget)
    if not verdict.promote:
        return "kept", verdict.reason
    if champion.was_restored_against(challenger):
        return "held", f"{verdict.reason} But it brings back what a rollback removed."
    return ("promoted" if settings.promote else "held"), verdict.reason


def _record(store: NightStore, night: Night, earlier: Row | None, previous: Row | None) -> None:
    row = night_tables(night)["runs"].to_pylist()[0]
    if earlier and all(earlier[name] == value for name, value in row.items() if name not in _INCIDENTAL_COLUMNS):
        logger.info("This night has run before, with the same result")
        night = replace(night, run_id=earlier["mlflow_run_id"], data_version=earlier["data_version"])
    logger.info("Writing the store")
    store.write(night_tables(night), previous["as_of"] if previous else None, night.as_of)
