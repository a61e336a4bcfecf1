"""Figures that compare the agents with the mean field, and a scenario with its baseline."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from abm.display.style import BLUE, COLOURS, GREEN, GREY, INK, LINES, new_figure
from experiments.comparison import BaselineData, headline_rows
from experiments.intervals import t95
from experiments.outcomes import states_of
from experiments.presentation.figures.common import (
    draw_band,
    draw_series,
    label_time_axis,
    legend_above,
    panel_grid,
    percent_ticks,
    wrapped_label,
)
from experiments.presentation.sentences.zones import MOST_ZONES_SHOWN, place_name
from experiments.presentation.units import with_unit
from experiments.zones import place_series


def gap_figure(agents: xr.Dataset, mean_field: xr.Dataset, pairs: xr.Dataset | None) -> Figure:
    """Plot agents minus mean field over time, with the 95% band of sampling error about zero."""
    states, time = states_of(agents), agents["time"].to_numpy()
    figure, axes = new_figure(1, len(states), width=9.5, height=2.8)
    for axis, state in zip(axes, states, strict=True):
        gap = agents[state].to_numpy() - mean_field[state].to_numpy()
        if len(gap) > 1:
            margin = t95(len(gap) - 1) * gap.std(0, ddof=1) / np.sqrt(len(gap))
            draw_band(axis, time, [-margin, margin], INK)
        axis.axhline(0, color=INK, linewidth=0.6)
        axis.plot(time, gap.mean(0), color=COLOURS[state], linewidth=1.2)
        if pairs is not None:
            predicted = (pairs[state] - mean_field[state]).mean("replicate")
            axis.plot(time, predicted, LINES["pairs"], color=INK, linewidth=1.2)
        axis.set(title=state.capitalize(), xmargin=0)
        label_time_axis(axis, agents)
    axes[0].set_ylabel(with_unit("Difference", "density", agents))
    return figure


def convergence_figure(table: pd.DataFrame, agents: xr.Dataset) -> Figure:
    """Plot the agents' prevalence (or density) against the scale, beside the mean field's.

    Where there is an infection, a second panel shows the share of replicates that lost it.
    """
    rows = headline_rows(table)
    infected = bool(rows["lost_infection"].notna().all())
    figure, axes = new_figure(1, 2 if infected else 1, height=3.2)
    error = rows["high"] - rows["difference"]
    axes[0].errorbar(rows["scale"], rows["agents"], error, fmt="o-", capsize=3, label="agents")
    axes[0].plot(rows["scale"], rows["mean_field"], "--", color=INK, label="mean field")
    if "pairs" in rows:
        axes[0].plot(rows["scale"], rows["pairs"], LINES["pairs"], color=GREEN, label="with pairs")
    axes[0].legend(frameon=False)
    axes[0].set_ylabel(with_unit("Density", "density", agents))
    if rows["quantity"].iloc[0] == "prevalence":
        axes[0].set_ylabel("Prevalence")
        axes[0].yaxis.set_major_formatter(percent_ticks())
    if infected:
        axes[1].plot(rows["scale"], rows["lost_infection"], "o-")
        axes[1].set(ylabel="Replicates that lost the infection", ylim=(-0.04, 1.04))
        axes[1].yaxis.set_major_formatter(percent_ticks())
    for axis in axes:
        axis.set(xscale="log", xlabel="Scale (simulated mice for each real one)")
        axis.set_xticks(rows["scale"], [f"{scale:g}" for scale in rows["scale"]])
        axis.minorticks_off()
    return figure


def baseline_figure(agents: xr.Dataset, mean_field: xr.Dataset, baseline: BaselineData) -> Figure:
    """Plot the infectious density over time in the scenario and its baseline, place by place."""
    *zones, whole_map = baseline.effects
    places = [*zones[:MOST_ZONES_SHOWN], whole_map]
    columns = min(len(places), 3)
    figure, axes = panel_grid(len(places), columns, 2.7, 0.9, shared=True)
    for name, colour, sides in (
        ("baseline", GREY, (baseline.agents, baseline.mean_field)),
        ("scenario", BLUE, (agents, mean_field)),
    ):
        for side in sides:
            method, series = side.attrs["method"], place_series(side)
            label = f"{name}, {method}"
            for axis, place in zip(axes, places, strict=True):
                draw_series(axis, series[place]["infectious"], method, colour, label=label)
    for axis, place in zip(axes, places, strict=True):
        axis.set(title=wrapped_label(place_name(place)), xmargin=0)
        if baseline.since:
            axis.axvline(baseline.since, color=INK, linewidth=0.6)
    axes[0].set_ylim(bottom=0)
    for axis in axes[-columns:]:
        label_time_axis(axis, agents)
    figure.supylabel(with_unit("Infectious mice", "density", agents), fontsize="medium")
    legend_above(figure, columns=4)
    return figure
