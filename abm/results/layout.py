"""When counts and maps are recorded, the resolution and layers of the maps, and the zones."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.notes import Note
from abm.results.notes import ResultsNote
from abm.results.zones import NamedZones, locate_zones
from abm.scenario.forcing import round_times
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model

Array = NDArray[np.float64]

DEFAULT_RECORDS = 100
MAP_VALUES_PER_REPLICATE = 4_000_000
MAP_VALUES_IN_ALL = 32_000_000
MIN_FRAMES = 6  # maps are coarsened in space before their number falls below this
OTHER_SERIES = 12  # the totals, event counts and capacity, stored beside the counts by class


@dataclass(frozen=True)
class Layout:
    """The times and the map resolution at which a run is recorded."""

    record_every: float  # the time between records
    times: Array  # [record]: from 0; the last is the duration, even if it comes early
    frames: NDArray[np.int64]  # the indices of the `times` that have a map; none for a single cell
    block: int  # the side of a map's pixel, in cells
    map_shape: tuple[int, int]  # (rows, columns) of pixels
    named_zones: NamedZones
    notes: tuple[Note, ...] = ()

    def block_sums(self, values: NDArray[np.generic]) -> Array:
        """Sum [..., y, x] over the cells of each pixel."""
        sums = np.asarray(values)
        for axis in (-2, -1):
            starts = np.arange(0, sums.shape[axis], self.block)
            sums = np.add.reduceat(sums, starts, axis=axis, dtype=float)
        return sums.astype(float, copy=False)

    def habitat_cells(self, landscape: Landscape) -> Array:
        """Return the number of habitat cells in each pixel, or NaN where there are none."""
        cells = self.block_sums(landscape.full(landscape.habitat))
        return np.where(cells > 0, cells, np.nan)

    def to_map(self, landscape: Landscape, density: Array) -> Array:
        """Average [..., y, x] over the habitat in each pixel."""
        inside = landscape.full(np.where(landscape.habitat, density, 0.0))
        return self.block_sums(inside) / self.habitat_cells(landscape)


def plan_layout(model: Model) -> Layout:
    """Choose the record times and the map resolution, thinning maps to keep the results bounded."""
    run, record, landscape = model.scenario.run, model.scenario.record, model.landscape
    default_every = run.duration / DEFAULT_RECORDS
    if model.scenario.trapping:  # the step must divide both a night and the time between records
        default_every = float(math.ceil(default_every))
    elif run.step:
        default_every = run.step * max(1, round(min(default_every / run.step, limits.STEPS)))
    every = min(run.record_every or default_every, run.duration)
    limits.check_limit("replicates", run.replicates, limits.REPLICATES, "Lower run.replicates.")
    series = len(model.classes) + OTHER_SERIES + math.prod(zone_columns(model))
    recorded = (run.duration / every + 1) * run.replicates * series
    hint = "Raise run.record_every, or lower run.replicates."
    limits.check_limit("recorded values", recorded, limits.RECORDED_VALUES, hint)
    intervals = math.ceil(run.duration / every * (1 - 1e-12))
    times = np.append(round_times(every * np.arange(intervals, dtype=float)), run.duration)
    zones = locate_zones(model)
    if landscape.cells == 1:
        return Layout(every, times, np.arange(0), 1, (1, 1), zones)

    def frames(stride: int) -> NDArray[np.int64]:
        """Return the index of every `stride`-th record, and of the last."""
        return np.append(np.arange(0, intervals, stride), intervals)

    def shape(block: int) -> tuple[int, int]:
        """Return the map's (rows, columns) for pixels of `block` × `block` cells."""
        return -(-landscape.shape[0] // block), -(-landscape.shape[1] // block)

    def values(block: int, count: int) -> int:
        """Return the number of values in `count` frames of one replicate."""
        layers = len(model.classes.states) + model.biology.has_reservoir
        return math.prod(shape(block)) * layers * count

    budget = min(MAP_VALUES_PER_REPLICATE, MAP_VALUES_IN_ALL // run.replicates)
    map_every = record.map_every
    asked_stride = max(1, round(min(map_every / every, intervals))) if map_every else None
    fewest = len(frames(asked_stride)) if asked_stride else min(MIN_FRAMES, len(times))
    block = min(record.map_block or 1, max(landscape.shape))
    while not record.map_block and values(block, fewest) > budget and block < max(landscape.shape):
        block += 1 + block // 16
    stride = asked_stride or math.ceil(intervals / max(budget // values(block, 1) - 1, 1))
    mapped = values(block, len(frames(stride))) * run.replicates
    hint = "Raise record.map_every or record.map_block."
    limits.check_limit("values in maps", mapped, limits.RECORDED_VALUES, hint)
    notes = []
    if (block > 1 and not record.map_block) or (stride > 1 and not asked_stride):
        notes.append(ResultsNote.MAPS_THINNED(every=stride * every, block=block))
    return Layout(every, times, frames(stride), block, shape(block), zones, tuple(notes))


def zone_columns(model: Model) -> tuple[int, int]:
    """Return the shape of one record of the named zones: [zone, each class and then the culled]."""
    return len(model.scenario.zones), len(model.classes) + 1


def extra_layers(model: Model) -> list[str]:
    """Return the names of the map layers that follow the states' layers in a frame."""
    names = ["virus_map"] if model.biology.has_reservoir else []
    if not model.hosts.all():
        names.append("host_map")
    return names


def map_layers(model: Model) -> int:
    """Return the number of layers in a map frame: one for each state, plus the `extra_layers`."""
    return len(model.classes.states) + len(extra_layers(model))


def stack_layers(model: Model, by_class: NDArray[Any], virus: NDArray[Any]) -> NDArray[Any]:
    """Stack a frame's layers from densities [class, ...] and the virus [0 or 1 layer, ...]."""
    classes = model.classes
    hosts = [] if model.hosts.all() else [by_class[model.hosts[classes.species_index]].sum(0)]
    return np.array([*classes.by_state(by_class), *virus, *hosts])
