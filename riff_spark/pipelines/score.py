"""`riff score`: add a scorecard's probability and score to the rows of a table."""

from functools import partial
from os import PathLike
from typing import Any

import pyarrow as pa

from riff_spark.errors import InputError
from riff_spark.io.additions import Addition
from riff_spark.io.writing import check_out, write_table
from riff_spark.methods.scorecard.card import Scorecard
from riff_spark.methods.scorecard.sql import scoring_query
from riff_spark.pipelines.steps.rule_inputs import open_for_rules
from riff_spark.settings.writing import WriteSettings

_SCHEMA = pa.schema([("riff_probability", pa.float64()), ("riff_score", pa.float64())])


def score_and_write(card: Scorecard, data: Any, settings: WriteSettings) -> None:
    check_out(settings)
    table = open_for_rules(card.ruleset, data, settings)
    rules = card.ruleset.bind(table.columns)
    write_table(table, Addition(_SCHEMA, rules.column_names, partial(card.score_rows, rules)), settings)


def export_scorecard(address: str | PathLike[str], to: str, dialect: str, table: str) -> str:
    card = Scorecard.load(address)
    if to not in ("sql", "json"):
        raise InputError(f"A scorecard exports --to sql or json, not {to}.")
    return scoring_query(card, dialect, table) if to == "sql" else card.to_json()
