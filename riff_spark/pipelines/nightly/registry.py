"""The nightly job's dealings with the registry. Each step can be repeated, and the champion moves in the last."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date

from riff_spark.monitoring.night import Night
from riff_spark.monitoring.rollbacks import Rollback
from riff_spark.rules.ruleset import RuleSet
from riff_spark.store.night_store import Row
from riff_spark.tracking.connection import TrackingError, TrackingRefused
from riff_spark.tracking.recorder import Progress
from riff_spark.tracking.registry import CHAMPION, Registry, Version, open_registry

logger = logging.getLogger(__name__)

Recorded = Callable[[int], RuleSet | None]  # a version's rules, as the store has them


@dataclass(frozen=True)
class Champion:
    """The rules that were live before the night; none on the first."""

    rules: RuleSet
    number: int | None = None
    learned_until: int | None = None
    rollbacks: tuple[Rollback, ...] = ()  # that still stand
    unfinished: bool = False  # an earlier run recorded its promotion and was killed before making it
    outage: str | None = None  # MLflow failed, so the rules come from the store


def find_champion(model_name: str, as_of: date, previous: Row | None, recorded: Recorded) -> Champion:
    """Changes nothing. `previous` is the last recorded night before `as_of`."""
    try:
        with open_registry(model_name, create=True) as registry:
            registry.check_name()
            return replace(_champion(registry, as_of, previous), rollbacks=tuple(_rollbacks(registry, recorded)))
    except TrackingRefused:
        raise
    except TrackingError as error:
        logger.warning("%s. Going on with the live rules that the store records.", error)
        if previous is None:
            return Champion(RuleSet(), outage=str(error))
        return Champion(RuleSet.from_json(previous["live_json"]), previous["live_version"], outage=str(error))


def _champion(registry: Registry, as_of: date, previous: Row | None) -> Champion:
    version = registry.aliased(CHAMPION)
    if version and version.night == as_of.isoformat():  # a repeat of the night starts where the first run did
        version = registry.version(version.replaces)
    unfinished = _unfinished_promotion(registry, version, previous)
    version = unfinished or version
    if version is None:
        if previous and previous["live_version"]:
            logger.warning(
                "The store records version %s as live, but MLflow has no champion of %s, so this night starts afresh. "
                "Is MLFLOW_TRACKING_URI the same as before?",
                *(previous["live_version"], registry.name),
            )
        return Champion(RuleSet())
    return Champion(registry.rules(version), version.number, version.learned_until, unfinished=bool(unfinished))


def _rollbacks(registry: Registry, recorded: Recorded) -> Iterator[Rollback]:
    """A rollback outlives the deletion of the version that it took out."""

    def rules_of(number: int | None) -> RuleSet:
        if version := registry.version(number):
            return registry.rules(version)
        return (recorded(number) if number else None) or RuleSet()

    for removed, restored in registry.rollbacks().items():
        if rules := rules_of(removed):
            yield Rollback(removed, rules, rules_of(restored))
        else:
            logger.warning(
                "Version %s was deleted and the store lacks its rules, so its rollback cannot hold.", removed
            )


def check_abilities(model_name: str, logged: Progress) -> None:
    """Before the training, raise what MLflow would refuse after it. An outage may be over by then, and is let pass."""
    if logged.refused:
        raise TrackingRefused(f"{str(logged.failure).rstrip('.')}. Nothing was learned or changed.")
    try:
        with open_registry(model_name) as registry:
            registry.check_abilities()
    except TrackingRefused:
        raise
    except TrackingError as error:
        logger.debug("The registry could not be checked: %s", error)


def _unfinished_promotion(registry: Registry, champion: Version | None, previous: Row | None) -> Version | None:
    if previous is None or previous["decision"] != "promoted":
        return None
    chosen = registry.version(previous["challenger_version"])
    if chosen is None or chosen.has_served or chosen.night != previous["as_of"].isoformat():
        return None
    untouched = champion is None or champion.number == previous["champion_version"] or champion.night == chosen.night
    return chosen if untouched else None


def register(night: Night, champion: Champion, logged: Progress, earlier: Row | None) -> Night:
    """Give the challenger its version and alias. `earlier` is the record of an earlier run of this night."""
    try:
        if champion.outage or logged.model_uri is None:
            raise TrackingError(champion.outage or logged.failure)
        with open_registry(night.model_name) as registry:
            if champion.unfinished and (version := registry.version(champion.number)):
                logger.info("Completing the promotion of version %s, which an earlier run began", version.number)
                registry.promote(version)
            night = replace(night, challenger_version=_challenger_version(registry, night, logged.model_uri))
            return _reconciled(registry, night, earlier)
    except TrackingError as error:
        if earlier and earlier["decision"] != "deferred":
            raise TrackingError(f"{error}. This night has run before, and its record stays as it was.") from error
        return replace(night, decision="deferred", reason=f"{str(error).rstrip('.')}. {night.reason}")


def _challenger_version(registry: Registry, night: Night, model_uri: str) -> int | None:
    if not len(night.challenger):
        return None
    number = night.champion_version
    if number is None or not night.contest.same_rules:
        number = registry.register(model_uri, night.challenger, number, night.as_of, night.window.holdout_start).number
    if night.brings_back:
        registry.hold(number, night.brings_back)
    registry.set_challenger(number)
    return number


def _reconciled(registry: Registry, night: Night, earlier: Row | None) -> Night:
    """The champion may have moved since the night began: by an earlier run of it, or by a person."""
    serving = registry.aliased(CHAMPION)
    if serving is None or serving.number == night.champion_version:
        return night
    if serving.number == night.challenger_version:
        return replace(night, decision="promoted")
    if earlier and earlier["decision"] == "promoted" and serving.night == night.as_of.isoformat():
        if night.champion_version is not None:
            logger.warning("This run replaces the earlier one of %s, and its version %s", night.as_of, serving.number)
            registry.withdraw(serving, night.champion_version)
        return night
    if night.decision != "promoted":
        return night
    reason = f"{night.reason} But version {serving.number} has become the champion since this night began."
    return replace(night, decision="held", reason=reason)


def promote(night: Night) -> None:
    try:
        with open_registry(night.model_name) as registry:
            if version := registry.version(night.challenger_version):
                registry.promote(version)
    except TrackingError as error:
        raise TrackingError(f"{error}. The night is recorded, and the next run completes its promotion.") from error
