"""Densities and prevalence over time."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from abm.display.style import (
    COLOURS,
    GREY,
    INK,
    LINES,
    OTHER_COLOURS,
    new_figure,
    plain,
)
from abm.results.biology import declared_states, own_states
from abm.results.prevalence import hosts_of
from experiments.outcomes import (
    prevalence,
    select_hosts,
    select_species,
    species_hosts_first,
    states_of,
)

LABELS = {"agents": "agents", "mean field": "mean field", "pairs": "with pairs", "sde": "SDE"}
LEGEND_COLUMNS = 7
SUFFIXES = {"time": " (days)", "length": " (m)", "density": " (mice/ha)"}


def with_unit(label: str, quantity: str, results: xr.Dataset) -> str:
    """Add the unit of a time, a length or a density to a label, if the results have units."""
    return label + SUFFIXES[quantity] if results.attrs["units"] == "field" else label


def draw_series(
    axis: Axes,
    values: xr.DataArray,
    method: str,
    colour: str,
    *,
    band: bool = True,
    label: str = "",
) -> None:
    """Draw the mean over replicates, and the band that holds 95% of them."""
    time, series = values["time"].to_numpy(), values.transpose("replicate", "time").to_numpy()
    width = 1.3 if method == "agents" else 1.7
    axis.plot(time, series.mean(0), LINES[method], color=colour, linewidth=width, label=label)
    if band and len(series) > 1:
        low, high = np.quantile(series, [0.025, 0.975], axis=0)
        axis.fill_between(time, low, high, color=colour, alpha=0.18, linewidth=0)


def course_figure(sides: Sequence[xr.Dataset]) -> Figure:
    """Overlay runs of one scenario. The first has the band. The states are those of the hosts."""
    first, states, hosts = sides[0], _distinct_states(sides[0]), hosts_of(sides[0])
    capacity = first.get("host_capacity", first["capacity"])
    panels = [
        "density",
        *["prevalence"] * ("infectious" in states_of(first)),
        *["virus"] * ("virus" in first),
    ]
    panels += ["capacity"] * _varies(capacity)
    figure, each = new_figure(1, len(panels), height=3.5, width=9.5)
    axes, colours = (
        dict(zip(panels, each, strict=True)),
        {state: COLOURS[state] for state in states},
    )
    others = [name for name in species_hosts_first(first) if name not in hosts]
    named = [*own_states(first), *hosts * (len(hosts) > 1)]
    colours |= zip(named, cycle(OTHER_COLOURS), strict=False)
    for side in sides:
        method, band, of_the_hosts = side.attrs["method"], side is first, select_hosts(side)
        for state in [*states, *own_states(first)]:
            draw_series(axes["density"], of_the_hosts[state], method, colours[state], band=band)
        for name in hosts if "prevalence" in axes else ():
            colour = colours[name] if len(hosts) > 1 else COLOURS["infectious"] if band else INK
            own = prevalence(select_species(side, [name]))
            draw_series(axes["prevalence"], own, method, colour, band=band)
        if "virus" in axes:
            draw_series(axes["virus"], side["virus"], method, INK, band=band)
    if "variance" in first and first.sizes["replicate"] == 1 and not others:
        for state in states:
            mean, variance = first[state][0], first["variance"][0].sel(total=state)
            edges = (mean + sign * 1.96 * variance**0.5 for sign in (-1, 1))
            axes["density"].fill_between(
                first["time"], *edges, color=colours[state], alpha=0.18, linewidth=0
            )
    if "capacity" in axes:
        draw_series(axes["capacity"], capacity, "agents", GREY)
    whose = plain(f" of {', '.join(hosts)}") * bool(others)
    labels = {
        "density": with_unit(f"Density{whose}", "density", first),
        "prevalence": "Prevalence (infectious share)",
        "virus": "Virus in the environment",
        "capacity": with_unit(f"Mean capacity{whose}", "density", first),
    }
    for name, axis in axes.items():
        axis.set(xlabel=with_unit("Time", "time", first), ylabel=labels[name], xmargin=0)
        axis.set_ylim(bottom=0)
        if name == "prevalence":
            axis.yaxis.set_major_formatter(PercentFormatter(1))

    handles = [Line2D([], [], color=c, linewidth=6, label=plain(n)) for n, c in colours.items()]
    for method in [side.attrs["method"] for side in sides] * (len(sides) > 1):
        handles.append(Line2D([], [], color=INK, linestyle=LINES[method], label=LABELS[method]))
    columns = min(len(handles), LEGEND_COLUMNS)
    figure.legend(handles=handles, loc="outside upper center", ncols=columns, frameon=False)
    return figure


def _distinct_states(results: xr.Dataset) -> list[str]:
    """Leave out a total that is just one declared state, and would lie hidden beneath it."""
    parts = [declared_states(results)[name]["counts_as"] for name in own_states(results)]
    return [s for s in states_of(results) if parts.count(s) != 1 or s in declared_states(results)]


def _varies(series: xr.DataArray) -> bool:
    capacity = series.to_numpy()
    return bool(np.isfinite(capacity).all() and np.ptp(capacity) > 1e-9 * capacity.max())
