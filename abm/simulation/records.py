"""What replicates record at each record time: counts by class, the ledger, and maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.machine.compiling import kernel
from abm.engine.mice import LedgerEntry
from abm.engine.runtime.population import MousePopulation
from abm.results import Layout
from abm.results.layout import map_layers
from abm.scenario.model import Model
from abm.simulation.agent_tables import Columns
from abm.simulation.user_observers import Observation

Arrays = dict[str, NDArray[Any]]
SERIES = ("count", "ledger", "virus", "maps")  # the fields that run over time
Integers = NDArray[np.int64]

TALLIES = 8  # counters per class, so that consecutive increments seldom wait for each other
LEDGER_SIGNS = {LedgerEntry.BIRTHS: 1, LedgerEntry.ARRIVALS: 1, LedgerEntry.DEATHS: -1}
SIGN_BY_ENTRY = np.array([LEDGER_SIGNS.get(entry, 0) for entry in LedgerEntry], dtype=np.int64)


@dataclass(frozen=True)
class ReplicateRecords:
    """The records of one or more replicates of a plan, as plain arrays."""

    replicates: NDArray[np.int64]  # ascending
    count: NDArray[np.int64]  # [replicate, record, class]
    ledger: NDArray[np.int64]  # [replicate, record, entry]
    virus: NDArray[np.float64]  # [replicate, record]: its mean over the habitat
    maps: NDArray[np.float32]  # [replicate, frame, layer, y, x]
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
        """Rebuild records from `to_arrays`, filling in any virus or map layers that they lack."""
        names = (key.partition("/")[0] for key in unnest(arrays, "tables"))
        tables = {name: unnest(arrays, f"tables/{name}") for name in dict.fromkeys(names)}
        replicates, count, ledger = arrays["replicates"], arrays["count"], arrays["ledger"]
        virus = arrays.get("virus", np.zeros(count.shape[:2]))
        padding = [(0, 0), (0, 0), (0, map_layers(model) - arrays["maps"].shape[2]), (0, 0), (0, 0)]
        maps = np.pad(arrays["maps"], padding, constant_values=np.nan)
        return cls(replicates, count, ledger, virus, maps, tables, str(arrays["stopped"]))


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
    count, ledger, virus, maps = map(stack, SERIES)
    stopped = min(parts, key=lambda part: (part.count.shape[1], part.replicates[0])).stopped
    observed = [observation for part in parts for observation in part.observed]
    return ReplicateRecords(replicates, count, ledger, virus, maps, tables, stopped, observed)


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays with "prefix/" put before each name."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnest(arrays: Arrays, prefix: str) -> Arrays:
    """Return the arrays whose names start with "prefix/", without that prefix. Inverts `nest`."""
    prefix += "/"
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def count_population(
    population: MousePopulation, by_class: Integers, ledger: Integers, founders: Integers
) -> None:
    """Add the counts by class and the ledger to two rows of zeros, and check that they agree."""
    shards, tallies = population.shards, np.zeros((len(by_class), TALLIES), dtype=np.int64)
    mice = shards.start, shards.size, shards.ledger, population.mice.kind
    if _count_mice(*mice, tallies, by_class, ledger, founders):
        raise AssertionError("The ledger does not account for the head count.")


@kernel
def _count_mice(
    start: Integers,
    size: Integers,
    ledgers: Integers,
    kind: NDArray[np.uint8],
    tallies: Integers,
    by_class: Integers,
    ledger: Integers,
    founders: Integers,
) -> int:
    """Sum the mice and the ledgers of all shards into `by_class` and `ledger`.

    Return the number of mice that the founders and the ledger do not account for, which must be 0.
    """
    excess = 0
    for shard in range(len(size)):
        for mouse in range(np.uint64(start[shard]), np.uint64(start[shard] + size[shard])):
            tallies[kind[mouse], mouse & np.uint64(TALLIES - 1)] += 1
        for entry in range(len(ledger)):
            ledger[entry] += ledgers[shard, entry]
            excess -= SIGN_BY_ENTRY[entry] * ledgers[shard, entry]
    for index in range(len(by_class)):
        for tally in range(TALLIES):
            by_class[index] += tallies[index, tally]
        excess += by_class[index] - founders[index]
    return excess


class MapMaker:
    """Computes maps of density as [layer, y, x], with NaN outside the habitat.

    There is a layer for each state, then one for any virus, and one for the hosts if some species
    are not hosts.
    """

    def __init__(self, model: Model, layout: Layout) -> None:
        self._layout, self._classes = layout, model.classes
        area = layout.habitat_cells(model.landscape).ravel()
        self._pixels = model.landscape.shape[1], layout.block, area * model.mice_per_density
        non_hosts = ~model.hosts[model.classes.species_index]
        self._host_layer = non_hosts.astype(np.int64) if non_hosts.any() else None
        self.shape = (map_layers(model), *layout.map_shape)

    def draw(self, engine: Engine, frame: NDArray[Any]) -> None:
        """Write the engine's present maps into `frame`, which must be contiguous."""
        landscape, states = engine.model.landscape, len(self._classes.states)
        self._draw_mice(engine, self._classes.state_index, states, frame[:states])
        if len(engine.virus):
            frame[states] = self._layout.to_map(landscape, engine.virus.reshape(landscape.shape))
        if self._host_layer is not None:
            self._draw_mice(engine, self._host_layer, 2, frame[-1:])

    def _draw_mice(self, engine: Engine, layer: Integers, layers: int, maps: NDArray[Any]) -> None:
        """Count each class into its `layer`, and write the first layers' densities to `maps`."""
        mice, shards = engine.population.mice, engine.population.shards
        counts = np.zeros((layers, maps[0].size), dtype=np.uint32)
        arrays = shards.start, shards.size, mice.kind, mice.cell
        _draw_densities(*arrays, layer, *self._pixels, counts, maps.reshape(len(maps), -1))


def density_map(engine: Engine, layout: Layout) -> NDArray[np.float64]:
    """Return the engine's present maps of density, as [layer, y, x]."""
    maker = MapMaker(engine.model, layout)
    maker.draw(engine, frame := np.zeros(maker.shape))
    return frame


@kernel
def _draw_densities(
    start: Integers,
    size: Integers,
    kind: NDArray[np.uint8],
    cell: NDArray[np.uint32],
    layer: Integers,
    nx: int,
    block: int,
    mice_per_density: NDArray[np.float64],
    counts: NDArray[np.uint32],
    maps: NDArray[Any],
) -> None:
    """Count the mice into pixels of `block` × `block` cells, and write their densities to `maps`.

    `counts` and `maps` are [layer, pixel]. `layer` gives the layer of each class.
    """
    columns = -(-nx // block)
    for shard in range(len(size)):
        for mouse in range(np.uint64(start[shard]), np.uint64(start[shard] + size[shard])):
            pixel = int(np.int64(cell[mouse]))
            if block > 1:
                y = int((pixel + 0.5) * (1 / nx))
                x = pixel - y * nx
                pixel = int((y + 0.5) * (1 / block)) * columns + int((x + 0.5) * (1 / block))
            counts[np.uint64(layer[kind[mouse]]), np.uint64(pixel)] += 1
    for row in range(len(maps)):
        for pixel in range(len(mice_per_density)):
            maps[row, pixel] = counts[row, pixel] / mice_per_density[pixel]
