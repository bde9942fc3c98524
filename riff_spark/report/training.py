"""What `riff train` prints."""

from typing import Any

from riff_spark.report.console import print_table, say
from riff_spark.report.sheet_tables import check_sentence, rule_line


def print_training(metrics: dict[str, Any], out: str) -> None:
    rows = "test rows" if metrics["rules_measured_on"] == "test" else "the rows they were learned from"
    label = f"{metrics['label']['column']} = {metrics['label']['positive']}"
    count = metrics["rule_count"]
    say(
        f"\n{count} rule{'' if count == 1 else 's'} for {label}, measured on {rows}\n"
        if count
        else f"\nNo rules for {label}."
    )
    if count:
        headers = ["#", "Rule", "Added frauds", "Added false alerts", "Precision"]
        print_table(headers, (_rule_row(number, rule) for number, rule in enumerate(metrics["rules"], 1)), (1,))
    say()
    for line in _summary(metrics):
        say(line)
    say(f"Files: {out}")


def _rule_row(number: int, rule: dict[str, Any]) -> list[str]:
    precision = f"{rule['precision']:.1%}" if rule["tp"] + rule["fp"] else "no hits"
    return [str(number), rule_line(rule), f"{rule['added_tp']:,}", f"{rule['added_fp']:,}", precision]


def _summary(metrics: dict[str, Any]) -> list[str]:
    budget, lines = metrics["budget"], []
    kind = budget["kind"]
    words = "FPR" if kind == "fpr" else "alert rate"
    if test := metrics.get("test"):
        alert_rate = f" and {_percent(test['alert_rate'])} alert rate" if kind != "fpr" else ""
        lines.append(
            f"Test recall {test['recall']:.1%} ({test['tp']:,} of {test['tp'] + test['fn']:,} frauds) at "
            f"{_percent(test['fpr'])} FPR{alert_rate}, precision {test['precision']:.1%}"
        )
        if "amount_recall" in test:
            lines.append(f"Fraud money caught: {test['amount_recall']:.1%} ({test['amount_caught']:,.0f})")
    low, high = map(_percent, budget["holdout_interval"])
    lines.append(
        f"Budget {_percent(budget['rate'])} {words}: {_percent(budget['holdout_rate'])} on held-out rows "
        f"(95% interval {low} to {high})"
    )
    if "per_day" in budget:
        lines.append(check_sentence(budget["per_day"]))
    if test and (teacher := metrics.get("teacher")):
        lines.append(f"A boosted model reaches {teacher['recall']:.1%} recall at the same test FPR")
    if test and "agreement" in (soar := metrics.get("soar", {})):
        lines.append(
            f"The oracle ({soar['oracle']}) reaches {soar['oracle_recall_at_equal_fpr']:.1%} recall at the same test "
            f"FPR; {soar['alert_agreement']:.0%} of the rows that it or the rules flag are flagged by both"
        )
    if (last := metrics.get("last_rule")) and last["rho"] < 1:
        name = "test" if test else "holdout"
        expected = last[f"expected_{name}"]
        lines.append(
            f"With the next rule checked with probability rho = {last['rho']:.3f} (not published), the expected "
            f"{name} recall is {expected['recall']:.1%} at {_percent(expected['fpr'])} FPR"
        )
    return lines


def _percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"
