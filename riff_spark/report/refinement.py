"""What `riff refine` prints, and its report.html."""

from riff_spark.evaluation.sheet import Figures
from riff_spark.report import rule_pages
from riff_spark.report import sheet_tables as tables
from riff_spark.report.console import say
from riff_spark.report.html import Block, Details, Page, Paragraph, Plot, Section, Table, Tone
from riff_spark.report.plots import Series, line_plot
from riff_spark.report.sheet_tables import percent, plural
from riff_spark.rules.ruleset import RuleSet

_KINDS = {"anomaly": "{}", "explanation": "unless {} (explanation)", "trust_signal": "unless {} (trust signal)"}
_PARTS = {"learning": "learning rows", "test": "held-out test rows"}
_NO_ANOMALY = (
    "No anomaly was found: no single condition is richer in fraud than chance could explain, so no rule was written. "
    "Start from a condition of your own with --rule, or use more rows."
)
_STEPS_NOTE = (
    "Each exclusion leaves out the rows that it describes. An explanation is safe only within the anomaly; "
    "a trust signal marks safe rows elsewhere too. Changes are in brackets; those of rates are in points."
)


def print_refinement(metrics: Figures) -> None:
    if len(metrics["anomalies"]) > 1:
        tables.print_titled("Anomalies, on the learning rows", _anomalies_table(metrics))
    if metrics["steps"]:
        for part in _parts(metrics):
            tables.print_titled(f"Steps, on the {_PARTS[part]}", _steps_table(metrics, part))
        tables.print_titled(
            f"Approval sheet, on {tables.scope(metrics['backtest'])}", tables.approval_table(metrics["backtest"])
        )
        for note in tables.sheet_notes(metrics["backtest"]):
            say(note)
        say(f"\nRule: {metrics['rules'][0]['text']}")
    say()
    for sentence in [*_verdict(metrics)[0], *_alternative(metrics)]:
        say(sentence)


def refinement_page(rules: RuleSet, metrics: Figures) -> Page:
    sentences, tone = _verdict(metrics)
    sheet = metrics["backtest"]
    sections = [rule_pages.approval_section(sheet, metrics["warnings"])]
    if rules:
        sections += [
            rule_pages.rules_section(rules, sheet),
            _steps_section(metrics),
            _performance_section(metrics),
            rule_pages.segments_section(sheet),
        ]
    rows = "held-out rows that the search never saw" if sheet["held_out"] else "the learning rows"
    return Page("Refined rule", " ".join(sentences), tone, sections, f"Measured on {rows}: {tables.scope(sheet)}")


def _verdict(metrics: Figures) -> tuple[list[str], Tone]:
    if not metrics["steps"]:
        return [_NO_ANOMALY], "bad"
    sentences, reached = [_search_sentence(metrics)], metrics["outcome"] == "reached"
    tone: Tone = "warning" if reached else "bad"
    if "test" in metrics:
        sentence, outcome = _confirmation(metrics)
        sentences.append(sentence)
        tone = "bad" if outcome == "missed" else "good" if reached and outcome == "met" else "warning"
    return sentences, "warning" if tone == "good" and metrics["warnings"] else tone


def _alternative(metrics: Figures) -> list[str]:
    """When the chosen rule misses the target, the widest of those that meet it."""
    target = metrics["min_precision"]
    meeting = [each for each in metrics["anomalies"] if each["refined"]["projected_precision"] >= target]
    if metrics["outcome"] == "reached" or not meeting:
        return []
    other = max(meeting, key=lambda each: each["refined"]["recall"])
    return [
        f"The anomaly {other['text']} does reach the target, but with {percent(other['refined']['recall'])} recall. "
        "Give it as --rule to have that instead."
    ]


def _search_sentence(metrics: Figures) -> str:
    target, learning = f"{100 * metrics['min_precision']:g}% precision", metrics["learning"]
    exclusions = plural(len(metrics["steps"]) - 1, "exclusion")
    figures = f"{percent(learning['projected_precision'])} at {percent(learning['recall'])} recall on the learning rows"
    return {
        "reached": f"The target of {target} is reached with {exclusions}: {figures}.",
        "exclusion_cap": f"The target of {target} is not reached within --max-exclusions: {exclusions}, {figures}.",
        "out_of_reach": (
            f"The target of {target} cannot be reached from this anomaly: after {exclusions} the rule has {figures}, "
            "and any other exclusion could be chance."
        ),
    }[metrics["outcome"]]


def _confirmation(metrics: Figures) -> tuple[str, str]:
    sheet, test = metrics["backtest"]["sheet"], metrics["test"]
    if not test["tp"] + test["fp"]:
        return "It fires on no labelled held-out row, so nothing confirms it.", "missed"
    outcome = next((check["outcome"] for check in metrics["backtest"]["checks"]), "met")
    ending = {
        "met": "which meets the target" + ("" if metrics["outcome"] == "reached" else ", perhaps by luck"),
        "within_noise": "under the target by no more than chance could explain",
        "missed": "which is under the target",
    }[outcome]
    return (
        f"On held-out rows it catches {percent(sheet['recall'])} of frauds with {percent(sheet['precision'])} "
        f"precision (95% interval {tables.interval(sheet['precision_interval'])}), {ending}."
    ), outcome


def _parts(metrics: Figures) -> list[str]:
    return [part for part in _PARTS if part in metrics]


def _cells(figures: Figures) -> tuple[int, int, float, float]:
    return figures["tp"], figures["tp"] + figures["fp"], figures["projected_precision"], figures["recall"]


def _steps_table(metrics: Figures, part: str) -> Table:
    rows, before = [], None
    for number, step in enumerate(metrics["steps"]):
        frauds, events, precision, recall = now = _cells(step[part])
        cells = [f"{frauds:,}", f"{events:,}", f"{precision:.1%}" if events else "-", f"{recall:.1%}"]
        if before:
            changes = [f"{now[at] - before[at]:+,}" for at in (0, 1)]
            changes += [f"{100 * (now[at] - before[at]):+.1f}" for at in (2, 3)]
            cells = [f"{cell} ({change})" for cell, change in zip(cells, changes, strict=True)]
        rows.append([str(number), _KINDS[step["kind"]].format(step["text"]), *cells])
        before = now
    return Table(["#", "Step", "Frauds", "Events", "Precision", "Recall"], rows, (1,))


def _anomalies_table(metrics: Figures) -> Table:
    headers = ["Anomaly", "Lift", "Precision", "Recall", "Exclusions", "Then precision", "Then recall", ""]
    rows = [
        [
            anomaly["text"],
            f"{anomaly['lift']:.1f}x",
            *(f"{rate:.1%}" for rate in _cells(anomaly["learning"])[2:]),
            str(anomaly["exclusion_count"]),
            *(f"{rate:.1%}" for rate in _cells(anomaly["refined"])[2:]),
            "chosen" * anomaly["chosen"],
        ]
        for anomaly in metrics["anomalies"]
    ]
    return Table(headers, rows)


def _steps_section(metrics: Figures) -> Section:
    blocks: list[Block] = []
    for part in _parts(metrics):
        blocks += [Paragraph(f"On the {_PARTS[part]}:"), _steps_table(metrics, part)]
    blocks += [Paragraph(_STEPS_NOTE, muted=True), *map(Paragraph, _alternative(metrics))]
    if len(metrics["anomalies"]) > 1:
        blocks.append(Details("All anomalies that were tried", [_anomalies_table(metrics)]))
    return Section("How the rule was made", blocks)


def _step_plots(metrics: Figures) -> list[Plot]:
    part = _parts(metrics)[-1]
    precision, recall, fpr = (
        [step[part][key] for step in metrics["steps"]] for key in ("projected_precision", "recall", "fpr")
    )
    numbers, rows = range(len(recall)), f"On the {_PARTS[part]}."
    return [
        line_plot(
            "Step by step",
            [Series("Precision", numbers, precision), Series("Recall", numbers, recall)],
            "Exclusions",
            "",
            x_scale="whole",
            y_marks={"Target": metrics["min_precision"]},
            caption=f"{rows} Step 0 is the anomaly alone.",
        ),
        line_plot(
            "Recall against false-positive rate",
            [Series("Steps", fpr, recall)],
            "False-positive rate",
            "Recall",
            x_scale="percent",
            caption=f"{rows} From the right, each dot adds one exclusion.",
        ),
    ]


def _performance_section(metrics: Figures) -> Section:
    section = rule_pages.plots_section(metrics["backtest"], _step_plots(metrics))
    # With one rule, that curve would be a single step.
    blocks = [block for block in section.blocks if getattr(block, "title", "") != "Recall by number of rules"]
    return Section(section.title, blocks)
