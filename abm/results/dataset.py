"""The dataset of a run. docs/results.md lists its variables."""

import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note, log_notes
from abm.results.biology import biology_attributes, extra_layers, own_states
from abm.results.counts import count_table
from abm.results.descriptions import UNITS, describe
from abm.results.layout import Layout
from abm.results.prevalence import share_variables
from abm.scenario.model import Model
from abm.scenario.selectors import STATES

FORMAT = 1
SERIES = ("replicate", "time")
CLASS_AXES = ("species", "sex", "stage", "state")
PACKAGES = ("hantasim", "numpy", "numba", "scipy", "pandas", "xarray")


def build_results(
    model: Model,
    layout: Layout,
    *,
    method: str,
    count: NDArray[Any],
    maps: NDArray[Any] | None = None,
    virus: NDArray[Any] | None = None,
    ledger: Mapping[str, NDArray[Any]] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[Note | str] = (),
    attrs: Mapping[str, str | float] | None = None,
) -> xr.Dataset:
    """Assemble a run's dataset, and pass its notes to the log.

    Args:
        method: "agents", "mean field", "pairs" or "sde".
        count: [replicate, time, class]: simulated mice, or density × habitat area × scale.
            A run that stopped early gives the first times only.
        maps: [replicate, frame, layer, y, x]: densities by position, as from `layout.to_map`.
            The layers are the states, and then the `extra_layers`.
        virus: [replicate, time]: its mean over the habitat.
        ledger: running totals of events, each as [replicate, time].
        tables: what observers recorded, to be had back from `table`.
        notes: remarks for the user, beside those of the model and the layout.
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

    variables: dict[str, Any] = {"count": ((*SERIES, *CLASS_AXES), count)}
    for state in STATES:
        density = by_state.get(state, np.zeros((replicates, records))) / mice_per_density
        variables[state] = (SERIES, density)
    variables |= share_variables(model, by_class)
    variables["capacity"] = (SERIES, mean_capacity(model, times, replicates))
    variables |= {name: (SERIES, values) for name, values in (ledger or {}).items()}
    coords: dict[str, Any] = {
        "replicate": np.arange(replicates),
        "time": ("time", times, {"unit": units["time"]}),
        **{axis: list(labels) for axis, labels in zip(CLASS_AXES, classes.axes, strict=True)},
    }
    if len(classes.species) > 1:
        variables["host"] = ("species", model.hosts.astype(np.int8))
    if not model.hosts.all():
        variables["host_capacity"] = (SERIES, mean_capacity(model, times, replicates, hosts=True))
    if classes.declares_states:
        variables |= _declared_states(model, by_class)
        coords["declared_state"] = list(classes.declared_states)
    if model.biology.has_reservoir and virus is not None:
        variables["virus"] = (SERIES, virus[:, :records])
    if maps is not None and len(layout.frames):
        frames = layout.frames[layout.frames < records]
        dims = ("replicate", "map_time", "state", "y", "x")
        kept = maps[:, : len(frames)].astype(np.float32, copy=False)
        variables["map"] = (dims, kept[:, :, : len(classes.states)])
        for layer, name in enumerate(extra_layers(model), len(classes.states)):
            variables[name] = ((*dims[:2], *dims[3:]), kept[:, :, layer])
        variables["capacity_map"] = (
            ("y", "x"),
            layout.to_map(landscape, landscape.capacity.sum(0)),
        )
        area = np.nan_to_num(layout.habitat_cells(landscape)) * landscape.cell_area
        variables["habitat_area_map"] = (("y", "x"), area)
        coords["map_time"] = ("map_time", times[frames], {"unit": units["time"]})
        for axis, corner, size in zip("xy", landscape.origin, layout.map_shape[::-1], strict=True):
            centres = corner + (np.arange(size) + 0.5) * layout.block * landscape.cell_size
            coords[axis] = (axis, centres)
    for name, frame in (tables or {}).items():
        for column, values in frame.items():
            variables[f"{name}.{column}"] = (f"{name}_row", *_stored(values))

    remarks = log_notes([*model.notes, *layout.notes, *notes])
    described = {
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
        "notes": json.dumps(remarks, ensure_ascii=False),
    }
    every = {**described, **biology_attributes(model), **(attrs or {})}
    return describe(xr.Dataset(variables, coords, every))


def _declared_states(model: Model, by_class: NDArray[Any]) -> dict[str, Any]:
    """Return the counts by declared state, and the density of each that has a name of its own."""
    count = model.classes.tally(by_class, declared=True)
    density = count.sum(axis=(2, 3, 4)) / (model.landscape.habitat_area * model.scenario.run.scale)
    dims = (*SERIES, *CLASS_AXES[:3], "declared_state")
    return {"declared_count": (dims, count)} | {
        state: (SERIES, density[..., index])
        for index, state in enumerate(model.classes.declared_states)
        if state not in STATES
    }


def totals(results: xr.Dataset) -> pd.DataFrame:
    """Return the mean density of each state over the habitat, a row for each replicate and time.

    The four states come first; then those that the scenario declares, and any `virus`.

    Args:
        results: A run, as from `simulate`, `solve` or `open_results`.
    """
    names = [*STATES, *own_states(results), *["virus"] * ("virus" in results)]
    return results[names].to_dataframe(dim_order=SERIES).reset_index()


def table_names(results: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(str(key).split(".")[0] for key in results if "." in str(key)))


def table(results: xr.Dataset, name: str) -> pd.DataFrame:
    """Return the "counts" by class, or a table that the scenario asked for, such as "mice".

    Args:
        results: A run, as from `simulate`, `solve` or `open_results`.
        name: "counts", which every run has: a row for each replicate, time, species, sex, stage
            and state. Or, of the agents, "mice", "transmissions", "first_cases", "open_cases",
            "tracks", "captures" or "traps"; or the name of an observer given to `simulate`.

    Raises:
        InputError: if the run holds no such table. The message lists those that it holds.
    """
    names = table_names(results)
    if name == "counts" and name not in names:
        return count_table(results)
    if name not in names:
        raise InputError(
            f"These results hold no table '{name}' (they hold: {', '.join(['counts', *names])}). "
            "Ask for it in the scenario, and run the agents again."
        )
    keys = [str(key) for key in results if str(key).startswith(f"{name}.")]
    return pd.DataFrame({key.partition(".")[2]: _restored(results[key]) for key in keys})


def notes_of(results: xr.Dataset) -> list[str]:
    """Return the remarks that came with a run."""
    return list(json.loads(results.attrs["notes"]))


def _stored(column: pd.Series) -> tuple[NDArray[Any], dict[str, str]]:
    """Return a table's column and its attributes.

    Text is stored as codes into a list of labels. Gaps in a column of integers are stored as the
    value that the attribute "gap" gives; with CF's `_FillValue`, xarray would load it as floats.
    """
    if isinstance(column.dtype, pd.Int64Dtype):
        gap = np.iinfo(np.int64).min
        return column.to_numpy(np.int64, na_value=gap), {"gap": str(gap)}
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_dtype(column):
        return column.to_numpy(), {}
    coded = pd.Categorical(column)
    return coded.codes, {"labels": json.dumps(list(coded.categories), ensure_ascii=False)}


def _restored(column: xr.DataArray) -> Any:
    if "labels" in column.attrs:
        return pd.Categorical.from_codes(column.to_numpy(), json.loads(column.attrs["labels"]))
    if "gap" in column.attrs:
        values = column.to_numpy()
        return pd.arrays.IntegerArray(values, values == int(column.attrs["gap"]))
    return column.to_numpy()


def mean_capacity(
    model: Model, times: NDArray[np.float64], replicates: int, *, hosts: bool = False
) -> NDArray[np.float64]:
    """Return the forced capacity of all species, or of the `hosts`, averaged over the habitat."""
    paths = np.zeros((replicates if model.varies_by_replicate else 1, len(times)))
    for replicate, path in enumerate(paths):
        own = model.for_replicate(replicate)
        landscape, forced = own.landscape, own.environment
        for species, kind in enumerate(model.classes.first_of_species):
            if model.hosts[species] or not hosts:
                zones = (
                    np.where(forced.zone == z, landscape.capacity[species], 0)
                    for z in range(forced.zones)
                )
                means = (
                    np.array([landscape.total(zone) for zone in zones]) / landscape.habitat_cells
                )
                path += (forced.capacity_factor(times, kind) * means).sum(1)
    return np.broadcast_to(paths, (replicates, len(times))).copy()


@cache
def _versions() -> str:
    packages = {name: version(name) for name in PACKAGES}
    return json.dumps({"python": platform.python_version(), **packages})
