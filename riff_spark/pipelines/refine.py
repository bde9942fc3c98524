"""`riff refine`: a labelled table in; one rule, made of an anomaly and its exclusions, out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from riff_spark.errors import InputError
from riff_spark.pipelines.steps.publish import figure_files, publishing, rule_files
from riff_spark.rules.formats.text_file import from_text
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.refine import RefineSettings

if TYPE_CHECKING:
    from riff_spark.pipelines.steps.refinement import RefineResult


def refine(data: Any, label: str | None = None, **settings: Any) -> "RefineResult":
    """Start from `rule`, or from an anomaly that is found, and exclude its innocent explanations.

    The keywords are the flags of `riff refine`, with `_` for `-`. Files are written only when `out` is given.
    The result has `rules`, `metrics` and `run_id`.

    >>> result = refine(demo_payments(10_000), label="is_fraud", rule="ip_country != card_country")
    >>> first, *_, last = result.metrics["steps"]
    >>> last["learning"]["precision"] > 3 * first["learning"]["precision"]
    True
    """
    return run_refinement(data, RefineSettings.of_call(label, settings))


def run_refinement(data: Any, settings: RefineSettings) -> "RefineResult":
    start = None if settings.rule is None else _starting_rule(settings.rule)
    with publishing(settings, "refine") as publisher:
        from riff_spark.engines.spark_faults import data_faults
        from riff_spark.pipelines.steps.events import open_events
        from riff_spark.pipelines.steps.refinement import refine_table

        table = open_events(data, settings, [start] if start else [])
        settings = table.spelled(settings)
        publisher.run.log_source(table.source)
        with data_faults():
            result = refine_table(table, settings, start)
        rules, metrics = result.rules, result.metrics
        publisher.run.log_rules(rules)
        publisher.run.log_metrics(
            {key: metrics[key] for key in ("test", "learning", "rule_count", "condition_count") if key in metrics}
        )
        for number, step in enumerate(metrics["steps"]):
            publisher.run.log_metrics({"step": step["learning"]}, number)
        if publisher.is_wanted:
            publisher.publish(rule_files(rules) | figure_files(metrics, result._page()))
    return replace(result, run_id=publisher.run.run_id)


def _starting_rule(rule: str | RuleSet) -> RuleSet:
    rules = rule if isinstance(rule, RuleSet) else RuleSet(*from_text(rule, "--rule"))
    if len(rules) != 1:
        raise InputError(
            f'--rule takes one SQL condition, such as "ip_state != address_state", but has {len(rules)}. '
            "Join several with AND or OR, on one line."
        )
    if rules[0].allows:
        raise InputError("--rule is narrowed to find fraud, so it cannot be an allow rule.")
    return rules
