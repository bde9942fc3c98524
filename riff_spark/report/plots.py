"""Plots for `report.html`: small SVG images that stay legible at a phone's width."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator

from riff_spark.report.console import printable
from riff_spark.report.html import Plot

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fae", "#d9822b", "#1d8348", "#c0392b", "#5a6575"
Scale = Literal["number", "whole", "percent"]

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser draws the text, so any script shows and the file stays small
    "svg.hashsalt": "riff",
    "text.parse_math": False,
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ef",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, GREY]),
}


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float]  # NaN leaves a gap
    style: Literal["line", "dashed"] = "line"
    band: Sequence[tuple[float, float]] = ()  # an interval around each y


def draw(title: str, paint: Callable[[Axes], Any], caption: str = "") -> Plot:
    """Any plot: `paint` draws on the axes. Touches neither pyplot nor the user's matplotlib settings."""
    defaults = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if "backend" not in key}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(4.6, 3.1))
        # Fixed margins: a layout engine would draw everything twice.
        paint(figure.add_axes((0.16, 0.16, 0.8, 0.74)))
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Plot(title, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode(), caption)


def line_plot(
    title: str,
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    *,
    x_scale: Scale = "number",
    x_names: Sequence[str] = (),
    x_marks: Mapping[str, float] | None = None,
    y_marks: Mapping[str, float] | None = None,
    caption: str = "",
) -> Plot:
    """y is a share. `x_names` label x = 0, 1, 2 and so on. Marks are named reference lines, such as the budget."""

    def paint(axes: Axes) -> None:
        for line in series:
            _draw_series(axes, line)
        for name, x in (x_marks or {}).items():
            axes.axvline(x, color=RED, linestyle=":", label=printable(name))
        for name, y in (y_marks or {}).items():
            axes.axhline(y, color=GREY, linestyle="--", linewidth=1, label=printable(name))
        _scale(axes.xaxis, x_scale, x_names)
        _scale(axes.yaxis, "percent", ())
        axes.set(xlabel=printable(x_label), ylabel=printable(y_label))
        axes.set_ylim(bottom=min(0.0, axes.dataLim.y0))
        if x_scale == "percent":
            axes.set_xlim(left=0)
        axes.grid(axis="y")
        if len(axes.get_legend_handles_labels()[0]) > 1:
            axes.legend(loc="lower left", bbox_to_anchor=(-0.14, 1), ncols=4, columnspacing=1, handletextpad=0.4)

    return draw(title, paint, caption)


def share_matrix(title: str, shares: Sequence[Sequence[float]], x_label: str, y_label: str, caption: str = "") -> Plot:
    """A square of shares from 0 to 1, with rows and columns numbered from 1."""
    values = np.array(shares)
    edges = np.arange(len(values) + 1) + 0.5

    def paint(axes: Axes) -> None:
        others = np.ma.masked_array(values, np.eye(len(values), dtype=bool))
        axes.set_facecolor("#e6e9ef")
        axes.pcolormesh(edges, edges, others, cmap="Blues", vmin=0, vmax=1.15, edgecolors="white", linewidth=0.5)
        axes.invert_yaxis()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(12, integer=True))
        axes.set(xlabel=x_label, ylabel=y_label)
        for (row, column), value in np.ndenumerate(values):
            if len(values) <= 12 and row != column and value >= 0.005:
                colour = "white" if value > 0.6 else "black"
                axes.text(column + 1, row + 1, f"{value:.0%}", ha="center", va="center", fontsize=7.5, color=colour)

    return draw(title, paint, caption)


def _draw_series(axes: Axes, series: Series) -> None:
    styles: dict[str, dict[str, Any]] = {
        "line": {"marker": "o" if len(series.x) <= 30 else "", "markersize": 3.5},
        "dashed": {"linestyle": "--"},
    }
    (line,) = axes.plot(series.x, series.y, label=printable(series.label), clip_on=False, **styles[series.style])
    if len(series.band):
        low, high = zip(*series.band, strict=True)
        axes.fill_between(series.x, low, high, color=line.get_color(), alpha=0.13, linewidth=0)


def _scale(axis: Any, scale: Scale, names: Sequence[str]) -> None:
    whole = scale == "whole" or bool(names)
    axis.set_major_locator(MaxNLocator(3 if names else 5, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
    if names:
        axis.set_major_formatter(FuncFormatter(lambda x, _: printable(names[int(x)]) if 0 <= x < len(names) else ""))
    elif scale == "percent":
        axis.set_major_formatter(FuncFormatter(lambda share, _: f"{share * 100:.4g}%"))
