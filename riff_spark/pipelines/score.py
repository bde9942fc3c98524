"""`riff score`: add a scorecard's probability and score to the rows of a table."""

from functools import partial
from os import PathLike
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError
from riff_spark.io.additions import Addition, added_to
from riff_spark.io.tables import Table
from riff_spark.io.writing import check_out, write_table
from riff_spark.methods.scorecard.card import Scorecard
from riff_spark.pipelines.steps.rule_inputs import open_to_score
from riff_spark.settings.events import EventSettings
from riff_spark.settings.writing import WriteSettings

_SCHEMA = pa.schema([("riff_probability", pa.float64()), ("riff_score", pa.float64())])


def score(scorecard: Any, data: Any, **settings: Any) -> Any:
    """The Spark, pandas or Arrow table with `riff_probability` and `riff_score` added.

    `scorecard` is the result of `scorecard`, or the path of a scorecard.json. The keywords are `riff score`'s flags.

    >>> payments = demo_payments(10_000).to_pandas()
    >>> scored = score(scorecard(RuleSet.from_text("amount > 200"), payments, label="is_fraud"), payments)
    >>> scored.groupby(scored["amount"] > 200)["riff_probability"].mean().is_monotonic_increasing
    True
    """
    card = Scorecard.load(scorecard) if isinstance(scorecard, str | PathLike) else getattr(scorecard, "card", scorecard)
    if not isinstance(card, Scorecard):
        raise InputError(f"A {type(card).__name__} is no scorecard. Give the result of scorecard(), or its file.")
    table = open_to_score(card.ruleset, data, EventSettings.checked(settings))
    return added_to(data, table, _scores(card, table))


def score_and_write(card: Scorecard, data: Any, settings: WriteSettings) -> None:
    check_out(settings)
    table = open_to_score(card.ruleset, data, settings)
    write_table(table, _scores(card, table), settings)


def _scores(card: Scorecard, table: Table) -> Addition:
    rules = card.ruleset.bind(table.columns)
    return Addition(_SCHEMA, rules.reads, partial(card.score_rows, rules))
