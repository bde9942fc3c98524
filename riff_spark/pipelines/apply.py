"""Flag the rows of a table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.io.additions import Addition, added_to
from riff_spark.io.tables import Table, open_table
from riff_spark.io.writing import Tally, check_out, write_table
from riff_spark.rules.evaluate import fired
from riff_spark.rules.export import rule_conditions
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.reading import ReadSettings
from riff_spark.settings.writing import WriteSettings

ALERT, RULES = "riff_alert", "riff_rules"
MOST_NATIVE_RULES = 150  # Spark is very slow to plan and compile far more, so its workers evaluate those with Arrow


def apply_rules(rules: RuleSet, data: Any) -> Any:
    """The same kind of table, with `riff_alert` and `riff_rules`. A DataFrame stays lazy, and may be a stream."""
    table = _open(rules, data, ReadSettings.checked({}))
    return added_to(data, table, _alerts(rules, table))


def apply_and_write(rules: RuleSet, data: Any, settings: WriteSettings) -> Tally | None:
    """Write the flagged table to `settings.out`, and count its rows and alerts."""
    check_out(settings)
    table = _open(rules, data, settings)
    return write_table(table, _alerts(rules, table), settings, count=ALERT)


def _open(rules: RuleSet, data: Any, settings: ReadSettings) -> Table:
    return open_table(data, settings, rules.columns, needed=rules.column_names)


def _alerts(rules: RuleSet, table: Table) -> Addition:
    rules = rules.bind(table.columns)
    schema = pa.schema([(ALERT, pa.bool_()), (RULES, pa.list_(pa.string()))])
    native = partial(_in_spark, rules) if len(rules) <= MOST_NATIVE_RULES else None
    return Addition(schema, rules.column_names, partial(_in_process, rules), native)


def _in_process(rules: RuleSet, batch: pa.RecordBatch) -> list[pa.Array]:
    hits = fired(rules, batch)
    counts = hits.sum(axis=0)
    ids = pa.array([rule.id for rule in rules], pa.string()).take(np.nonzero(hits.T)[1])
    return [pa.array(counts > 0), pa.ListArray.from_arrays(np.append(0, counts.cumsum()).astype(np.int32), ids)]


def _in_spark(rules: RuleSet, frame: Any, references: Mapping[str, str]) -> Any:
    """Each rule is evaluated once. SQL text builds the plan in far fewer calls than Column objects do."""
    conditions = rule_conditions(rules, "spark", references=references)
    hits = [f"_riff_hit_{place}" for place in range(len(rules))]
    ids = ", ".join(f"if({hit}, '{rule.id}', '')" for hit, rule in zip(hits, rules, strict=True)) or "''"
    alert = _any_of(hits)
    # array_compact would be plainer, but Spark cannot generate code for it.
    listed = f"if({alert}, array_remove(array({ids}), ''), array()) AS {RULES}"
    frame = frame.selectExpr("*", *(f"({sql}) <=> TRUE AS {hit}" for sql, hit in zip(conditions, hits, strict=True)))
    return frame.selectExpr("*", f"{alert} AS {ALERT}", listed).drop(*hits)


def _any_of(conditions: list[str]) -> str:
    """A balanced tree, since a long chain overflows Spark's stack."""
    half = len(conditions) // 2
    return f"({_any_of(conditions[:half])} OR {_any_of(conditions[half:])})" if half else "".join(conditions) or "FALSE"
