"""Fit hidden decision trees to the counts: one tree, a forest over clusters of rules, or a hierarchy."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.optimize import minimize
from scipy.spatial.distance import squareform
from scipy.special import expit, logit

from riff_spark.evaluation.counts import binomial_interval
from riff_spark.methods.patterns import grouped, sum_by
from riff_spark.methods.scorecard.card import (
    MOST_LOG_ODDS,
    Bits,
    Cluster,
    Model,
    Node,
    Numbers,
    Regression,
    Tree,
    regression_inputs,
    spelled,
)
from riff_spark.methods.scorecard.regression import fit_regression, log_losses

Form = Literal["tree", "forest", "hierarchy"]
FoldCounts = NDArray[np.int64]  # [patterns, folds, (frauds, legitimate)]

_RULES_A_CLUSTER = 8
_SMOOTHINGS = 2.0 ** np.arange(1, 9)  # in frauds that the regression's opinion counts for
_TOLERATED_LOSS = 2.0  # nats over the regression's in cross-validation: more than chance usually gives
_GRADE_RISKS = np.array([2.0, 8.0])  # times the odds of a row on which none of the cluster's rules fires
_RESCALING_PENALTY = 10.0


@dataclass
class Fitter:
    most_nodes: int = 500
    least_rows: int = 20
    unstable: int = field(default=0, init=False)  # common patterns that cross-validation dropped

    def fit(
        self,
        hits: Bits,
        folds: FoldCounts,
        form: Form = "tree",
        clusters: int | None = None,
        anti: Collection[int] = (),
    ) -> Model:
        """`hits` is [rules, patterns]. `anti` holds the positions of the anti-rules, which come last."""
        groups = (
            [list(range(len(hits)))] if form == "tree" else correlated_rules(hits, folds.sum(axis=(1, 2)), clusters)
        )
        model = Model(clusters=[self._cluster(hits, folds, group, anti, form == "hierarchy") for group in groups])
        if len(groups) == 1:
            return model
        scores, _ = model.cluster_scores(hits)
        inputs = model.top_inputs(scores, hits)
        if form == "forest":
            top = Tree(nodes=[], regression=fit_regression(inputs, folds.sum(axis=1)))
        else:
            top = self._tree(model.grades(scores), inputs, folds)
        return Model(clusters=model.clusters, top=top)

    def _cluster(self, hits: Bits, folds: FoldCounts, group: list[int], anti: Collection[int], graded: bool) -> Cluster:
        examples, places = grouped(hits[group])
        keys, lowering = hits[group][:, examples], [at for at, place in enumerate(group) if place in anti]
        tree = self._tree(keys, regression_inputs(keys, len(lowering)), sum_by(places, folds), lowering)
        cluster = Cluster(rules=group, anti_rules=len(lowering), tree=tree)
        if not graded:
            return cluster
        silent, _ = cluster.score(np.zeros((len(group), 1), bool))
        cuts = silent + np.log(np.append([0.5] if lowering else [], _GRADE_RISKS))
        return cluster.model_copy(update={"cuts": cuts.tolist()})

    def _tree(self, keys: Bits, inputs: NDArray[Any], folds: FoldCounts, lowering: Collection[int] = ()) -> Tree:
        """Patterns with equal `keys` share a node; the regression sees their `inputs`."""
        examples, places = grouped(keys)
        counts = folds.sum(axis=1)
        regression = fit_regression(inputs, counts, lowering)
        smoothing, excess = _cross_validate(inputs, folds, places, lowering)
        totals = sum_by(places, counts)
        common = np.argsort(-totals.sum(axis=1), kind="stable")[: self.most_nodes]
        common = common[totals[common].sum(axis=1) >= self.least_rows]
        in_several_folds = (sum_by(places, folds).sum(axis=2) > 0).sum(axis=1) > 1
        kept = common[(excess[common] <= _TOLERATED_LOSS) & in_several_folds[common]]
        self.unstable += len(common) - len(kept)

        by_regression = regression.log_odds(inputs)
        log_odds = _smoothed(totals, _expected_rates(by_regression, counts, places), smoothing)
        nodes = list(map(_node, spelled(keys[:, examples[kept]]), log_odds[kept], totals[kept].tolist()))
        # On a dropped node the regression proved the better, so there it is held where it is.
        wanted, both = np.where(np.isin(places, kept), log_odds[places], by_regression), np.isin(places, common)
        rescaled = _rescaled(regression, by_regression[both], wanted[both], counts[both].sum(axis=1))
        return Tree(nodes=nodes, regression=rescaled)


def correlated_rules(hits: Bits, rows: NDArray[Any], count: int | None) -> list[list[int]]:
    """Ward's clusters of the rules' firing, which come out more even in size than those of other linkages."""
    count = min(count or -(-len(hits) // _RULES_A_CLUSTER), len(hits))
    if count == 1:
        return [list(range(len(hits)))]
    firing, shares = hits.astype(float), rows / rows.sum()
    means = firing @ shares
    covariance = (firing * shares) @ firing.T - np.outer(means, means)
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-15))
    distances = np.sqrt((1 - np.abs(covariance / np.outer(spread, spread))).clip(0, 1).round(12))
    numbers = cut_tree(linkage(squareform(distances, checks=False), "ward"), count)[:, 0]
    return [np.flatnonzero(numbers == number).tolist() for number in np.unique(numbers)]


def _cross_validate(
    inputs: NDArray[Any], folds: FoldCounts, places: NDArray[np.intp], lowering: Collection[int]
) -> tuple[float, Numbers]:
    """The best smoothing, and how much more each would-be node then loses on unseen folds than the regression."""
    excess = np.zeros((len(_SMOOTHINGS), places.max() + 1))
    for unseen in folds.transpose(1, 0, 2):
        seen = folds.sum(axis=1) - unseen
        by_regression = fit_regression(inputs, seen, lowering).log_odds(inputs)
        expected, totals = _expected_rates(by_regression, seen, places), sum_by(places, seen)
        baseline = log_losses(by_regression, unseen)
        for at, smoothing in enumerate(_SMOOTHINGS):
            losses = log_losses(_smoothed(totals, expected, smoothing)[places], unseen)
            excess[at] += np.bincount(places, losses - baseline)
    best = int(np.argmin(excess.sum(axis=1).round(6)))
    return float(_SMOOTHINGS[best]), excess[best]


def _expected_rates(log_odds: Numbers, counts: NDArray[np.int64], places: NDArray[np.intp]) -> Numbers:
    """The regression's mean risk in each node."""
    rows = counts.sum(axis=1) + 1e-9  # a node without rows still gets a mean
    return np.bincount(places, rows * expit(log_odds.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS))) / np.bincount(places, rows)


def _smoothed(totals: NDArray[np.int64], expected: Numbers, smoothing: float) -> Numbers:
    """The observed rate, with added rows at the expected rate: as many as hold `smoothing` of the rarer class."""
    added = smoothing / np.minimum(expected, 1 - expected)
    return np.asarray(logit((totals[:, 0] + added * expected) / (totals.sum(axis=1) + added)))


def _rescaled(regression: Regression, own: Numbers, by_nodes: Numbers, rows: NDArray[np.int64]) -> Regression:
    """Shift and stretch the log-odds to agree with the nodes. The penalty settles it where there are too few."""
    risks, basis = expit(by_nodes), np.array([np.ones(len(own)), own])

    def loss(change: Numbers) -> tuple[float, Numbers]:
        log_odds = own + change @ basis
        value = rows @ (np.logaddexp(0, log_odds) - risks * log_odds) + _RESCALING_PENALTY / 2 * change @ change
        return value, basis @ (rows * (expit(log_odds) - risks)) + _RESCALING_PENALTY * change

    shift, stretch = minimize(loss, np.zeros(2), jac=True, method="BFGS").x
    weights = [weight * (1 + stretch) for weight in regression.weights]
    return Regression(intercept=regression.intercept * (1 + stretch) + shift, weights=weights)


def _node(pattern: str, log_odds: float, counts: list[int]) -> Node:
    low, high = binomial_interval(counts[0], sum(counts))
    return Node(pattern=pattern, log_odds=log_odds, rows=sum(counts), frauds=counts[0], low=low, high=high)
