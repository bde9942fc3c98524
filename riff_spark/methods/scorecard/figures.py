"""How a scorecard does on the counted rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from riff_spark.evaluation.counts import binomial_interval, share
from riff_spark.methods.scorecard.card import (
    POINTS_TO_HALVE,
    Bits,
    Numbers,
    Regression,
    Scorecard,
    Tree,
    at_odds,
    probability,
)
from riff_spark.methods.scorecard.regression import log_losses

BAND_POINTS = POINTS_TO_HALVE // 2


def measure(
    card: Scorecard, hits: Bits, counts: NDArray[np.int64], peer: Regression, shift: float = 0.0
) -> dict[str, Any]:
    """`peer` is the plain logistic regression on the same rules. Calibration is judged band by band.

    Counts are the sample's. Rates are those of the population, whose log-odds of fraud are higher by `shift`.
    """
    log_odds, by_nodes = card.model.score(hits)
    weighted, risks = in_population(counts, shift), probability(log_odds)
    rows = weighted.sum(axis=1)
    total, bands = float(rows.sum()), list(_bands(card.points(risks), risks, counts, shift))
    own_loss, peer_loss = (
        share(float(log_losses(each, weighted).sum()), total) for each in (log_odds, peer.log_odds(hits) + shift)
    )
    sizes = in_population(np.array([[band["frauds"], band["rows"] - band["frauds"]] for band in bands]), shift)
    misses = sizes.sum(axis=1) * [abs(band["fraud_rate"] - band["predicted"]) for band in bands]
    return {
        "rows": int(counts.sum()),
        "frauds": int(counts[:, 0].sum()),
        "expected_frauds": float(rows @ risks),
        "node_share": share(float(rows[by_nodes].sum()), total),
        "mean_score": share(float(rows @ card.points(risks)), total),
        "log_loss": own_loss,
        "regression_log_loss": peer_loss,
        "calibration_error": share(float(misses.sum()), total),
        "auc": _area_under_curve(log_odds, counts),
        "bands": bands,
    }


def in_population(counts: NDArray[np.int64], shift: float) -> Numbers:
    """The frauds, and as many legitimate rows as the population has beside them."""
    return np.asarray(counts * np.array([1, np.exp(-shift)]))


def node_figures(card: Scorecard, shift: float = 0.0) -> Iterator[dict[str, Any]]:
    """The nodes of every tree. In a forest, a node's score is what its own cluster would give."""
    names = [rule.name or rule.id for rule in card.ruleset]
    for number, cluster in enumerate(card.model.clusters, 1):
        yield from _nodes(card, cluster.tree, str(number), [names[place] for place in cluster.rules], shift)
    if card.model.top:
        clusters = enumerate(card.model.clusters, 1)
        grades = [f"cluster {n} under {card.points(probability(cut)):.0f}" for n, each in clusters for cut in each.cuts]
        yield from _nodes(card, card.model.top, "top", grades, shift)


def _nodes(card: Scorecard, tree: Tree, title: str, digits: list[str], shift: float) -> Iterator[dict[str, Any]]:
    for node in tree.nodes:
        risk = float(probability(node.log_odds))
        yield {
            "tree": title,
            "fired": [name for name, digit in zip(digits, node.pattern, strict=True) if digit == "1"],
            "rows": node.rows,
            "fraud_rate": at_odds(share(node.frauds, node.rows), shift),
            "fraud_rate_interval": [node.low, node.high],
            "probability": risk,
            "score": float(card.points(risk)),
            "score_interval": [float(card.points(bound)) if bound else None for bound in (node.high, node.low)],
        }


def _bands(scores: Numbers, risks: Numbers, counts: NDArray[np.int64], shift: float) -> Iterator[dict[str, Any]]:
    """The riskiest first. `recall` and `fpr` are those of declining this band and all before it."""
    starts, rows = np.floor(scores / BAND_POINTS).astype(int) * BAND_POINTS, in_population(counts, shift).sum(axis=1)
    for start in np.unique(starts[rows > 0]).tolist():
        inside, declined = starts == start, counts[starts <= start].sum(axis=0)
        frauds, size = int(counts[inside, 0].sum()), int(counts[inside].sum())
        yield {
            "from": start,
            "to": start + BAND_POINTS,
            "rows": size,
            "frauds": frauds,
            "mean_score": float(rows[inside] @ scores[inside] / rows[inside].sum()),
            "predicted": float(rows[inside] @ risks[inside] / rows[inside].sum()),
            "fraud_rate": at_odds(frauds / size, shift),
            "fraud_rate_interval": [at_odds(end, shift) for end in binomial_interval(frauds, size)],
            "recall": share(int(declined[0]), int(counts[:, 0].sum())),
            "fpr": share(int(declined[1]), int(counts[:, 1].sum())),
        }


def _area_under_curve(log_odds: Numbers, counts: NDArray[np.int64]) -> float | None:
    if not counts.sum(axis=0).all():
        return None
    patterns, kinds = np.nonzero(counts)
    return float(roc_auc_score(kinds == 0, log_odds[patterns], sample_weight=counts[patterns, kinds]))
