"""What `riff backtest` prints."""

from riff_spark.evaluation.sheet import Figures
from riff_spark.report import sheet_tables as tables
from riff_spark.report.console import say


def print_backtest(figures: Figures) -> None:
    say(f"Back-test on {tables.scope(figures)}\n")
    say(tables.verdict(figures)[0])
    for finding in tables.findings(figures):
        say(f"- {finding}")
    if figures["rules"]:
        _print_tables(figures)
    if "missed" in figures:
        tables.print_titled("Missed fraud", tables.missed_table(figures))
        say("\n" + tables.missed_note(figures))


def _print_tables(figures: Figures) -> None:
    tables.print_titled("Approval sheet", tables.approval_table(figures))
    for note in tables.sheet_notes(figures):
        say(note)
    tables.print_titled("Actions", tables.actions_table(figures))
    tables.print_titled("Allow rules", tables.allowed_table(figures), 200)
    tables.print_titled("Rules", tables.rules_table(figures), 200)
    tables.print_titled("Overlap", tables.overlap_table(figures), 5)
    tables.print_titled("Brittleness", tables.brittleness_table(figures), 8)
    if "segments" in figures:
        tables.print_titled(f"Segments by {figures['by']}", tables.segments_table(figures), 60)
    tables.print_titled("Stability", tables.periods_table(figures), 60)
