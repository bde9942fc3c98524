"""`riff train --method soar`, and SOAR's rules as candidates of the bagged method."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from riff_spark.base.dataflow import ROW_KEY, Thinning
from riff_spark.base.stages import Stages
from riff_spark.evaluation.budget import Budget
from riff_spark.features.binning import Binner
from riff_spark.features.block import Block, Candidate, stride
from riff_spark.features.labels import FRAUD, UNLABELLED
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import Role
from riff_spark.methods.soar.extraction import BlackBox, consult, extract
from riff_spark.methods.soar.fidelity import fidelity
from riff_spark.methods.soar.pruning import Pruner
from riff_spark.pipelines.steps.figures import Outcome
from riff_spark.selection.bitmaps import Program
from riff_spark.settings.train import TrainSettings

_SHARE_OF_ORACLE_PRECISION = 0.25  # under it, a rule has too many false positives


def soar_outcome(prepared: Prepared, settings: TrainSettings, budget: Budget, stages: Stages) -> Outcome:
    black_box, candidates = soar_candidates(prepared, settings, budget, stages)
    if black_box is None:
        return Outcome([], 0, "no column has values that are common enough to tell rows apart")
    with stages.stage("select", f"Pruning {len(candidates):,} extracted rules"):
        rules = pruner(prepared, settings, black_box).prune([*prepared.incumbents, *candidates])
    details: dict[str, Any] = {"version": 2 if settings.trim else 1, "oracle": black_box.oracle.name}
    with stages.stage("fidelity"):
        if unseen := _unseen_sample(prepared, Role.TEST if settings.test_fraction else Role.HOLDOUT):
            published = prepared.with_kept(rules)
            alerts = Program.of(published).any(unseen[1].codes) if published else np.zeros(len(unseen[1]), bool)
            details |= fidelity(black_box, *unseen, alerts)
    why_empty = "no rule that was extracted from the oracle is precise enough and fits the budget"
    return Outcome(rules, len(candidates), why_empty, details=details)


def soar_candidates(
    prepared: Prepared, settings: TrainSettings, budget: Budget, stages: Stages
) -> tuple[BlackBox | None, list[Candidate]]:
    with stages.stage("oracle", "Training a neural oracle" if settings.oracle is None else "Consulting the oracle"):
        black_box = consult(prepared, settings.oracle, budget, settings.vigilance, settings.seed)
    if black_box is None:
        return None, []
    with stages.stage("extract", f"Extracting rules from the {black_box.oracle.name}"):
        found = extract(prepared.space, black_box, settings.vigilance, settings.condition_cap, settings.seed)
    return black_box, found.trimmed if settings.trim else found.untrimmed


def pruner(prepared: Prepared, settings: TrainSettings, black_box: BlackBox) -> Pruner:
    least_precision = settings.min_precision or _SHARE_OF_ORACLE_PRECISION * black_box.precision
    return Pruner(prepared, black_box.budget, least_precision, settings.rule_cap)


def _unseen_sample(prepared: Prepared, role: Role) -> tuple[pa.RecordBatch, Block] | None:
    """About as large as the learning sample. The oracle stays on the driver, where a user's model is sure to run."""
    labels, split, (frauds, legitimate, _) = prepared.labels, prepared.split, prepared.counts[role]
    if not frauds or not legitimate:
        return None
    strides = stride(frauds, len(prepared.sample) / 2), stride(legitimate, len(prepared.sample))

    def step(batch: pa.RecordBatch) -> list[pa.RecordBatch]:
        labelled = labels.classes(batch[labels.column]) != UNLABELLED
        return [batch.filter(pa.array(labelled & (split.roles(batch) == role)))]

    rows = prepared.test_rows if role == Role.TEST else prepared.rows
    rows = rows.thinned(Thinning(1 / strides[1], labels.column, labels.fraud_values, 1 / strides[0]))
    table = pa.Table.from_batches(rows.fold(prepared.raw_sample.schema.names, step, list.__iadd__))
    raw = table.sort_by(ROW_KEY).combine_chunks().to_batches()[0]
    block = Binner(split, labels, None).block(raw, prepared.space.encode(raw))
    return raw, replace(block, weights=np.where(block.classes == FRAUD, *strides).astype(np.float32))
