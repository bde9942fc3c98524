"""A labelled table with its test rows set aside, for the commands that fit something to given rules."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riff_spark.base.dataflow import KEY_RANGE, SPLIT_KEY, Keying, Rows
from riff_spark.columns import NUMBER_TYPES, TIME_TYPES
from riff_spark.engines.local import LocalRows
from riff_spark.errors import InputError, require_column
from riff_spark.features.labels import Labels, interpret_labels
from riff_spark.features.split import Role, Split, split_rows
from riff_spark.io.tables import Table
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.events import LabelSettings


@dataclass(frozen=True)
class Labelled:
    rows: Rows  # keyed
    split: Split
    labels: Labels
    times: NDArray[np.float64]  # a sample of the split's time column

    @property
    def learning_rows(self) -> Rows:
        if self.split.time and self.split.test_from is not None:
            return self.rows.between(self.split.time, None, self.split.test_from)
        return self.rows.between(SPLIT_KEY, None, int((1 - self.split.test_share) * KEY_RANGE))

    @property
    def test_rows(self) -> Rows:
        return self.split.test_rows(self.rows)


def split_labelled(table: Table, settings: LabelSettings, test_fraction: float) -> Labelled:
    """With the same flags and seed the test rows are those of `riff train`, so its rules have not seen them either."""
    check_duties(table, settings)
    keying = keying_of(table.columns, settings)
    rows, split, census = split_rows(table.rows, keying, table.columns, settings.label, settings.time, test_fraction)
    labels = interpret_labels(settings.label, set().union(*census.labels), settings.positive)
    learned_from = set().union(*census.labels[: Role.TEST])
    for name, values in (("fraud", labels.fraud_values), ("legitimate row", labels.legitimate_values)):
        if learned_from.isdisjoint(values):
            raise InputError(f"No {name} is left once the test rows are set aside. Lower --test-fraction.")
    return Labelled(rows, split, labels, census.times)


def keying_of(names: Iterable[str], settings: LabelSettings) -> Keying:
    """Neither the label nor a dropped column has a say in the split."""
    ignored = {settings.label, *settings.unusable} - {settings.time, settings.amount}
    return Keying(tuple(name for name in names if name not in ignored), settings.seed, settings.entity)


def check_duties(table: Table, settings: LabelSettings) -> None:
    types = {"label": (), "time": NUMBER_TYPES | TIME_TYPES, "amount": NUMBER_TYPES, "entity": ()}
    for duty, allowed in types.items():
        if (name := getattr(settings, duty)) is not None:
            check_column(table, settings.label, f"--{duty}", name, allowed)
    for name in settings.drop:
        require_column(name, [*table.columns, *table.skipped], "--drop")


def check_column(table: Table, label: str, flag: str, name: str, types: Collection[str] = ()) -> None:
    """Raises unless the column that `flag` names can be used, and has one of `types` if any are given."""
    if name in table.skipped:
        raise InputError(f"{flag} cannot use the column {name!r}: {table.skipped[name].rstrip('.')}.")
    require_column(name, table.columns, flag)
    if types and (found := table.columns[name].type) not in types:
        wanted = "times or numbers" if "date" in types else "numbers"
        is_blank = name in table.evidence and not table.evidence[name].present  # its type is then a guess
        fault = "no row has a value in it" if is_blank else f"it was read as {found}"
        raise InputError(f"{flag} needs {wanted} in {name!r}, but {fault}.")
    if flag != "--label" and name == label:
        raise InputError(f"{name!r} is the label, so {flag} cannot name it too.")


def bind_usable(rules: RuleSet, table: Table, settings: LabelSettings) -> RuleSet:
    """The rules over the table's columns. Raises if one reads the label or a dropped column."""
    if isinstance(table.rows, LocalRows) and not len(table.rows.table):  # its types would be guesses
        raise InputError("The table has no rows.")
    for name in rules.column_names:
        if name in table.skipped:
            raise InputError(f"The rules need the column {name!r}, which cannot be used: {table.skipped[name]}")
    rules = rules.bind(table.columns)
    for rule in rules:
        for name in rule.columns:
            if name == settings.label or name in settings.drop:
                what = "the label" if name == settings.label else "dropped"
                raise InputError(f"Rule {rule.name or rule.id} uses {name!r}, which is {what}. Remove the rule.")
    return rules
