"""Derived values: proposed on one half of the sample, kept where they explain what a model missed on the other."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from riff_spark.base.compiled import kernel
from riff_spark.base.values import as_doubles
from riff_spark.features.block import Block, codes_of
from riff_spark.features.feature import CategoryFeature, Codes, Feature, NumberFeature, PairFeature
from riff_spark.features.profile import Use
from riff_spark.features.space import FeatureSpace
from riff_spark.rules.meaning.evaluate import subject_values
from riff_spark.rules.subjects import Elapsed, Hour, Ratio, Subject, Weekday
from riff_spark.trees.growth import Figs, Floats, TreeOptions
from riff_spark.trees.histogram import best_split, build_histogram

_LEAST_Z = 3.0
_MOST_KEPT = 12
_MOST_RATIOS_KEPT = 6
_RATIOS_TRIED = 12
_RATIO_COLUMNS = 128
_RATIO_ROWS = 25_000
_RATIO_LEAST_BINS = 12
_PAIR_COLUMNS = 64
_PAIRS_TRIED = 24
_TIME_COLUMNS = 8
_STEPS_PER_DOUBLING = 4
_NO_LOG = 10_000


def derive_features(
    raw: pa.RecordBatch, sample: Block, space: FeatureSpace, uses: Mapping[str, Use], amount: str | None
) -> list[Feature]:
    """`raw` and `sample` hold the same rows; `space` has the plain columns' features."""
    is_fraud, proposing = sample.classes == 1, sample.groups % 2 == 0
    if min(is_fraud[proposing].sum(), is_fraud[~proposing].sum()) < 3:
        return []
    residuals = _residuals(sample, space, proposing)

    def number(subject: Subject) -> NumberFeature:
        return NumberFeature.fit(subject, subject_values(subject, raw, space.columns), is_fraud, sample.fraud_weight)

    times = [name for name, use in uses.items() if use.kind == "time"][:_TIME_COLUMNS]
    weekdays = [Weekday(column=name) for name in times]
    proposals: list[Feature] = [
        *(number(Hour(column=name)) for name in times if space.columns[name].type != "date"),
        *(CategoryFeature.fit(day, subject_values(day, raw, space.columns), is_fraud) for day in weekdays),
        *map(number, _elapsed_times(raw, times, space)),
        *column_pairs(raw, space, uses),
        *map(number, _ratios(raw, space, residuals, np.flatnonzero(proposing)[:_RATIO_ROWS], amount)),
    ]
    codes = [feature.encode(raw, space.columns) for feature in proposals]
    kept = _confirmed(proposals, codes, residuals, proposing, range(len(proposals)))
    # The model can mimic a pair with long lists of categories, which no one wants in a rule. So a pair need only
    # tell something about the label.
    pairs = [at for at, feature in enumerate(proposals) if len(feature.subjects) == 2 and at not in kept]
    kept += _confirmed(proposals, codes, is_fraud - is_fraud.mean(), proposing, pairs)
    return [proposals[at] for at in kept]


def _residuals(sample: Block, space: FeatureSpace, proposing: NDArray[np.bool_]) -> Floats:
    """What a small FIGS model of the proposing half leaves unexplained, on all rows."""
    labels = (sample.classes == 1).astype(np.float64)
    residuals = labels - labels[proposing].mean()
    if not space.features:
        return residuals
    options = TreeOptions(splits=32, least_weight=10)
    model = Figs(sample.by_row(), sample.codes, labels, proposing.astype(np.float64), space.layout, options)
    model.grow()
    for tree in model.trees * 2:  # two rounds of backfitting give the leaves' values
        for leaf in tree.leaves:
            inside = np.ones(len(sample), np.bool_)
            for feature, mask in leaf.candidate:
                inside &= codes_of(mask)[sample.codes[feature]]
            residuals[inside] -= residuals[leaf.rows].mean()
    return residuals


def _confirmed(
    proposals: list[Feature], codes: list[Codes], residuals: Floats, proposing: NDArray[np.bool_], among: Iterable[int]
) -> list[int]:
    """Forward selection. A kept value's split is taken out of the residuals, so that its near twins fail."""
    kept: list[int] = []
    waiting = list(among)
    while waiting and len(kept) < _MOST_KEPT:
        splits = {at: _best_side(proposals[at], codes[at], residuals, proposing) for at in waiting}
        best = max(waiting, key=lambda at: splits[at][0])
        waiting.remove(best)
        side, feature = splits[best][1], proposals[best]
        if _is_ratio(feature) and sum(_is_ratio(proposals[at]) for at in kept) == _MOST_RATIOS_KEPT:
            continue
        if _z_score(side[~proposing], residuals[~proposing]) >= _LEAST_Z:
            kept.append(best)
            residuals = residuals - np.where(side, residuals[side].mean(), residuals[~side].mean())
    return kept


def _is_ratio(feature: Feature) -> bool:
    return feature.subjects[0].kind == "ratio"


def _best_side(
    feature: Feature, codes: Codes, residuals: Floats, proposing: NDArray[np.bool_]
) -> tuple[float, NDArray[np.bool_]]:
    """The gain of the feature's best split, and the rows on its riskier side."""
    rows = np.flatnonzero(proposing).astype(np.int32)
    histogram = build_histogram(codes.reshape(-1, 1).copy(), rows, np.ones(len(codes)), residuals)
    unordered = np.array([not feature.ordered])
    gain, _, goes_left = best_split(histogram, np.array([feature.bins]), unordered, np.array([True]), 3.0)
    left = goes_left[codes]
    return gain, left if _z_score(left[rows], residuals[rows]) > 0 else ~left


def _z_score(side: NDArray[np.bool_], residuals: Floats) -> float:
    products = (side - side.mean()) * (residuals - residuals.mean())
    return float(products.sum() / np.sqrt(np.square(products).sum() + 1e-12))


def _elapsed_times(raw: pa.RecordBatch, times: Sequence[str], space: FeatureSpace) -> Iterator[Elapsed]:
    for start, end in combinations(times, 2):
        # An instant and a wall-clock time have no distance that is the same in every session.
        if (space.columns[start].type == "timestamp") == (space.columns[end].type == "timestamp"):
            forward = np.nansum(np.sign(as_doubles(raw[end]) - as_doubles(raw[start]))) >= 0
            yield Elapsed(start=start, end=end) if forward else Elapsed(start=end, end=start)


def column_pairs(raw: pa.RecordBatch, space: FeatureSpace, uses: Mapping[str, Use]) -> list[PairFeature]:
    """Columns that share a vocabulary, those that agree most often first."""
    head, agreement = raw.slice(0, 5000), {}
    for kind in ("string", "integer"):
        names = [name for name, use in uses.items() if use.comparable and space.columns[name].type == kind]
        vocabularies = {name: set(head[name].drop_null().unique().to_pylist()) for name in names[:_PAIR_COLUMNS]}
        for left, right in combinations(vocabularies, 2):
            sizes = len(vocabularies[left]), len(vocabularies[right])
            if min(sizes) > 2 and len(vocabularies[left] & vocabularies[right]) >= min(sizes) / 2:
                equal = pc.mean(pc.equal(head[left], head[right])).as_py() or 0.0
                # Counts and amounts share small integers by accident; codes such as postcodes mostly agree.
                if kind == "string" or (equal > 0.5 and min(sizes) > 20):
                    agreement[left, right] = equal
    best = sorted(agreement, key=lambda pair: -agreement[pair])[:_PAIRS_TRIED]
    return [PairFeature(left, right, raw[left].null_count + raw[right].null_count > 0) for left, right in best]


def _ratios(
    raw: pa.RecordBatch, space: FeatureSpace, residuals: Floats, rows: NDArray[np.intp], amount: str | None
) -> list[Ratio]:
    """The most promising ratios, from a coarse histogram of the difference of logarithms of every pair."""
    values = {
        feature.columns[0]: as_doubles(raw[feature.columns[0]])[rows]
        for feature in space.features
        if feature.ordered and feature.bins >= _RATIO_LEAST_BINS and not feature.direction
    }
    names = [name for name, column in values.items() if np.mean(column < 0) < 0.1 < np.mean(column > 0)]
    if len(names) < 2:
        return []
    centred = residuals[rows] - residuals[rows].mean()
    logs = np.array([_coarse_logs(values[name]) for name in names])
    if len(names) > _RATIO_COLUMNS:
        leaning = np.abs(np.where(np.abs(logs) == _NO_LOG, 0, logs) @ centred)
        chosen = np.sort(np.argsort(-leaning, kind="stable")[:_RATIO_COLUMNS])
        names, logs = [names[at] for at in chosen], logs[chosen]
    gains = _ratio_gains(logs, centred)
    ratios = []
    for flat in np.argsort(-np.abs(gains), axis=None, kind="stable")[: min(_RATIOS_TRIED, np.count_nonzero(gains))]:
        pair = [names[at] for at in divmod(flat, len(names))][:: 1 if gains.flat[flat] > 0 else -1]
        # So far risk rises with the ratio; but the amount belongs on top, and a column with zeros too.
        pair.sort(key=lambda name: (name != amount, np.mean(values[name] == 0) < 0.01))
        ratios.append(Ratio(numerator=pair[0], denominator=pair[1]))
    return ratios


def _coarse_logs(values: Floats) -> NDArray[np.int16]:
    positive = np.isfinite(values) & (values > 0)
    logs = np.log2(values[positive])
    steps = np.where(values <= 0, -_NO_LOG, _NO_LOG).astype(np.int16)
    steps[positive] = np.clip(np.rint(_STEPS_PER_DOUBLING * (logs - np.median(logs))), -63, 63)
    return steps


@kernel
def _ratio_gains(logs: NDArray[np.int16], centred: Floats) -> Floats:
    """For each pair i < j, the gain of the best cut of i / j: positive when risk rises with the ratio."""
    columns, rows = logs.shape
    gains = np.zeros((columns, columns))
    for i in range(columns):
        for j in range(i + 1, columns):
            sums, counts = np.zeros(256), np.zeros(256, np.int64)
            for row in range(rows):
                top, bottom = logs[i, row], logs[j, row]
                if top != _NO_LOG and bottom != _NO_LOG and (top != -_NO_LOG or bottom != -_NO_LOG):
                    slot = min(max(top - bottom + 128, 0), 255)
                    sums[slot] += centred[row]
                    counts[slot] += 1
            above, count = 0.0, 0
            total, present = sums.sum(), counts.sum()
            for slot in range(255, 0, -1):
                above += sums[slot]
                count += counts[slot]
                if 3 <= count <= present - 3:
                    excess = above - total * count / present
                    gain = excess * abs(excess) * present / (count * (present - count))
                    if abs(gain) > abs(gains[i, j]):
                        gains[i, j] = gain
    return gains
