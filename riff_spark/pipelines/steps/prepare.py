"""Split, profile and bin a table, once."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.meanwhile import importing_meanwhile
from riff_spark.base.stages import Stages
from riff_spark.columns import NUMBER_TYPES
from riff_spark.errors import InputError, TooLittleDataError
from riff_spark.features.binning import Binner, count_rows, fit_features
from riff_spark.features.feature import GivenFeature
from riff_spark.features.labels import Labels, interpret_labels
from riff_spark.features.lasting import lasting_uses
from riff_spark.features.leaks import leaking_columns
from riff_spark.features.prepared import Prepared
from riff_spark.features.profile import Duties, Use, column_uses
from riff_spark.features.space import FIRES, FeatureSpace
from riff_spark.features.split import FIT_ROLES, HOLDOUT_SHARE, LEAN_HOLDOUT_SHARE, Role, split_rows
from riff_spark.io.tables import Table
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.history import kept_history
from riff_spark.pipelines.steps.labelled import check_column, check_duties, keying_of
from riff_spark.pipelines.steps.proposing import (
    Chosen,
    Profiled,
    class_counts,
    history_features,
    keys_of,
    proposed_history,
)
from riff_spark.pipelines.steps.reports import young_labels
from riff_spark.pipelines.steps.rule_files import load_rules
from riff_spark.proposals.derived import column_pairs, derive_features
from riff_spark.rules.ruleset import RuleSet
from riff_spark.selection.screening import screened
from riff_spark.settings.train import TrainSettings

logger = logging.getLogger(__name__)

_LEAST_FIT_ROWS = 5  # of each class
_SLOW_TO_IMPORT = ("sklearn.ensemble", "sklearn.linear_model", "matplotlib.figure", "matplotlib.backends.backend_svg")


def open_for_training(data: Any, settings: TrainSettings) -> Table:
    """The columns of the kept rules are read as they were when those were learned."""
    return open_events(data, settings, [load_rules(settings.keep)] if settings.keep else [])


@contextmanager
def prepare(
    table: Table,
    settings: TrainSettings,
    incumbents: RuleSet | None = None,
    *,
    every_pair: bool = False,
    leaving_out: RuleSet | None = None,
) -> Iterator[Prepared]:
    """The blocks are released when the context ends. `every_pair` keeps even column pairs that predict nothing.

    The rows on which a rule of `leaving_out` fires are counted, but are in no block. By default they are the rows that
    the kept rules allow, on which no new rule could alert.
    """
    _check_columns(table, settings)
    kept = [load_rules(settings.keep).bind(table.columns)] if settings.keep else []
    given = [*kept, *(RuleSet([rule], table.columns).bind(table.columns) for rule in incumbents or ())]
    if leaving_out is None:
        leaving_out = RuleSet(
            (rule for rules in kept for rule in rules if rule.allows), kept[0].columns if kept else ()
        )
    with ExitStack() as held:
        table = held.enter_context(kept_history(table, [*given, leaving_out]))
        yield _prepared(table, settings, given, leaving_out, held, every_pair)


def _prepared(
    table: Table, settings: TrainSettings, given: list[RuleSet], leaving_out: RuleSet, held: ExitStack, every_pair: bool
) -> Prepared:
    """`given` starts with the kept rules, if there are any. What must be released is left with `held`."""
    stages = Stages()
    # In the order of their names, so that the order of a table's columns changes nothing.
    columns = dict(sorted(table.columns.items(), key=lambda entry: (entry[0].casefold(), entry[0])))
    duties = replace(Duties(**settings.model_dump(include=set(Duties.__annotations__))), drop=settings.unusable)
    keying = keying_of(columns, settings)
    inputs = list(keying.columns)
    if not inputs:
        raise InputError("The table has no column to learn from besides the label and the dropped ones.")

    later = _SLOW_TO_IMPORT if table.rows.engine == "spark" and settings.searches else ()
    with stages.stage("split", "Splitting the rows"), importing_meanwhile(*later):
        holdout_share = LEAN_HOLDOUT_SHARE if settings.searches and not settings.confidence else HOLDOUT_SHARE
        rows, split, census = split_rows(
            table.rows, keying, columns, settings.label, settings.time, settings.test_fraction, holdout_share
        )
        labels = interpret_labels(settings.label, set().union(*census.labels), settings.positive)
        counts = np.array([_class_counts(labels, values) for values in census.labels])
        _check_counts(counts, labels)

    with stages.stage("sample", "Profiling the columns"):
        binner, fit_counts = Binner(split, labels, settings.amount, leaving_out), counts[list(FIT_ROLES)].sum(axis=0)
        given_columns = [name for rules in given for name in rules.reads]
        raw, sample = binner.sample(rows, [*inputs, *given_columns, *settings.key], *fit_counts[:2])
    with stages.stage("profile"):
        uses = lasting_uses(
            raw, sample, column_uses(pa.table(raw), columns, duties, census.rows, table.categorical), duties
        )
        _check_directions(settings, uses)
        space = replace(
            fit_features(raw, sample, columns | table.as_learned(raw), uses, settings.directions),
            timeline=table.timeline,
        )
        sample = replace(sample, codes=space.encode(raw))
        leaks = leaking_columns(raw, sample, space, inputs)
        warnings = _report_findings(
            uses,
            labels,
            counts,
            leaks,
            [*young_labels(table, labels), *_idle_settings(settings, uses), *_mostly_fraud(settings, labels, counts)],
        )
        profiled = Profiled(binner, raw, sample, space, census.rows)
        keys, subjects = keys_of(profiled, uses, duties, settings), Chosen()
    if settings.history == "auto":
        with stages.stage("history", f"Trying history values by {', '.join(keys)}" if keys else None):
            table, subjects = held.enter_context(proposed_history(replace(table, rows=rows), profiled, keys))
            if subjects:
                rows, space = table.rows, replace(space, timeline=table.timeline)
                if not settings.lists_keys:
                    space = _without_lists(space, subjects, settings)
                _check_counts(counts := class_counts(rows, binner), labels, "With full windows: ")
                names = [*raw.schema.names, *(name for subject in subjects for name in subject.reads)]
                raw, sample = binner.sample(rows, list(dict.fromkeys(names)), *counts[list(FIT_ROLES)].sum(axis=0)[:2])
                sample = replace(sample, codes=space.encode(raw))
    with stages.stage("derive"):
        derived = derive_features(raw, sample, space, uses, settings.amount) if settings.derive else []
        if settings.derive and every_pair:
            derived += [pair for pair in column_pairs(raw, space, uses) if pair not in derived]
        space = space.extended([*derived, *history_features(subjects, raw, sample, columns), *map(GivenFeature, given)])
        more = [feature.encode(raw, columns) for feature in space.features[len(sample.codes) :]]
        sample = replace(sample, codes=np.vstack([sample.codes, *more]))
    if not space.layout.usable.any():
        reasons = "; ".join(f"{name!r}: {uses[name].reason}" for name in inputs[:8])
        raise TooLittleDataError(
            f"No column can be used in a rule ({reasons}). --as-number or --as-category overrules this."
        )

    if _may_screen(settings) and not every_pair:
        with stages.stage("screen"):
            useful = screened(sample, space.layout, census.rows, settings.seed)
            space = replace(space, features=tuple(space.features[position] for position in useful))
            sample = replace(sample, codes=sample.codes[useful])

    with stages.stage("bin", f"Binning {counts.sum():,} rows into {space.layout.usable.sum()} features"):
        blocks = binner.blocks(rows, space)
        held.callback(blocks.release)
    fires = [((int(position), FIRES),) for position in np.flatnonzero(~space.layout.usable)]
    return Prepared(
        rows, split, labels, counts, uses, space, blocks, sample, raw,
        kept=fires.pop(0) if settings.keep else None,
        incumbents=tuple(fires),
        warnings=table.warnings + warnings,
        seconds=stages.seconds,
        left_out=counts - count_rows(blocks) if leaving_out else 0 * counts,
    )  # fmt: skip


def _may_screen(settings: TrainSettings) -> bool:
    """The papers' methods see every feature, and history values have been screened in their own way."""
    other_methods = not settings.searches or settings.with_soar or {"method", "selector"} & settings.sweep.keys()
    return not other_methods and settings.history != "auto"


def _without_lists(space: FeatureSpace, subjects: Chosen, settings: TrainSettings) -> FeatureSpace:
    """A key's count of reported frauds says what a list of its risky values would, and stays up to date."""
    counted = {value.keys for subject in subjects for value in subject.history if value.function == "frauds"}
    counted -= {(name,) for name in settings.as_category}
    return replace(space, features=tuple(each for each in space.features if tuple(each.columns) not in counted))


def _check_columns(table: Table, settings: TrainSettings) -> None:
    check_duties(table, settings)
    overruled = {
        "--as-category": settings.as_category,
        "the config's directions": settings.directions,
        "--key": settings.key,
    }
    for flag, names in overruled.items():
        for name in names:
            check_column(table, settings.label, flag, name)
    for name in settings.as_number:
        check_column(table, settings.label, "--as-number", name, NUMBER_TYPES)


def _check_directions(settings: TrainSettings, uses: dict[str, Use]) -> None:
    for name in settings.directions:
        if uses[name].kind == "category":
            raise InputError(f"The config gives {name!r} a direction, but it holds categories, which have no order.")


def _idle_settings(settings: TrainSettings, uses: dict[str, Use]) -> Iterator[str]:
    for flag, names, kind in (
        ("--as-category", settings.as_category, "category"),
        ("--as-number", settings.as_number, "number"),
    ):
        for name in (name for name in names if uses[name].kind != kind):
            yield f"{flag} has no effect on the column {name!r}: {uses[name].reason or '--as-category names it too'}."


def _mostly_fraud(settings: TrainSettings, labels: Labels, counts: NDArray[np.int64]) -> Iterator[str]:
    frauds, legitimate, _ = counts.sum(axis=0)
    if settings.positive is None and frauds > 2 * legitimate:
        yield (
            f"Most rows have {labels.column} = {labels.positive}, which is taken for fraud. "
            "Name the value that means fraud with --positive."
        )


def _class_counts(labels: Labels, values: Counter[Any]) -> list[int]:
    kinds = labels.fraud_values, labels.legitimate_values, (None, *labels.undecided_values)
    return [sum(values[value] for value in kind) for kind in kinds]


def _check_counts(counts: NDArray[np.int64], labels: Labels, lead: str = "") -> None:
    total, fit = counts.sum(axis=0), counts[list(FIT_ROLES)].sum(axis=0)
    for kind, name in enumerate(("frauds", "legitimate rows")):
        if fit[kind] < _LEAST_FIT_ROWS:
            raise TooLittleDataError(
                f"Too few {name} to learn from: the table has {total[kind]:,}, of which {fit[kind]:,} remain once test "
                f"and held-out rows are set aside, and {_LEAST_FIT_ROWS} are needed. Use a longer period, and check "
                f"that {labels.positive!r} in {labels.column!r} means fraud (--positive)."
            )
    logger.info(
        "%s%s rows, %s frauds (%s = %s); %s to fit, %s held out, %s to test",
        lead,
        *(f"{count:,}" for count in (total.sum(), total[0])),
        labels.column,
        labels.positive,
        *(f"{count:,}" for count in (fit.sum(), counts[Role.HOLDOUT].sum(), counts[Role.TEST].sum())),
    )


def _report_findings(
    uses: dict[str, Use], labels: Labels, counts: NDArray[np.int64], leaks: list[str], more: Iterable[str]
) -> tuple[str, ...]:
    unused = {name: use.reason for name, use in uses.items() if use.is_finding}
    for name, reason in list(unused.items())[:20]:
        logger.info("Not using %s: %s", name, reason)
    warnings = [
        f"The column {name!r} alone gives the label away. If it is only known after the fact, --drop it."
        for name in leaks
    ]
    warnings += [*labels.warnings, *more]
    if unlabelled := counts[:, 2].sum():
        warnings.append(
            f"{unlabelled:,} rows have no label. They are not learned from, but count toward the alert rate."
        )
    for warning in warnings:
        logger.warning("%s", warning)
    return tuple(warnings)
