"""The mice in memory: a structure of arrays, divided into shards.

A *slot* is an index into the arrays. A *shard* is a range of slots with free room at its end. Its
mice live near each other, its young are appended to it, and its last mouse fills the slot of one
that dies. Shards are therefore independent, and any thread can process any of them.

Kernels take a shard in *blocks* that fit in the fastest CPU cache, and make several short passes
over each block. That is faster than one long loop, because each pass keeps its values in registers
and the processor overlaps its iterations.

The last `SPARE_SLOTS` of a shard stay empty. Kernels can therefore always process whole SIMD
vectors: the few lanes beyond the last mouse hold zeros or dead mice, and their results are ignored.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from abm.engine.machine.compiling import inlined, kernel
from abm.engine.machine.intrinsics import prefetch
from abm.engine.machine.simd import LANES, MAX_LANES, Lanes, lane_numbers, load, max_lane, where

BLOCK = 256  # mice
CACHE_LINE = 64  # bytes
SPARE_SLOTS = MAX_LANES
ALL_CELLS = 0, 2**32  # the `cell_range` of a shard whose mice may be anywhere
Index = int | np.integer[Any]  # kernels use unsigned indices where they can


class Mice(NamedTuple):
    """One array for each attribute of the mice, 29 bytes a mouse in all.

    Homes and offsets are in sites. A position is their sum, wrapped or mirrored at the edges.
    """

    id: NDArray[np.int64]
    kind: NDArray[np.uint8]  # the class: species, sex, stage and state
    birth_time: NDArray[np.float32]  # NaN for founders and immigrants
    home_x: NDArray[np.int32]
    home_y: NDArray[np.int32]
    offset_x: NDArray[np.int16]
    offset_y: NDArray[np.int16]
    cell: NDArray[np.uint32]  # the cell that contains the position


DTYPES = (np.int64, np.uint8, np.float32, np.int32, np.int32, np.int16, np.int16, np.uint32)


class LedgerEntry(IntEnum):
    """The running totals of events. Deaths include culls, and infections include those at birth."""

    BIRTHS = 0
    DEATHS = 1
    ARRIVALS = 2
    INFECTIONS = 3
    CULLED = 4
    VACCINATED = 5
    CAPPED = 6  # mouse-steps in which the rates were too high for the step


class Shards(NamedTuple):
    """The bookkeeping of all shards, as arrays by shard."""

    start: NDArray[np.int64]  # the first slot; a final entry gives the end of the last shard
    size: NDArray[np.int64]  # the number of living mice
    next_step: NDArray[np.int64]  # the step that the shard takes next
    room_needed: NDArray[np.int64]  # the net gain of mice that did not fit, or 0
    cell_range: NDArray[np.int64]  # [shard, (lowest, highest)]: the cells that its mice are in
    ledger: NDArray[np.int64]  # [shard, LedgerEntry]


class Span(NamedTuple):
    """A half-open range of slots, shards or cells."""

    first: int
    stop: int


def aligned_zeros(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return an array of zeros that starts on a cache line, so that no vector straddles two."""
    length = int(size) * np.dtype(dtype).itemsize
    memory = np.zeros(length + CACHE_LINE, dtype=np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:length].view(dtype)


def empty_mice(size: int) -> Mice:
    """Return zero-filled arrays with slots for `size` mice."""
    return Mice._make(aligned_zeros(size, dtype) for dtype in DTYPES)


def new_shards(count: NDArray[np.int64], room: NDArray[np.int64], step: int) -> Shards:
    """Lay out shards of `count` mice each, with `room` for more, that take `step` next."""
    return Shards(
        start=np.concatenate([[0], np.cumsum(count + room + SPARE_SLOTS)]),
        size=count.copy(),
        next_step=np.full(len(count), step, dtype=np.int64),
        room_needed=np.zeros_like(count),
        cell_range=np.tile(np.array(ALL_CELLS, dtype=np.int64), (len(count), 1)),
        ledger=np.zeros((len(count), len(LedgerEntry)), dtype=np.int64),
    )


@inlined
def slot_range(shards: Shards, shard: int) -> range:
    """Return the slots of a shard's mice, unsigned so that Numba skips its test for negatives."""
    start = shards.start[shard]
    return range(np.uint64(start), np.uint64(start + shards.size[shard]))


@inlined
def slot_span(shards: Shards, shard: int) -> Span:
    """Return the span of slots that a shard's living mice occupy."""
    return Span(shards.start[shard], shards.start[shard] + shards.size[shard])


@inlined
def live_lanes(first: int, stop: int) -> Lanes:
    """Return a mask of the lanes before slot `stop`, in a vector that starts at slot `first`."""
    return lane_numbers() < min(stop - first, LANES)


@inlined
def min_and_max(values: NDArray[Any], span: Span) -> tuple[int, int]:
    """Return the minimum and maximum of non-negative values in a span; 2³¹ − 1 and 0 if empty."""
    low, high = lane_numbers() * 0 + (2**31 - 1), lane_numbers() * 0
    for first in range(span.first, span.stop, LANES):
        value, live = load(values, first), live_lanes(first, span.stop)
        low, high = where(live, min(low, value), low), where(live, max(high, value), high)
    return -max_lane(0 - low), max_lane(high)


@inlined
def prefetch_for_screening(mice: Mice, first: int) -> None:
    """Prefetch the ids, classes and cells of a vector of mice, from slot `first`."""
    prefetch(mice.id, first)
    prefetch(mice.id, first + LANES // 2)
    prefetch(mice.kind, first)
    prefetch(mice.cell, first)


@inlined
def prefetch_for_walk(mice: Mice, first: int) -> None:
    """Prefetch the homes and offsets of a vector of mice, from slot `first`."""
    prefetch(mice.home_x, first)
    prefetch(mice.home_y, first)
    prefetch(mice.offset_x, first)
    prefetch(mice.offset_y, first)


@inlined
def prefetch_mouse(mice: Mice, mouse: int) -> None:
    """Prefetch every attribute of one mouse into the CPU cache."""
    prefetch(mice.id, mouse)
    prefetch(mice.kind, mouse)
    prefetch(mice.cell, mouse)
    prefetch(mice.birth_time, mouse)
    prefetch_for_walk(mice, mouse)


@inlined
def copy_mouse(source: Mice, old: Index, target: Mice, new: Index) -> None:
    """Copy a mouse from slot `old` of `source` to slot `new` of `target`."""
    target.id[new] = source.id[old]
    target.kind[new] = source.kind[old]
    target.birth_time[new] = source.birth_time[old]
    target.home_x[new] = source.home_x[old]
    target.home_y[new] = source.home_y[old]
    target.offset_x[new] = source.offset_x[old]
    target.offset_y[new] = source.offset_y[old]
    target.cell[new] = source.cell[old]


@kernel
def count_classes(mice: Mice, shards: Shards, counts: NDArray[np.int64]) -> None:
    """Add the number of living mice in each class to `counts`."""
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            counts[mice.kind[mouse]] += 1
