"""What becomes of a row on which several rules fire: allow wins over decline, and decline over review."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from riff_spark.rules.meaning.evaluate import Batch, fired
from riff_spark.rules.rule import Rule
from riff_spark.rules.syntax.actions import ACTIONS

if TYPE_CHECKING:
    from riff_spark.rules.ruleset import RuleSet

ALERT, RULES, ACTION = "riff_alert", "riff_rules", "riff_action"  # the columns that applying rules adds
REVIEW, DECLINE, ALLOW = range(len(ACTIONS))
NO_ACTION = -1


def strengths(rules: Iterable[Rule]) -> NDArray[np.int8]:
    return np.array([rule.strength for rule in rules], np.int8)


def actions_taken(rules: Iterable[Rule], hits: NDArray[np.bool_]) -> NDArray[np.int8]:
    """Each row's place in ACTIONS, or NO_ACTION, from the [rules, rows] of `fired`."""
    taken, own = np.full(hits.shape[1], NO_ACTION, np.int8), strengths(rules)
    for strength in np.unique(own):
        taken[hits[own == strength].any(axis=0)] = strength
    return taken


def is_alert(taken: NDArray[np.int8]) -> NDArray[np.bool_]:
    return (taken == REVIEW) | (taken == DECLINE)


def action_names(taken: NDArray[np.int8]) -> pa.Array:
    return pa.array(ACTIONS).take(pa.array(taken, mask=taken == NO_ACTION))


def alerts(ruleset: "RuleSet", batch: Batch) -> NDArray[np.bool_]:
    """The rows on which a rule fires, and no allow rule does."""
    return is_alert(actions_taken(ruleset, fired(ruleset, batch)))
