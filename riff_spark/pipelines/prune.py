"""`riff prune`: a large rule base and a labelled table in; the few rules that do its work out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from riff_spark.errors import InputError
from riff_spark.pipelines.steps.publish import figure_files, publishing, rule_files
from riff_spark.pipelines.steps.rule_files import RulesLike, load_rules
from riff_spark.settings.prune import PruneSettings

if TYPE_CHECKING:
    from riff_spark.pipelines.steps.pruning import PruneResult


def prune(rules: RulesLike, data: Any, label: str | None = None, **settings: Any) -> "PruneResult":
    """Keep the fewest rules that still catch the fraud that all of them do, or the best set under a budget.

    The keywords are the flags of `riff prune`, with `_` for `-`. Files are written only when `out` is given.
    The result has `rules`, `metrics` and `run_id`.

    >>> young = "account_age_days < 14 AND amount >"
    >>> base = RuleSet.from_text(f"spree: {young} 300\\ncopy: {young} 400\\nstale: amount < 0")
    >>> result = prune(base, demo_payments(20_000), label="is_fraud")
    >>> [rule.name for rule in result.rules], [rule["reason"] for rule in result.metrics["dropped"]]
    (['spree'], ['covered', 'never_fires'])
    """
    return run_pruning(rules, data, PruneSettings.of_call(label, settings))


def run_pruning(address: RulesLike, data: Any, settings: PruneSettings) -> "PruneResult":
    if not len(rules := load_rules(address)):
        raise InputError("There is no rule to prune. Give a file with one or more rules.")
    with publishing(settings, "prune") as publisher:
        from riff_spark.engines.spark_faults import data_faults
        from riff_spark.pipelines.steps.events import open_events
        from riff_spark.pipelines.steps.pruning import prune_base

        # Every column, since the split hashes those that training does; one that no rule needs may be unreadable.
        table = open_events(data, settings, [rules], strict=False)
        settings = table.spelled(settings)
        publisher.run.log_source(table.source)
        with data_faults():
            result = prune_base(rules, table, settings)
        publisher.run.log_rules(result.rules)
        publisher.run.log_metrics({key: value for key, value in result.metrics.items() if key != "backtest"})
        if publisher.is_wanted:
            files = rule_files(result.rules) | {"rules.txt": result.rules.to_text() + "\n"}
            publisher.publish(files | figure_files(result.metrics, result._page()))
    return replace(result, run_id=publisher.run.run_id)
