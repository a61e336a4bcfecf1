"""Figures that compare the agents with the mean field, and a scenario with its baseline."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import stdtrit

from abm.display.style import BLUE, COLOURS, GREEN, GREY, INK, LINES, new_figure
from experiments.comparison import BaselineData, headline_rows
from experiments.outcomes import states_of
from experiments.presentation.figures.run import draw_series
from experiments.presentation.units import with_unit


def gap_figure(
    agents: xr.Dataset, mean_field: xr.Dataset, pairs: xr.Dataset | None = None
) -> Figure:
    """Plot agents minus mean field over time, with the 95% band of sampling error about zero."""
    states, time = states_of(agents), agents["time"].to_numpy()
    figure, axes = new_figure(1, len(states), width=9.5, height=2.8)
    for axis, state in zip(axes, states, strict=True):
        gap = agents[state].to_numpy() - mean_field[state].to_numpy()
        if len(gap) > 1:
            margin = stdtrit(len(gap) - 1, 0.975) * gap.std(0, ddof=1) / np.sqrt(len(gap))
            axis.fill_between(time, -margin, margin, color=GREY, alpha=0.3, linewidth=0)
        axis.axhline(0, color=INK, linewidth=0.6)
        axis.plot(time, gap.mean(0), color=COLOURS[state], linewidth=1.2)
        if pairs is not None:
            predicted = (pairs[state] - mean_field[state]).mean("replicate")
            axis.plot(time, predicted, LINES["pairs"], color=INK, linewidth=1.2)
        axis.set(title=state, xlabel=with_unit("Time", "time", agents), xmargin=0)
    axes[0].set_ylabel(with_unit("Difference", "density", agents))
    return figure


def convergence_figure(table: pd.DataFrame) -> Figure:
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
    axes[0].set_ylabel("Late density")
    if rows["quantity"].iloc[0] == "prevalence":
        axes[0].set_ylabel("Late prevalence")
        axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    if infected:
        axes[1].plot(rows["scale"], rows["lost_infection"], "o-")
        axes[1].set(ylabel="Replicates that lost the infection", ylim=(-0.04, 1.04))
        axes[1].yaxis.set_major_formatter(PercentFormatter(1))
    for axis in axes:
        axis.set(xscale="log", xlabel="Scale (simulated mice for each real one)")
        axis.set_xticks(rows["scale"], [f"{scale:g}" for scale in rows["scale"]])
        axis.minorticks_off()
    return figure


def baseline_figure(agents: xr.Dataset, mean_field: xr.Dataset, baseline: BaselineData) -> Figure:
    """Plot the infectious density over time, in the scenario and in its baseline."""
    figure, (axis,) = new_figure()
    for name, colour, sides in (
        ("baseline", GREY, (baseline.agents, baseline.mean_field)),
        ("scenario", BLUE, (agents, mean_field)),
    ):
        for side in sides:
            method = side.attrs["method"]
            draw_series(axis, side["infectious"], method, colour, label=f"{name}, {method}")
    axis.set(xlabel=with_unit("Time", "time", agents), xmargin=0)
    axis.set_ylabel(with_unit("Infectious density", "density", agents))
    axis.set_ylim(bottom=0)
    figure.legend(loc="outside right center", frameon=False)
    return figure
