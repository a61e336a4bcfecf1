"""Figures of a forecast: its fan charts, and the skill of past forecasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from abm.display.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION
from experiments.calibration.observation.statistics import YEAR
from experiments.forecasting.result import ForecastData
from experiments.forecasting.series import SiteSeries
from experiments.forecasting.skill import AGENTS
from experiments.presentation.figures.common import panel_grid, site_title, use_date_ticks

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
    sites, colour = shown_sites(result), FAN_COLOURS[variable]
    figure, axes = _site_panels(sites, variable)
    for axis, site in zip(axes, sites, strict=True):
        chosen = "site == @site.name and variable == @variable"
        _draw_counts(axis, site, variable, site.day[-1] - YEARS_SHOWN * YEAR)
        _draw_fan(axis, result.table.query(chosen), colour, "Forecast")
        if result.with_interventions is not None:
            rows = result.with_interventions.query(chosen)
            axis.plot(rows["date"], rows["q50"], color=GREEN, label="With the interventions")
            for end in ("q05", "q95"):
                axis.plot(rows["date"], rows[end], color=GREEN, linewidth=0.7)
        usual = result.outlook.query(chosen)
        axis.plot(usual["date"], usual["usual"], ":", color=INK, label="Usual for the season")
        axis.axvline(_dates(site.day[-1:])[0], color=GREY, linewidth=0.8)
    return _finished(figure, axes)


def hindcast_figure(result: ForecastData, variable: str, horizon: int) -> Figure:
    """Plot the agents' past forecasts at one horizon, and the counts that were then made."""
    scored = result.hindcasts.query("variable == @variable and horizon == @horizon")
    scored = scored[scored["model"] == AGENTS]
    sites = [site for site in shown_sites(result) if (scored["site"] == site.name).any()]
    figure, axes = _site_panels(sites, variable)
    for axis, site in zip(axes, sites, strict=True):
        rows, colour = scored[scored["site"] == site.name], FAN_COLOURS[variable]
        axis.vlines(rows["date"], rows["q05"], rows["q95"], colour, alpha=0.3, label="90% interval")
        axis.plot(rows["date"], rows["q50"], "_", color=colour, markersize=4, label="Median")
        axis.plot(rows["date"], rows["observed"], ".", color=INK, markersize=4, label="Observed")
    return _finished(figure, axes)


def skill_figure(skill: pd.DataFrame) -> Figure:
    """Plot each model's mean CRPS and coverage by horizon, in a column for each variable."""
    variables = [name for name in reversed(LABELS) if (skill["variable"] == name).any()]
    figure, axes = panel_grid(2 * len(variables), len(variables), 2.3, margin=0.6)
    for variable, scores, coverage in zip(variables, *axes.reshape(2, -1), strict=True):
        for model, (label, colour, line) in MODEL_STYLES.items():
            rows = skill[(skill["variable"] == variable) & (skill["model"] == model)]
            style = {"color": colour, "linestyle": line, "marker": "."}
            style["linewidth"] = 2.5 if model == AGENTS else 1.2  # type: ignore[assignment]
            scores.plot(rows["horizon"], rows["crps"], label=label, **style)
            coverage.plot(rows["horizon"], rows["coverage"], **style)
        coverage.axhline(0.9, color=GREY, linewidth=0.8)
        coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        scores.set(title=LABELS[variable], ylabel="Error (CRPS)", ylim=(0, None))
        coverage.set(xlabel="Months ahead", ylabel="Inside the 90% interval")
        for axis in (scores, coverage):
            axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _add_legend(figure, axes[0])
    return figure


def _site_panels(sites: Sequence[SiteSeries], variable: str) -> tuple[Figure, np.ndarray]:
    """Return a figure with a titled panel for each site."""
    columns = 1 if len(sites) < 3 else 2 if len(sites) < 9 else 3
    figure, axes = panel_grid(len(sites), columns, 1.7, margin=1.6 if len(sites) == 1 else 0.7)
    for axis, site in zip(axes, sites, strict=True):
        axis.set_title(site_title(site.name) if len(sites) > 1 else "", fontsize=10)
        use_date_ticks(axis, minticks=2, maxticks=12 // columns + 1)
    figure.supylabel(f"{LABELS[variable]} in a session", fontsize=10)
    return figure, axes


def _finished(figure: Figure, axes: np.ndarray) -> Figure:
    """Start each panel's counts at 0, and add the legend."""
    for axis in axes:
        top = max(axis.get_ylim()[1], 2)
        axis.set_ylim(-0.03 * top, top)
        axis.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _add_legend(figure, axes[0])
    return figure


def _add_legend(figure: Figure, axis: Axes) -> None:
    """Put the legend of one panel above the whole figure."""
    handles, labels = axis.get_legend_handles_labels()
    columns = len(labels) if len(labels) < 6 else 3
    figure.legend(
        handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )


def _draw_counts(axis: Axes, site: SiteSeries, variable: str, since: float) -> None:
    """Draw a site's counts from a day on."""
    counts = site.observed(variable)
    shown = (site.day >= since) & ~np.isnan(counts)
    axis.plot(
        _dates(site.day[shown]), counts[shown], "o", color=INK, markersize=3, label="Observed"
    )


def _draw_fan(axis: Axes, rows: pd.DataFrame, colour: str, name: str) -> None:
    """Draw the median of a forecast within its 50% and 90% intervals."""
    axis.plot(
        rows["date"], rows["q50"], color=colour, marker="." if len(rows) == 1 else "", label=name
    )
    for low, high, alpha, label in (("q25", "q75", 0.35, "50%"), ("q05", "q95", 0.15, "90%")):
        band = rows["date"], rows[low], rows[high]
        style = {"color": colour, "alpha": alpha, "label": f"{label} interval"}
        if len(rows) == 1:
            axis.vlines(*band, linewidth=8, **style)  # type: ignore[arg-type]
        else:
            axis.fill_between(*band, linewidth=0, **style)  # type: ignore[arg-type]


def _dates(days: np.ndarray) -> np.ndarray:
    return days.astype(int).astype("datetime64[D]")
