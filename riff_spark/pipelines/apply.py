"""Flag the rows of a table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.history.sweeps import schema_of
from riff_spark.io.additions import Addition, added_to
from riff_spark.io.tables import Table
from riff_spark.io.writing import Tally, check_out, write_table
from riff_spark.pipelines.steps.rule_inputs import open_to_score
from riff_spark.rules.export.queries import rule_conditions
from riff_spark.rules.meaning.actions import ACTION, ALERT, RULES, action_names, actions_taken, is_alert
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.actions import ACTIONS
from riff_spark.settings.events import EventSettings
from riff_spark.settings.writing import WriteSettings

_MOST_COMPILED_RULES = 150  # Spark is very slow to compile far more


def apply_rules(rules: RuleSet, data: Any, **settings: Any) -> Any:
    """The same kind of table, with the columns of `RuleSet.apply`. A DataFrame stays lazy, and may be a stream."""
    table = open_to_score(rules, data, EventSettings.checked(settings))
    return added_to(data, table, alert_columns(rules, table))


def apply_and_write(rules: RuleSet, data: Any, settings: WriteSettings) -> Tally | None:
    """Write the flagged table to `settings.out`, and count its rows and alerts."""
    check_out(settings)
    table = open_to_score(rules, data, settings)
    return write_table(table, alert_columns(rules, table), settings, count=ALERT)


def add_history(rules: RuleSet, data: Any, **settings: Any) -> Any:
    """The same kind of table, with a column for each of the rules' history values."""
    table = open_to_score(rules, data, EventSettings.checked(settings), reuse=False)
    schema = schema_of(rules.bind(table.columns).history)

    def in_spark(frame: Any, references: Mapping[str, str]) -> Any:
        return frame.selectExpr("*", *(f"{reference} AS {name}" for name, reference in references.items()))

    return added_to(data, table, Addition(schema, schema.names, lambda batch: batch.columns[: len(schema)], in_spark))


def alert_columns(rules: RuleSet, table: Table) -> Addition:
    rules = rules.bind(table.columns)
    schema = pa.schema(
        [(ALERT, pa.bool_()), (RULES, pa.list_(pa.string())), *[(ACTION, pa.string())] * rules.has_actions]
    )
    in_spark = _compiled_by_spark if len(rules) <= _MOST_COMPILED_RULES else _interpreted_by_spark
    return Addition(schema, rules.reads, partial(_in_process, rules), partial(in_spark, rules))


def _in_process(rules: RuleSet, batch: pa.RecordBatch) -> list[pa.Array]:
    hits = fired(rules, batch)
    counts, taken = hits.sum(axis=0), actions_taken(rules, hits)
    ids = pa.array([rule.id for rule in rules], pa.string()).take(np.nonzero(hits.T)[1])
    listed = pa.ListArray.from_arrays(np.append(0, counts.cumsum()).astype(np.int32), ids)
    return [pa.array(is_alert(taken)), listed, *([action_names(taken)] if rules.has_actions else [])]


def _compiled_by_spark(rules: RuleSet, frame: Any, references: Mapping[str, str]) -> Any:
    """Each rule is evaluated once. SQL text builds the plan in far fewer calls than Column objects do."""
    conditions = rule_conditions(rules, "spark", references=references)
    hits = [f"_riff_hit_{place}" for place in range(len(rules))]
    ids = ", ".join(f"if({hit}, '{rule.id}', '')" for hit, rule in zip(hits, rules, strict=True)) or "''"
    alert = _any_of(hits)
    # array_compact would be plainer, but Spark cannot generate code for it.
    listed = f"if({alert}, array_remove(array({ids}), ''), array()) AS {RULES}"
    frame = frame.selectExpr("*", *(f"({sql}) <=> TRUE AS {hit}" for sql, hit in zip(conditions, hits, strict=True)))
    by_action = {
        action: _any_of([hit for hit, rule in zip(hits, rules, strict=True) if rule.strength == strength])
        for strength, action in enumerate(ACTIONS)
    }
    return frame.selectExpr("*", *_outcome(rules, alert, listed, by_action)).drop(*hits)


def _interpreted_by_spark(rules: RuleSet, frame: Any, references: Mapping[str, str]) -> Any:
    """Spark generates no code for what is inside array_compact."""
    conditions = rule_conditions(rules, "spark", references=references)
    ids = ", ".join(f"if({sql}, '{rule.id}', NULL)" for sql, rule in zip(conditions, rules, strict=True))
    frame = frame.selectExpr("*", f"array_compact(array({ids})) AS _riff_hits")
    by_action = {}
    for strength, action in enumerate(ACTIONS):
        own = ",".join(rule.id for rule in rules if rule.strength == strength)
        by_action[action] = f"arrays_overlap(_riff_hits, split('{own}', ','))"
    added = _outcome(rules, "size(_riff_hits) > 0", f"_riff_hits AS {RULES}", by_action)
    return frame.selectExpr("*", *added).drop("_riff_hits")


def _outcome(rules: RuleSet, any_fires: str, listed: str, by_action: Mapping[Any, str]) -> list[str]:
    """`by_action` says whether a rule with each action fires."""
    if not rules.has_actions:
        return [f"{any_fires} AS {ALERT}", listed]
    branches = " ".join(f"WHEN {by_action[action]} THEN '{action}'" for action in reversed(ACTIONS))
    return [f"{any_fires} AND NOT {by_action['allow']} AS {ALERT}", listed, f"CASE {branches} END AS {ACTION}"]


def _any_of(conditions: list[str]) -> str:
    """A balanced tree, since a long chain overflows Spark's stack."""
    half = len(conditions) // 2
    return f"({_any_of(conditions[:half])} OR {_any_of(conditions[half:])})" if half else "".join(conditions) or "FALSE"
