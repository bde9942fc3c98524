"""The sections of report.html that describe measured rules, for any command to put on its page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from riff_spark.evaluation.counts import binomial_interval, share
from riff_spark.evaluation.sheet import Figures, confusion_of, unmeasured
from riff_spark.report import sheet_tables as tables
from riff_spark.report.html import (
    Block,
    Card,
    Code,
    Details,
    Notice,
    Page,
    Paragraph,
    Plot,
    Section,
    Table,
    Tile,
    Tiles,
)
from riff_spark.report.plots import Series, line_plot, share_matrix
from riff_spark.report.sheet_tables import percent, plural, quantity
from riff_spark.rules.conditions import Points
from riff_spark.rules.export.queries import rule_conditions
from riff_spark.rules.export.words import in_words, items_in_words
from riff_spark.rules.rule import Rule
from riff_spark.rules.ruleset import RuleSet
from riff_spark.rules.syntax.text import to_table

_MOST_CARDS = 200
_MOST_ROWS = 120
_MOST_IN_MATRIX = 30
_GLOSSARY = (
    "Recall is the share of frauds caught. Precision is the share of alerts that are fraud. "
    "FPR, the false-positive rate, is the share of legitimate rows flagged."
)
_MONEY_NOTE = " Losses saved and revenue lost are the amounts of flagged frauds and of flagged legitimate rows."


def backtest_page(rules: RuleSet, figures: Figures) -> Page:
    sections = [
        approval_section(figures),
        missed_section(figures),
        rules_section(rules, figures),
        plots_section(figures),
        segments_section(figures),
    ]
    return Page("Back-test", *tables.verdict(figures), sections, tables.scope(figures))


def approval_section(figures: Figures, warnings: Sequence[str] = ()) -> Section:
    notices = [Notice(text) for text in dict.fromkeys([*warnings, *figures["warnings"], *tables.findings(figures)])]
    if not figures["rules"]:
        return Section("Approval sheet", notices)
    notes = [_GLOSSARY + _MONEY_NOTE * ("losses_saved" in figures["sheet"]), *tables.sheet_notes(figures)]
    blocks: list[Block] = [_headline(figures), tables.approval_table(figures), Paragraph(" ".join(notes), muted=True)]
    blocks += [*_capped(tables.actions_table(figures)), *_capped(tables.allowed_table(figures))]
    return Section("Approval sheet", [*blocks, *notices])


def missed_section(figures: Figures) -> Section:
    if "missed" not in figures:
        return Section("Missed fraud", [])
    return Section(
        "Missed fraud", [*_capped(tables.missed_table(figures)), Paragraph(tables.missed_note(figures), muted=True)]
    )


def rules_section(rules: RuleSet, figures: Figures) -> Section:
    shown = RuleSet(rules.rules[:_MOST_CARDS], rules.columns)
    blocks: list[Block] = [
        _card(position, rule, sql, figures)
        for position, (rule, sql) in enumerate(zip(shown, rule_conditions(shown), strict=True))
    ]
    if len(rules) > len(shown):
        blocks.append(Paragraph(f"The other {len(rules) - len(shown):,} rules are in metrics.json.", muted=True))
    return Section("Rules", blocks)


def plots_section(figures: Figures, first: Sequence[Plot] | None = None) -> Section:
    """`first` takes the place of the plot of recall against FPR."""
    if not figures["rules"]:
        return Section("Performance", first or [])
    plots = (
        [*([tradeoff_plot(figures)] if first is None else first), *_plots(figures)]
        if not unmeasured(figures)
        else [*(first or ())]
    )
    details = _details("Overlap between rules", tables.overlap_table(figures))
    details += _details(f"Figures by {tables.periods_of(figures)[0].lower()}", tables.periods_table(figures))
    return Section("Performance", [*plots, *details])


def segments_section(figures: Figures) -> Section:
    if "segments" not in figures:
        return Section("Segments", [])
    note = "A segment is burdened when its FPR is at least twice that of the other rows, by more than chance."
    return Section(
        f"Segments by {figures['by']}", [*_capped(tables.segments_table(figures)), Paragraph(note, muted=True)]
    )


def tradeoff_plot(figures: Figures, others: Sequence[Series] = (), caption: str = "") -> Plot:
    """Recall against FPR as the rules are added in order, with the budget and any other series."""
    limits = {check["figure"]: check["limit"] for check in figures.get("checks", [])}
    return line_plot(
        "Recall against false-positive rate",
        [rules_curve(figures), *others],
        "False-positive rate",
        "Recall",
        x_scale="percent",
        x_marks={"Budget": limits["fpr"]} if "fpr" in limits else None,
        caption=f"Each dot adds one rule. {caption}".strip(),
    )


def rules_curve(figures: Figures) -> Series:
    """The FPR and recall of no rule, the first rule, the first two, and so on."""
    counted = confusion_of(figures)

    def rates(key: str, whole: int) -> list[float]:
        return [
            share(count, whole) for count in accumulate((rule["added"][key] for rule in figures["rules"]), initial=0)
        ]

    return Series("Rules", rates("fp", counted.legitimate), rates("tp", counted.frauds))


def _headline(figures: Figures) -> Tiles:
    sheet, counted = figures["sheet"], confusion_of(figures)
    tiles = [
        Tile("Frauds caught", percent(sheet["recall"]), f"{counted.tp:,} of {counted.frauds:,}"),
        Tile("Legitimate rows flagged", percent(sheet["fpr"]), f"{counted.fp:,} of {counted.legitimate:,}"),
        Tile("Alerts that are fraud", tables.precision(figures), f"{percent(sheet['alert_rate'])} of all rows alert"),
    ]
    if sheet.get("losses_saved_per_month") is not None:
        lost = f"{quantity(sheet['revenue_lost_per_month'])} revenue lost"
        tiles.append(Tile("Losses saved a month", quantity(sheet["losses_saved_per_month"]), lost))
    elif sheet["alerts_per_day"] is not None:
        tiles.append(Tile("Alerts a day", quantity(sheet["alerts_per_day"])))
    return Tiles(tiles)


def _card(position: int, rule: Rule, sql: str, figures: Figures) -> Card:
    own = figures["rules"][position]
    sheet, monthly = own["sheet"], own["sheet"]["hits_per_month"]
    tiles = [
        Tile("Hits", quantity(sheet["hits"])) if monthly is None else Tile("Hits a month", quantity(monthly)),
        Tile("Precision", tables.precision(own)),
        Tile("Recall", percent(own["recall"])),
        Tile("FPR", percent(own["fpr"])),
    ]
    if rule.allows:
        spared = plural(own["overridden"]["fp"], "false alert")
        tiles[1:] = [
            Tile("Frauds let through", f"{own['tp']:,}", f"{own['overridden']['tp']:,} flagged by other rules"),
            Tile("Spares", spared),
        ]
    elif len(figures["rules"]) > 1:
        alone = own["unique"]
        tiles.append(Tile("Only this rule", plural(alone["tp"], "fraud"), plural(alone["fp"], "false alert")))
    more = [
        tables.approval_table(own),
        tables.brittleness_table(figures, position),
        tables.periods_table(figures, position),
    ]
    more += [tables.segments_table(figures, position)] if "segments" in figures else []
    details = (
        []
        if rule.allows
        else [Details("All figures of this rule", [block for table in more for block in _capped(table)])]
    )
    title = f"{position + 1}. {rule.name}" if rule.name else f"Rule {position + 1}"
    code = Code(to_table(rule.expression()), "Rule") if rule.history else Code(sql, "Spark SQL")  # SQL takes a query
    return Card(title, [*_wording(rule), code, Tiles(tiles), *details], rule.id)


def _wording(rule: Rule) -> list[Block]:
    sums = [condition for condition in rule.conditions if isinstance(condition, Points)]
    if len(sums) != 1:
        return [Paragraph(in_words(rule))]
    rows = [[words, str(points)] for points, words in items_in_words(sums[0])]
    return [Paragraph(in_words(rule, with_items=False)), Table(["If", "Points"], rows)]


def _details(summary: str, table: Table) -> list[Block]:
    return [Details(summary, _capped(table))] if table.rows else []


def _capped(table: Table) -> list[Block]:
    if len(table.rows) <= _MOST_ROWS:
        return [table] if table.rows else []
    note = f"The first {_MOST_ROWS} of {len(table.rows):,} rows; riff backtest --json gives them all."
    return [replace(table, rows=table.rows[:_MOST_ROWS]), Paragraph(note, muted=True)]


def _plots(figures: Figures) -> Iterator[Plot]:
    recalls = rules_curve(figures).y
    series = [Series("Recall", range(len(recalls)), recalls)]
    caption = "What the first rules catch together."
    yield line_plot("Recall by number of rules", series, "Rules", "Recall", x_scale="whole", caption=caption)
    if len(figures["rules"]) > 1 and "overlap" in figures:
        alerts = [row[:_MOST_IN_MATRIX] for row in figures["overlap"]["alerts"][:_MOST_IN_MATRIX]]
        shares = [[share(shared, row[position]) for shared in row] for position, row in enumerate(alerts)]
        caption = "The share of each rule's alerts that another rule raises too."
        yield share_matrix("Overlap", shares, "Also raised by rule", "Alerts of rule", caption)
    name, periods = tables.periods_of(figures)
    if len(periods) > 1:
        recall, precision = _rate_series("Recall", periods, "fn"), _rate_series("Precision", periods, "fp")
        sampled = set(figures["sampling_rates"].values()) != {1}
        yield line_plot(
            "Stability over time",
            [recall, replace(precision, label="Precision in the sample") if sampled else precision],
            "Week starting" if name == "Week" else name,
            "",
            x_names=[period["start"] for period in periods],
            caption="The bands are 95% intervals.",
        )


def _rate_series(label: str, periods: list[Figures], rest: str) -> Series:
    counts = [(period["tp"], period["tp"] + period[rest]) for period in periods]
    rates = [part / whole if whole else math.nan for part, whole in counts]
    band = [binomial_interval(part, whole) if whole else (math.nan, math.nan) for part, whole in counts]
    return Series(label, range(len(periods)), rates, band=band)
