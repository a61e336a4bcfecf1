"""When counts and maps are recorded, and at what resolution, so that results stay bounded."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.notes import Note
from abm.results.notes import ResultsNote
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model

Array = NDArray[np.float64]

DEFAULT_RECORDS = 100
MAP_VALUES_PER_REPLICATE = 4_000_000
MAP_VALUES_IN_ALL = 32_000_000
MIN_FRAMES = 6  # maps lose resolution sooner than fall below this many
OTHER_SERIES = 12  # totals, ledger and capacity, beside the counts by class


@dataclass(frozen=True)
class Layout:
    """What a run records.

    Attributes:
        record_every: the time between records.
        times: from 0; the last is the duration, even if that comes sooner than `record_every`.
        frames: the indices of the `times` that have a map; none if there is one cell.
        block: a pixel of a map is this many cells across.
        map_shape: pixels as (rows, columns).
    """

    record_every: float
    times: Array
    frames: NDArray[np.int64]
    block: int
    map_shape: tuple[int, int]
    notes: tuple[Note, ...] = ()

    def block_sums(self, values: NDArray[np.generic]) -> Array:
        """Sum [..., y, x] over the cells of each pixel."""
        sums = np.asarray(values)
        for axis in (-2, -1):
            starts = np.arange(0, sums.shape[axis], self.block)
            sums = np.add.reduceat(sums, starts, axis=axis, dtype=float)
        return sums.astype(float, copy=False)

    def habitat_cells(self, landscape: Landscape) -> Array:
        """Return the cells of habitat in each pixel, NaN where there are none."""
        cells = self.block_sums(landscape.full(landscape.habitat))
        return np.where(cells > 0, cells, np.nan)

    def to_map(self, landscape: Landscape, density: Array) -> Array:
        """Average [..., y, x] over the habitat in each pixel."""
        inside = landscape.full(np.where(landscape.habitat, density, 0.0))
        return self.block_sums(inside) / self.habitat_cells(landscape)


def plan_layout(model: Model) -> Layout:
    run, record, landscape = model.scenario.run, model.scenario.record, model.landscape
    usual = run.duration / DEFAULT_RECORDS
    if model.scenario.trapping:  # steps divide both a night and the time between records
        usual = float(math.ceil(usual))
    elif run.step:
        usual = run.step * max(1, round(min(usual / run.step, limits.STEPS)))
    every = min(run.record_every or usual, run.duration)
    limits.check_limit("replicates", run.replicates, limits.REPLICATES, "Lower run.replicates.")
    limits.check_limit(
        "recorded values",
        (run.duration / every + 1) * run.replicates * (len(model.classes) + OTHER_SERIES),
        limits.RECORDED_VALUES,
        "Raise run.record_every, or lower run.replicates.",
    )
    intervals = math.ceil(run.duration / every * (1 - 1e-12))
    times = np.array([float(f"{t:.13g}") for t in every * np.arange(intervals)] + [run.duration])
    if landscape.cells == 1:
        return Layout(every, times, np.arange(0), 1, (1, 1))

    def frames(stride: int) -> NDArray[np.int64]:
        return np.append(np.arange(0, intervals, stride), intervals)

    def shape(block: int) -> tuple[int, int]:
        return -(-landscape.shape[0] // block), -(-landscape.shape[1] // block)

    def values(block: int, count: int) -> int:
        layers = len(model.classes.states) + model.biology.has_reservoir
        return math.prod(shape(block)) * layers * count

    budget = min(MAP_VALUES_PER_REPLICATE, MAP_VALUES_IN_ALL // run.replicates)
    asked = max(1, round(min(record.map_every / every, intervals))) if record.map_every else None
    fewest = len(frames(asked)) if asked else min(MIN_FRAMES, len(times))
    block = min(record.map_block or 1, max(landscape.shape))
    while not record.map_block and values(block, fewest) > budget and block < max(landscape.shape):
        block += 1 + block // 16
    stride = asked or math.ceil(intervals / max(budget // values(block, 1) - 1, 1))
    limits.check_limit(
        "values in maps",
        values(block, len(frames(stride))) * run.replicates,
        limits.RECORDED_VALUES,
        "Raise record.map_every or record.map_block.",
    )
    notes = []
    if (block > 1 and not record.map_block) or (stride > 1 and not asked):
        notes.append(ResultsNote.MAPS_THINNED(every=stride * every, block=block))
    return Layout(every, times, frames(stride), block, shape(block), tuple(notes))


def extra_layers(model: Model) -> list[str]:
    """Return the names of the maps that follow those of the states in a frame."""
    return ["virus_map"] * model.biology.has_reservoir + ["host_map"] * (not model.hosts.all())


def map_layers(model: Model) -> int:
    return len(model.classes.states) + len(extra_layers(model))


def stack_layers(model: Model, by_class: NDArray[Any], virus: NDArray[Any]) -> NDArray[Any]:
    """Return a frame's layers from [class, ...], and the virus as [0 or 1, ...]."""
    classes = model.classes
    hosts = [] if model.hosts.all() else [by_class[model.hosts[classes.species_index]].sum(0)]
    return np.array([*classes.by_state(by_class), *virus, *hosts])
