"""What `riff scorecard` prints, and its page. Both are made from the content of metrics.json."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from riff_spark.evaluation.sheet import Figures
from riff_spark.report.console import print_table, say
from riff_spark.report.html import Block, Details, Notice, Page, Paragraph, Plot, Section, Table, Tile, Tiles
from riff_spark.report.plots import BLUE, GREY, RED, draw
from riff_spark.report.sheet_tables import percent

_SHOWN_NODES = 15
_SCALE = "Scores average 650. Higher is safer: 50 points more halve the risk."


def print_scorecard(metrics: Figures, out: str | None) -> None:
    part, rows = _measured(metrics)
    bands = _band_table(part)
    say(f"\nScore bands on {rows}. {_SCALE}\n")
    print_table(bands.headers, bands.rows)
    say(f"\n{_verdict(metrics)}\nFiles: {out}")


def scorecard_page(metrics: Figures) -> Page:
    part, rows = _measured(metrics)
    tiles = [
        Tile("Scored by nodes", percent(part["node_share"]), f"of {part['rows']:,} rows"),
        Tile("Log loss", f"{part['log_loss']:.5f}", f"logistic regression: {part['regression_log_loss']:.5f}"),
        Tile("Frauds", f"{part['frauds']:,}", f"{part['expected_frauds']:,.0f} predicted"),
        Tile("Mean score", f"{part['mean_score']:.0f}", "higher is safer"),
    ]
    plots = [_node_plot(metrics["nodes"])] if metrics["nodes"] else []
    sections = [
        Section(
            f"On {rows}", [*map(Notice, metrics["warnings"]), Tiles(tiles), *plots, _distribution(part), _fit(part)]
        ),
        Section(
            "Score bands",
            [Paragraph(f"{_SCALE} Recall and FPR are those of declining up to each band."), _band_table(part)],
        ),
        Section("Nodes", _node_blocks(metrics)),
        Section("Rules", [_rule_table(metrics)]),
    ]
    label = f"Frauds are the rows with {metrics['label']['column']} = {metrics['label']['positive']}"
    return Page("Scorecard", _verdict(metrics), "warning" if metrics["warnings"] else "neutral", sections, label)


def _measured(metrics: Figures) -> tuple[Figures, str]:
    return (metrics["test"], "test rows") if "test" in metrics else (metrics["learning"], "the rows it was fitted to")


def _verdict(metrics: Figures) -> str:
    part, _ = _measured(metrics)
    rest = ", and a regression the rest" if part["node_share"] < 1 else ""
    return (
        f"{_cut_off(part['bands'])}Nodes score {percent(part['node_share'])} of the rows{rest}. Log loss is "
        f"{part['log_loss']:.5f}, against {part['regression_log_loss']:.5f} for logistic regression alone."
    )


def _cut_off(bands: list[Figures]) -> str:
    """As an example, the band at which recall exceeds the false-positive rate by most."""
    band = max(bands, key=lambda band: band["recall"] - band["fpr"])
    if band["recall"] <= band["fpr"] or band is bands[-1]:
        return ""
    return (
        f"Scores under {band['to']} hold {percent(band['recall'])} of frauds and {percent(band['fpr'])} of "
        "legitimate rows. "
    )


def _band_table(part: Figures) -> Table:
    rates = ("predicted", "fraud_rate", "recall", "fpr")
    rows = [
        [f"{band['from']} to {band['to']}", f"{band['rows']:,}", f"{band['frauds']:,}"]
        + [percent(band[key]) for key in rates]
        for band in part["bands"]
    ]
    return Table(["Score", "Rows", "Frauds", "Predicted", "Observed", "Recall so far", "FPR so far"], rows)


def _node_blocks(metrics: Figures) -> list[Block]:
    numbers = {rule["name"] or rule["id"]: rule["name"] or f"#{at}" for at, rule in enumerate(metrics["rules"], 1)}
    rows = [
        [
            ("" if metrics["form"] == "tree" else f"Tree {node['tree']}: ")
            + (", ".join(numbers.get(name, name) for name in node["fired"]) or "none"),
            f"{node['rows']:,}",
            f"{node['score']:.0f}",
            percent(node["fraud_rate"]),
            " to ".join(map(percent, node["fraud_rate_interval"])),
        ]
        for node in sorted(metrics["nodes"], key=lambda node: -node["rows"])
    ]
    headers = ["Rules that fire", "Rows", "Score", "Fraud rate", "95% interval"]
    note = Paragraph(
        f"Patterns in the learning rows: {metrics['pattern_count']:,}. Nodes: {len(rows):,}. "
        f"Dropped as unstable under cross-validation: {metrics['unstable_count']:,}."
    )
    others = [Details("The smaller nodes", [Table(headers, rows[_SHOWN_NODES:])])] if rows[_SHOWN_NODES:] else []
    return [note, Table(headers, rows[:_SHOWN_NODES]), *others] if rows else [note]


def _rule_table(metrics: Figures) -> Table:
    rows = [
        [
            str(number),
            ("Anti-rule " if rule["anti"] else "") + (f"{rule['name']}: " if rule["name"] else "") + rule["text"],
            f"{rule['rows']:,}",
            percent(rule["frauds"] / rule["rows"]) if rule["rows"] else "",
            f"{rule['points_alone']:+.0f}",
            *([] if metrics["form"] == "tree" else [str(rule["cluster"])]),
        ]
        for number, rule in enumerate(metrics["rules"], 1)
    ]
    return Table(["#", "Rule", "Rows", "Fraud rate", "Points alone", "Tree"][: len(rows[0])], rows, (1,))


def _node_plot(nodes: list[Figures]) -> Plot:
    nodes = [node for node in nodes if node["tree"] == "top"] or nodes
    scores, rates, rows = (np.array([node[key] for node in nodes]) for key in ("score", "fraud_rate", "rows"))

    def paint(axes: Axes) -> None:
        sizes = 6 + 400 * np.sqrt(rows / rows.max())
        axes.scatter(scores, rates, sizes, BLUE, marker="s", alpha=0.45, linewidths=0)
        axes.margins(0.09)  # room for the largest square, which is usually in a corner
        axes.set(xlabel="Score", ylabel="Fraud rate")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{100 * rate:.3g}%"))
        axes.grid(axis="y")

    return draw("Nodes", paint, "One square for each node, larger with more learning rows.")


def _distribution(part: Figures) -> Plot:
    bands = part["bands"]
    starts, width = np.array([band["from"] for band in bands]), (bands[0]["to"] - bands[0]["from"]) / 2
    frauds, rows = (np.array([band[key] for band in bands]) for key in ("frauds", "rows"))

    def paint(axes: Axes) -> None:
        axes.bar(starts + 1, rows - frauds, width - 1, align="edge", color=BLUE, label="Legitimate", log=True)
        axes.bar(starts + width, frauds, width - 1, align="edge", color=RED, label="Fraud")
        axes.set(xlabel="Score", ylabel="Rows", ylim=(0.5, None))
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda count, _: f"{count / 1000:g}k" if count >= 1000 else f"{count:g}")
        )
        _finish(axes)

    return draw("Score distribution", paint, "The scale of rows is logarithmic.")


def _fit(part: Figures) -> Plot:
    bands = part["bands"]
    scores, predicted, rates = (np.array([b[key] for b in bands]) for key in ("mean_score", "predicted", "fraud_rate"))
    low, high = np.array([band["fraud_rate_interval"] for band in bands]).T

    def paint(axes: Axes) -> None:
        axes.plot(scores, predicted, "--", color=GREY, label="Predicted")
        axes.vlines(scores, low, high, color=BLUE, linewidth=1)
        axes.plot(scores[rates > 0], rates[rates > 0], "o", color=BLUE, markersize=4, label="Observed")
        floor = min(predicted.min(), rates[rates > 0].min(initial=1)) / 3
        axes.set(xlabel="Score", ylabel="Fraud rate", yscale="log", ylim=(floor, 1.1))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if floor > 0.005 else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{100 * rate:.3g}%"))
        _finish(axes)

    return draw("Fit", paint, "Each band's fraud rate with its 95% interval. One off the line hints at a missing rule.")


def _finish(axes: Axes) -> None:
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="y")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
