"""Draw the figures of published results, which `experiments.papers` describes as data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abm.display import style
from abm.display.style import COLOURS, GREY, INK, LINES, new_figure
from experiments.intervals import mean_interval
from experiments.papers.result import SERIES, Curve, Look, MapPanel, Panel
from experiments.presentation.figures.common import legend_above, shade_intervals
from experiments.presentation.figures.maps import draw_map

ROLE_COLOURS = {
    **COLOURS,
    **dict(zip(SERIES, style.SERIES, strict=False)),
    "population": style.BLUE,
    "neutral": INK,
    "reference": GREY,
}
COLOUR_MAPS = {"population": style.POPULATION_MAP, "infection": style.INFECTION_MAP}
LINE_STYLES: dict[Look, tuple[str, dict[str, Any]]] = {
    "agents": ("agents", {"linestyle": LINES["agents"], "linewidth": 1.2}),
    "agent means": ("agents, mean", {"linestyle": "", "marker": "o", "markersize": 4, "zorder": 3}),
    "mean field": ("equations", {"linestyle": LINES["mean field"], "linewidth": 1.6}),
    "sde": ("SDE", {"linestyle": LINES["sde"], "linewidth": 1.8}),
    "source": ("expected", {"linestyle": "", "marker": "D", "markersize": 8, "mfc": "none"}),
    "formula": ("formula", {"linewidth": 5, "alpha": 0.22, "zorder": 1}),
    "plain": ("", {"linewidth": 1.2}),
}


def panels_figure(panels: Sequence[Panel | MapPanel], columns: int | None = None) -> Figure:
    """Draw panels of curves or maps in a grid, under one legend of the line styles."""
    columns = columns or len(panels)
    rows = math.ceil(len(panels) / columns)
    width = 6.5 if len(panels) == 1 else 10
    figure, axes = new_figure(rows, columns, width=width, height=0.7 + 2.7 * rows)
    legend: dict[Look, Line2D] = {}
    for axis, panel in zip(axes, panels, strict=True):
        axis.set_title(panel.title, fontsize=10)
        if isinstance(panel, MapPanel):
            colours = COLOUR_MAPS[panel.colours]
            image = draw_map(axis, panel.values, panel.results, colours, Normalize(0, panel.top))
            figure.colorbar(image, ax=axis, shrink=0.8)
            continue
        _draw_panel(axis, panel)
        for curve in panel.curves:
            label, line = LINE_STYLES[curve.look]
            legend[curve.look] = Line2D([], [], color=INK, label=label, **line)
    if handles := [legend[look] for look in LINE_STYLES if look in legend and look != "plain"]:
        legend_above(figure, handles, columns=6)
    return figure


def _draw_panel(axis: Axes, panel: Panel) -> None:
    """Draw one panel's curves, its labelled vertical marks, and a legend of its colours."""
    for curve in panel.curves:
        _draw_curve(axis, curve)
    for name, place in panel.marks.items():
        axis.axvline(place, color=GREY, linewidth=0.7, zorder=0)
        axis.text(place, 1, f" {name}", transform=axis.get_xaxis_transform(), va="top", color=GREY)
    axis.set_ymargin(0.1 if panel.marks else 0.05)
    axis.set(xlabel=panel.x_label, ylabel=panel.y_label, **panel.settings)
    colours = {curve.label: ROLE_COLOURS[curve.colour] for curve in panel.curves if curve.label}
    if colours:
        handles = [Line2D([], [], color=c, linewidth=5, label=name) for name, c in colours.items()]
        axis.legend(handles=handles, fontsize=8.5, handlelength=1, edgecolor="none")


def _draw_curve(axis: Axes, curve: Curve) -> None:
    """Draw a curve's mean over replicates, with 95% intervals or a band for the agents."""
    x, replicates = np.asarray(curve.x), np.atleast_2d(np.asarray(curve.y, dtype=float))
    colour = ROLE_COLOURS[curve.colour]
    axis.plot(x, replicates.mean(0), color=colour, **LINE_STYLES[curve.look][1])
    if len(replicates) > 1 and curve.look == "agent means":
        _, low, high, _ = np.transpose([mean_interval(values) for values in replicates.T])
        axis.vlines(x, low, high, color=colour, linewidth=1)
    elif len(replicates) > 1 and curve.look == "agents":
        low, high = np.quantile(replicates, [0.025, 0.975], axis=0)
        shade_intervals(axis, x, low, high, color=colour, alpha=0.18)
