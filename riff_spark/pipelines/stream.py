"""Flag each new row of a Delta table once."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riff_spark.engines.session import spark_session
from riff_spark.history.kernels import MILLION
from riff_spark.history.sweeps import plan_sweeps
from riff_spark.io.additions import added_to
from riff_spark.io.tables import Table
from riff_spark.pipelines.apply import alert_columns
from riff_spark.pipelines.steps.history import History, with_values
from riff_spark.pipelines.steps.rule_inputs import open_for_rules, open_to_score
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.stream import StreamSettings

if TYPE_CHECKING:
    from riff_spark.io.spark.delta_tables import DeltaTable


def flag_new_rows(rules: RuleSet, data: str, settings: StreamSettings) -> None:
    """Returns when the output has caught up, unless `settings.follow`."""
    session = spark_session(settings, delta=True)
    from riff_spark.io.spark.delta_tables import DeltaTable
    from riff_spark.io.spark.streams import stream_rows

    source, target = DeltaTable.at(session, data), DeltaTable.at(session, settings.out)
    # Under Spark Connect a batch is flagged on the server, which has a session and a working folder of its own.
    beside = {key: _from_anywhere(getattr(settings, key)) for key in ("reports", "past")}
    in_batch = settings.model_copy(update={"engine": "auto", "master": None, "remote": None} | beside)
    stream_rows(session, source, target, partial(_flagged, rules, source, in_batch), settings)


def _from_anywhere(address: Any) -> Any:
    return str(Path(address).absolute()) if isinstance(address, str) and Path(address).exists() else address


def _flagged(rules: RuleSet, source: "DeltaTable", settings: StreamSettings, rows: Any) -> Any:
    if rules.history:
        events = open_for_rules(rules, source.read(rows.sparkSession), settings)
        alone = settings.model_copy(update=dict.fromkeys(("label", "positive", "reports", "reported_at", "past")))
        batch = _with_values_from(events, open_for_rules(rules, rows, alone), rules)
    else:
        batch = open_to_score(rules, rows, settings)
    return added_to(rows, batch, alert_columns(rules, batch))


def _with_values_from(events: Table, batch: Table, rules: RuleSet) -> Table:
    """The batch is a part of `events`, so its values are swept there. Ties and late events then need no care."""
    from riff_spark.io.spark.new_rows import with_columns_of

    values, own = rules.bind(events.columns).history, History.of(batch, with_frauds=False)
    time, (first, last) = own.clock.column.name, own.own.span
    reach = max(value.seconds for value in values) * MILLION / own.clock.tick
    start, first, end = (math.floor(first - reach), math.floor(first), last + 1) if first <= last else (0, 0, 0)
    events = replace(events, rows=events.rows.between(time, start, end))
    history = History.of(events, any(value.function == "frauds" for value in values))
    with_values(events, values, history)  # for its checks and warnings; nothing is computed
    sweeps = plan_sweeps(values, events.columns, history.clock, history.reporting)
    archived = history.earlier_rows(reach, [name for sweep in sweeps for name in sweep.columns])
    recent, earlier = events.rows.between(time, first, None), events.rows.between(time, None, first)
    places = list(dict.fromkeys(name for sweep in sweeps for name in (*sweep.keys, time)))
    recent = recent.selected(name for sweep in sweeps for name in sweep.columns if name in recent.names)
    valued = recent.swept(sweeps, [recent, earlier, *archived])
    return batch.then(partial(with_columns_of, valued, places, [value.name for value in values]))
