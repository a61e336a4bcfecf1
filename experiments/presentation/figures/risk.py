"""Figures of risk (maps, loss of the infection, outbreaks) and of who infected whom."""

import math

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abm.display import style
from experiments.infection_log.summary import TransmissionData
from experiments.presentation.figures.common import (
    label_rows,
    label_time_axis,
    legend_above,
    percent_ticks,
    wrapped_label,
)
from experiments.presentation.figures.maps import (
    draw_maps,
    draw_profile,
    is_line,
    row_of_maps,
    scale_top,
)
from experiments.presentation.units import with_unit
from experiments.risks.assessment import RiskData

NUMBERED_REFUGIA = 10
LABEL_SPACING = 0.09  # of a map's longer side: a refugium this near a larger one gets no number
OUTBREAK_BINS = 20
DISTANCE_LABELS = {
    "homes": "Between the homes of source and case",
    "reach": "From one infection to the next",
}
DISTANCE_BINS = 25
Z_95 = 1.96


def risk_maps_figure(risk: RiskData, maps: xr.Dataset, results: xr.Dataset) -> Figure:
    """Map the mean infectious density, the chance of infection, the refugia and any exposure."""
    labels = {
        "mean_infectious": with_unit("Mean infectious density", "density", results),
        "presence": "Probability of infection",
        "lean_prevalence": "Prevalence in lean times",
    }
    if "exposure" in maps:
        labels["exposure"] = "Relative index of exposure"
    refugia = maps["refugium"].fillna(0) > 0
    if is_line(results):
        figure, axes = style.new_figure(1, len(labels), width=10, height=3.2)
        for axis, (name, label) in zip(axes, labels.items(), strict=True):
            draw_profile(axis, maps[name], results, wrapped_label(label), color=style.VERMILION)
        along = results["x" if results.sizes["y"] == 1 else "y"]
        heights = maps["lean_prevalence"].where(refugia).to_numpy().ravel()
        axes[2].fill_between(along, heights, color=style.VERMILION, alpha=0.2, linewidth=0)
        return figure
    figure, axes = row_of_maps(results, len(labels))
    for panel, (name, label) in zip(axes[:, None], labels.items(), strict=True):
        norm = Normalize(0, scale_top(maps[name]))
        draw_maps(panel, [("", maps[name])], results, style.INFECTION_MAP, norm, label)
    if refugia.any() and not refugia.all():
        x, y = results["x"], results["y"]
        axes[2].contour(x, y, refugia, [0.5], colors=style.INK, linewidths=0.8)
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    room = LABEL_SPACING * max(results.attrs["width"], results.attrs["height"])
    for row in risk.refugia.head(NUMBERED_REFUGIA).itertuples():
        if all(math.dist((row.x, row.y), text.get_position()) > room for text in axes[2].texts):
            axes[2].text(row.x, row.y, row.refugium, size=7, ha="center", va="center", bbox=box)
    return figure


def persistence_figure(risk: RiskData, results: xr.Dataset) -> Figure:
    """Plot the share of replicates that have never lost the infection, over time."""
    survival = risk.persistence.survival()
    figure, (axis,) = style.new_figure(height=2.8)
    band = {"color": style.VERMILION, "alpha": 0.18, "linewidth": 0}
    axis.fill_between(survival["time"], survival["low"], survival["high"], step="post", **band)
    axis.step(survival["time"], survival["share"], where="post", color=style.VERMILION)
    axis.set(ylabel="Replicates still infected", xmargin=0, ylim=(0, 1.02))
    label_time_axis(axis, results)
    axis.yaxis.set_major_formatter(percent_ticks())
    return figure


def outbreaks_figure(risk: RiskData, results: xr.Dataset) -> Figure:
    """Draw histograms of outbreak size and delay. Values censored by the run's end are grey."""
    outbreaks = risk.spells[risk.spells["outbreak"]]
    panels = [(outbreaks, "size", "finished", "Mice infected")]
    if (crossed := outbreaks[outbreaks["crossed"]]).size:
        panels.append((crossed, "delay", "peaked", with_unit("Delay", "time", results)))
    figure, axes = style.new_figure(1, len(panels), height=3)
    for axis, (rows, column, is_complete, label) in zip(axes, panels, strict=True):
        axis.hist(
            [rows[column][rows[is_complete]], rows[column][~rows[is_complete]]],
            np.linspace(0, 1.05 * rows[column].max() or 1, OUTBREAK_BINS + 1),
            stacked=True,
            color=[style.VERMILION, style.GREY],
            label=["complete", "at least: cut short by the end of the run"],
        )
        axis.set(xlabel=label, ylabel="Outbreaks")
        axis.xaxis.set_major_locator(MaxNLocator(5))
        axis.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if not outbreaks["finished"].all():
        legend_above(figure, columns=2)
    return figure


def reproduction_figure(log: TransmissionData, results: xr.Dataset) -> Figure:
    """Plot the realised reproduction number by group of mice, and by the time of infection."""
    groups, periods = log.reproduction.dropna(subset="estimate"), log.over_time
    height = max(3, 1 + 0.22 * len(groups))
    figure, axes = style.new_figure(1, 2 if len(periods) > 1 else 1, height=height)
    rows, colours = np.arange(len(groups)), [style.INK, *[style.BLUE] * (len(groups) - 1)]
    axes[0].axvline(1, color=style.GREY, linewidth=0.8)
    axes[0].hlines(rows, groups["low"], groups["high"], colors=colours)
    axes[0].scatter(groups["estimate"], rows, color=colours, s=18, zorder=3)
    label_rows(axes[0], [style.escape_label(name) for name in groups["group"]])
    axes[0].set(xlabel="Mice that a case infects", xlim=(0, None))
    for axis in axes[1:]:
        time, margin = periods["time"], Z_95 * periods["standard_error"]
        axis.axhline(1, color=style.GREY, linewidth=0.8)
        axis.errorbar(time, periods["estimate"], margin, color=style.VERMILION, marker=".")
        axis.set(ylabel="Mice that a case infects", ylim=(0, None))
        label_time_axis(axis, results, " of infection")
    return figure


def distances_figure(log: TransmissionData, results: xr.Dataset) -> Figure:
    """Draw histograms of transmission distances. The last bar includes all longer distances."""
    weights = log.distance_weights()
    figure, axes = style.new_figure(1, len(weights), height=3)
    for axis, (name, weight) in zip(axes, weights.items(), strict=True):
        distance = log.distances[name]
        nearest = distance[distance > 0].min() if distance.any() else results.attrs["pixel_size"]
        top = distance.quantile(0.998)
        width = nearest * max(1, round(top / DISTANCE_BINS / nearest))  # mice stand on a lattice
        edges = (np.arange(round(top / width) + 2) * width - nearest / 2).clip(min=0)
        shares = weight / weight.sum()
        axis.hist(distance.clip(upper=edges[-1]), edges, weights=shares, color=style.SKY)
        axis.set_xlabel(with_unit(DISTANCE_LABELS[name], "length", results))
    axes[0].set_ylabel("Share of infections")
    return figure
