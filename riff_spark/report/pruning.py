"""What `riff prune` prints, and its report.html."""

from collections import Counter
from dataclasses import replace

from riff_spark.evaluation.sheet import Figures
from riff_spark.report import sheet_tables as tables
from riff_spark.report.console import say
from riff_spark.report.html import Block, Page, Paragraph, Section, Table, Tone
from riff_spark.report.sheet_tables import percent, plural, quantity
from riff_spark.rules.ruleset import RuleSet

_KEPT = {"pinned": "pinned", "allows": "allow rules stay", "unlabelled": "its hits lack labels, so it cannot be judged"}
_DROPPED = {
    "covered": "covered by kept rules",
    "costly": "adding too little fraud",
    "never_fires": "never firing",
    "overridden": "overridden by allow rules",
}
_MOST_COVERING = 4
_MOST_PRINTED = 15
_ADDS_NOTE = (
    "Reasons are from the learning rows. What a rule adds is counted against the kept rules of an equal or stronger "
    "action, one rule at a time."
)


def print_pruning(metrics: Figures) -> None:
    tables.print_titled("Kept", _kept_table(metrics), 200)
    tables.print_titled("Dropped, those that add most first", _dropped_table(metrics), _MOST_PRINTED)
    tables.print_titled("Before and after", _comparison_table(metrics))
    say()
    for sentence in _verdict(metrics)[0]:
        say(sentence)


def pruning_page(rules: RuleSet, metrics: Figures) -> Page:
    from riff_spark.report import rule_pages  # matplotlib is slow to import

    (sentences, tone), sheet = _verdict(metrics), metrics["backtest"]
    dropped: list[Block] = [Paragraph(_ADDS_NOTE, muted=True), _dropped_table(metrics)]
    sections = [
        Section("Before and after", [_comparison_table(metrics)]),
        rule_pages.approval_section(sheet, metrics["warnings"]),
        Section("Kept rules", [_kept_table(metrics)] if rules else []),
        Section("Dropped rules", dropped if metrics["dropped"] else []),
        replace(rule_pages.rules_section(rules, sheet), title="The kept rules, one by one"),
        rule_pages.plots_section(sheet),
        rule_pages.segments_section(sheet),
    ]
    rows = "test rows that had no say in the choice" if sheet["held_out"] else "the learning rows"
    return Page("Pruned rules", " ".join(sentences), tone, sections, f"Measured on {rows}: {tables.scope(sheet)}")


def _verdict(metrics: Figures) -> tuple[list[str], Tone]:
    part = _parts(metrics)[-1]
    counts = Counter(rule["reason"] for rule in metrics["dropped"])
    causes = ", ".join(f"{counts[reason]:,} {words}" for reason, words in _DROPPED.items() if counts[reason])
    fraud = "fraud money" if metrics["objective"] == "amount" else "frauds"
    sentences = [
        f"Kept {metrics['rule_count']:,} of {plural(metrics['base_rule_count'], 'rule')}"
        + (f"; dropped {causes}." if causes else ".")
    ]
    if metrics[f"{part}_base"]["tp"]:
        sentences.append(
            f"On the {part} rows that keeps {percent(metrics[part]['fraud_kept'])} of the base's {fraud}, with "
            f"{metrics[part]['fp']:,} of its {plural(metrics[f'{part}_base']['fp'], 'false alert')}."
        )
    checks = metrics["backtest"]["checks"]
    sentences += map(tables.check_sentence, checks)
    outcomes = {check["outcome"] for check in checks}
    if "missed" in outcomes or not metrics["rule_count"]:
        return sentences, "bad"
    return sentences, "warning" if metrics["warnings"] or "within_noise" in outcomes else "good"


def _parts(metrics: Figures) -> list[str]:
    return [part for part in ("learning", "test") if part in metrics]


def _comparison_table(metrics: Figures) -> Table:
    rows = [
        [
            f"{name}, {part} rows",
            *(f"{count:,}" for count in (rules, own["tp"], own["fp"])),
            tables.recall(own),
            percent(own["fpr"]),
            tables.precision(own),
        ]
        for part in _parts(metrics)
        for name, rules, own in (
            ("Base", metrics["base_rule_count"], metrics[f"{part}_base"]),
            ("Kept", metrics["rule_count"], metrics[part]),
        )
    ]
    return Table(["", "Rules", "Frauds caught", "False alerts", "Recall", "FPR", "Precision"], rows)


def _kept_table(metrics: Figures) -> Table:
    def reason(rule: Figures) -> str:
        return _KEPT.get(rule["reason"]) or f"alone {_catches(rule, 'catches')}"

    rows = [[str(rule["number"]), tables.rule_line(rule), reason(rule)] for rule in metrics["rules"]]
    return Table(["# in base", "Rule", "Why it stays"], rows, (1, 2))


def _dropped_table(metrics: Figures) -> Table:
    parts, has_test = _parts(metrics), "test" in metrics
    ordered = sorted(metrics["dropped"], key=lambda rule: -sum(rule[part]["adds"]["tp"] for part in parts))
    rows = [
        [str(rule["number"]), tables.rule_line(rule), _why_dropped(rule)]
        + ([f"{rule['test']['adds'][key]:,}" for key in ("tp", "fp")] if has_test else [])
        for rule in ordered
    ]
    return Table(
        ["# in base", "Rule", "Why it goes", *["Adds test frauds", "Adds test false alerts"] * has_test], rows, (1, 2)
    )


def _why_dropped(rule: Figures) -> str:
    names = [other["name"] or f"rule {other['number']}" for other in rule["covered_by"]]
    others = ", ".join(names[:_MOST_COVERING]) + f" and {len(names) - _MOST_COVERING:,} more" * (
        len(names) > _MOST_COVERING
    )
    false_alerts = rule["learning"]["adds"]["fp"]
    match rule["reason"]:
        case "never_fires":
            return "never fires"
        case "overridden":
            return "allow rules override all its hits"
        case "covered":
            return f"covered by {others or 'the kept rules'}" + f"; adds {plural(false_alerts, 'false alert')}" * bool(
                false_alerts
            )
    cost = f"costs {plural(false_alerts, 'false alert')} for" if false_alerts else "adds only"
    return _catches(rule, cost) + f"; the rest is covered by {others}" * bool(others)


def _catches(rule: Figures, verb: str) -> str:
    adds = rule["learning"]["adds"]
    money = f" worth {quantity(adds['losses_saved'])}" if adds.get("losses_saved") else ""
    return f"{verb} {plural(adds['tp'], 'fraud')}{money}"
