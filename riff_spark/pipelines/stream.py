"""Flag each new row of a Delta table once."""

from functools import partial

from riff_spark.engines.session import spark_session
from riff_spark.pipelines.apply import apply_rules
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.stream import StreamSettings


def flag_new_rows(rules: RuleSet, data: str, settings: StreamSettings) -> None:
    """Returns when the output has caught up, unless `settings.follow`."""
    session = spark_session(settings, delta=True)
    from riff_spark.io.spark.delta_tables import DeltaTable
    from riff_spark.io.spark.streams import stream_rows

    source, target = DeltaTable.at(session, data), DeltaTable.at(session, settings.out)
    stream_rows(session, source, target, partial(apply_rules, rules), settings)
