"""`riff refine`: a labelled table in; one rule, made of an anomaly and its exclusions, out."""

from typing import TYPE_CHECKING, Any

from riff_spark.errors import InputError
from riff_spark.pipelines.steps.publish import figure_files, publishing, rule_files
from riff_spark.rules.formats.text_file import from_text
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.refine import RefineSettings

if TYPE_CHECKING:
    from riff_spark.pipelines.steps.refinement import RefineResult


def run_refinement(data: Any, settings: RefineSettings) -> "RefineResult":
    start = None if settings.rule is None else _starting_rule(settings.rule)
    with publishing(settings, "refine") as publisher:
        from riff_spark.engines.spark_faults import data_faults
        from riff_spark.io.tables import open_table
        from riff_spark.pipelines.steps.refinement import refine
        from riff_spark.report.refinement import refinement_page

        table = open_table(data, settings, start.columns if start else ())
        publisher.run.log_source(table.source)
        with data_faults():
            result = refine(table, settings, start)
        rules, metrics = result.rules, result.metrics
        publisher.run.log_rules(rules)
        publisher.run.log_metrics(
            {key: metrics[key] for key in ("test", "learning", "rule_count", "condition_count") if key in metrics}
        )
        for number, step in enumerate(metrics["steps"]):
            publisher.run.log_metrics({"step": step["learning"]}, number)
        publisher.publish(rule_files(rules) | figure_files(metrics, refinement_page(rules, metrics)))
    return result


def _starting_rule(text: str) -> RuleSet:
    rules = RuleSet(*from_text(text, "--rule"))
    if len(rules) != 1:
        raise InputError(
            f'--rule takes one SQL condition, such as "ip_state != address_state", but has {len(rules)}. '
            "Join several with AND or OR, on one line."
        )
    return rules
