"""Figures of a sweep: its outcome, Sobol indices, survey precision and the effect of a control."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from abm.display import style
from experiments.control_effects import ControlEffects
from experiments.formatting import number
from experiments.presentation.figures.common import (
    METHOD_LABELS,
    METHOD_TITLES,
    label_rows,
    legend_above,
    panel_grid,
    percent_ticks,
    wrapped_label,
)
from experiments.presentation.sentences.brevity import capitalised
from experiments.presentation.sentences.simulation import shown_places
from experiments.presentation.sentences.sweep import design_name, outcome_name, settings_text
from experiments.presentation.sentences.zones import place_name
from experiments.presentation.units import key_name, key_unit, with_unit
from experiments.survey_design import Designs, is_design_key
from experiments.sweeps import SweepData

PERSISTENCE_LABEL = "Probability of persistence"
METHOD_COLOURS = {"agents": style.BLUE, "mean field": style.INK, "pairs": style.GREEN}
MOST_LABELLED_CELLS = 8  # along a side
MOST_TICKS = 12
LETTERS_ACROSS = 64  # of tick labels, over the whole width of a figure
HEIGHT_WITH_UPRIGHT_LABELS = 5.2  # inches
MOST_ZONES = len(style.SERIES)
LOGARITHMIC_FROM = 50  # the ratio of the greatest value to the least
RING: dict[str, Any] = {"markersize": 14, "mfc": "none", "mew": 1.5, "color": style.INK}


def curve_figure(sweep: SweepData) -> Figure:
    """Plot the outcome, and the persistence of any infection, against a sweep's single key."""
    (key,), infected = sweep.keys, sweep.outcome == "prevalence"
    points = sweep.points.rename(columns={"low": "agents_low", "high": "agents_high"})
    figure, axes = style.new_figure(1, 2 if infected else 1)
    _draw_methods(axes[:1], sweep, {key: points})
    if infected:
        x = _key_axis(axes[1], points[key], sweep.scenario_toml)
        _draw_estimates(axes[1], x, points, "persistence")
        axes[1].set(ylabel=PERSISTENCE_LABEL, ylim=(-0.04, 1.04))
        axes[1].yaxis.set_major_formatter(percent_ticks())
    return figure


def heat_map_figure(sweep: SweepData) -> Figure:
    """Draw a heat map of the outcome over two keys for each method, and one of the persistence."""
    infected = sweep.outcome == "prevalence"
    top = float(sweep.points[list(sweep.columns.values())].max().max()) or 1.0
    colours = style.INFECTION_MAP if infected else style.POPULATION_MAP
    panels = len(sweep.columns) + infected
    figure, axes = style.new_figure(1, panels, width=1 + 3.3 * panels, height=4, sharey=True)
    for axis, (method, column) in zip(axes, sweep.columns.items(), strict=False):
        _draw_heat_map(axis, sweep, column, colours, top)
        axis.set_title(f"{_outcome_label(sweep)}: {METHOD_LABELS[method]}", fontsize=11)
    if infected:
        _draw_heat_map(axes[-1], sweep, "persistence", style.POPULATION_MAP, 1.0)
        axes[-1].set_title(PERSISTENCE_LABEL, fontsize=11)
    axes[0].set_ylabel(_key_label(sweep.keys[1], sweep.scenario_toml))
    return figure


def main_effects_figure(sweep: SweepData) -> Figure:
    """Plot the outcome against each key, averaged over the values of the other keys."""
    figure, axes = style.new_figure(1, len(sweep.keys), width=3 * len(sweep.keys), sharey=True)
    columns = list(sweep.columns.values())
    by_key = {key: sweep.points.groupby(key, sort=False)[columns].mean() for key in sweep.keys}
    _draw_methods(axes, sweep, {key: means.reset_index() for key, means in by_key.items()})
    return figure


def _draw_methods(axes: Any, sweep: SweepData, tables: dict[str, pd.DataFrame]) -> None:
    """Plot each method's outcome against a key in each panel, from the table of that key."""
    for axis, (key, table) in zip(axes, tables.items(), strict=True):
        x = _key_axis(axis, table[key], sweep.scenario_toml)
        for method, column in sweep.columns.items():
            line = {"color": METHOD_COLOURS[method], "label": METHOD_LABELS[method]}
            _draw_estimates(axis, x, table, column, linestyle=style.LINES[method], **line)
    axes[0].set_ylabel(_outcome_label(sweep))
    axes[0].legend(frameon=False)
    if sweep.outcome == "prevalence":
        axes[0].yaxis.set_major_formatter(percent_ticks())


def sobol_figure(indices: pd.DataFrame, source: str) -> Figure:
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
        axis.set(title=METHOD_TITLES[str(method)], xlabel="Share of the variance")
        axis.xaxis.set_major_locator(MaxNLocator(4))
    label_rows(axes[0], [wrapped_label(key_name(key, source)) for key in keys])
    legend_above(figure)
    return figure


def zones_figure(sweep: SweepData) -> Figure:
    """Plot each zone's density, prevalence and arrival time against a sweep's single key."""
    (key,), source, zones = sweep.keys, sweep.scenario_toml, sweep.by_zone
    panels = {"density": with_unit("Density", "density", source)}
    if sweep.outcome == "prevalence":
        panels["prevalence"] = "Prevalence"
    if any(rows["arrival_time"].between(0, math.inf, "neither").any() for rows in zones.values()):
        panels["arrival_time"] = with_unit("Median time to arrival", "time", source)
    figure, axes = style.new_figure(1, len(panels), height=3.9, sharex=True)
    for axis, (column, label) in zip(axes, panels.items(), strict=True):
        x = _key_axis(axis, sweep.points[key], source)
        for (zone, table), colour in zip(zones.items(), style.SERIES, strict=False):
            for method, rows in table.set_index("point").groupby("method"):
                name = wrapped_label(zone) if method == "agents" else ""
                line = {"color": colour, "linestyle": style.LINES[str(method)], "label": name}
                _draw_estimates(axis, x, rows[[column]], column, **line)
        axis.set(ylabel=label, ylim=(0, None))
        if column == "prevalence":
            axis.yaxis.set_major_formatter(percent_ticks())
    legend_above(figure)
    return figure


def effort_figure(designs: Designs, source: str) -> Figure:
    """Plot the chance of detection, and the precision of both estimates, against trap-nights.

    A line joins the designs that differ only in the key that changes the effort most. If all have
    the same effort, the horizontal axis shows the first key of the design instead.
    """
    table, goal = designs.table, designs.goal
    within = f"Surveys with seroprevalence\nwithin {100 * goal.error:g} percentage points"
    panels = {
        "detection": ("Surveys that detect the virus", goal.detection),
        "within": (within, goal.share),
    }
    if not table["surveys_with_virus"].any():
        panels = {}
    margin = f"Error of the density estimate\n({designs.margin_share:.0%} of surveys have less)"
    panels["density_margin"] = (margin, 0)
    along = max(
        filter(is_design_key, designs.keys),
        key=lambda key: np.ptp(table.groupby(key, sort=False)["trap_nights"].mean()),
    )
    others = [key for key in designs.keys if key != along]
    chosen = [choice.chosen for choice in designs.choices if choice.chosen is not None]
    figure, axes = style.new_figure(1, len(panels), width=10, height=4.1, sharex=True)
    for axis, (column, (label, wanted)) in zip(axes, panels.items(), strict=True):
        if (x := table["trap_nights"]).nunique() == 1:
            x = _key_axis(axis, table[along], source)
        else:
            axis.set(xlabel="Effort (trap-nights)", xlim=(0, 1.1 * x.max()))
            axis.xaxis.set(major_locator=MaxNLocator(3), major_formatter="{x:,.0f}")
        _draw_lines(axis, x, table, column, others, source)
        if chosen:
            name = design_name(designs, chosen[0], source) if len(designs.choices) == 1 else ""
            name = wrapped_label(f"Chosen: {name}" if name else "Chosen")
            axis.plot(x[chosen], table[column][chosen], "o", label=name, **RING)
        if wanted:
            axis.axhline(wanted, linestyle="--", linewidth=1, color=style.GREY)
        axis.set(ylabel=label, ymargin=0.15)
        axis.set_ylim(0, None if column == "density_margin" else 1.06)
        axis.yaxis.set_major_formatter(percent_ticks())
    legend_above(figure)
    return figure


def control_figure(controls: ControlEffects, source: str) -> Figure:
    """Plot the reduction of the infection against the setting, in two zones and the whole map."""
    places = shown_places(controls.reductions)
    figure, axes = panel_grid(len(places), len(places), 3.8, shared=True)
    for axis, place in zip(axes, places, strict=True):
        table = controls.table(place)
        along = table[controls.keys].nunique().idxmax()
        others = [key for key in controls.keys if key != along]
        x = _key_axis(axis, table[along], source)
        _draw_lines(axis, x, table, "reduction", others, source)
        best = list(controls.reductions[place]).index(controls.best)
        axis.plot(x[best], table["reduction"][best], "o", **RING)
        axis.axhline(0, color=style.GREY, linewidth=0.8)
        axis.set(title=wrapped_label(place_name(place)), xmargin=0.08, ymargin=0.08)
        axis.yaxis.set_major_formatter(percent_ticks())
    axes[0].set_ylabel("Reduction in infectious mice")
    legend_above(figure)
    return figure


def _key_label(key: str, source: str) -> str:
    """Return the axis label of a varied key, with its unit."""
    name, unit = key_name(key, source), key_unit(key, source)
    name = name if name == key and "." in key else capitalised(name)
    return wrapped_label(f"{name} ({unit})" if unit else name)


def _key_axis(axis: Axes, values: pd.Series, source: str) -> pd.Series:
    """Label the x axis for the values of a varied key, and return their positions on it."""
    axis.set_xlabel(_key_label(str(values.name), source))
    if pd.api.types.is_numeric_dtype(values) and np.isfinite(values).all():
        if 0 < values.min() * LOGARITHMIC_FROM < values.max():
            axis.set_xscale("log")
            axis.xaxis.set_minor_formatter(NullFormatter())
        else:
            axis.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        return values
    positions, names = pd.factorize(values)
    _label_categories(axis, names)
    return pd.Series(positions, values.index)


def _label_categories(axis: Axes, values: Any) -> None:
    """Label the x positions 0, 1, 2 and so on. The labels stand upright if they need the room."""
    stride = math.ceil(len(values) / MOST_TICKS)
    labels = [_tick_label(value) for value in values[::stride]]
    room = LETTERS_ACROSS / axis.get_gridspec().ncols / len(labels)  # type: ignore[union-attr]
    rotation = 90 if max(map(len, labels)) > room else 0
    if rotation and isinstance(figure := axis.figure, Figure):
        figure.set_figheight(HEIGHT_WITH_UPRIGHT_LABELS)
    axis.set_xticks(range(0, len(values), stride), labels, rotation=rotation)


def _draw_estimates(axis: Axes, x: pd.Series, rows: pd.DataFrame, column: str, **line: Any) -> None:
    """Draw a column as points on a line, with bars if there are `_low` and `_high` columns."""
    x = x[rows.index].sort_values()
    rows, errors = rows.loc[x.index].replace([math.inf, -math.inf], math.nan), None
    y = rows[column]
    if f"{column}_low" in rows:
        errors = np.clip([y - rows[f"{column}_low"], rows[f"{column}_high"] - y], 0, None)
    axis.errorbar(x, y, errors, marker="o", markersize=4, capsize=3, **line)


def _draw_lines(
    axis: Axes, x: pd.Series, table: pd.DataFrame, column: str, keys: Sequence[str], source: str
) -> None:
    """Draw a line for each combination of the keys' values. A few lines get labels."""
    lines = list(table.groupby(list(keys), sort=False)) if keys else [((), table)]
    for values, rows in lines:
        settings = settings_text(dict(zip(keys, values, strict=True)), keys, source)
        label = wrapped_label(settings) if len(lines) <= len(style.SERIES) else ""
        _draw_estimates(axis, x, rows, column, label=label)


def _draw_heat_map(
    axis: Axes, sweep: SweepData, column: str, colours: Colormap, top: float
) -> None:
    """Draw one column of a sweep's points, with the first key across and the second upwards."""
    across, up = (sweep.points[key].unique() for key in sweep.keys)
    values = sweep.points[column].to_numpy(dtype=float).reshape(len(across), len(up)).T
    image = axis.imshow(
        values, origin="lower", aspect="auto", cmap=colours, vmin=0, vmax=top, interpolation="none"
    )
    _label_categories(axis, across)
    stride = math.ceil(len(up) / MOST_LABELLED_CELLS)
    axis.set_yticks(range(0, len(up), stride), [_tick_label(value) for value in up[::stride]])
    axis.set_xlabel(_key_label(sweep.keys[0], sweep.scenario_toml))
    share = sweep.outcome == "prevalence"
    if max(values.shape) > MOST_LABELLED_CELLS:
        formatter = percent_ticks() if share else None
        axis.figure.colorbar(image, ax=axis, location="bottom", format=formatter)
        return
    for (row, place), value in np.ndenumerate(values):
        text = "–" if np.isnan(value) else f"{value:.0%}" if share else number(value)
        colour = "white" if value > 0.6 * top else style.INK
        axis.text(place, row, text, ha="center", va="center", color=colour, fontsize=9)


def _outcome_label(sweep: SweepData) -> str:
    """Return the axis label for a sweep's outcome."""
    label = outcome_name(sweep).capitalize()
    return label if label == "Prevalence" else with_unit(label, "density", sweep.scenario_toml)


def _tick_label(value: float | str) -> str:
    """Format one value of a swept key as a short tick label."""
    if not isinstance(value, str):
        return f"{value:g}"
    return style.escape_label(value if len(value) <= 20 else f"{value[:9]}…{value[-10:]}")
