"""Build the xarray dataset of a run, with CF names and units. See docs/reference/results.md."""

import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.notes import Note, log_notes
from abm.results.infection import custom_states, infection_attributes, prevalences
from abm.results.layout import Layout, extra_layers
from abm.results.tables import SERIES_DIMS, encode_column
from abm.results.zones import zone_variables
from abm.scenario.model import Model
from abm.scenario.schema import STATES

FORMAT = 1
CLASS_AXES = ("species", "sex", "stage", "state")
PACKAGES = ("hantasim", "numpy", "numba", "scipy", "pandas", "xarray")
UNITS = {
    "field": {"time": "day", "length": "m", "density": "mice/ha"},
    "dimensionless": {"time": "1", "length": "1", "density": "1"},
}
# xarray decodes "days" as a duration and "days since" as a date, but leaves "day" a number.
_FIELD_UNITS = UNITS["field"] | {"area": "ha", "variance": "ha-2"}
_COLUMN_QUANTITIES = dict.fromkeys(("time", "birth_time", "occasion"), "time") | {
    f"{whose}{axis}": "length" for whose in ("", "home_", "source_") for axis in "xy"
}


def build_results(
    model: Model,
    layout: Layout,
    *,
    method: str,
    count: NDArray[Any],
    maps: NDArray[Any],
    virus: NDArray[Any],
    zones: NDArray[Any],
    ledger: Mapping[str, NDArray[Any]],
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[Note | str] = (),
    attrs: Mapping[str, str | float] | None = None,
) -> xr.Dataset:
    """Assemble a run's dataset, and log its notes.

    Args:
        method: "agents", "mean field", "pairs" or "sde".
        count: [replicate, time, class]: simulated mice, or density × habitat area × scale. A run
            that stopped early gives only the first times.
        maps: [replicate, frame, layer, y, x]: densities by position, as from `layout.to_map`. The
            layers are the states, followed by the `extra_layers`.
        virus: [replicate, time]: the mean virus over the habitat.
        zones: The tallies of the named zones, as for `zone_variables`.
        ledger: The running total of each kind of event, as [replicate, time].
        tables: The tables that observers recorded, which `table` returns.
        notes: Notes for the user, in addition to those of the model and the layout.
        attrs: Further attributes of the dataset.
    """
    if not np.isfinite(count).all():
        raise FloatingPointError(f"The {method} gave a density that is not finite.")
    scenario, classes, landscape = model.scenario, model.classes, model.landscape
    units = UNITS[scenario.units]
    replicates, records = count.shape[:2]
    times = layout.times[:records]
    by_class, count = count, classes.tally(count)
    mice_per_density = landscape.habitat_area * scenario.run.scale
    by_state = dict(zip(classes.states, np.moveaxis(count.sum(axis=(2, 3, 4)), -1, 0), strict=True))

    variables: dict[str, Any] = {"count": ((*SERIES_DIMS, *CLASS_AXES), count)}
    for state in STATES:
        density = by_state.get(state, np.zeros((replicates, records))) / mice_per_density
        variables[state] = (SERIES_DIMS, density)
    hosts, infectious = model.hosts[classes.species_index], classes.where("infectious")
    variables |= prevalences(by_class[..., hosts], infectious[hosts], classes.seropositive[hosts])
    variables["capacity"] = (SERIES_DIMS, mean_capacity(model, times, replicates))
    variables |= {name: (SERIES_DIMS, values) for name, values in ledger.items()}
    coords: dict[str, Any] = {
        "replicate": np.arange(replicates),
        "time": ("time", times, {"unit": units["time"]}),
        **{axis: list(labels) for axis, labels in zip(CLASS_AXES, classes.axes, strict=True)},
    }
    if len(classes.species) > 1:
        variables["host"] = ("species", model.hosts.astype(np.int8))
    if not model.hosts.all():
        host_capacity = mean_capacity(model, times, replicates, hosts=True)
        variables["host_capacity"] = (SERIES_DIMS, host_capacity)
    if classes.declares_states:
        declared = classes.tally(by_class, declared=True)
        variables["declared_count"] = ((*SERIES_DIMS, *CLASS_AXES[:3], "declared_state"), declared)
        densities = declared.sum(axis=(2, 3, 4)) / mice_per_density
        for index, state in enumerate(classes.declared_states):
            if state not in STATES:
                variables[state] = (SERIES_DIMS, densities[..., index])
        coords["declared_state"] = list(classes.declared_states)
    if classes.has_types:
        by_type = [classes.tally(by_class * classes.where(name)) for name in classes.types]
        variables["type_count"] = ((*SERIES_DIMS, "type", *CLASS_AXES), np.stack(by_type, axis=2))
        coords["type"] = list(classes.types)
    if model.biology.has_reservoir:
        variables["virus"] = (SERIES_DIMS, virus[:, :records])
    if scenario.zones:
        variables |= zone_variables(model, layout.named_zones, zones[:, :records])
    if len(layout.frames):
        frames = layout.frames[layout.frames < records]
        variables |= _map_variables(model, layout, maps[:, : len(frames)])
        coords["map_time"] = ("map_time", times[frames], {"unit": units["time"]})
        for axis, corner, size in zip("xy", landscape.origin, layout.map_shape[::-1], strict=True):
            centres = corner + (np.arange(size) + 0.5) * layout.block * landscape.cell_size
            coords[axis] = (axis, centres)
    for name, frame in (tables or {}).items():
        for column, values in frame.items():
            variables[f"{name}.{column}"] = (f"{name}_row", *encode_column(values))

    sentences = log_notes([*model.notes, *layout.notes, *notes])
    metadata = {
        "format": FORMAT,
        "method": method,
        "name": scenario.name,
        "units": scenario.units,
        **{f"{quantity}_unit": unit for quantity, unit in units.items()},
        "scale": scenario.run.scale,
        "habitat_area": landscape.habitat_area,
        "pixel_size": layout.block * landscape.cell_size,
        "width": landscape.shape[1] * landscape.cell_size,
        "height": landscape.shape[0] * landscape.cell_size,
        "boundary": scenario.space.boundary,
        "crs": landscape.crs,
        **({"footprint": json.dumps(landscape.footprint)} if landscape.footprint else {}),
        "scenario": scenario.to_toml(),
        "versions": _versions(),
        "notes": json.dumps(sentences, ensure_ascii=False),
    }
    all_attrs = {**metadata, **infection_attributes(model), **(attrs or {})}
    return describe(xr.Dataset(variables, coords, all_attrs))


def _map_variables(model: Model, layout: Layout, maps: NDArray[Any]) -> dict[str, Any]:
    """Return the dataset's variables for the recorded `maps`, and for the maps of the land."""
    landscape, states = model.landscape, len(model.classes.states)
    dims, maps = ("replicate", "map_time", "state", "y", "x"), maps.astype(np.float32, copy=False)
    variables: dict[str, Any] = {"map": (dims, maps[:, :, :states])}
    for layer, name in enumerate(extra_layers(model), states):
        variables[name] = ((*dims[:2], *dims[3:]), maps[:, :, layer])
    variables["capacity_map"] = (("y", "x"), layout.to_map(landscape, landscape.capacity.sum(0)))
    if landscape.preference is not None:
        preference = layout.to_map(landscape, landscape.preference)
        variables["preference_map"] = (("species", "y", "x"), preference)
    area = np.nan_to_num(layout.habitat_cells(landscape)) * landscape.cell_area
    return variables | {"habitat_area_map": (("y", "x"), area)}


def notes_of(results: xr.Dataset) -> list[str]:
    """Return the notes and warnings stored in a run's results, as sentences."""
    return list(json.loads(results.attrs["notes"]))


def mean_capacity(
    model: Model, times: NDArray[np.float64], replicates: int, *, hosts: bool = False
) -> NDArray[np.float64]:
    """Return [replicate, time]: the forced capacity, averaged over the habitat.

    The capacity is summed over all species, or with `hosts` over the host species only.
    """
    paths = np.zeros((replicates if model.varies_by_replicate else 1, len(times)))
    for replicate, path in enumerate(paths):
        realised = model.for_replicate(replicate)  # A posterior draw has a landscape of its own.
        landscape, environment = realised.landscape, realised.environment
        for species, kind in enumerate(model.classes.first_of_species):
            if model.hosts[species] or not hosts:
                zone_sums = [
                    landscape.total(np.where(environment.zone == z, landscape.capacity[species], 0))
                    for z in range(environment.zones)
                ]
                means = np.array(zone_sums) / landscape.habitat_cells
                path += (environment.capacity_factor(times, kind) * means).sum(1)
    return np.broadcast_to(paths, (replicates, len(times))).copy()


@cache
def _versions() -> str:
    """Return the versions of Python and of the main packages, as JSON."""
    packages = {name: version(name) for name in PACKAGES}
    return json.dumps({"python": platform.python_version(), **packages})


class Description(NamedTuple):
    """The long name of a variable, and the kind of quantity, which determines its units.

    `quantity` is "time", "length", "density", "area", "variance", "number", or "" for labels.
    """

    long_name: str
    quantity: str = "number"


_VARIABLES = {
    "replicate": Description("replicate"),
    "time": Description("time since the start", "time"),
    "map_time": Description("time of the map", "time"),
    "pair_time": Description("time of the pair correlation", "time"),
    "x": Description("x, eastwards", "length"),
    "y": Description("y, northwards", "length"),
    "distance": Description("distance between two mice", "length"),
    "species": Description("species", ""),
    "type": Description("lifelong type", ""),
    "sex": Description("sex", ""),
    "stage": Description("stage of life", ""),
    "state": Description("state of infection", ""),
    "declared_state": Description("declared state of infection", ""),
    "total": Description("mice whose density varies", ""),
    "pair": Description("kind of pair", ""),
    "count": Description("simulated mice"),
    "declared_count": Description("simulated mice, by declared state"),
    "type_count": Description("simulated mice, by type"),
    "capacity": Description("mean carrying capacity", "density"),
    "host_capacity": Description("mean carrying capacity of the hosts", "density"),
    "host": Description("whether the species can be infected"),
    "virus": Description("mean virus in the environment"),
    "infections": Description("infections so far"),
    "births": Description("births so far"),
    "deaths": Description("deaths so far"),
    "arrivals": Description("arrivals so far"),
    "culled": Description("mice culled so far"),
    "vaccinated": Description("mice vaccinated so far"),
    "capped": Description("times so far that probabilities were capped"),
    "map": Description("density of mice", "density"),
    "host_map": Description("density of hosts", "density"),
    "virus_map": Description("virus in the environment"),
    "capacity_map": Description("unforced carrying capacity", "density"),
    "preference_map": Description("habitat preference"),
    "habitat_area_map": Description("area of habitat", "area"),
    "zone": Description("named zone", ""),
    "zone_area": Description("area of habitat in the zone", "area"),
    "zone_count": Description("simulated mice in the zone"),
    "zone_infected": Description("simulated mice in the zone that carry the virus"),
    "zone_culled": Description("simulated mice culled in the zone so far"),
    "variance": Description("variance of density between replicates", "variance"),
    "pair_correlation": Description("pairs of mice, over those by chance"),
}


def describe(results: xr.Dataset) -> xr.Dataset:
    """Set the `long_name` and `units` of a run's variables in place, and return the dataset."""
    known = _VARIABLES | {
        state: Description(f"density of {state} mice", "density")
        for state in (*STATES, *custom_states(results))
    }
    for name in map(str, results.variables):
        table, _, column = name.partition(".")
        if column:
            quantity = _COLUMN_QUANTITIES.get(column, "")
            known[name] = Description(f"{column} in the table {table}", quantity)
    return describe_as(results, known, results.attrs["units"])


def describe_as(dataset: xr.Dataset, known: Mapping[str, Description], units: str) -> xr.Dataset:
    """Set the `long_name` and `units` of the `known` variables in place, and return the dataset.

    `units` is the scenario's system of units: "field" or "dimensionless".
    """
    for name, variable in dataset.variables.items():
        if description := known.get(str(name)):
            variable.attrs["long_name"], quantity = description
            if quantity:
                in_field = units == "field" and quantity != "number"
                variable.attrs["units"] = _FIELD_UNITS[quantity] if in_field else "1"
    return dataset
