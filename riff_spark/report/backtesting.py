"""What `riff backtest` prints."""

from riff_spark.evaluation.sheet import Figures
from riff_spark.report import sheet_tables as tables
from riff_spark.report.console import print_table, say
from riff_spark.report.html import Table


def print_backtest(figures: Figures) -> None:
    say(f"Back-test on {tables.scope(figures)}\n")
    say(tables.verdict(figures)[0])
    for finding in tables.findings(figures):
        say(f"- {finding}")
    if not figures["rules"]:
        return
    _print("Approval sheet", tables.approval_table(figures))
    for note in tables.sheet_notes(figures):
        say(note)
    _print("Rules", tables.rules_table(figures), 200)
    _print("Overlap", tables.overlap_table(figures), 5)
    _print("Brittleness", tables.brittleness_table(figures), 8)
    if "segments" in figures:
        _print(f"Segments by {figures['by']}", tables.segments_table(figures), 60)
    _print("Stability", tables.periods_table(figures), 60)


def _print(title: str, table: Table, most: int | None = None) -> None:
    if table.rows:
        say(f"\n{title}")
        print_table(table.headers, table.rows[:most], table.text_columns)
        if most and len(table.rows) > most:
            say(f"... and {len(table.rows) - most:,} more; --json gives them all.")
