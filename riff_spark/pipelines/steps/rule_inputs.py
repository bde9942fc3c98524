"""Open a table that given rules will run on."""

from typing import Any

from riff_spark.io.tables import Table, open_table
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.reading import ReadSettings


def open_for_rules(rules: RuleSet, data: Any, settings: ReadSettings) -> Table:
    """Only the columns that the rules and the settings name are sure to be there."""
    return open_table(data, settings, needed=rules.column_names, rules=[rules])
