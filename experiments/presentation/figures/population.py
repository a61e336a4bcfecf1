"""Figures of a fit's density, survival, breeding season and seroprevalence."""

import calendar
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.display.style import BLUE, GREEN, INK, VERMILION, escape_label, new_figure
from experiments.intervals import Interval
from experiments.presentation.figures.common import (
    DENSITY_LABEL,
    draw_intervals,
    percent_ticks,
    shade_intervals,
    site_panels,
)
from experiments.trapping.layouts import Floats
from experiments.trapping.population.density.result import DENSITY_COLUMNS, DensityFit
from experiments.trapping.population.life_history import Breeding
from experiments.trapping.serology import Serology

MOST_SITES = 24
MOST_MARKERS = 60
MOST_TICKS = 8
LONGEST_GAP = 3.5  # in median intervals between sessions; a line breaks at a longer gap


def density_figure(fit: DensityFit) -> Figure:
    """Plot each session's density with its 95% interval, at the sites with the most mice."""
    shown = fit.sites.nlargest(MOST_SITES, "mice")["site"]
    sessions = fit.sessions[fit.sessions["site"].isin(shown)].dropna(subset="density")
    if not sessions["site"].duplicated().any():  # one session at each site
        rows = sessions[["site", *DENSITY_COLUMNS]].to_numpy()
        densities = {site or "All traps": Interval(*density) for site, *density in rows}
        return _intervals_figure(densities, DENSITY_LABEL)
    names = {"density": "estimate", "density_low": "low", "density_high": "high"}
    sessions, titled = sessions.rename(columns=names), len(fit.sites) > 1
    return _site_series_figure(sessions, DENSITY_LABEL, BLUE, dated=fit.dated, titled=titled)


def survival_figure(estimates: Mapping[str, Interval], period: str) -> Figure:
    """Plot each estimate of survival with its 95% interval."""
    figure = _intervals_figure(estimates, f"Apparent survival per {period}")
    figure.axes[0].set_xlim(0, 1)
    return figure


def _intervals_figure(intervals: Mapping[str, Interval], label: str) -> Figure:
    figure, (axis,) = new_figure(width=7, height=1.0 + 0.3 * len(intervals))
    draw_intervals(axis, intervals)
    axis.set_xlabel(label)
    return figure


def breeding_figure(breeding: Breeding) -> Figure:
    """Plot the monthly share of mice with a sign of breeding, and shade the breeding season."""
    figure, (axis,) = new_figure(width=8)
    months = breeding.months.set_index("month").reindex(range(1, 13))
    for month in breeding.season.months if breeding.season else []:
        axis.axvspan(month - 0.5, month + 0.5, color=GREEN, alpha=0.15, linewidth=0)
    axis.vlines(months.index, months["low"], months["high"], color=INK, linewidth=1)
    axis.plot(months.index, months["share"], "o", color=INK, markersize=5, clip_on=False)
    records = months["records"].fillna(0).astype(int)
    labels = [f"{calendar.month_abbr[month]}\n{records[month]:,}" for month in months.index]
    axis.set_xticks(months.index, labels)
    axis.set(xlim=(0.5, 12.5), ylim=(0, None))
    axis.set(xlabel="Month and number of records", ylabel=f"Share of {breeding.sign}")
    axis.yaxis.set_major_formatter(percent_ticks())
    return figure


def seroprevalence_figure(serology: Serology) -> Figure:
    """Draw the seroprevalence with its 95% interval, in each session at the most tested sites.

    Tests that have no captures are drawn by month instead, over all sites.
    """
    tests = serology.sessions
    if (months := serology.by_date) is not None:
        days = (pd.to_datetime(months["month"] + "-15") - pd.Timestamp(0)).dt.days
        tests = months.assign(site="", session="", day=days)
    tests = tests[tests["tested"] > 0].rename(columns={"seroprevalence": "estimate"})
    totals = tests.groupby("site")["tested"].sum()
    shown = tests[tests["site"].isin(totals.nlargest(MOST_SITES).index)]
    dated, titled = serology.dated or months is not None, len(totals) > 1
    figure = _site_series_figure(shown, "Seroprevalence", VERMILION, dated=dated, titled=titled)
    figure.axes[0].yaxis.set_major_formatter(percent_ticks())
    return figure


def _site_series_figure(
    sessions: pd.DataFrame, label: str, colour: str, *, dated: bool, titled: bool
) -> Figure:
    """Plot an estimate and its interval over the sessions, with a panel for each site.

    `sessions` has the columns site, session, day, estimate, low and high.
    """
    labels = [] if dated or sessions["session"].nunique() < 2 else _sorted_session_labels(sessions)
    sessions = sessions.assign(time=_x_positions(sessions, labels)).sort_values(["site", "time"])
    by_site = dict(list(sessions.groupby("site")))
    columns = 1 if max(map(len, by_site.values())) > MOST_MARKERS else 0  # for long series
    x_label = "" if dated else "Session" if labels else "Day"
    figure, axes = site_panels(list(by_site) if titled else [""], x_label, label, columns)
    for axis, at_site in zip(axes, by_site.values(), strict=True):
        _draw_site_series(axis, at_site, colour)
    axes[0].set_ylim(bottom=0)
    if labels:
        stride = math.ceil(len(labels) * axes[0].get_gridspec().ncols / MOST_TICKS)
        ticks = range(0, len(labels), stride)
        axes[0].set_xticks(ticks, [escape_label(labels[tick][:14]) for tick in ticks])
    return figure


def _sorted_session_labels(sessions: pd.DataFrame) -> list[str]:
    """Return the distinct session labels in natural order, in which 2 comes before 10."""
    labels = sessions["session"].drop_duplicates()
    padded = labels.str.replace(r"\d+", lambda digits: digits[0].zfill(12), regex=True)
    return list(labels[padded.sort_values().index])


def _x_positions(sessions: pd.DataFrame, labels: list[str]) -> Floats:
    """Return each session's x coordinate: its position among any `labels`, or else its day.

    Days count from 1970, as Matplotlib's dates do.
    """
    if not labels:
        return np.asarray(sessions["day"], dtype=float)
    runs = sessions.groupby(["site", "session"])
    within = runs.cumcount() / runs["day"].transform("size")
    return np.asarray(sessions["session"].map(labels.index) + within, dtype=float)


def _draw_site_series(axis: Axes, sessions: pd.DataFrame, colour: str) -> None:
    """Draw one site's estimates as a line in a band, broken at long gaps between sessions."""
    gaps = sessions["time"].diff()
    for _, stretch in sessions.groupby((gaps > LONGEST_GAP * gaps.median()).cumsum()):
        x, y = stretch["time"], stretch["estimate"]
        shade_intervals(axis, x, stretch["low"], stretch["high"], color=colour, alpha=0.25)
        line_format = "o-" if len(sessions) <= MOST_MARKERS or len(stretch) == 1 else "-"
        axis.plot(x, y, line_format, color=colour, lw=1, ms=3.5, clip_on=False)
