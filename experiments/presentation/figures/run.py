"""Figures of a run: its time course, zones, pair correlation, and its virtual traps and tracks."""

from collections.abc import Callable, Sequence
from itertools import cycle, product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from abm.display.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    LINES,
    OTHER_COLOURS,
    SERIES,
    VERMILION,
    escape_label,
    new_figure,
)
from abm.results.infection import custom_states, declared_states, hosts_of
from experiments.clustering import rows_at_last_time
from experiments.outcomes import (
    population,
    prevalence,
    select_hosts,
    select_species,
    species_hosts_first,
    split_into_groups,
    states_of,
)
from experiments.presentation.figures.common import (
    METHOD_LABELS,
    draw_band,
    draw_series,
    label_time_axis,
    legend_above,
    percent_ticks,
    wrapped_label,
)
from experiments.presentation.sentences.zones import MOST_ZONES_SHOWN, place_name
from experiments.presentation.units import intervention_starts, with_unit
from experiments.zones import place_series

PREVALENCE = "Prevalence (infectious share)"
ZONE_COLOURS = (*SERIES[:-1], OTHER_COLOURS[1])  # grey is kept for the whole map
PAIR_TITLES = {
    "all": "Any two mice",
    "infectious": "Two infectious mice",
    "infectious-susceptible": "Infectious and susceptible",
}
MOST_TRACKS = 12
Panels = dict[str, Callable[[xr.Dataset], xr.DataArray]]  # by label: what to draw of some mice


def time_course_figure(runs: Sequence[xr.Dataset]) -> Figure:
    """Plot the hosts' densities, prevalence, virus and capacity over time.

    `runs` are results of one scenario by different methods. Only the first gets a band.
    """
    first, states, hosts = runs[0], _distinct_states(runs[0]), hosts_of(runs[0])
    capacity = first.get("host_capacity", first["capacity"])
    non_hosts = [name for name in species_hosts_first(first) if name not in hosts]
    of_hosts_only = " of hosts" if non_hosts else ""
    labels = {"density": with_unit(f"Density{of_hosts_only}", "density", first)}
    if "infectious" in states_of(first):
        labels["prevalence"] = PREVALENCE
    if "virus" in first:
        labels["virus"] = "Virus in the environment"
    if _varies(capacity):
        labels["capacity"] = with_unit(f"Mean capacity{of_hosts_only}", "density", first)
    figure, row = new_figure(1, len(labels), height=3.5, width=9.5)
    axes = dict(zip(labels, row, strict=True))
    colours = {state: COLOURS[state] for state in states}
    named = [*custom_states(first), *(hosts if len(hosts) > 1 else [])]
    colours |= zip(named, cycle(OTHER_COLOURS), strict=False)
    for run in runs:
        method, band, host_results = run.attrs["method"], run is first, select_hosts(run)
        for state in [*states, *custom_states(first)]:
            draw_series(axes["density"], host_results[state], method, colours[state], band=band)
        for name in hosts if "prevalence" in axes else ():
            colour = colours[name] if len(hosts) > 1 else COLOURS["infectious"] if band else INK
            values = prevalence(select_species(run, [name]))
            draw_series(axes["prevalence"], values, method, colour, band=band)
        if "virus" in axes:
            draw_series(axes["virus"], run["virus"], method, INK, band=band)
    if "variance" in first and first.sizes["replicate"] == 1 and not non_hosts:
        for state in states:
            mean, variance = first[state][0], first["variance"][0].sel(total=state)
            edges = [mean + sign * 1.96 * variance**0.5 for sign in (-1, 1)]
            draw_band(axes["density"], first["time"], edges, colours[state])
    if "capacity" in axes:
        draw_series(axes["capacity"], capacity, "agents", GREY)
    for name, axis in axes.items():
        _label_series(axis, labels[name], first)
    _add_legend(figure, colours, runs)
    return figure


def _label_series(axis: Axes, label: str, results: xr.Dataset) -> None:
    """Label a panel of time series that has been drawn, and start its vertical axis at 0."""
    axis.set(ylabel=label, xmargin=0)
    axis.set_ylim(bottom=0)
    label_time_axis(axis, results)
    if label == PREVALENCE:
        axis.yaxis.set_major_formatter(percent_ticks())


def _distinct_states(results: xr.Dataset) -> list[str]:
    """Return the states to plot, without any total that equals a single declared state.

    The line of such a total would be hidden beneath that state's.
    """
    parts = [declared_states(results)[name]["counts_as"] for name in custom_states(results)]
    return [s for s in states_of(results) if parts.count(s) != 1 or s in declared_states(results)]


def _varies(series: xr.DataArray) -> bool:
    """Return whether a series is finite and not constant."""
    values = series.to_numpy()
    return bool(np.isfinite(values).all() and np.ptp(values) > 1e-9 * values.max())


def groups_figure(runs: Sequence[xr.Dataset], grouping: str) -> Figure:
    """Plot the density and the prevalence of each group of hosts over time.

    `runs` are as for `time_course_figure`, and `grouping` is a key of `split_into_groups`.
    """
    by_run = [split_into_groups(run)[grouping] for run in runs]
    panels: Panels = {with_unit("Density", "density", runs[0]): population}
    if "infectious" in states_of(runs[0]):
        panels[PREVALENCE] = prevalence
    return _parts_figure(runs, by_run, panels, dict(zip(by_run[0], cycle(SERIES), strict=False)))


def zones_figure(runs: Sequence[xr.Dataset]) -> Figure:
    """Plot the mice in each named zone and on the whole map, and mark the interventions."""
    first = runs[0]
    shown = (place_series(run.isel(zone=slice(MOST_ZONES_SHOWN))) for run in runs)
    by_run = [{place_name(place): series for place, series in each.items()} for each in shown]
    panels: Panels = {with_unit("All mice", "density", first): lambda place: place["density"]}
    if "infectious" in states_of(first):
        panels[with_unit("Infectious mice", "density", first)] = lambda place: place["infectious"]
        panels[PREVALENCE] = lambda place: (place["infectious"] / place["hosts"]).fillna(0)
    colours = dict(zip(by_run[0], cycle(ZONE_COLOURS), strict=False)) | {place_name(None): GREY}
    figure = _parts_figure(runs, by_run, panels, colours)
    for axis, start in product(figure.axes, intervention_starts(first)):
        axis.axvline(start, color=INK, linewidth=0.6)
    return figure


def _parts_figure(
    runs: Sequence[xr.Dataset],
    by_run: Sequence[dict[str, xr.Dataset]],
    panels: Panels,
    colours: dict[str, str],
) -> Figure:
    """Plot a panel for each measure over time, with a colour for each named part of the runs."""
    figure, axes = new_figure(1, len(panels), height=3.4, width=9.5)
    for axis, (label, measure) in zip(axes, panels.items(), strict=True):
        for run, parts in zip(runs, by_run, strict=True):
            for name, part in parts.items():
                draw_series(axis, measure(part), run.attrs["method"], colours[name], run is runs[0])
        _label_series(axis, label, runs[0])
    _add_legend(figure, colours, runs)
    return figure


def _add_legend(figure: Figure, colours: dict[str, str], runs: Sequence[xr.Dataset]) -> None:
    """Add a legend of the colours, and of the line styles if there are several methods."""
    keys = [Line2D([], [], color=c, lw=6, label=wrapped_label(name)) for name, c in colours.items()]
    for method in [run.attrs["method"] for run in runs] if len(runs) > 1 else []:
        keys.append(Line2D([], [], color=INK, linestyle=LINES[method], label=METHOD_LABELS[method]))
    legend_above(figure, keys)


def clustering_figure(table: pd.DataFrame, results: xr.Dataset) -> Figure:
    """Plot the last pair correlation against distance, with a panel for each kind of pair."""
    by_pair = rows_at_last_time(table).groupby("pair")
    figure, axes = new_figure(1, len(by_pair), width=9.5, height=3)
    for axis, (pair, rows) in zip(axes, by_pair, strict=True):
        axis.axhline(1, color=GREY, linewidth=0.6)
        for method, points in rows.groupby("method"):
            x, y, label = points["distance"], points["correlation"], METHOD_LABELS[str(method)]
            if method == "agents":
                bars = {"yerr": points["high"] - y, "markersize": 3.5, "linewidth": 1}
                axis.errorbar(x, y, fmt="o", color=BLUE, label=label, **bars)
            else:
                axis.plot(x, y, LINES["pairs"], color=INK, linewidth=1.5, label=label)
        axis.set(title=PAIR_TITLES[str(pair)], xlabel=with_unit("Distance", "length", results))
        axis.set_ylim(bottom=max(axis.get_ylim()[0], 0))  # a wide interval can reach below 0
    axes[0].set_ylabel("Pair correlation")
    axes[0].legend(frameon=False)
    return figure


def catch_figure(captures: pd.DataFrame, traps: pd.DataFrame, results: xr.Dataset) -> Figure:
    """Draw the first site's traps, sized by the catch of all sites, and each night's catch."""
    figure, (trap_map, nights) = new_figure(1, 2, height=3.8)
    places = traps.drop_duplicates("trap")
    catch = captures["trap"].value_counts().reindex(places["trap"], fill_value=0)
    sizes = min(90, 9000 / len(places)) * catch / catch.max()
    trap_map.scatter(places["x"], places["y"], s=3, color=GREY, linewidths=0)
    trap_map.scatter(places["x"], places["y"], s=sizes, color=BLUE, linewidths=0)
    _label_map_axes(trap_map, results)
    positive = captures[captures["serostatus"] == "positive"]
    for rows, colour, label in ((captures, BLUE, "All"), (positive, VERMILION, "Seropositive")):
        if len(rows):
            count = rows.groupby("occasion").size() / results.sizes["replicate"]
            nights.plot(count.index, count, "o", markersize=3.5, color=colour, label=label)
    nights.set(ylabel="Captures in a night", ylim=(0, None))
    label_time_axis(nights, results)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def tracks_figure(tracks: pd.DataFrame, traps: pd.DataFrame | None, results: xr.Dataset) -> Figure:
    """Draw the longest tracks of one replicate, each from a dot to a cross, over any traps."""
    figure, (axis,) = new_figure(width=8, height=5)
    half = pd.Series({"x": results.attrs["width"] / 2, "y": results.attrs["height"] / 2})
    for number, mouse in enumerate(tracks["id"].value_counts().index[:MOST_TRACKS]):
        track, colour = tracks[tracks["id"] == mouse], SERIES[number % len(SERIES)]
        path, first = track[["x", "y"]], track.iloc[0]
        wraps = (path.diff().abs() > half).any(axis=1) & (results.attrs["boundary"] == "periodic")
        label = escape_label(f"{mouse}: {first['stage']} {first['sex']}")
        axis.plot(*path.mask(wraps).to_numpy().T, color=colour, linewidth=0.8, label=label)
        marker = {"color": colour, "markeredgecolor": "white", "zorder": 4}
        axis.plot(*path.iloc[0], "o", **marker)
        axis.plot(*path.iloc[-1], "X", markersize=8, **marker)
    _label_map_axes(axis, results)
    if traps is not None:  # `set_offsets` adds the traps without widening the view
        marks = axis.scatter([], [], s=6, marker="s", color=INK, alpha=0.5, linewidths=0)
        marks.set_offsets(traps[["x", "y"]].drop_duplicates().to_numpy())
    figure.legend(loc="outside right upper", frameon=False, fontsize="small", title="Mouse")
    return figure


def _label_map_axes(axis: Axes, results: xr.Dataset) -> None:
    """Label the x and y axes of a map, and give them the same scale."""
    axis.set_aspect("equal", adjustable="datalim")
    axis.xaxis.set_major_locator(MaxNLocator(4))
    axis.ticklabel_format(style="plain", useOffset=False)
    axis.set(xlabel=with_unit("x", "length", results), ylabel=with_unit("y", "length", results))
