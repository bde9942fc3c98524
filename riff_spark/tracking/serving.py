"""What a logged model runs: it undoes what MLflow's server and Spark do to the rows on their way in.

Logged models import `load_scorer` from here, so it must keep its place and its signature.
"""

import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from riff_spark.columns import NUMBER_TYPES, Column
from riff_spark.errors import InputError
from riff_spark.io.frames import as_arrow
from riff_spark.io.schema.fields import arrow_leaves, leaf_values
from riff_spark.io.tables import open_table
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.reading import ReadSettings
from riff_spark.tracking.model_inputs import input_columns


def load_scorer(rules_file: Path) -> Callable[[pd.DataFrame], pd.DataFrame]:
    _accept_csv()
    return partial(_score, RuleSet.load(rules_file))


def _score(rules: RuleSet, frame: pd.DataFrame) -> pd.DataFrame:
    columns = input_columns(rules)
    flagged = rules.apply(_inputs(frame, columns) if columns else frame)
    added = ["riff_rules", *["riff_action"] * rules.has_actions]
    if isinstance(flagged, pd.DataFrame):
        return flagged[["riff_alert", *added]]
    others = {name: pd.Series(flagged[name].to_pylist(), frame.index, object) for name in added}
    return pd.DataFrame({"riff_alert": flagged["riff_alert"].to_numpy(), **others}, frame.index)


def _inputs(frame: pd.DataFrame, columns: Sequence[Column]) -> pa.Table:
    """One flat column a field, with numbers for numbers sent as text, and instants for Spark's wall-clock times."""
    table = as_arrow(frame, None)
    leaves = {leaf.name: leaf for leaf in arrow_leaves(table) if leaf.type or leaf.empty}
    values = {name: leaf_values(table, leaf) for name, leaf in leaves.items()}
    sent_as = {name: leaf.type for name, leaf in leaves.items() if not leaf.empty}
    texts = [each for each in columns if sent_as.get(each.name) == "string" and each.type in (*NUMBER_TYPES, "boolean")]
    if texts:
        settings = ReadSettings.checked({"engine": "local", "columns": {each.name: each.type for each in texts}})
        rows: Any = open_table(pa.table({each.name: values[each.name] for each in texts}), settings, texts).rows
        values |= {each.name: rows.table[each.name] for each in texts}
    for name in (column.name for column in columns if column.type == "timestamp"):
        if sent_as.get(name) == "timestamp_ntz" and _in_spark_task():
            values[name] = _as_spark_sent(name, values[name])
        elif sent_as.get(name) == "string" and _serves_spark_task() and not _have_offsets(values[name]):
            raise _zone_unknown(name)
    return pa.table(values)


def _have_offsets(times: pa.ChunkedArray) -> bool:
    return bool(pc.all(pc.match_substring_regex(times, r"(Z|[+-]\d\d:?\d\d|^NaT)$")).as_py())


def _in_spark_task() -> bool:
    return "pyspark" in sys.modules and sys.modules["pyspark"].TaskContext.get() is not None


def _serves_spark_task() -> bool:
    """Whether this is the server that `spark_udf` starts for an isolated environment. It has a worker's variables."""
    return "SPARK_JOB_ARTIFACT_UUID" in os.environ and not _in_spark_task()


def _as_spark_sent(name: str, wall_clock: pa.ChunkedArray) -> pa.Array:
    """Spark gives a pandas function its instants as zoneless times of the session's zone, which it does not name.

    The Arrow batch that they came from is still in the worker's memory. It has the zone, and it also tells the two
    passes of an hour that the clocks repeat apart.
    """
    batches = (each for each in gc.get_objects() if type(each) is pa.RecordBatch and len(each) == len(wall_clock))
    wanted = wall_clock.combine_chunks().cast(pa.timestamp("us"))
    for times in (times for batch in batches for times in _time_fields(batch.columns)):
        if pc.local_timestamp(times).cast(wanted.type).equals(wanted):
            return times
    raise _zone_unknown(name)


def _time_fields(arrays: Sequence[pa.Array]) -> Iterator[pa.Array]:
    for array in arrays:
        if pa.types.is_struct(array.type):
            yield from _time_fields(array.flatten())
        elif pa.types.is_timestamp(array.type):
            yield array


def _zone_unknown(name: str) -> InputError:
    return InputError(
        f"Spark has dropped the time zone of {name!r}, so its hours would be wrong. "
        f"""Pass it as date_format(`{name}`, "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX"), or use riff apply."""
    )


def _accept_csv() -> None:
    """MLflow's server fails on CSV when a signature has the type Any. Such columns are now handed over as text.

    pandas must not guess: it would take the code 0742 for a number, and Namibia's NA for a missing value.
    """
    from mlflow.types.schema import AnyType, Schema

    def is_untyped(schema: Schema | None) -> bool:
        return schema is not None and all(isinstance(column.type, AnyType) for column in schema.inputs)

    def pandas_types(usual: Callable[..., Any], schema: Schema) -> Any:
        return [str] * len(schema.inputs) if is_untyped(schema) else usual(schema)

    def parse_csv_input(usual: Callable[..., Any], csv_input: Any, schema: Schema | None = None) -> Any:
        if not is_untyped(schema):
            return usual(csv_input, schema)
        try:
            return pd.read_csv(csv_input, dtype=str, keep_default_na=False, na_values=[""])
        except ValueError:
            csv_input.seek(0)
            return usual(csv_input, schema)  # which words the error for the client

    _wrap_once(Schema, pandas_types)  # for servers with a parser of their own
    if server := sys.modules.get("mlflow.pyfunc.scoring_server"):
        _wrap_once(server, parse_csv_input)


def _wrap_once(owner: Any, wrapper: Callable[..., Any]) -> None:
    usual = getattr(owner, wrapper.__name__)
    if usual.__module__ != __name__:
        setattr(owner, wrapper.__name__, lambda *given, **named: wrapper(usual, *given, **named))
