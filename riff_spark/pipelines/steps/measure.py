"""The figures of a back-test, for any command that measures rules on labelled rows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from riff_spark.base.dataflow import Rows
from riff_spark.columns import NUMBER_TYPES, Column
from riff_spark.errors import InputError, require_column
from riff_spark.evaluation.brittleness import thresholds_of
from riff_spark.evaluation.grouping import Calendar, Segments
from riff_spark.evaluation.sheet import Figures, Population, days_covered, describe
from riff_spark.evaluation.slips import absent_values, named_values, null_comparisons
from riff_spark.evaluation.sums import EVERY_ROW, MOST_COMPARED, BacktestCounter, BacktestSums
from riff_spark.features.labels import Labels
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.backtest import BacktestSettings, SheetSettings
from riff_spark.settings.events import LabelSettings


def measure(
    rules: RuleSet,
    rows: Rows,
    columns: Mapping[str, Column],
    labels: Labels,
    settings: LabelSettings,
    *,
    whole_first_day: bool = True,
) -> Figures:
    """Every figure of a back-test, from one pass. `rules` are bound to `columns`.

    A numeric --time or --by column takes one more pass over that column alone. Give `whole_first_day=False` for
    rows that were cut from a longer table at some time of day.
    """
    sheet = settings if isinstance(settings, SheetSettings) else _sheet_settings(settings)
    by_day = getattr(settings, "max_alerts_per_day", None) is not None
    counter = replace(_counter(rules, rows, columns, labels, sheet), by_day=by_day)
    totals = counter.count(rows)
    if totals is None:
        raise InputError("There are no rows to measure the rules on.")
    has_days = counter.calendar is not None and counter.calendar.has_days
    days = sheet.days or (days_covered(totals, whole_first_day) if has_days else None)
    population = Population(days, sheet.fraud_sampling_rate, sheet.legitimate_sampling_rate)
    return describe(totals, counter, population) | {"warnings": list(_warnings(totals, counter, sheet))}


def _sheet_settings(settings: LabelSettings) -> SheetSettings:
    return SheetSettings.checked(
        {key: getattr(settings, key) for key in SheetSettings.model_fields if hasattr(settings, key)}
    )


def _counter(
    rules: RuleSet, rows: Rows, columns: Mapping[str, Column], labels: Labels, settings: SheetSettings
) -> BacktestCounter:
    for flag in ("time", "amount", "entity", "by"):
        if (name := getattr(settings, flag)) is not None:
            require_column(name, columns, f"--{flag}")
    if settings.amount and columns[settings.amount].type not in NUMBER_TYPES:
        raise InputError(f"The --amount column {settings.amount!r} does not hold numbers; see riff inspect.")
    return BacktestCounter(
        rules,
        labels,
        settings.amount,
        settings.entity,
        Calendar.of(rows, columns[settings.time], settings.time_unit) if settings.time else None,
        Segments.of(rows, columns[settings.by]) if settings.by else None,
        thresholds_of(rules) if len(rules) <= MOST_COMPARED else (),
        settings.margin,
        # Elsewhere the rules were just learned from this table, so their values are spelt right.
        named_values(rules) if isinstance(settings, BacktestSettings) else {},
    )


def _warnings(totals: BacktestSums, counter: BacktestCounter, settings: SheetSettings) -> Iterator[str]:
    if counter.labels.column in counter.rules.column_names:
        yield f"A rule tests the label column {counter.labels.column!r}, which is not known when an event arrives."
    if dropped := [name for name in settings.drop if name in counter.rules.column_names]:
        yield f"A rule tests the column {dropped[0]!r}, which --drop says that no rule may use."
    yield from null_comparisons(counter.rules)
    yield from absent_values(counter.named, totals.spellings)
    if len(counter.rules) > MOST_COMPARED:
        yield f"Overlap and brittleness are left out for more than {MOST_COMPARED} rules."
    if unlabelled := totals.sums[EVERY_ROW, 2, 0]:
        yield f"{unlabelled:,} rows have no label. They count toward hits and the alert rate, and nothing else."
    if counter.calendar is None:
        return
    if timeless := totals.sums[EVERY_ROW, :, 0].sum() - sum(
        sums[EVERY_ROW, :, 0].sum() for sums in totals.periods.values()
    ):
        yield f"{timeless:,} rows have no time. They count in the totals, but in no week."
    if not counter.calendar.has_days and not settings.days:
        yield (
            f"The time column {settings.time!r} holds numbers of unknown unit, so there are no daily or monthly "
            "figures. For them, run riff backtest with --time-unit or --days."
        )
    elif totals.periods and not settings.days and max(totals.periods) - min(totals.periods) >= 2 * len(totals.periods):
        first, last = map(counter.calendar.day_name, totals.day_range)
        yield (
            f"Most weeks from {first} to {last} have no rows, which lowers the daily and monthly figures. "
            "If some times are wrong, run riff backtest with --days."
        )
