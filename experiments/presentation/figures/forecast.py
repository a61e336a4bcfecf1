"""Figures of a forecast: its fan charts, and the skill of past forecasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abm.display.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION
from experiments.calibration.observation.statistics import YEAR
from experiments.forecasting.result import ForecastData
from experiments.forecasting.series import SiteSeries
from experiments.forecasting.skill import AGENTS
from experiments.presentation.figures.common import (
    legend_above,
    panel_grid,
    percent_ticks,
    shade_intervals,
    site_panels,
)

MOST_SITES = 12
YEARS_SHOWN = 3  # before the origin
LABELS = {"caught": "Mice caught", "positive": "Seropositive mice"}
FAN_COLOURS = {"caught": BLUE, "positive": VERMILION}
MODEL_STYLES = {
    "agents": ("This model", BLUE, "-"),
    "mean_field": ("Mean field", VERMILION, "--"),
    "autoregression": ("Autoregression", GREEN, "-"),
    "climatology": ("Climatology", ORANGE, "-"),
    "persistence": ("Persistence", PURPLE, "-"),
}


def shown_sites(result: ForecastData) -> list[SiteSeries]:
    """Return the sites that the figures show: all, or the `MOST_SITES` that were trapped last."""
    latest = sorted(result.sites, key=lambda site: (-site.day[-1], -len(site)))[:MOST_SITES]
    return sorted(latest, key=lambda site: site.name)


def fan_figure(result: ForecastData, variable: str) -> Figure:
    """Plot each site's recent counts of a variable, and the quantiles of its forecast."""
    sites = shown_sites(result)
    figure, axes = _count_panels(sites, variable)
    for axis, site in zip(axes, sites, strict=True):
        chosen = "site == @site.name and variable == @variable"
        counts, dates = site.observed(variable), site.day.astype(int).astype("datetime64[D]")
        shown = (site.day >= site.day[-1] - YEARS_SHOWN * YEAR) & ~np.isnan(counts)
        axis.plot(dates[shown], counts[shown], "o", color=INK, markersize=3, label="Observed")
        _draw_fan(axis, result.table.query(chosen), FAN_COLOURS[variable])
        if result.with_interventions is not None:
            rows = result.with_interventions.query(chosen)
            axis.plot(rows["date"], rows["q50"], color=GREEN, label="With the interventions")
            for end in ("q05", "q95"):
                axis.plot(rows["date"], rows[end], color=GREEN, linewidth=0.7)
        usual = result.outlook.query(chosen)
        axis.plot(usual["date"], usual["usual"], ":", color=INK, label="Usual for the season")
        axis.axvline(dates[-1], color=GREY, linewidth=0.8)
        _scale_counts(axis)
    legend_above(figure, columns=5 if result.with_interventions is None else 3)
    return figure


def _draw_fan(axis: Axes, rows: pd.DataFrame, colour: str) -> None:
    """Draw the median of a forecast within its 50% and 90% intervals."""
    dates, marker = rows["date"], "." if len(rows) == 1 else ""
    axis.plot(dates, rows["q50"], color=colour, marker=marker, label="Forecast")
    for low, high, alpha, label in (("q25", "q75", 0.35, "50%"), ("q05", "q95", 0.15, "90%")):
        style = {"color": colour, "alpha": alpha, "label": f"{label} interval"}
        shade_intervals(axis, dates, rows[low], rows[high], **style)


def hindcast_figure(result: ForecastData, variable: str, horizon: int) -> Figure:
    """Plot the agents' past forecasts at one horizon, and the counts that were then made."""
    scored = result.hindcasts.query("variable == @variable and horizon == @horizon")
    scored = scored[scored["model"] == AGENTS]
    sites = [site for site in shown_sites(result) if (scored["site"] == site.name).any()]
    figure, axes = _count_panels(sites, variable)
    for axis, site in zip(axes, sites, strict=True):
        rows, colour = scored[scored["site"] == site.name], FAN_COLOURS[variable]
        axis.vlines(rows["date"], rows["q05"], rows["q95"], colour, alpha=0.3, label="90% interval")
        axis.plot(rows["date"], rows["q50"], "_", color=colour, markersize=4, label="Median")
        axis.plot(rows["date"], rows["observed"], ".", color=INK, markersize=4, label="Observed")
        _scale_counts(axis)
    legend_above(figure)
    return figure


def _count_panels(sites: Sequence[SiteSeries], variable: str) -> tuple[Figure, np.ndarray]:
    """Return a figure with a panel for each site's counts, each on its own dates and scale."""
    titles = [site.name for site in sites] if len(sites) > 1 else [""]
    columns = 1 if len(sites) < 3 else 2 if len(sites) < 9 else 3
    return site_panels(titles, "", f"{LABELS[variable]} in a session", columns, shared=False)


def _scale_counts(axis: Axes) -> None:
    """Start the vertical axis of a finished panel at 0, with ticks at whole numbers."""
    top = max(axis.get_ylim()[1], 2)
    axis.set_ylim(-0.03 * top, top)
    axis.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def skill_figure(skill: pd.DataFrame) -> Figure:
    """Plot each model's mean CRPS and coverage by horizon, in a column for each variable."""
    variables = [name for name in reversed(LABELS) if (skill["variable"] == name).any()]
    figure, axes = panel_grid(2 * len(variables), len(variables), 2.3, margin=0.6)
    for variable, scores, coverage in zip(variables, *axes.reshape(2, -1), strict=True):
        for model, (label, colour, line) in MODEL_STYLES.items():
            rows = skill[(skill["variable"] == variable) & (skill["model"] == model)]
            width = 2.5 if model == AGENTS else 1.2
            style = {"color": colour, "linestyle": line, "linewidth": width, "marker": "."}
            scores.plot(rows["horizon"], rows["crps"], label=label, **style)
            coverage.plot(rows["horizon"], rows["coverage"], **style)
        coverage.axhline(0.9, color=GREY, linewidth=0.8)
        coverage.yaxis.set_major_formatter(percent_ticks())
        scores.set(title=LABELS[variable], ylabel="Error (CRPS)", ylim=(0, None))
        coverage.set(xlabel="Months ahead", ylabel="Inside the 90% interval")
        for axis in (scores, coverage):
            axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(figure, columns=len(MODEL_STYLES))
    return figure
