"""Figures of a sweep: curves, heat maps, main effects, Sobol indices and survey precision."""

import math

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from abm.display import style
from experiments.formatting import number
from experiments.survey_design import Designs
from experiments.sweeps import SweepData

PERSISTENCE_LABEL = "Chance that the infection persists"
MOST_LABELLED_CELLS = 8  # along a side
MOST_ZONES = len(style.SERIES)
LOGARITHMIC_FROM = 50  # the ratio of the greatest value to the least


def curve_figure(sweep: SweepData) -> Figure:
    """Plot the outcome, and the persistence of any infection, against a sweep's single key."""
    (key,), infected = sweep.keys, sweep.outcome == "prevalence"
    numeric = pd.api.types.is_numeric_dtype(sweep.points[key])
    points = sweep.points.sort_values(key) if numeric else sweep.points
    x = points[key] if numeric else np.arange(len(points))
    figure, axes = style.new_figure(1, 2 if infected else 1)
    errors = [points["agents"] - points["low"], points["high"] - points["agents"]]
    axes[0].errorbar(x, points["agents"], errors, fmt="o-", capsize=3, label="agents")
    axes[0].plot(x, points["mean_field"], "--", marker=".", color=style.INK, label="mean field")
    if "pairs" in points:
        pairs = points["pairs"]
        axes[0].plot(
            x, pairs, style.LINES["pairs"], marker=".", color=style.GREEN, label="with pairs"
        )
    axes[0].set_ylabel(_outcome_label(sweep))
    axes[0].legend(frameon=False)
    if infected:
        chance = points["persistence"]
        errors = [chance - points["persistence_low"], points["persistence_high"] - chance]
        axes[1].errorbar(x, chance, errors, fmt="o-", capsize=3)
        axes[1].set(ylabel=PERSISTENCE_LABEL, ylim=(-0.04, 1.04))
    for axis in axes:
        axis.set_xlabel(style.escape_label(key))
        if infected:
            axis.yaxis.set_major_formatter(PercentFormatter(1))
        if not numeric:
            axis.set_xticks(x, [_tick_label(value) for value in points[key]])
        elif 0 < x.min() * LOGARITHMIC_FROM < x.max():
            axis.set_xscale("log")
    return figure


def heat_map_figure(sweep: SweepData) -> Figure:
    """Draw a heat map of the outcome over two keys for each method, and one of the persistence."""
    points, infected = sweep.points, sweep.outcome == "prevalence"
    columns = list(sweep.columns.values())
    top = float(points[columns].max().max()) or 1.0
    colours = style.INFECTION_MAP if infected else style.POPULATION_MAP
    panels = len(columns) + 1 if infected else len(columns)
    figure, axes = style.new_figure(
        1, panels, width=3.5 * (len(columns) + 1), height=4, sharey=True
    )
    for axis, column in zip(axes, columns, strict=False):
        _draw_heat_map(axis, sweep, column, colours, top)
        axis.set_title(f"{_outcome_label(sweep)}: {column.replace('_', ' ')}", fontsize=11)
    if infected:
        _draw_heat_map(axes[-1], sweep, "persistence", style.POPULATION_MAP, 1.0)
        axes[-1].set_title(PERSISTENCE_LABEL, fontsize=11)
    axes[0].set_ylabel(style.escape_label(sweep.keys[1]))
    return figure


def main_effects_figure(sweep: SweepData) -> Figure:
    """Plot the outcome against each key, averaged over the values of the other keys."""
    figure, axes = style.new_figure(1, len(sweep.keys), width=3 * len(sweep.keys), sharey=True)
    colours = {"agents": style.BLUE, "mean field": style.INK, "pairs": style.GREEN}
    for axis, key in zip(axes, sweep.keys, strict=True):
        means = sweep.points.groupby(key, sort=False)[list(sweep.columns.values())].mean()
        for method, column in sweep.columns.items():
            values, colour = means[column].to_numpy(), colours[method]
            axis.plot(values, style.LINES[method], marker="o", color=colour, label=method)
        axis.set_xticks(range(len(means)), [_tick_label(value) for value in means.index])
        axis.set_xlabel(style.escape_label(key))
    axes[0].set_ylabel(_outcome_label(sweep))
    axes[0].legend(frameon=False)
    if sweep.outcome == "prevalence":
        axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def sobol_figure(indices: pd.DataFrame) -> Figure:
    """Draw bars of each key's first-order and total Sobol index, with a panel for each method."""
    keys, methods = indices["key"].unique(), indices["method"].nunique()
    figure, axes = style.new_figure(
        1, methods, height=1.6 + 0.6 * len(keys), sharex=True, sharey=True
    )
    bars = ((-0.2, "first", "first order", style.SKY), (0.2, "total", "total", style.BLUE))
    for axis, (method, rows) in zip(axes, indices.groupby("method"), strict=True):
        for shift, name, label, colour in bars:
            y, error = np.arange(len(keys)) + shift, rows[f"{name}_margin"]
            axis.barh(y, rows[name], 0.4, xerr=error, color=colour, label=label)
        axis.set(title=method, xlabel="Share of the variance")
    axes[0].set_yticks(range(len(keys)), [style.escape_label(key) for key in keys])
    axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def zones_figure(sweep: SweepData) -> Figure:
    """Plot each zone's density, prevalence and arrival time against a sweep's single key."""
    (key,), panels = sweep.keys, {"density": "Density"}
    if sweep.outcome == "prevalence":
        panels |= {"prevalence": "Prevalence", "arrival_time": "Median arrival time"}
    numeric = pd.api.types.is_numeric_dtype(sweep.points[key])
    along = key if numeric else "point"
    figure, axes = style.new_figure(1, len(panels), height=3.7, sharex=True)
    zones, lines = list(sweep.by_zone)[:MOST_ZONES], dict[str, Artist]()
    for axis, (column, label) in zip(axes, panels.items(), strict=True):
        for zone, colour in zip(zones, style.SERIES, strict=False):
            for method, rows in sweep.by_zone[zone].sort_values(along).groupby("method"):
                y, dashes = rows[column].replace(math.inf, math.nan), style.LINES[str(method)]
                (line,) = axis.plot(rows[along], y, dashes, marker=".", color=colour)
                lines.setdefault(zone, line)
        axis.set(xlabel=style.escape_label(key), ylabel=label, ylim=(0, None))
        if column == "prevalence":
            axis.yaxis.set_major_formatter(PercentFormatter(1))
        if not numeric:
            axis.set_xticks(sweep.points.index, [_tick_label(value) for value in sweep.points[key]])
    names = [style.escape_label(zone[:30]) for zone in lines]
    figure.legend([*lines.values()], names, loc="outside lower center", ncols=4, frameon=False)
    return figure


def effort_figure(designs: Designs) -> Figure:
    """Plot the chance of detection, and the precision of both estimates, against trap-nights.

    A line joins the designs that differ only in the key that changes the effort most.
    """
    table, goal = designs.table.sort_values("trap_nights"), designs.goal
    panels = {
        "detection": ("Surveys that detect the virus", goal.detection),
        "within": (f"Surveys with seroprevalence\nwithin {100 * goal.error:g} points", goal.share),
        "density_margin": (f"Error of density that\n{designs.margin_share:.0%} stay within", 0),
    }
    if not table["surveys_with_virus"].any():
        panels = {"density_margin": panels["density_margin"]}
    along = max(designs.keys, key=lambda key: table.groupby(key)["trap_nights"].mean().std())
    others = [key for key in designs.keys if key != along]
    lines = list(table.groupby(others, sort=False)) if others else [((), table)]
    chosen = table.loc[[c.cheapest for c in designs.choices if c.cheapest is not None]]
    figure, axes = style.new_figure(1, len(panels), height=3.9, sharex=True)
    for axis, (column, (label, wanted)) in zip(axes, panels.items(), strict=True):
        for values, rows in lines:
            y, errors = rows[column].replace(math.inf, math.nan), None
            if f"{column}_low" in rows:
                errors = [y - rows[f"{column}_low"], rows[f"{column}_high"] - y]
            name = ", ".join(map(_tick_label, values))
            axis.errorbar(rows["trap_nights"], y, errors, fmt="o-", capsize=3, ms=4, label=name)
        axis.plot(chosen["trap_nights"], chosen[column], "o", ms=13, mfc="none", color=style.INK)
        if wanted:
            axis.axhline(wanted, linestyle="--", linewidth=1, color=style.GREY)
        axis.set(xlabel="Trap-nights", ylabel=label)
        axis.set_ylim(0, None if column == "density_margin" else 1.05)
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    axes[0].set_xlim(0, 1.08 * table["trap_nights"].max())
    if 1 < len(lines) <= len(style.SERIES):
        title, entries = style.escape_label(", ".join(others)), axes[0].get_legend_handles_labels()
        figure.legend(*entries, title=title, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_heat_map(
    axis: Axes, sweep: SweepData, column: str, colours: Colormap, top: float
) -> None:
    """Draw one column of a sweep's points, with the first key across and the second upwards."""
    across, up = (sweep.points[key].unique() for key in sweep.keys)
    values = sweep.points[column].to_numpy(dtype=float).reshape(len(across), len(up)).T
    image = axis.imshow(values, origin="lower", aspect="auto", cmap=colours, vmin=0, vmax=top)
    for set_ticks, ticks in ((axis.set_xticks, across), (axis.set_yticks, up)):
        stride = math.ceil(len(ticks) / MOST_LABELLED_CELLS)
        set_ticks(range(0, len(ticks), stride), [_tick_label(value) for value in ticks[::stride]])
    axis.set_xlabel(style.escape_label(sweep.keys[0]))
    share = sweep.outcome == "prevalence"
    if max(values.shape) > MOST_LABELLED_CELLS:
        formatter = PercentFormatter(1) if share else None
        axis.figure.colorbar(image, ax=axis, location="bottom", format=formatter)
        return
    for (row, place), value in np.ndenumerate(values):
        text = "–" if np.isnan(value) else f"{value:.0%}" if share else number(value)
        colour = "white" if value > 0.6 * top else style.INK
        axis.text(place, row, text, ha="center", va="center", color=colour, fontsize=9)


def _outcome_label(sweep: SweepData) -> str:
    """Return the axis label for a sweep's outcome: "Prevalence" or "Density"."""
    return "Prevalence" if sweep.outcome == "prevalence" else "Density"


def _tick_label(value: float | str) -> str:
    """Format one value of a swept key as a short tick label."""
    return style.escape_label(value[:24]) if isinstance(value, str) else f"{value:g}"
