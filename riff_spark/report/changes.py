"""The rules that were added, changed and dropped, in the terminal."""

from collections.abc import Sequence

from riff_spark.monitoring.rollbacks import versions_named
from riff_spark.monitoring.rule_changes import RuleChange
from riff_spark.report.console import print_table, say

CHANGE_HEADERS = ("Change", "Rule", "Condition")


def change_rows(changes: Sequence[RuleChange]) -> list[tuple[str, str, str]]:
    rows: list[tuple[str, str, str]] = []
    for change in changes:
        rows.append((change.kind, change.rule.id, change.rule.to_line()))
        if change.before:
            rows.append(("  was", change.before.id, change.before.to_line()))
    return rows


def print_changes(changes: Sequence[RuleChange]) -> None:
    if changes:
        print_table(CHANGE_HEADERS, change_rows(changes), text_columns=(0, 1, 2))


def print_lifted(versions: Sequence[int]) -> None:
    say(f"The rollback of {versions_named(versions)} is lifted." if versions else "No rollback stands.")


def print_handover(model_name: str, old: int | None, new: int, changes: Sequence[RuleChange]) -> None:
    if old == new:
        say(f"Version {new} is already the champion of {model_name}.")
        return
    say(f"The champion of {model_name} is now version {new}" + (f", in place of version {old}." if old else "."))
    say()
    print_changes(changes)
