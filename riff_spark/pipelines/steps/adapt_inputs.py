"""The two markets of `riff adapt`, and the mappings between them."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from riff_spark.base.dataflow import Rows
from riff_spark.columns import NUMBER_TYPES, Column
from riff_spark.errors import InputError, require_column
from riff_spark.io.tables import Table
from riff_spark.methods.adaptation.mappings import Limit, Mappings
from riff_spark.methods.adaptation.profile import Profile, constant_tests, profile_rows
from riff_spark.methods.adaptation.units import converted
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.history import with_values
from riff_spark.pipelines.steps.labelled import bind_usable
from riff_spark.rules.expression import renamed
from riff_spark.rules.recognise import to_rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import to_text
from riff_spark.settings.adapt import AdaptSettings
from riff_spark.settings.events import EventSettings
from riff_spark.settings.reading import ReadSettings

logger = logging.getLogger(__name__)

T = TypeVar("T")

_OF_THE_TARGET_ALONE = {"zone", "columns"}
_LOCAL_HABITS = dict.fromkeys(("decimal", "date_order", "unit", "encoding"))


def profile_source(rules: RuleSet, data: Any, settings: AdaptSettings) -> tuple[RuleSet, Profile]:
    """The rules with the source's spelling of each column, and the profile, read or made."""
    if isinstance(data, Profile) or Profile.is_at(data):
        profile = data if isinstance(data, Profile) else Profile.load(data)
        rules = _with_names(rules, _spellings(rules.column_names, profile.columns))
        if absent := dict.fromkeys(to_text(test.subject) for test in constant_tests(rules) if not profile.of(test)):
            logger.warning(
                "The source profile was made for other rules, and lacks %s. These get no percentile or frequency.",
                ", ".join(absent),
            )
        return rules, profile
    shared = {key: getattr(settings, key) for key in ReadSettings.model_fields if key not in _OF_THE_TARGET_ALONE}
    reading = ReadSettings.checked(shared | settings.source_reading)
    try:
        table = open_events(data, _as_in_source(settings, rules, reading), [rules], rules.column_names)
        rules = rules.bind(table.columns)
        # The source need not be labelled; its reported frauds then get no percentile.
        values = [each for each in rules.history if each.function != "frauds" or table.timeline.label in table.columns]
        table = with_values(table, values)
    except InputError as error:
        raise InputError(f"In --source: {error}") from None
    return rules, profile_rows(table.rows, rules, "source").shareable(rules)


def _as_in_source(settings: AdaptSettings, rules: RuleSet, reading: ReadSettings) -> EventSettings:
    """The flags name the target's columns. Learned rules know the source's; for written ones, renames are undone."""
    flags = ("time", "time_unit", "label", "positive", "reported_at", "report_delay_days")
    own = {key: getattr(settings, key) for key in flags if rules.history and not rules.timeline}
    originals = {name: original for original, name in settings.renames.items()}
    own |= {key: originals.get(own[key], own[key]) for key in ("time", "label", "reported_at") if key in own}
    return EventSettings.checked(vars(reading) | own)


def open_target(rules: RuleSet, current: RuleSet, data: Any, settings: AdaptSettings) -> tuple[Table, dict[str, str]]:
    """The table, and its name for each column of the rules."""
    names = {name: settings.renames.get(name, name) for name in rules.column_names}
    columns = [_abroad(column, names[column.name], settings) for column in rules.columns]
    time = rules.timeline.time if rules.timeline else None
    timeline = rules.timeline and rules.timeline.model_copy(
        update={"time": settings.renames.get(time or "", time), "columns": ()}
    )
    moved = RuleSet(_with_names(rules, names).rules, columns, timeline=timeline)
    needed = None if settings.test_fraction else [*names.values(), *current.column_names, *_declared_columns(settings)]
    try:
        table = open_events(data, settings, [moved, current], needed, strict=needed is not None)
        spellings = _spellings(names.values(), table.columns)
        for name in spellings.values():
            _require_in_target(name, table)
    except InputError as error:
        raise InputError(f"In --target: {error}") from None
    return table, {name: spellings[other] for name, other in names.items()}


def copy_of(rules: RuleSet, names: Mapping[str, str], table: Table, settings: AdaptSettings) -> RuleSet:
    """The rules over the target's columns, with every constant as it was."""
    return bind_usable(RuleSet(_with_names(rules, names).rules), table, settings)


def history_to_try(
    copied: RuleSet, current: RuleSet, names: Mapping[str, str], settings: AdaptSettings
) -> list[RuleSet]:
    """A filter inside a history value may hold an amount, so the rules in the target's currency need values too."""
    rates = {names.get(name, name): rate for name, rate in settings.rates.items()}
    rates = {spelled: rates[name] for name, spelled in _spellings(rates, copied.column_names).items()}
    return [copied, current, RuleSet(to_rule(converted(rule.expression(), rates)) for rule in copied if rule.history)]


def mappings_between(
    source: Profile, copied: RuleSet, rows: Rows, names: dict[str, str], table: Table, settings: AdaptSettings
) -> Mappings:
    known = settings.renames | names

    def in_target(name: str, wanted_by: str) -> str:
        """A mapping may name a column as either market does."""
        (spelled,) = _spellings([known.get(name, name)], table.columns).values()
        require_column(spelled, [*table.columns, *table.skipped], wanted_by)
        return spelled

    def keyed(entries: Mapping[str, T], wanted_by: str) -> dict[str, T]:
        return {in_target(name, wanted_by): value for name, value in entries.items()}

    rates = keyed(settings.rates, "--rate")
    for name in rates.keys() & table.columns.keys():
        if table.columns[name].type not in NUMBER_TYPES:
            raise InputError(f"--rate needs numbers, but {name!r} was read as {table.columns[name].type}.")
    limits = [
        Limit(name, in_target(limit.column, f"the limit {name!r}"), limit.source, limit.target)
        for name, limit in settings.limits.items()
    ]
    shifts, counterparts = keyed(settings.shifts, "--shift"), keyed(settings.counterparts, "the config's counterparts")
    keyed(settings.renames, "--rename")
    target = profile_rows(rows, copied, "target")
    return Mappings(source, target, table.columns, names, rates, shifts, limits, counterparts)


def _require_in_target(name: str, table: Table) -> None:
    try:
        require_column(name, [*table.columns, *table.skipped], "a rule")
    except InputError as error:
        raise InputError(f"{error} If the target has another name for it, give --rename SOURCE_NAME=NAME.") from None


def _declared_columns(settings: AdaptSettings) -> list[str]:
    limited = (limit.column for limit in settings.limits.values())
    return [*settings.rates, *settings.shifts, *settings.counterparts, *limited, *settings.renames.values()]


def _abroad(column: Column, name: str, settings: AdaptSettings) -> Column:
    """The target's column is of the same kind, but may be written in its own way."""
    reading = column.reading and column.reading.model_copy(update=_LOCAL_HABITS)
    zone = settings.of_column(name).zone or column.zone
    return Column(name=name, type=column.type, zone=zone if column.type == "timestamp" else None, reading=reading)


def _spellings(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """As in SQL, a name may differ in case."""
    exact = set(known)
    folded = {name.casefold(): name for name in sorted(exact)}
    return {name: name if name in exact else folded.get(name.casefold(), name) for name in names}


def _with_names(rules: RuleSet, names: Mapping[str, str]) -> RuleSet:
    if all(name == other for name, other in names.items()):
        return rules
    return RuleSet((to_rule(renamed(rule.expression(), names), rule) for rule in rules), rules.columns)
