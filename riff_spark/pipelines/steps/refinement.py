"""From an open table to the refined rule and its figures. Test rows are first looked at when the rule is final."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from riff_spark.errors import InputError
from riff_spark.evaluation.counts import Confusion, share
from riff_spark.evaluation.sheet import Figures
from riff_spark.evaluation.verdict import judge
from riff_spark.features.prepared import Prepared
from riff_spark.features.split import FIT_ROLES, Role
from riff_spark.io.tables import Table
from riff_spark.methods.refine.anomalies import find_anomalies
from riff_spark.methods.refine.exclusions import Target
from riff_spark.methods.refine.trials import Trial, best_trial, conditions_of, count_steps, is_trust_signal, run_trials
from riff_spark.pipelines.steps.measure import measure
from riff_spark.pipelines.steps.prepare import prepare
from riff_spark.pipelines.steps.publish import Result
from riff_spark.report.html import Page
from riff_spark.report.refinement import refinement_page
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.selection.bitmaps import Sums
from riff_spark.settings.refine import RefineSettings
from riff_spark.settings.train import TrainSettings

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_LEARNING = (*FIT_ROLES, Role.HOLDOUT)
_FEW_FRAUDS = 30


@dataclass(frozen=True, repr=False)
class RefineResult(Result):
    rules: RuleSet  # one rule, or none when the table has no anomaly
    metrics: Figures
    run_id: str | None = None

    def _page(self) -> Page:
        return refinement_page(self.rules, self.metrics)


def refine_table(table: Table, settings: RefineSettings, start: RuleSet | None = None) -> RefineResult:
    if start and settings.label in (start := start.bind(table.columns)).column_names:
        raise InputError(f"--rule tests the label {settings.label!r}, which is not known when an event arrives.")
    target = Target(settings.min_precision, settings.fraud_sampling_rate, settings.legitimate_sampling_rate)
    shared = {key: value for key, value in settings if key in TrainSettings.model_fields}
    # A column pair that says nothing of the whole table may still explain an anomaly.
    with prepare(table, TrainSettings.checked(shared), start, every_pair=True) as prepared:
        trials = _trials(prepared, settings, target)
        chosen = best_trial(trials, target) if trials else None
        rules = RuleSet(
            [chosen.rule(prepared.space)] if chosen else [], table.columns, timeline=prepared.space.timeline
        )
        sheet = _sheet(rules, prepared, table, settings)
        describer = _Describer(prepared, target, sheet["held_out"])
        steps = describer.steps(chosen) if chosen else []
        metrics = {
            "format_version": FORMAT_VERSION,
            "method": "refine",
            "label": sheet["label"],
            "min_precision": settings.min_precision,
            "outcome": _outcome(chosen, target, settings.max_exclusions),
            "rule_count": len(rules),
            "condition_count": rules.condition_count,
            **describer.totals(steps),
            "rules": sheet["rules"],
            "anomalies": [describer.anomaly(trial) | {"chosen": trial is chosen} for trial in trials],
            "steps": steps,
            "backtest": sheet,
            "unused_columns": {name: use.reason for name, use in prepared.uses.items() if use.is_finding},
        }
    warnings = [*_warnings(metrics), *sheet["warnings"]]
    for warning in warnings:
        logger.warning("%s", warning)
    return RefineResult(rules, metrics | {"warnings": [*prepared.warnings, *warnings]})


def _trials(prepared: Prepared, settings: RefineSettings, target: Target) -> list[Trial]:
    anomalies = list(prepared.incumbents) or find_anomalies(prepared.sample, prepared.space)
    if not anomalies:
        return []
    logger.info(
        "Looking for exclusions from %s", "one anomaly" if len(anomalies) == 1 else f"{len(anomalies)} anomalies"
    )
    trials = run_trials(prepared.blocks.only(_LEARNING), prepared.space, anomalies, target, settings.max_exclusions)
    if prepared.incumbents and not trials:
        raise InputError(
            "--rule catches no fraud among the learning rows, and exclusions can only narrow it. "
            "Check its values with riff inspect, widen it, or leave it out to have an anomaly found."
        )
    return trials


def _sheet(rules: RuleSet, prepared: Prepared, table: Table, settings: RefineSettings) -> Figures:
    held_out = bool(prepared.counts[Role.TEST].sum())
    rows = prepared.test_rows if held_out else prepared.rows
    if held_out and settings.days:  # --days is the whole table's, and the test rows are a share of it
        test_share = prepared.counts[Role.TEST].sum() / prepared.counts.sum()
        settings = settings.model_copy(update={"days": float(settings.days * test_share)})
    figures = measure(rules, rows, table.columns, prepared.labels, settings, whole_first_day=not held_out)
    return figures | {"checks": judge(figures, min_precision=settings.min_precision), "held_out": held_out}


def _outcome(chosen: Trial | None, target: Target, most_exclusions: int) -> str:
    if chosen is None:
        return "no_anomaly"
    if target.is_met(*chosen.counts[-1, :2]):
        return "reached"
    return "exclusion_cap" if len(chosen.exclusions) == most_exclusions else "out_of_reach"


def _warnings(metrics: Figures) -> Iterator[str]:
    if not metrics["steps"]:
        return
    if (frauds := metrics["learning"]["tp"]) < _FEW_FRAUDS:
        yield f"The rule rests on only {frauds} of the learning rows' frauds, so it may be an accident of this table."
    if "test" not in metrics:
        yield "No rows were held out. The figures are of the rows that the rule was made on, and flatter it."
    elif not metrics["test"]["tp"] + metrics["test"]["fn"]:
        yield "The held-out rows hold no fraud, so they confirm nothing."


@dataclass(frozen=True)
class _Describer:
    prepared: Prepared
    target: Target
    held_out: bool

    def anomaly(self, trial: Trial) -> Figures:
        first, last = (self._figures(trial.counts[step], *_LEARNING) for step in (0, -1))
        base_rate = self.target.precision(*self.prepared.totals(*_LEARNING)[:2])
        return {
            "text": self.prepared.space.rules([trial.anomaly])[0].to_text(),
            "lift": float(share(first["projected_precision"], base_rate)),
            "learning": first,
            "exclusion_count": len(trial.exclusions),
            "refined": last,
        }

    def steps(self, trial: Trial) -> list[Figures]:
        space, sample = self.prepared.space, self.prepared.sample
        steps: list[Figures] = [{"kind": "anomaly", "text": space.rules([trial.anomaly])[0].to_text()}]
        for exclusion in trial.exclusions:
            kind = "trust_signal" if is_trust_signal(exclusion, trial.anomaly, sample) else "explanation"
            steps.append({"kind": kind, "text": Rule(conditions_of(exclusion, space)).to_text()})
        for step, counts in zip(steps, trial.counts, strict=True):
            step["learning"] = self._figures(counts, *_LEARNING)
        if self.held_out:
            [tested] = count_steps(self.prepared.blocks.only([Role.TEST]), [(trial.anomaly, trial.exclusions)])
            for step, counts in zip(steps, tested, strict=True):
                step["test"] = self._figures(counts, Role.TEST)
        return steps

    def totals(self, steps: list[Figures]) -> Figures:
        """The figures of the last step, or of no alerts."""
        parts = {"learning": _LEARNING} | ({"test": (Role.TEST,)} if self.held_out else {})
        nothing = 0 * self.prepared.counts[0]
        return {part: steps[-1][part] if steps else self._figures(nothing, *roles) for part, roles in parts.items()}

    def _figures(self, alerted: Sums, *roles: Role) -> Figures:
        counted = Confusion.from_counts(alerted, self.prepared.totals(*roles))
        return counted.as_dict() | {"projected_precision": self.target.precision(counted.tp, counted.fp)}
