"""`riff explain`: why rules fired on some rows, and which nearly did."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.base.dataflow import Rows
from riff_spark.columns import Column
from riff_spark.engines.spark_faults import data_faults
from riff_spark.errors import InputError
from riff_spark.evaluation.explanation import explain_rows
from riff_spark.evaluation.sheet import Figures
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.history import with_history
from riff_spark.pipelines.steps.publish import to_json
from riff_spark.pipelines.steps.rule_files import RulesLike, load_rules
from riff_spark.report.explanation import explanation_text
from riff_spark.rules.formats.text_file import from_text
from riff_spark.rules.meaning.actions import ACTION, ALERT, action_names, actions_taken, is_alert
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.explain import ExplainSettings

FORMAT_VERSION = 1
_OUTCOMES = {ALERT: Column(name=ALERT, type="boolean"), ACTION: Column(name=ACTION, type="string")}

Found = tuple[int, pa.Table]  # how many rows match, and the first of them


@dataclass(frozen=True, repr=False)
class Explanation:
    where: str
    matching: int
    limit: int
    identifying: list[str]  # the columns that head a row
    rows: list[Figures]

    def to_json(self) -> str:
        return to_json({"format_version": FORMAT_VERSION} | asdict(self))

    def to_text(self) -> str:
        return explanation_text(vars(self))

    __repr__ = to_text


def explain(rules: RulesLike, data: Any, where: str, **settings: Any) -> Explanation:
    """For the rows that match `where`: the rules that fired and those that missed by one condition, with the values.

    The keywords are the flags of `riff explain`, with `_` for `-`. The result has `rows`, `matching`, `to_text()` and
    `to_json()`.

    >>> rules = RuleSet.from_text("large: amount > 900 THEN DECLINE")
    >>> [row] = explain(rules, pandas.DataFrame({"id": [1, 2], "amount": [20, 950]}), "id = 2").rows
    >>> row["action"], row["fired"][0]["conditions"]
    ('decline', [{'text': 'amount > 900', 'holds': True, 'values': {'amount': 950}}])
    """
    return run_explanation(rules, data, ExplainSettings.checked(settings | {"where": where}))


def run_explanation(address: RulesLike, data: Any, settings: ExplainSettings) -> Explanation:
    rules, where = load_rules(address), RuleSet(*from_text(settings.where, "--where"))
    if len(where) != 1 or where.has_actions:
        raise InputError('--where takes one condition, such as "payment_id = 1234". Join several with AND or OR.')
    if not rules.history and not where.history:  # the flags may come from the config of a training run
        settings = settings.model_copy(update=dict.fromkeys(("label", "positive", "reports", "reported_at")))
    table = open_events(data, settings, [rules, where], strict=False)
    for name in {*rules.column_names, *where.column_names}.intersection(table.skipped) - _OUTCOMES.keys():
        raise InputError(f"The column {name!r} cannot be used: {table.skipped[name]}")
    rules, where = rules.bind(table.columns), where.bind(table.columns | _OUTCOMES)
    shown = [name for name in table.columns if name not in _OUTCOMES]
    first = [name for name in (table.timeline.time, table.timeline.id, *shown[:1]) if name in shown]
    with data_faults():
        table = with_history(table, [rules, where], reuse=True)
        names = [name for name in dict.fromkeys([*first, *shown, *rules.reads, *where.reads]) if name not in _OUTCOMES]
        matching, rows = _first_matches(_narrowed(table.rows, where), names, rules, where, settings.limit) or (0, None)
    identifying = [name for name in dict.fromkeys([*first, *where.reads]) if name in shown]
    explained = explain_rows(rules, rows, shown) if matching else []
    return Explanation(where[0].to_text(), matching, settings.limit, identifying, explained)


def _narrowed(rows: Any, where: RuleSet) -> Rows:
    """Spark applies the condition itself, so that it can skip files and sends Python only the matches."""
    if rows.engine != "spark" or _OUTCOMES.keys() & where.reads:
        return rows
    from riff_spark.engines.spark import SparkRows
    from riff_spark.rules.export.queries import rule_conditions

    references: Mapping[str, str] = {name: f"c{place}" for place, name in enumerate(rows.names)}
    frame = rows.on_frame().frame(rows.names).toDF(*references.values())
    return SparkRows(frame.where(rule_conditions(where, "spark", references)[0]), rows.names)


def _first_matches(rows: Rows, names: list[str], rules: RuleSet, where: RuleSet, limit: int) -> Found | None:
    """First in the order of their values, since a table on Spark has no order of its own."""

    def first(table: pa.Table) -> pa.Table:
        return table.take(pc.sort_indices(table, [(pc.field(name), "ascending") for name in names])[:limit])

    def step(batch: pa.RecordBatch) -> Found:
        tested = batch
        if _OUTCOMES.keys() & where.reads:
            taken = actions_taken(rules, fired(rules, batch))
            tested = batch.append_column(ALERT, pa.array(is_alert(taken))).append_column(ACTION, action_names(taken))
        matches = pa.table(batch.filter(pa.array(fired(where, tested)[0])))
        return len(matches), first(matches)

    return rows.fold(names, step, lambda one, other: (one[0] + other[0], first(pa.concat_tables([one[1], other[1]]))))
