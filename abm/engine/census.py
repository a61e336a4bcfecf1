"""The census: how many mice are in each cell, by the few groups that the rates tell apart."""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abm.compiling import inlined, kernel
from abm.engine.mice import Mice, Shards, slots

UNROLLED_GROUPS = 3  # a census has at least this many, so that loops over them can be unrolled


class Census(NamedTuple):
    group: NDArray[np.uint8]  # by class
    counts: NDArray[np.uint32]  # [cell, group]


class Span(NamedTuple):
    """The shards, or the cells, from `first` until just before `stop`."""

    first: int
    stop: int


@kernel
def take_census(mice: Mice, shards: Shards, some: Span, cells: Span, census: Census) -> None:
    """Count, afresh, the mice of `some` shards that are in a band of `cells`."""
    count_band(mice, shards, some, cells, census)


@inlined
def count_band(mice: Mice, shards: Shards, some: Span, cells: Span, census: Census) -> None:
    groups, counts = census.counts.shape[1], census.counts.flat
    for entry in range(uint64(cells.first * groups), uint64(cells.stop * groups)):
        counts[entry] = 0
    for shard in range(some.first, some.stop):
        if shards.cell_range[shard, 0] < cells.stop and shards.cell_range[shard, 1] >= cells.first:
            for mouse in slots(shards, shard):
                cell = mice.cell[mouse]
                if cells.first <= cell < cells.stop:
                    census.counts[cell, census.group[mice.kind[mouse]]] += 1


@inlined
def note_cell_range(mice: Mice, shards: Shards, shard: int) -> None:
    """Let a thread that counts another band of cells skip this shard."""
    lowest, highest = np.uint32(0xFFFFFFFF), np.uint32(0)
    for mouse in slots(shards, shard):
        lowest, highest = min(lowest, mice.cell[mouse]), max(highest, mice.cell[mouse])
    shards.cell_range[shard, 0], shards.cell_range[shard, 1] = lowest, highest
