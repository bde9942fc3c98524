"""Which values of the label column mean fraud."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.dataflow import Rows
from riff_spark.base.label_words import FRAUD_WORDS, same_words
from riff_spark.errors import InputError, require_column

logger = logging.getLogger(__name__)

FRAUD, LEGITIMATE, UNLABELLED = 1, 0, -1

_MOST_VALUES = 50
_LEGITIMATE_WORDS = frozenset(
    ["0", "-1", "false", "f", "no", "n", "legit", "legitimate", "genuine", "ok", "good", "normal", "valid", "negative"]
    + ["not fraud", "not_fraud", "non-fraud", "nonfraud", "no fraud"]
)
_UNDECIDED_WORDS = frozenset(
    ["pending", "unknown", "open", "undecided", "unresolved", "unlabelled", "unlabeled", "review", "in review", "tbd"]
    + ["in_review", "under review", "under_review", "investigating", "inconclusive", "?"]
)


@dataclass(frozen=True)
class Labels:
    """The label column's values by meaning. Spellings such as `Yes` and `yes ` are one value."""

    column: str
    fraud_values: tuple[Any, ...]
    legitimate_values: tuple[Any, ...]
    undecided_values: tuple[Any, ...] = ()  # such as `pending`: these rows have no label yet

    @property
    def positive(self) -> str:
        """The value that means fraud, for display."""
        return min(map(_word, self.fraud_values), default="none")

    @property
    def warnings(self) -> list[str]:
        """What was done with any value beyond the two."""
        undecided, others = ({_word(v) for v in values} for values in (self.undecided_values, self.legitimate_values))
        start, warnings = f"The label column {self.column!r} holds", []
        if undecided:
            warnings.append(f"{start} {_listed(undecided)} too. Those rows count as having no label.")
        if not self.fraud_values:
            warnings.append(f"{start} no fraud, only {_listed(others)}, so recall cannot be measured.")
        elif not others:
            warnings.append(f"{start} only frauds, so the false-positive rate cannot be measured.")
        elif len(others) > 1 and (others - _LEGITIMATE_WORDS or "-1" in others):
            warnings.append(
                f"{start} {_listed(others)} besides {self.positive!r}, and all of them count as legitimate. "
                "Empty the label of rows that are not decided yet."
            )
        return warnings

    def classes(self, array: pa.Array | pa.ChunkedArray) -> NDArray[np.int8]:
        classes = np.full(len(array), UNLABELLED, np.int8)
        for meaning, values in ((FRAUD, self.fraud_values), (LEGITIMATE, self.legitimate_values)):
            if values:
                classes[pc.is_in(array, pa.array(values, array.type)).to_numpy(zero_copy_only=False)] = meaning
        return classes


def read_labels(rows: Rows, column: str, positive: bool | str | None, both: bool = True) -> Labels:
    """One narrow pass. Raises unless the column holds both classes, if `both` are needed."""
    require_column(column, rows.names, "--label")
    counts = rows.fold([column], lambda batch: count_values(batch[column]), merge_counts)
    if counts is None:
        raise InputError("The table has no rows.")
    labels = interpret_labels(column, counts, positive, both)
    for warning in labels.warnings:
        logger.warning("%s", warning)
    return labels


def count_values(array: pa.Array) -> Counter[Any]:
    """Counts of the values, None for missing ones; cut short once there are too many for a label."""
    counts: Counter[Any] = Counter()
    for entry in pc.value_counts(array)[: _MOST_VALUES + 2].to_pylist():
        counts[entry["values"] if _word(entry["values"]) else None] += entry["counts"]
    return counts


def merge_counts(total: Counter[Any], more: Counter[Any]) -> Counter[Any]:
    if len(total) <= _MOST_VALUES:
        total.update(more)
    return total


def interpret_labels(column: str, values: Iterable[Any], positive: bool | str | None, both: bool = True) -> Labels:
    present = sorted((value for value in set(values) if value is not None), key=str)
    words = sorted({_word(value) for value in present})
    listed = _listed(words)
    if not words:
        raise InputError(f"The label column {column!r} is empty in every row.")
    if len(present) >= _MOST_VALUES:
        raise InputError(f"The label column {column!r} has too many values ({listed}). It should hold two.")
    undecided = _UNDECIDED_WORDS.intersection(words) - {_word(positive)}
    meant = FRAUD_WORDS if positive is None else same_words(_word(positive))
    if meant.issuperset(set(words) - undecided):  # beside `fraud` alone, `unknown` is all that is not fraud
        undecided = frozenset()
    words = [word for word in words if word not in undecided]
    fraud_words = _evident_fraud_words(words) if positive is None else set(words) & meant
    if both and (len(words) == 1 or len(fraud_words) == len(words)):
        raise InputError(
            f"The label column {column!r} holds one class only: every label is {listed}. "
            "Both frauds and legitimate rows are needed."
        )
    is_quiet = len(words) == 1 and (positive is not None or words[0] in _LEGITIMATE_WORDS)
    if not (fraud_words or is_quiet):
        cause = "does not say which value is fraud" if positive is None else f"never holds {positive!r}"
        raise InputError(f"The label column {column!r} {cause}. Its values are {listed}; name one with --positive.")
    return Labels(
        column,
        tuple(value for value in present if _word(value) in fraud_words),
        tuple(value for value in present if _word(value) not in fraud_words | undecided),
        tuple(value for value in present if _word(value) in undecided),
    )


def _listed(words: Collection[str]) -> str:
    return ", ".join(map(repr, sorted(words)[:6])) + (", ..." if len(words) > 6 else "")


def _evident_fraud_words(words: list[str]) -> set[str]:
    fraud, legitimate = FRAUD_WORDS.intersection(words), _LEGITIMATE_WORDS.intersection(words)
    if {"0", "-1"} <= legitimate:  # -1 could as well mean "unknown"
        return set()
    if len(fraud) + len(legitimate) == len(words) or (len(words) == 2 and fraud & {"fraud", "fraudulent"}):
        return set(fraud)
    return set()


def _word(value: Any) -> str:
    """A value's plain spelling; empty for a missing one."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = str(value).strip().casefold()
    try:
        number = Decimal(text)
    except InvalidOperation:
        return text
    return str(int(number)) if number.is_finite() and abs(number) < 10**18 and number == int(number) else text
