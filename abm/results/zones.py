"""The named zones of a scenario: the cells that they cover, and their results.

A named zone only reports on the mice. It is unrelated to the zones of `Environment`, which are the
groups of cells that share their rates.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.scenario.model import Model
from abm.scenario.schema import STATES

ZONE_DIMS = ("replicate", "time", "zone")


class NamedZones(NamedTuple):
    """The cells of the named zones. Zones may overlap, so the map is cut into *parts* that do not.

    The arrays are empty if the scenario has no zones.
    """

    part: NDArray[np.uint32]  # by cell, row by row: its part
    members: NDArray[np.bool_]  # [zone, part]: whether the zone contains the part


NO_ZONES = NamedZones(np.zeros(0, np.uint32), np.zeros((0, 0), bool))


def locate_zones(model: Model) -> NamedZones:
    """Find the habitat cells of each of the scenario's zones. Refuse a zone that has none."""
    zones, landscape = model.scenario.zones, model.landscape
    if not zones:
        return NO_ZONES
    landscape.check_memory()
    part, parts = np.zeros(landscape.shape, dtype=np.int64), 1
    for number, zone in enumerate(zones):
        key = f"zones.{number}.region, of the zone '{zone.name}',"
        inside = landscape.cover(key, zone.region) & landscape.habitat
        if not inside.any():
            raise InputError(
                f"{key} contains no habitat in {model.scenario.name}: each of its cells has a "
                "capacity or a preference of 0, or no data. Widen or move it."
            )
        overlapped, split = np.unique(part[inside], return_inverse=True)
        part[inside], parts = parts + split, parts + len(overlapped)
    labels, first_cell, by_cell = np.unique(part.ravel(), return_index=True, return_inverse=True)
    (x, y), (row, column) = landscape.centres(), np.unravel_index(first_cell, landscape.shape)
    members = [zone.region.contains(x[column], y[row]) & (labels > 0) for zone in zones]
    return NamedZones(by_cell.astype(np.uint32), np.array(members))


def zone_variables(model: Model, zones: NamedZones, tallies: NDArray[Any]) -> dict[str, Any]:
    """Return the dataset's variables for the zones.

    `tallies` is [replicate, time, zone, column], in simulated mice. It has a column for the mice
    present of each class, and a last one for the mice culled so far.
    """
    by_class, classes = tallies[..., :-1], model.classes
    cells = zones.members @ np.bincount(zones.part)
    return {
        "zone": ("zone", [zone.name for zone in model.scenario.zones]),
        "zone_area": ("zone", cells * model.landscape.cell_area),
        "zone_count": ((*ZONE_DIMS, "species", "state"), classes.tally(by_class).sum((4, 5))),
        "zone_infected": (ZONE_DIMS, by_class[..., classes.infected].sum(-1)),
        "zone_culled": (ZONE_DIMS, tallies[..., -1].copy()),
    }


def zone_table(results: xr.Dataset) -> pd.DataFrame:
    """Return each state's density and the real mice removed so far, by replicate, time and zone."""
    scale, count = results.attrs["scale"], results["zone_count"]
    count = count.sum("species") if "species" in count.dims else count
    density = count.reindex(state=list(STATES), fill_value=0) / (results["zone_area"] * scale)
    columns = density.to_dataset("state").assign(removed=results["zone_culled"] / scale)
    columns = columns.expand_dims([axis for axis in ZONE_DIMS if axis not in columns.dims])
    return columns.reset_coords(drop=True).to_dataframe(dim_order=ZONE_DIMS).reset_index()
