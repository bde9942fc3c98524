"""A fitted scorecard: the content of scorecard.json, and how it scores rows."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, model_validator

from riff_spark.methods.documents import Document, Stored
from riff_spark.methods.patterns import grouped
from riff_spark.rules.formats.json_file import from_document
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet

AVERAGE_SCORE = 650
POINTS_TO_HALVE = 50
MOST_LOG_ODDS = 30.0

Bits = NDArray[np.bool_]  # [inputs, rows]
Numbers = NDArray[np.float64]
Weight = Annotated[float, Field(ge=-1e6, le=1e6)]


class Node(Stored):
    """A common pattern with a risk of its own. `low` and `high` are the 95% interval of its observed fraud rate."""

    pattern: str = Field(pattern="^[01]*$")
    log_odds: Weight
    rows: NonNegativeInt
    frauds: NonNegativeInt
    low: float
    high: float


class Regression(Stored):
    intercept: Weight
    weights: list[Weight]

    def log_odds(self, inputs: NDArray[Any]) -> Numbers:
        """Summed in a fixed order, so that a row's score does not depend on the rows around it."""
        total = np.full(inputs.shape[1], self.intercept)
        for weight, values in zip(self.weights, inputs, strict=True):
            total += weight * values
        return total


class Tree(Stored):
    """Nodes for the common patterns, and a regression, already rescaled to them, for the rest."""

    nodes: list[Node]
    regression: Regression

    @cached_property
    def _known(self) -> dict[str, float]:
        return {node.pattern: node.log_odds for node in self.nodes}

    def score(self, keys: Bits, inputs: NDArray[Any]) -> tuple[Numbers, NDArray[np.bool_]]:
        """The log-odds, and whether a node gave them."""
        own = np.array([self._known.get(pattern, np.nan) for pattern in spelled(keys)])
        return np.where(np.isnan(own), self.regression.log_odds(inputs), own), ~np.isnan(own)

    def shifted(self, by: float, inputs_by: Sequence[float] = ()) -> "Tree":
        """With `by` added to all log-odds, once `inputs_by` have been added to the regression's first inputs."""
        nodes = [
            node.model_copy(
                update={"log_odds": node.log_odds + by, "low": at_odds(node.low, by), "high": at_odds(node.high, by)}
            )
            for node in self.nodes
        ]
        carried = math.fsum(weight * each for weight, each in zip(self.regression.weights, inputs_by, strict=False))
        intercept = self.regression.intercept + by - carried
        return Tree(nodes=nodes, regression=Regression(intercept=intercept, weights=self.regression.weights))


class Cluster(Stored):
    """A tree over some of the rules. For the top tree, its log-odds are graded by which `cuts` they exceed."""

    rules: list[NonNegativeInt] = Field(min_length=1)  # positions in the rule set, in the order of a pattern's digits
    anti_rules: NonNegativeInt = 0  # the last so many speak for a row
    tree: Tree
    cuts: list[Weight] = []

    @property
    def alarms(self) -> list[int]:
        """The positions of its rules, without the anti-rules."""
        return self.rules[: len(self.rules) - self.anti_rules]

    def score(self, keys: Bits) -> tuple[Numbers, NDArray[np.bool_]]:
        return self.tree.score(keys, regression_inputs(keys, self.anti_rules))


class Model(Stored):
    """One cluster alone; a forest, whose top is a regression on the clusters; or a hierarchy, whose top has nodes."""

    clusters: list[Cluster] = Field(min_length=1)
    top: Tree | None = None

    def score(self, hits: Bits) -> tuple[Numbers, NDArray[np.bool_]]:
        """The log-odds, and whether nodes gave them: a node of the top, or one of every cluster."""
        scores, by_nodes = self.cluster_scores(hits)
        log_odds = scores[0]
        if self.top:
            log_odds, by_top = self.top.score(self.grades(scores), self.top_inputs(scores, hits))
            by_nodes = by_top if self.top.nodes else by_nodes
        return log_odds.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS), by_nodes

    def shifted(self, by: float) -> "Model":
        """With `by` added to all log-odds, which is all that sampling the classes at different rates changes."""
        clusters = [
            each.model_copy(update={"tree": each.tree.shifted(by), "cuts": [cut + by for cut in each.cuts]})
            for each in self.clusters
        ]
        return Model(clusters=clusters, top=self.top and self.top.shifted(by, [by] * len(clusters)))

    def top_inputs(self, scores: Numbers, hits: Bits) -> Numbers:
        """Each cluster counts its own first alarm in full. A last input, any alarm at all, lets it count just once."""
        return np.vstack([scores, hits[[place for each in self.clusters for place in each.alarms]].any(axis=0)])

    def cluster_scores(self, hits: Bits) -> tuple[Numbers, NDArray[np.bool_]]:
        scored = (cluster.score(hits[cluster.rules]) for cluster in self.clusters)
        log_odds, by_node = zip(*scored, strict=True)
        return np.array(log_odds), np.asarray(np.all(by_node, axis=0))

    def grades(self, inputs: Numbers) -> Bits:
        above = [each > cut for cluster, each in zip(self.clusters, inputs, strict=True) for cut in cluster.cuts]
        return np.array(above, bool).reshape(-1, inputs.shape[1])


class Scorecard(Document):
    FILE: ClassVar[str] = "scorecard.json"
    COMMAND: ClassVar[str] = "riff scorecard"

    kind: str = "scorecard"
    format_version: int = 2
    offset: Weight  # the score of a certain fraud
    rules: dict[str, Any]  # as in rules.json
    model: Model

    @cached_property
    def ruleset(self) -> RuleSet:
        return RuleSet(*from_document(self.rules, "The scorecard's rule set"))

    def points(self, probability: Any) -> Any:
        return self.offset - POINTS_TO_HALVE * np.log2(probability)

    def score_rows(self, rules: RuleSet, batch: pa.RecordBatch) -> list[Numbers]:
        """The probability and the score. `rules` are this card's, bound to the batch's table."""
        hits = fired(rules, batch)
        examples, places = grouped(hits)
        risks = probability(self.model.score(hits[:, examples])[0])[places]
        return [risks, self.points(risks)]

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, fields: Any) -> Any:
        """Its top lacks the last input."""
        with suppress(KeyError, TypeError):  # there is no top, or validation will name the damage
            if fields["format_version"] == 1:
                fields["format_version"] = 2
                fields["model"]["top"]["regression"]["weights"] += [0.0]
        return fields

    @model_validator(mode="after")
    def _fits_its_rules(self) -> Self:
        clusters, top = self.model.clusters, self.model.top
        if sorted(place for cluster in clusters for place in cluster.rules) != list(range(len(self.ruleset))):
            raise ValueError("its clusters do not hold each rule once")
        if any(cluster.anti_rules > len(cluster.rules) for cluster in clusters):
            raise ValueError("a cluster has more anti-rules than rules")
        if top is None and len(clusters) > 1:
            raise ValueError("nothing blends its clusters")
        shapes = [(cluster.tree, len(cluster.rules), len(cluster.rules) + 1) for cluster in clusters]
        shapes += [(top, sum(len(cluster.cuts) for cluster in clusters), len(clusters) + 1)] if top else []
        for tree, digits, inputs in shapes:
            patterns = {node.pattern for node in tree.nodes if len(node.pattern) == digits}
            if len(tree.regression.weights) != inputs or len(patterns) != len(tree.nodes):
                raise ValueError("its patterns or weights do not match its rules")
        return self


def regression_inputs(keys: Bits, anti_rules: int) -> Bits:
    """Each rule, then whether any but an anti-rule fires: the first alarm says far more than each further one."""
    return np.vstack([keys, keys[: len(keys) - anti_rules].any(axis=0)])


def spelled(keys: Bits) -> list[str]:
    """Each row's pattern as text, such as 0110."""
    digits = np.ascontiguousarray(keys.T).view(np.uint8) + ord("0")
    return [row.tobytes().decode() for row in digits]


def probability(log_odds: Any) -> Any:
    return 1 / (1 + np.exp(-log_odds))


def at_odds(rate: float, log_factor: float) -> float:
    """The rate whose odds are so much higher."""
    raised = rate * math.exp(log_factor)
    return raised / (raised + 1 - rate) if log_factor else rate


def offset_for(risks: Numbers, rows: NDArray[Any]) -> float:
    """Makes the scores of these rows average AVERAGE_SCORE."""
    return AVERAGE_SCORE + POINTS_TO_HALVE * math.fsum(rows * np.log2(risks)) / float(rows.sum())
