"""Figures of risk: its maps, the loss of the infection, and the outbreaks."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from abm.display import style
from experiments.presentation.figures.course import with_unit
from experiments.presentation.figures.maps import (
    colour_bar,
    draw_map,
    is_line,
    profile,
    row_of_maps,
    scale_top,
)
from experiments.risks.assessment import RiskData

NUMBERED_REFUGIA = 10
BINS = 20


def risk_maps_figure(risk: RiskData, maps: xr.Dataset, results: xr.Dataset) -> Figure:
    """The mean infectious density, the chance of infection, the refugia, and any exposure."""
    labels = {
        "mean_infectious": with_unit("Mean infectious density", "density", results),
        "presence": "Chance that infection is present",
        "lean_prevalence": "Prevalence in lean times",
    }
    if "exposure" in maps:
        labels["exposure"] = "Relative index of exposure"
    refugia = maps["refugium"].fillna(0) > 0
    if is_line(results):
        figure, axes = style.new_figure(1, len(labels), width=10, height=3.2)
        for axis, (name, label) in zip(axes, labels.items(), strict=True):
            profile(axis, maps[name], results, color=style.VERMILION)
            axis.set_ylabel(label)
        along = results["x" if results.sizes["y"] == 1 else "y"]
        heights = maps["lean_prevalence"].where(refugia).to_numpy().ravel()
        axes[2].fill_between(along, heights, color=style.VERMILION, alpha=0.2, linewidth=0)
        return figure
    figure, axes = row_of_maps(results, len(labels))
    for place, (name, label) in enumerate(labels.items()):
        top = scale_top(maps[name])
        image = draw_map(axes[place], maps[name], results, style.INFECTION_MAP, (0, top))
        colour_bar(figure, image, axes[place : place + 1], label)
    if refugia.any() and not refugia.all():
        axes[2].contour(
            results["x"], results["y"], refugia, [0.5], colors=style.INK, linewidths=0.8
        )
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for row in risk.refugia.head(NUMBERED_REFUGIA).itertuples():
        axes[2].text(row.x, row.y, row.refugium, fontsize=7, ha="center", va="center", bbox=box)
    return figure


def persistence_figure(risk: RiskData, results: xr.Dataset) -> Figure:
    """The share of the replicates that have never lost the infection."""
    survival = risk.persistence.survival()
    figure, (axis,) = style.new_figure(height=2.8)
    look = {"color": style.VERMILION, "alpha": 0.18, "linewidth": 0}
    axis.fill_between(survival["time"], survival["low"], survival["high"], step="post", **look)
    axis.step(survival["time"], survival["share"], where="post", color=style.VERMILION)
    axis.set(xlabel=with_unit("Time", "time", results), xmargin=0, ylim=(0, 1.02))
    axis.set_ylabel("Still infected")
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def outbreaks_figure(risk: RiskData, results: xr.Dataset) -> Figure:
    """Histograms of size and delay. Values that the end of the run cut short are grey."""
    outbreaks = risk.spells[risk.spells["outbreak"]]
    panels = [(outbreaks, "size", "finished", "Mice infected")]
    if (crossed := outbreaks[outbreaks["crossed"]]).size:
        panels.append((crossed, "delay", "peaked", with_unit("Delay", "time", results)))
    figure, axes = style.new_figure(1, len(panels), height=3)
    for axis, (rows, column, whole, label) in zip(axes, panels, strict=True):
        axis.hist(
            [rows[column][rows[whole]], rows[column][~rows[whole]]],
            np.linspace(0, 1.05 * rows[column].max() or 1, BINS + 1),
            stacked=True,
            color=[style.VERMILION, style.GREY],
            label=["complete", "at least: cut short by the end of the run"],
        )
        axis.set(xlabel=label, ylabel="Outbreaks")
        axis.xaxis.set_major_locator(MaxNLocator(5))
        axis.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if not outbreaks["finished"].all():
        handles, names = axes[0].get_legend_handles_labels()
        figure.legend(handles, names, loc="outside upper center", ncols=2, frameon=False)
    return figure
