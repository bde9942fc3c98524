"""What an export must assume about columns whose types the rules do not give."""

import logging
from typing import TYPE_CHECKING

from riff_spark.rules.expression import walk
from riff_spark.rules.meaning.resolve import resolve_condition
from riff_spark.rules.meaning.slips import warn_of_slips

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

logger = logging.getLogger(__name__)

IN_SQL = "The SQL takes it that they hold no NaN, and that times have no zone"
IN_PYTHON = "The module goes by the type of each value, and reads a time with a zone in UTC"


def warn_of_untyped(ruleset: "RuleSet", assumption: str = IN_SQL) -> None:
    """Name the columns of hand-written rules whose use does not say enough about their type."""
    columns = {column.name: column for column in ruleset.columns}
    warn_of_slips(ruleset._written, columns)
    nodes = (node for rule in ruleset for node in walk(resolve_condition(rule.expression(), columns)))
    doubtful = (node for node in nodes if node.op == "column" and node.type in ("unknown", "timestamp_ntz"))
    if names := dict.fromkeys(node.value for node in doubtful if node.value not in columns):
        logger.warning(
            "The rules do not give the type of %s. %s. Add --types-from DATA to riff export to be sure.",
            ", ".join(map(repr, names)),
            assumption,
        )
