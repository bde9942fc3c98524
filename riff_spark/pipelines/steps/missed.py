"""`riff backtest --missed`: the fraud that no rule catches, and what rules for it would cost."""

import logging
from operator import add

import numpy as np
import pyarrow as pa

from riff_spark.base.dataflow import Rows
from riff_spark.errors import TooLittleDataError
from riff_spark.evaluation.counts import Confusion, share
from riff_spark.evaluation.sheet import Figures, Population, confusion_of
from riff_spark.evaluation.sums import Sums
from riff_spark.features.labels import FRAUD, LEGITIMATE, UNLABELLED, Labels
from riff_spark.features.money import from_units, to_units
from riff_spark.io.tables import Table
from riff_spark.methods.missed import describe_missed
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.rules.meaning.evaluate import fired
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.backtest import SheetSettings
from riff_spark.settings.events import LabelSettings
from riff_spark.settings.train import TrainSettings

logger = logging.getLogger(__name__)


def missed_fraud(rules: RuleSet, table: Table, settings: SheetSettings, figures: Figures) -> Figures:
    """The keys `missed` and `missed_frauds` of the back-test with these `figures`. Allowed rows are no part of it."""
    counted = confusion_of(figures)
    missed = counted.fn - figures.get("actions", {}).get("allow", {}).get("tp", 0)
    if not missed:
        return {"missed_frauds": 0, "missed": []}
    shared = {key: getattr(settings, key) for key in LabelSettings.model_fields}
    try:
        with prepare(table, TrainSettings.checked(shared | {"test_fraction": 0}), leaving_out=rules) as prepared:
            found = prepared.space.rules(describe_missed(prepared, settings.seed))
            sums = _beyond(rules, found, prepared.rows, prepared.labels, settings.amount)
    except TooLittleDataError as error:
        logger.warning("The missed frauds cannot be described. %s", error)
        return {"missed_frauds": missed, "missed": []}
    population = Population(figures["days"], settings.fraud_sampling_rate, settings.legitimate_sampling_rate)
    entries = [
        {"id": rule.id, "text": rule.to_text(), "share_of_missed": own[0, 0] / missed}
        | _cost(own, counted, population, bool(settings.amount))
        for rule, own in zip(found, sums, strict=True)
    ]
    return {"missed_frauds": missed, "missed": sorted(entries, key=lambda entry: -entry["tp"])}


def _beyond(rules: RuleSet, found: RuleSet, rows: Rows, labels: Labels, amount: str | None) -> Sums:
    """[description, class, (rows, money)] where none of `rules` fires."""

    def step(batch: pa.RecordBatch) -> Sums:
        batch = batch.filter(pa.array(fired(found, batch).any(axis=0)))
        hits = fired(found, batch) & ~fired(rules, batch).any(axis=0)
        kinds = labels.classes(batch[labels.column]) == np.array([[FRAUD], [LEGITIMATE], [UNLABELLED]])
        ones = np.ones(len(batch), np.int64)
        return ((hits[:, None] & kinds) @ np.column_stack([ones, to_units(batch[amount]) if amount else ones])).astype(
            object
        )

    return np.asarray(rows.fold([labels.column, *rules.reads, *found.reads, *filter(None, [amount])], step, add))


def _cost(sums: Sums, whole: Confusion, population: Population, has_money: bool) -> Figures:
    tp, fp, unlabelled = sums[:, 0]
    figures = {
        "tp": tp,
        "fp": fp,
        "unlabelled_alerts": unlabelled,
        "recall": share(tp, whole.frauds),
        "fpr": share(fp, whole.legitimate),
        "precision": population.precision(share(tp, tp + fp)),
        "alerts_per_day": population.per(sum(population.project(tp, fp, unlabelled)), 1),
    }
    saved, lost, _ = population.project(*map(from_units, sums[:, 1]))
    return figures | ({"losses_saved": saved, "revenue_lost": lost} if has_money else {})
