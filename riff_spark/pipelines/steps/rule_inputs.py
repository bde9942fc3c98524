"""Open a table that given rules will run on."""

from typing import Any

from riff_spark.engines.spark_faults import data_faults
from riff_spark.io.tables import Table
from riff_spark.pipelines.steps.events import open_events
from riff_spark.pipelines.steps.history import with_history
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.events import EventSettings

_FOR_HISTORY = dict.fromkeys(("label", "positive", "time", "reports", "id", "reported_at"))


def open_for_rules(rules: RuleSet, data: Any, settings: EventSettings) -> Table:
    """Only the columns that the rules and the settings name are sure to be there."""
    return open_events(data, settings, [rules], rules.column_names)


def open_to_score(rules: RuleSet, data: Any, settings: EventSettings, reuse: bool = True) -> Table:
    """With the rules' history values among its rows. With `reuse`, those that the table holds are taken."""
    if not rules.history:  # the flags may come from the config of a training run, whose label is not here
        return open_for_rules(rules, data, settings.model_copy(update=_FOR_HISTORY))
    table = open_for_rules(rules, data, settings)
    with data_faults():
        return with_history(table, [rules.bind(table.columns)], reuse)
