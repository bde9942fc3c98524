"""Refine each anomaly on a bounded sample of its rows, count the steps on all rows, and choose."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riff_spark.base.dataflow import Blocks
from riff_spark.features.block import Block, Candidate, gathered, stride
from riff_spark.features.labels import FRAUD, UNLABELLED
from riff_spark.features.space import FeatureSpace
from riff_spark.methods.refine.evidence import evidence
from riff_spark.methods.refine.exclusions import Target, find_exclusions
from riff_spark.rules.conditions import Condition
from riff_spark.rules.rule import Rule
from riff_spark.selection.bitmaps import Bitmaps, Program, Sums
from riff_spark.selection.coverage import count_coverage

_SAMPLE_FRAUDS = 8_000
_SAMPLE_LEGITIMATE = 24_000
_SHORTFALL_POWER = 3  # a rule with 90% of the precision wanted is worth 73% of its recall
_CLEARLY_BETTER = 1.1
_TRUST_EVIDENCE = 3.0  # nats
_TRUST_ODDS = 0.5


@dataclass(frozen=True)
class Trial:
    anomaly: Candidate
    exclusions: list[Candidate]
    counts: Sums  # [steps, (frauds, legitimate, unlabelled)]: the anomaly, then after each exclusion

    def rule(self, space: FeatureSpace) -> Rule:
        start = space.rules([self.anomaly])[0]
        added = (conditions_of(exclusion, space) for exclusion in self.exclusions)
        return start.with_conditions(start.conditions, (*start.exclusions, *added))


def conditions_of(exclusion: Candidate, space: FeatureSpace) -> tuple[Condition, ...]:
    return space.rules([exclusion])[0].conditions


def run_trials(
    blocks: Blocks[Block], space: FeatureSpace, anomalies: Sequence[Candidate], target: Target, most: int
) -> list[Trial]:
    """Three passes over the blocks, however many anomalies there are. One without frauds gives no trial."""
    sizes = count_coverage(blocks, anomalies)
    anomalies, sizes = [each for each, size in zip(anomalies, sizes, strict=True) if size[0]], sizes[sizes[:, 0] > 0]
    if not anomalies:
        return []
    samples = _samples(blocks, anomalies, sizes)
    drafts = [
        (anomaly, find_exclusions(sample, space, target, most))
        for anomaly, sample in zip(anomalies, samples, strict=True)
    ]
    trials = []
    for (anomaly, exclusions), counts in zip(drafts, count_steps(blocks, drafts), strict=True):
        needed = next((step for step, row in enumerate(counts) if target.is_met(*row[:2])), len(exclusions))
        trials.append(Trial(anomaly, exclusions[:needed], counts[: needed + 1]))
    return trials


def best_trial(trials: Sequence[Trial], target: Target) -> Trial:
    """The most frauds kept, marked down steeply for a missed target. A weaker anomaly must be clearly better."""

    def merit(trial: Trial) -> float:
        frauds, legitimate, _ = trial.counts[-1]
        if target.is_met(frauds, legitimate):
            return float(frauds)
        return float(frauds * (target.precision(frauds, legitimate) / target.least_precision) ** _SHORTFALL_POWER)

    highest = max(map(merit, trials))
    return next(trial for trial in trials if _CLEARLY_BETTER * merit(trial) >= highest)


def count_steps(blocks: Blocks[Block], drafts: Sequence[tuple[Candidate, list[Candidate]]]) -> list[Sums]:
    """For each anomaly with its exclusions, what `Trial.counts` holds."""
    programs = [Program.of([anomaly, *exclusions]) for anomaly, exclusions in drafts]
    ends = np.cumsum([1 + len(exclusions) for _, exclusions in drafts])

    def step(block: Block) -> Sums:
        sums = []
        for program in programs:
            bitmaps = Bitmaps.of(program, block)
            sums.append(bitmaps.sums_of(np.bitwise_and.accumulate(np.vstack([bitmaps.bits[:1], ~bitmaps.bits[1:]]))))
        return np.concatenate(sums)

    sums = blocks.fold(step, operator.add)
    return np.split(np.zeros((ends[-1], 3), np.int64) if sums is None else sums, ends[:-1])


def is_trust_signal(exclusion: Candidate, anomaly: Candidate, sample: Block) -> bool:
    """Whether its rows are safe outside the anomaly too. If not, it only explains the anomaly."""
    outside = sample.take(~Program.of([anomaly]).any(sample.codes))
    covered, is_fraud = Program.of([exclusion]).any(outside.codes), outside.classes == FRAUD
    frauds, legitimate = int((covered & is_fraud).sum()), int((covered & ~is_fraud).sum())
    whole = int(is_fraud.sum()), int((~is_fraud).sum())
    much_safer = frauds * (whole[1] - legitimate) <= _TRUST_ODDS * legitimate * (whole[0] - frauds)
    return much_safer and evidence((frauds, legitimate), whole) < -_TRUST_EVIDENCE


def _samples(blocks: Blocks[Block], anomalies: Sequence[Candidate], sizes: Sums) -> list[Block]:
    programs = [Program.of([anomaly]) for anomaly in anomalies]
    strides = [(stride(size[0], _SAMPLE_FRAUDS), stride(size[1], _SAMPLE_LEGITIMATE)) for size in sizes]

    def step(block: Block) -> list[list[Block]]:
        is_fraud, labelled = block.classes == FRAUD, block.classes != UNLABELLED
        by_row = (
            np.where(is_fraud, *pair) * (labelled & program.any(block.codes))
            for program, pair in zip(programs, strides, strict=True)
        )
        return [[block.thinned(each, salt=1) for each in by_row]]

    return [gathered(parts) for parts in zip(*blocks.fold(step, list.__iadd__) or (), strict=True)]
