"""`riff refine`: a labelled table in; one rule, made of an anomaly and its exclusions, out."""

from typing import TYPE_CHECKING, Any

from riff_spark.errors import InputError
from riff_spark.io.outputs import check_folder, write_folder
from riff_spark.rules.formats.text_file import from_text
from riff_spark.rules.ruleset import RuleSet
from riff_spark.settings.refine import RefineSettings
from riff_spark.tracking.runs import tracked_run

if TYPE_CHECKING:
    from riff_spark.pipelines.steps.refinement import RefineResult


def run_refinement(data: Any, settings: RefineSettings) -> "RefineResult":
    check_folder(settings.out)
    start = None if settings.rule is None else _starting_rule(settings.rule)
    with tracked_run(settings, "refine") as run:
        # Imported here, so that MLflow starts up meanwhile.
        from riff_spark.engines.spark_faults import data_faults
        from riff_spark.io.tables import open_table
        from riff_spark.pipelines.backtest import to_json
        from riff_spark.pipelines.steps.refinement import refine
        from riff_spark.report.refinement import refinement_page

        table = open_table(data, settings, start.columns if start else ())
        run.log_source(table.source)
        with data_faults():
            result = refine(table, settings, start)
        rules, metrics = result.rules, result.metrics
        run.log_rules(rules)
        run.log_metrics(
            {key: metrics[key] for key in ("test", "learning", "rule_count", "condition_count") if key in metrics}
        )
        for number, step in enumerate(metrics["steps"]):
            run.log_metrics({"step": step["learning"]}, number)
        files = {
            "rules.json": rules.to_json(),
            "rules.sql": rules.to_sql_file(),
            "metrics.json": to_json(metrics),
            "report.html": refinement_page(rules, metrics).to_html(),
        }
        run.log_files(files)
        write_folder(settings.out, files)
    return result


def _starting_rule(text: str) -> RuleSet:
    rules = RuleSet(*from_text(text, "--rule"))
    if len(rules) != 1:
        raise InputError(
            f'--rule takes one SQL condition, such as "ip_state != address_state", but has {len(rules)}. '
            "Join several with AND or OR, on one line."
        )
    return rules
