"""Whether a challenger would undo a rollback: by the rows that its rules flag, whatever their text."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.monitoring.rule_changes import is_same_idea
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet

_ALIKE = 0.5  # of the rows of the narrower of two rules
_LEAST_PART = 0.1  # of a removed rule's rows; a rule that ran away may well contain a good narrow one


@dataclass(frozen=True)
class Rollback:
    version: int  # that was taken out of service
    rules: RuleSet  # of that version
    restored: RuleSet

    @property
    def removed(self) -> RuleSet:
        stayed = {rule.id for rule in self.restored}
        return RuleSet((rule for rule in self.rules if rule.id not in stayed), self.rules.columns)


def returning_rules(proposed: RuleSet, removed: RuleSet, runnable: RuleSet, rows: Rows) -> list[Rule]:
    """Those of `proposed` that flag much the same rows as a `removed` rule.

    `runnable` are the removed rules that can run on `rows`. One that cannot, or flags nothing, is compared by columns.
    """
    if not (len(proposed) and len(removed)):
        return []
    both = RuleSet([*proposed, *runnable], (*runnable.columns, *proposed.columns))
    shared, count = _shared_rows(both, rows), len(proposed)
    places = {rule.id: place for place, rule in enumerate(runnable, count) if shared[place, place]}
    returning = np.zeros(count, bool)
    for rule in removed:
        if (place := places.get(rule.id)) is None:
            returning |= [is_same_idea(rule, new) for new in proposed]
        else:
            returning |= _alike(shared[place, :count], shared.diagonal()[:count], shared[place, place])
    return [rule for rule, returns in zip(proposed, returning, strict=True) if returns]


def _alike(common: NDArray[np.int64], hits: NDArray[np.int64], removed_hits: int) -> NDArray[np.bool_]:
    alike = (common > 0) & (common >= _ALIKE * np.minimum(hits, removed_hits))
    return alike & (common[alike].sum() >= _LEAST_PART * removed_hits)


def _shared_rows(rules: RuleSet, rows: Rows) -> NDArray[np.int64]:
    """For each pair of rules, the rows that both flag."""

    def step(batch: pa.RecordBatch) -> NDArray[np.int64]:
        hits = fired(rules, batch)
        flagged = hits[:, hits.any(axis=0)].astype(np.int64)
        return flagged @ flagged.T

    shared = rows.fold(rules.reads, step, lambda total, more: total + more)
    return np.zeros((len(rules), len(rules)), np.int64) if shared is None else shared


def versions_named(rollbacks: Sequence[int]) -> str:
    return f"version{'s' * (len(rollbacks) > 1)} {', '.join(map(str, rollbacks))}"
