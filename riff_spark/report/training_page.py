"""report.html for a training run, and how rules and results show in a notebook."""

from typing import Any

from riff_spark.evaluation.sheet import Figures
from riff_spark.report import rule_pages, sheet_tables
from riff_spark.report.html import Page, Section, Table
from riff_spark.report.plots import Series
from riff_spark.rules.export.words import in_words
from riff_spark.rules.ruleset import RuleSet

_NOT_HELD_OUT = (
    "No rows were held out. These figures are of the rows that the rules were learned from, and flatter them."
)


def train_page(rules: RuleSet, metrics: dict[str, Any], figures: Figures) -> Page:
    verdict, tone = sheet_tables.verdict(figures)
    warnings = [*([] if figures["held_out"] else [_NOT_HELD_OUT]), *metrics["warnings"]]
    others, caption = [], ""
    if figures["held_out"] and (teacher := metrics.get("teacher")):
        verdict += (
            f" A boosted model catches {sheet_tables.percent(teacher['recall'])} at the same false-positive rate."
        )
        others.append(
            _curve("Boosted model", [*teacher["curve"], {"fpr": figures["fpr"], "recall": teacher["recall"]}])
        )
    if figures["held_out"] and metrics["recall_by_budget"]:
        others.append(_curve("Other budgets", metrics["recall_by_budget"]))
        caption = "Other budgets: the same rules, tightened or loosened."
    sections = [
        rule_pages.approval_section(figures, warnings),
        rule_pages.rules_section(rules, figures),
        rule_pages.plots_section(figures, [rule_pages.tradeoff_plot(figures, others, caption)] if rules else []),
        _unused_columns(metrics["unused_columns"]),
    ]
    rows = "Measured on test rows that learning never saw" if figures["held_out"] else "Measured on the learning rows"
    tone = "warning" if warnings and tone == "good" else tone
    return Page("Learned fraud rules", verdict, tone, sections, f"{rows}: {sheet_tables.scope(figures)}")


def rules_html(rules: RuleSet) -> str:
    rows = [[rule.name or rule.id, in_words(rule), rule.to_line(as_table=True)] for rule in rules]
    sections = [Section("", [Table(["Rule", "In words", "As text"], rows, (0, 1, 2))] if rows else [])]
    return Page(sheet_tables.plural(len(rules), "rule"), "", "neutral", sections)._repr_html_()


def _curve(label: str, points: list[dict[str, float]]) -> Series:
    points = sorted(points, key=lambda point: point["fpr"])
    return Series(label, [point["fpr"] for point in points], [point["recall"] for point in points], "dashed")


def _unused_columns(reasons: dict[str, str]) -> Section:
    return Section("Columns left out", [Table(["Column", "Why"], list(reasons.items()), (0, 1))] if reasons else [])
