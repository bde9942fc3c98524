"""What `riff adapt` prints, and its page. Both are made from the content of metrics.json."""

from collections.abc import Iterator

from riff_spark.evaluation.sheet import Figures
from riff_spark.report.console import say
from riff_spark.report.html import Block, Card, Code, Page, Paragraph, Section, Table
from riff_spark.report.sheet_tables import percent, plural, print_titled

_SETS = {"_current": "Current rules", "_copied": "With every rule copied", "": "With the recommended rules"}
_PARTS = {"target": "On the target rows that chose the rules", "test": "On the target's test rows"}


def print_adaptation(metrics: Figures, out: str | None) -> None:
    say(f"\n{_verdict(metrics)}")
    for title, rule in _titled(metrics["rules"]):
        say(f"\n{title}: {rule['text']}\n   {_worth(rule)}")
        for change in rule["changes"]:
            say(f"   {change['from']}  ->  {change['to']}  ({change['mapping']}: {change['reason']})")
    print_titled("Not recommended", _refusals(metrics))
    for part, title in _PARTS.items():
        if part in metrics:
            print_titled(title, _comparison(metrics, part))
    say(f"\nFiles: {out}")


def adaptation_page(metrics: Figures) -> Page:
    cards = [Card(title, _rule_blocks(rule), rule["id"]) for title, rule in _titled(metrics["rules"])]
    sections = [Section(title, [_comparison(metrics, part)]) for part, title in _PARTS.items() if part in metrics]
    sections += [
        Section("Recommended rules", cards),
        Section("Not recommended", [_refusals(metrics)] if metrics["not_recommended"] else []),
        Section("How they were chosen", [Paragraph(_method(metrics))]),
    ]
    label = f"Frauds are the rows with {metrics['label']['column']} = {metrics['label']['positive']}"
    return Page("Adapted rules", _verdict(metrics), "good" if cards else "warning", sections, label)


def _verdict(metrics: Figures) -> str:
    taken, total = len(metrics["rules"]), len(metrics["rules"]) + len(metrics["not_recommended"])
    if not taken:
        return (
            "No rule is recommended: no adaptation has a positive benefit in the target. "
            "If a fraud is worth more than the weights say, raise --beta."
        )
    rules = f"{taken} of {plural(total, 'rule')} {'are' if taken > 1 else 'is'}"
    return f"{rules} recommended, with a benefit of {_number(metrics['benefit'])}."


def _titled(rules: list[Figures]) -> Iterator[tuple[str, Figures]]:
    for number, rule in enumerate(rules, 1):
        yield f"{number}. {rule['name'] or 'Rule'}", rule


def _worth(rule: Figures) -> str:
    return (
        f"Benefit {_number(rule['benefit'])}, against {_number(rule['copied_benefit'])} if copied. "
        f"New frauds: {rule['new_frauds']:,}. New false alerts: {rule['new_legitimate']:,}."
    )


def _rule_blocks(rule: Figures) -> list[Block]:
    changes = [[change["from"], change["to"], f"{change['mapping']}: {change['reason']}"] for change in rule["changes"]]
    return [
        Code(rule["text"], "Adapted"),
        Code(rule["source_text"], "In the source"),
        Paragraph(_worth(rule)),
        Table(["Was", "Becomes", "Why"], changes, (0, 1, 2)) if changes else Paragraph("No constant changed.", True),
    ]


def _refusals(metrics: Figures) -> Table:
    rows = [
        [
            f"{rule['name']}: {rule['source_text']}" if rule["name"] else rule["source_text"],
            _number(rule["benefit"]),
            "-k is reached" if rule["benefit"] > 0 else "no gain",
        ]
        for rule in metrics["not_recommended"]
    ]
    return Table(["Source rule", "Best benefit", "Why not"], rows, (0, 2))


def _comparison(metrics: Figures, part: str) -> Table:
    sets = {title: metrics[part + name] for name, title in _SETS.items()}
    rows = [
        [title, f"{each['tp']:,}", f"{each['fp']:,}", percent(each["recall"]), percent(each["fpr"])]
        for title, each in sets.items()
        if each["tp"] + each["fp"] or title != _SETS["_current"]
    ]
    return Table(["", "Frauds caught", "False alerts", "Recall", "FPR"], rows)


def _method(metrics: Figures) -> str:
    alpha, beta, gamma, delta = map(_number, metrics["weights"].values())
    return (
        f"A rule gains {beta} for each fraud that the current and the earlier rules miss, and {alpha} for each that "
        f"they catch. It pays {delta} for each new false alert, and {gamma} for each that they raise too. Picking took "
        f"{plural(metrics['solver_runs'], 'run')} of the solver, against {metrics['solver_runs_unpruned']:,} unpruned."
    )


def _number(value: float) -> str:
    return f"{value:,.10g}"
