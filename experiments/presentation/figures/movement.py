"""Figures of a fit's movement: displacements, and the estimates by group."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.display.style import BLUE, GREY, INK, SKY, VERMILION, new_figure
from experiments.presentation.figures.common import draw_intervals, legend_above, use_log_ticks
from experiments.trapping.movement.estimation import MovementEstimates
from experiments.trapping.movement.walk import Walk


def msd_figure(msd: pd.DataFrame) -> Figure:
    """Plot mean squared displacement against lag, with the fitted walk on the traps and off."""
    figure, (axis,) = new_figure(width=8, height=3.7)
    axis.plot(msd["lag"], msd["unconfined"], "--", color=GREY, label="Fitted walk, without traps")
    axis.plot(msd["lag"], msd["fitted"], color=VERMILION, label="Fitted walk, on these traps")
    axis.vlines(msd["lag"], msd["low"], msd["high"], color=BLUE, linewidth=1.2)
    axis.plot(msd["lag"], msd["msd"], "o", color=BLUE, label="Observed")
    if msd["lag"].max() > 15 * msd["lag"].min():
        use_log_ticks(axis, (1, 2, 5))
    highest = msd[["msd", "high", "fitted"]].max().max()
    axis.set_ylim(0, 1.08 * max(highest, min(msd["unconfined"].max(), 4 * highest)))
    axis.set(xlabel="Lag (days)", ylabel="Mean squared displacement (m²)")
    legend_above(figure, columns=3)
    return figure


def walk_figure(estimates: MovementEstimates) -> Figure:
    """Plot a walk's mean squared displacement over five crossings of its range, or for 30 days."""
    fitted = estimates.home_sigma, estimates.diffusion, estimates.home_drift
    walk = Walk(*(interval.estimate for interval in fitted))
    end = 5 * walk.home_sigma**2 / walk.diffusion
    lags = np.linspace(0, end if 0 < end < math.inf else 30, 201)[1:]
    figure, (axis,) = new_figure(width=8, height=3.4)
    axis.plot(lags, 2 * walk.variance(lags), color=VERMILION)
    axis.set(xlabel="Lag (days)", ylabel="Mean squared displacement (m²)", xlim=0, ylim=0)
    return figure


def displacement_figure(displacements: pd.DataFrame, sigma_varies: bool) -> Figure:
    """Plot the observed and fitted distances between captures, for each time scale.

    If σ varies among mice, add the curve of that model and a row on a logarithmic scale. The long
    moves that distinguish the two curves are too rare to see otherwise.
    """
    time_scales = displacements.groupby("time_scale", sort=False)
    columns = len(time_scales)
    rows, height = (2, 5.2) if sigma_varies else (1, 3.2)
    figure, axes = new_figure(rows, columns, width=3 + 2 * columns, height=height, sharex=True)
    for column, (name, pairs) in enumerate(time_scales):
        column_axes = axes[column::columns]
        for axis, leftmost in zip(column_axes, axes[::columns], strict=True):
            if column:
                axis.sharey(leftmost)
                axis.tick_params(labelleft=False)
            _draw_distances(axis, pairs, sigma_varies)
        column_axes[0].set_title(f"{name} ({pairs['pairs'].iloc[0]:,} pairs)", fontsize="medium")
        column_axes[-1].set_xlabel("Distance moved (m)")
    axes[0].set_ylabel("Share of pairs")
    if sigma_varies:
        tails = axes[columns]
        tails.set(yscale="log", ylim=(0.3 / displacements["pairs"].max(), 1))
        tails.set_ylabel("Share of pairs (log scale)")
    legend_above(figure, columns=3)
    return figure


def _draw_distances(axis: Axes, pairs: pd.DataFrame, sigma_varies: bool) -> None:
    """Draw one time scale's observed distances as bars, and the fitted distributions as lines."""
    distance = pairs["distance"].to_numpy()
    axis.bar(distance, pairs["observed"], 0.85 * distance[1], color=SKY, label="Observed")
    if sigma_varies:
        axis.plot(distance, pairs["fitted"], "--", color=INK, linewidth=1.1, label="Same σ for all")
        axis.plot(distance, pairs["fitted_unlike"], ".-", color=VERMILION, label="σ varies")
    else:
        axis.plot(distance, pairs["fitted"], ".-", color=VERMILION, label="Fitted")


def groups_figure(groups: Mapping[str, MovementEstimates]) -> Figure:
    """Plot the movement estimates of each group of mice, with the pooled ones first."""
    pooled = next(iter(groups.values()))
    panels = {"home_sigma": "Home range σ (m)", "diffusion": "Diffusion D (m²/day)"}
    if not pooled.drift_held:
        panels["home_drift"] = "Home drift (m²/day)"
    panels["trap_fidelity"] = "Trap fidelity"
    figure, axes = new_figure(1, len(panels), height=1 + 0.32 * len(groups), sharey=True)
    for axis, (quantity, label) in zip(axes, panels.items(), strict=True):
        draw_intervals(axis, {name: getattr(each, quantity) for name, each in groups.items()})
        axis.set_xlabel(label)
    return figure
