"""What replicates record at each record time: counts by class, the ledger, maps and zones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.runtime.recording import build_pixels, draw_map
from abm.results import Layout
from abm.results.layout import map_layers, zone_columns
from abm.scenario.model import Model
from abm.simulation.agent_tables import Columns
from abm.simulation.user_observers import Observation

Arrays = dict[str, NDArray[Any]]
SERIES = ("count", "ledger", "virus", "maps", "zones")  # the fields that run over time


@dataclass(frozen=True)
class ReplicateRecords:
    """The records of one or more replicates of a plan, as plain arrays."""

    replicates: NDArray[np.int64]  # ascending
    count: NDArray[np.int64]  # [replicate, record, class]
    ledger: NDArray[np.int64]  # [replicate, record, entry]
    virus: NDArray[np.float64]  # [replicate, record]: its mean over the habitat
    maps: NDArray[np.float32]  # [replicate, frame, layer, y, x]
    zones: NDArray[np.int64]  # [replicate, record, named zone, column]: see `zone_columns`
    tables: dict[str, Columns]
    stopped: str = ""  # why the run ended early, as text so that a checkpoint can hold it
    observed: Sequence[Observation] = ()  # from the user's observers; never checkpointed

    def to_arrays(self) -> Arrays:
        """Return the records as a flat dictionary of arrays, for a checkpoint."""
        arrays = {name: getattr(self, name) for name in ("replicates", *SERIES)}
        for table, columns in self.tables.items():
            arrays |= nest(f"tables/{table}", columns)
        return arrays | {"stopped": np.array(self.stopped)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, model: Model) -> Self:
        """Rebuild records from `to_arrays`, filling in any series or map layers that they lack."""
        names = (key.partition("/")[0] for key in unnest(arrays, "tables"))
        tables = {name: unnest(arrays, f"tables/{name}") for name in dict.fromkeys(names)}
        replicates, count, ledger = arrays["replicates"], arrays["count"], arrays["ledger"]
        virus = arrays.get("virus", np.zeros(count.shape[:2]))
        padding = [(0, 0), (0, 0), (0, map_layers(model) - arrays["maps"].shape[2]), (0, 0), (0, 0)]
        maps = np.pad(arrays["maps"], padding, constant_values=np.nan)
        zones = arrays.get("zones", np.zeros((*count.shape[:2], *zone_columns(model)), np.int64))
        return cls(replicates, count, ledger, virus, maps, zones, tables, str(arrays["stopped"]))


def concatenate_columns(pieces: Sequence[Columns]) -> Columns:
    """Join pieces of a table end to end."""
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def merge_records(parts: Sequence[ReplicateRecords]) -> ReplicateRecords:
    """Combine records in order of replicate, cut to the record times that all of them reached."""
    if len(parts) == 1:
        return parts[0]
    replicates = np.sort(np.concatenate([part.replicates for part in parts]))
    rows_by_part = [replicates.searchsorted(part.replicates) for part in parts]

    def stack(name: str) -> NDArray[Any]:
        arrays = [getattr(part, name) for part in parts]
        shortest = min(array.shape[1] for array in arrays)
        stacked = np.empty((len(replicates), shortest, *arrays[0].shape[2:]), arrays[0].dtype)
        for rows, array in zip(rows_by_part, arrays, strict=True):
            stacked[rows] = array[:, :shortest]
        return stacked

    tables = {}
    for name in dict.fromkeys(name for part in parts for name in part.tables):
        columns = concatenate_columns([part.tables[name] for part in parts if name in part.tables])
        rows = np.argsort(columns["replicate"], stable=True)
        tables[name] = {column: values[rows] for column, values in columns.items()}
    series = {name: stack(name) for name in SERIES}
    stopped = min(parts, key=lambda part: (part.count.shape[1], part.replicates[0])).stopped
    observed = [observation for part in parts for observation in part.observed]
    return ReplicateRecords(replicates, **series, tables=tables, stopped=stopped, observed=observed)


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays with "prefix/" put before each name."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnest(arrays: Arrays, prefix: str) -> Arrays:
    """Return the arrays whose names start with "prefix/", without that prefix. Inverts `nest`."""
    prefix += "/"
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def density_map(engine: Engine, layout: Layout) -> NDArray[np.float64]:
    """Return the engine's present maps of density, as [layer, y, x]."""
    population, pixels = engine.population, build_pixels(engine.model, layout)
    layers = np.zeros((map_layers(engine.model), len(pixels.habitat_cells)))
    draw_map(population.mice, population.shards, engine.virus, pixels, layers)
    return layers.reshape(-1, *layout.map_shape)
