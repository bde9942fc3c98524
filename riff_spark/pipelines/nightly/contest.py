"""Learn the challenger, measure it beside the champion, and decide between them."""

import logging
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from functools import partial

from riff_spark.io.tables import Table
from riff_spark.monitoring.night import Night
from riff_spark.monitoring.promotion import Contest, judge
from riff_spark.monitoring.rollbacks import returning_rules, versions_named
from riff_spark.monitoring.rule_health import rule_days
from riff_spark.monitoring.watch import Watch
from riff_spark.monitoring.window import Window
from riff_spark.pipelines.nightly.challenger import learn_challenger
from riff_spark.pipelines.nightly.data import WindowRows, lost_columns, runnable
from riff_spark.pipelines.nightly.registry import Champion
from riff_spark.pipelines.steps.learn import budget_of
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.pipelines.steps.volume import as_alert_rate, daily_budget
from riff_spark.rules.rule import distinct
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.nightly import NightlySettings
from riff_spark.store.night_store import Row

logger = logging.getLogger(__name__)


def decide_night(
    table: Table,
    inside: WindowRows,
    champion: Champion,
    lost: list[str],
    previous: Row | None,
    as_of: date,
    settings: NightlySettings,
) -> Night:
    """`lost` are the champion's lost columns, and `previous` is the last recorded night."""
    window, daily = inside.window, daily_budget(inside.rows, table.columns, settings)
    settings = as_alert_rate(settings, daily)
    logger.info("Learning from %s up to %s", window.spelled(window.start), window.spelled(window.holdout_start))
    kept, live = _kept_and_live(runnable(champion.rules, table, lost), table, settings)
    challenger = learn_challenger(table, inside, live, settings.model_copy(update={"keep": kept or None}))
    logger.info("Comparing on the holdout, up to %s", window.spelled(window.end))
    compared = partial(_compared, table, inside, champion, kept, lost, previous, as_of, settings)
    night = compared(challenger)
    if night.decision == "promoted" and (returning := _returning(table, inside, champion, challenger)):
        barred, versions = set().union(*returning.values()), versions_named(list(returning))
        # The rest may still be a gain, so that one rollback does not end all progress.
        rest = compared(RuleSet((rule for rule in challenger if rule.id not in barred), challenger.columns))
        pairs = rest.contest.disagreement
        if barred and rest.decision == "promoted" and (lost or pairs.frauds_gained >= pairs.frauds_lost):
            night = replace(rest, reason=f"{rest.reason} Left out: what the rollback of {versions} removed.")
        else:
            reason = f"{night.reason} But it brings back what the rollback of {versions} removed."
            night = replace(night, decision="held", reason=reason, brings_back=tuple(returning))
    night = replace(night, daily=daily)
    return replace(night, decision="held") if night.decision == "promoted" and not settings.promote else night


def _kept_and_live(live: RuleSet, table: Table, settings: NightlySettings) -> tuple[RuleSet, RuleSet]:
    """Allow rules are never learned. --keep says which there are, and its actions hold; without it, the live stay."""
    given = load_rules(settings.keep).bind(table.columns) if settings.keep else None
    kept = {rule.id: rule for rule in distinct((rule for rule in live if rule.allows) if given is None else given)}
    others = (kept.get(rule.id, rule) for rule in live if rule.id in kept or not rule.allows)
    origin = given or live
    return RuleSet(kept.values(), origin.columns, timeline=origin.timeline), RuleSet(
        others, live.columns, timeline=live.timeline
    )


def _compared(
    table: Table,
    inside: WindowRows,
    champion: Champion,
    kept: RuleSet,
    lost: list[str],
    previous: Row | None,
    as_of: date,
    settings: NightlySettings,
    challenger: RuleSet,
) -> Night:
    window, budget, by_money = inside.window, budget_of(settings), settings.objective == "amount"
    usable, first_day = runnable(champion.rules, table, lost), _first_untracked_day(window, previous)
    watch = Watch(
        usable, challenger, window, settings.time, inside.labels, first_day, settings.amount if by_money else None
    )
    observed = watch.over(inside.rows_for(watch.rules))
    challenger = challenger.with_timeline(inside.timeline)
    unseen_from = None if champion.learned_until is None else window.first_day_from(champion.learned_until)
    new_actions = _has_new_actions(champion.rules, challenger, _ids(kept))
    contest = Contest(
        observed.since(observed.champion_alerts, window.first_holdout_day) if champion.number else None,
        observed.since(observed.challenger_alerts, window.first_holdout_day),
        observed.disagreement,
        challenger_is_empty=not len(challenger),
        new_actions=new_actions,
        same_rules=not lost and not new_actions and _ids(challenger) == _ids(champion.rules),
        lost_columns=lost,
        by_money=by_money,
        champion_so_far=None if unseen_from is None else observed.since(observed.champion_alerts, unseen_from),
    )
    days = tuple(entry for rule in watch.rules for entry in rule_days(watch, observed, rule, budget))
    verdict = judge(contest, budget)
    return Night(
        settings.model_name, as_of, window, budget, champion.rules, challenger, contest, observed, days,
        "promoted" if verdict.promote else "kept", verdict.reason,
        table.source.location, table.source.version, champion.number,
    )  # fmt: skip


def _returning(table: Table, inside: WindowRows, champion: Champion, challenger: RuleSet) -> dict[int, set[str]]:
    """For each rollback that the challenger would undo, the ids of the rules that do so."""
    new = RuleSet((rule for rule in challenger if rule.id not in _ids(champion.rules)), challenger.columns)
    found = {}
    for rollback in champion.rollbacks:
        removed = rollback.removed
        measurable = runnable(removed, table, lost_columns(removed, table))
        alike = {rule.id for rule in returning_rules(new, removed, measurable, inside.rows_for(new, measurable))}
        if alike or _ids(challenger) == _ids(rollback.rules):  # a version may have been at fault for what it lacked
            found[rollback.version] = alike
    return found


def _has_new_actions(champion: RuleSet, challenger: RuleSet, kept: Collection[str]) -> bool:
    """Those of kept and allow rules are policy. Those of learned rules count when they are all that differs."""
    same = _ids(champion) == _ids(challenger)
    old, new = (
        {(rule.id, rule.strength) for rule in rules if rule.strength and (same or rule.allows or rule.id in kept)}
        for rules in (champion, challenger)
    )
    return old != new


def _ids(rules: RuleSet) -> set[str]:
    return {rule.id for rule in rules}


def _first_untracked_day(window: Window, previous: Row | None) -> int:
    """Each day is tracked once, and the days of missed nights are made up for."""
    if previous is None:
        return window.first_holdout_day
    return min(window.first_day_from(round(previous["window_end"].timestamp() * 1e6)), window.days - 1)
