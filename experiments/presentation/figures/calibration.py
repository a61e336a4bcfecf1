"""Figures of a calibration: the real survey beside simulated ones, and the posterior."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.display.style import BLUE, GREY, INK, SKY, VERMILION, escape_label
from experiments.calibration.checks import Check
from experiments.calibration.inference.priors import Parameter
from experiments.presentation.figures.common import (
    DENSITY_LABEL,
    panel_grid,
    percent_ticks,
    site_panels,
    use_log_ticks,
)

MOST_SITES = 12
SESSIONS_FOR_A_RIBBON, MANY_SESSIONS = 15, 50
QUANTITY_LABELS = {
    "caught": "Mice caught",
    "density": DENSITY_LABEL,
    "seroprevalence": "Seroprevalence",
}
STATISTIC_PANELS = {
    "Caught again, by days later": ("recapture_",),
    "Caught in any later session": ("return_young", "return_new", "return_marked"),
    "Ages and sexes": ("juveniles", "subadults", "males"),
    "Seropositive": ("seroprevalence", "seropositive_", "seroconversion"),
}
STATISTIC_LABELS = {
    "return_young": "new young",
    "return_new": "other new",
    "return_marked": "marked",
    "seroprevalence": "all",
    "seroconversion": "after a\nnegative",
}


def sessions_figure(sessions: pd.DataFrame, quantity: str) -> Figure:
    """Plot a quantity by session, observed and simulated, at the sites with the most sessions."""
    rows = sessions[sessions["quantity"] == quantity]
    sites = sorted(rows["site"].value_counts(sort=True).index[:MOST_SITES])
    time, x_label = ("date", "") if "date" in rows else ("day", "Day")
    titles = sites if len(sites) > 1 else [""]
    figure, axes = site_panels(titles, x_label, QUANTITY_LABELS[quantity])
    for axis, site in zip(axes, sites, strict=True):
        at_site = rows[rows["site"] == site]
        _draw_bands(axis, at_site[time].to_numpy(), at_site)
    axes[0].set_ylim(bottom=0)
    if quantity == "seroprevalence":
        axes[0].yaxis.set_major_formatter(percent_ticks())
    return figure


def statistics_figure(checks: Mapping[str, Check], distances: pd.DataFrame) -> Figure:
    """Plot the observed recapture, age, serology and distance statistics in simulated bands."""
    panels: dict[str, tuple[Sequence[str], pd.DataFrame]] = {}
    for title, prefixes in STATISTIC_PANELS.items():
        if names := [name for name in checks if name.startswith(prefixes)]:
            ticks = [_statistic_label(name) for name in names]
            panels[title] = ticks, pd.DataFrame([checks[name] for name in names])
    classes = zip(distances["from_spacings"], distances["to_spacings"], strict=True)
    ticks = [_distance_class_label(math.ceil(low), high) for low, high in classes]
    panels["Moves, by trap spacings"] = ticks, distances
    columns = 3 if len(panels) > 4 else min(len(panels), 2)
    figure, axes = panel_grid(len(panels), columns, 2.7)
    for axis, (title, (labels, table)) in zip(axes, panels.items(), strict=True):
        _draw_bands(axis, np.arange(len(labels)), table)
        axis.set(xlim=(-0.5, len(labels) - 0.5), ylim=(0, None))
        axis.set_title(title, fontsize=10)
        axis.set_xticks(range(len(labels)), labels, fontsize=8.5)
        axis.yaxis.set_major_formatter(percent_ticks())
    figure.supylabel("Share of mice, tests or moves", fontsize=10)
    return figure


def _statistic_label(name: str) -> str:
    """Return the short tick label for the name of a summary statistic."""
    short = name.removeprefix("recapture_").removeprefix("seropositive_")
    return STATISTIC_LABELS.get(name, short.replace("_", "–\n"))


def posterior_figure(
    parameters: Mapping[str, Parameter], draws: pd.DataFrame, units: Mapping[str, str]
) -> Figure:
    """Draw each parameter's posterior histogram and dotted prior, in grey if not identifiable."""
    figure, axes = panel_grid(len(parameters), min(len(parameters), 4), 2.1, margin=0.3)
    for axis, (key, parameter) in zip(axes, parameters.items(), strict=True):
        prior, shares = parameter.prior, np.linspace(0, 1, 31)
        values = draws[key] / (draws[prior.relative_to] if prior.relative_to else 1)
        values = values % prior.high if prior.phase_of else values.clip(prior.low, prior.high)
        edges = prior.at(shares)
        colour = BLUE if parameter.identified else GREY
        axis.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color=colour)
        # A cycle's amplitude and phase are uniform on a disc, which favours large amplitudes.
        is_amplitude = any(other.prior.phase_of == key for other in parameters.values())
        prior_mass = np.diff(shares**2 if is_amplitude else shares)
        axis.stairs(prior_mass, edges, baseline=None, color=INK, linestyle=":")
        unit = (
            "ratio" if prior.relative_to else "day of the cycle" if prior.phase_of else units[key]
        )
        axis.set_xlabel(unit, fontsize=8)
        title = textwrap.wrap(escape_label(prior.label), 28)
        if not parameter.identified:
            title.append("(only bounded)" if parameter.edge else "(not identifiable)")
        axis.set_title("\n".join(title).strip(), fontsize=9)
        axis.set(yticks=[], xlim=(prior.low, prior.high))
        axis.spines["left"].set_visible(False)
        axis.tick_params(labelsize=8)
        if prior.logarithmic:
            span = prior.high / prior.low
            use_log_ticks(axis, [1] if span > 60 else [1, 3] if span > 15 else [1, 2, 5])
        else:
            axis.locator_params(axis="x", nbins=4)
    return figure


def _draw_bands(axis: Axes, places: Any, table: pd.DataFrame) -> None:
    """Draw simulated medians and bands in blue, and observations in black, or red if outside."""
    low, high, observed = (table[name].to_numpy() for name in ("low", "high", "observed"))
    if len(places) >= SESSIONS_FOR_A_RIBBON:
        axis.fill_between(places, low, high, color=SKY, alpha=0.45, linewidth=0)
        axis.plot(places, table["simulated"], color=BLUE, linewidth=1.2)
    else:
        axis.vlines(places, low, high, color=SKY, alpha=0.6, linewidth=7)
        axis.plot(places, table["simulated"], "_", color=BLUE, markersize=7, markeredgewidth=1.5)
    colours = np.where((observed < low) | (observed > high), VERMILION, INK)
    size = 14 if len(places) < MANY_SESSIONS else 5
    axis.scatter(places, observed, s=size, c=colours, zorder=3, clip_on=False)


def _distance_class_label(first: int, beyond: float) -> str:
    """Label a class of distances in whole trap spacings, as in "1", "2–3" or "5+"."""
    if math.isinf(beyond):
        return f"{first}+"
    return f"{first}" if math.floor(beyond) == first else f"{first}–{math.floor(beyond)}"
