"""Inciting anomalies: single conditions with a high lift and a wide recall.

One condition is enough to start from. A second sign of fraud comes back as an exclusion of its opposite.
"""

import math
from functools import cache, partial

from riff_spark.features.block import Block, Candidate
from riff_spark.features.space import FeatureSpace
from riff_spark.methods.refine.evidence import Cases, Counts
from riff_spark.methods.refine.plainness import plainer, plainness

_ODDS_RATIOS = (1.5, 3, 10, 30, 100, 1000, 100_000)
_FEATURES_A_RATIO = 24
_MOST_ANOMALIES = 5
_LEAST_PROMISE = 0.1  # of the best anomaly's


def find_anomalies(sample: Block, space: FeatureSpace) -> list[Candidate]:
    """At most one for each feature, the most promising first. Empty when none stands out from chance."""
    cases = Cases(sample, space, seeking_frauds=True)
    whole = cases.counts(cases.sample.everything)
    promise = cache(partial(_promise, cases, whole))
    proposed = cases.completions((), cases.sample.everything, cases.prices(whole, _ODDS_RATIOS), _FEATURES_A_RATIO)
    best_by_feature: dict[int, Candidate] = {}
    for candidate in sorted(filter(promise, proposed), key=promise, reverse=True):
        best_by_feature.setdefault(candidate[0][0], candidate)
    anomalies = []
    for anomaly in list(best_by_feature.values())[:_MOST_ANOMALIES]:
        while (better := max([anomaly, *plainer(anomaly, space)], key=promise)) != anomaly:
            anomaly = better
        anomalies.append(anomaly)
    anomalies.sort(key=promise, reverse=True)
    return [each for each in anomalies if promise(each) >= _LEAST_PROMISE * promise(anomalies[0])]


def _promise(cases: Cases, whole: Counts, candidate: Candidate) -> float:
    """Frauds × log(lift)², or 0 if chance could explain the lift."""
    frauds, legitimate = inside = cases.counts(cases.sample.everything, candidate)
    if cases.surplus(candidate, inside, whole) <= 0:
        return 0.0
    weight = cases.weights[1] / cases.weights[0]
    # One more legitimate row, since thinning may have hidden the few that a narrow condition has.
    lift = frauds / (frauds + weight * (legitimate + 1)) * (whole[0] + weight * whole[1]) / whole[0]
    return frauds * math.log(max(lift, 1)) ** 2 * plainness(candidate, cases.space)
