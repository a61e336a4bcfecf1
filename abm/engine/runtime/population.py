"""The population's arrays: creating the founders, growing the shards, and sorting the mice.

No result depends on the order of the mice, so they can be sorted between any two steps to keep
neighbours together in memory. Arrays are replaced one at a time, which keeps peak memory low.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abm.engine.grid import SiteGrid, random_site, set_home
from abm.engine.machine.compiling import inlined, kernel
from abm.engine.machine.pinning import pin
from abm.engine.mice import (
    SPARE_SLOTS,
    Mice,
    Shards,
    aligned_zeros,
    count_classes,
    empty_mice,
    new_shards,
    slot_range,
)
from abm.engine.random import RandomKey, Stream, draw, stream_key, uniform
from abm.scenario.model import Model

SHARD_SIZE = 16_384  # mice; these and their cells fit in one core's cache
TILE_BITS = 5  # mice are sorted by tiles of 32 × 32 cells
Counts = NDArray[np.int64]
Slots = NDArray[Any]  # uint32, or int64 for a population too large for that


class MousePopulation:
    """The living mice of one replicate, and their division into shards."""

    def __init__(self, mice: Mice) -> None:
        """Take over arrays that are full of mice. They have no room until `sort` or `grow`."""
        self.mice = mice
        self.shards = new_shards(np.array([len(mice.id)]), np.array([0]), 0)

    @classmethod
    def restored(cls, mice: Mice, start: Counts, count: Counts, ledger: Counts) -> Self:
        """Rebuild a saved population from its mice, shard starts, shard sizes and ledger."""
        population = cls(mice)
        population.shards = new_shards(count, np.diff(start) - count - SPARE_SLOTS, 0)
        population.shards.ledger[0] = ledger
        return population

    def __len__(self) -> int:
        return int(self.shards.size.sum())

    def ledger(self) -> Counts:
        """Return the running totals of events, by `LedgerEntry`, summed over the shards."""
        totals: Counts = self.shards.ledger.sum(0)
        return totals

    def class_counts(self, classes: int) -> Counts:
        """Return the number of living mice in each class."""
        counts = np.zeros(classes, dtype=np.int64)
        count_classes(self.mice, self.shards, counts)
        return counts

    def living_slices(self) -> list[slice]:
        """Return the slice of the arrays that each shard's living mice occupy."""
        starts, counts = self.shards.start.tolist(), self.shards.size.tolist()
        return [slice(start, start + count) for start, count in zip(starts, counts, strict=False)]

    def grow(self) -> None:
        """Reallocate the arrays, giving each shard the room that it lacked and some to spare."""
        old = self.shards
        room = old.room_needed + _spare_room(old.size + old.room_needed)
        start = new_shards(old.size, room, 0).start
        self._move_mice(list(map(slice, start, start[:-1] + old.size)), start[-1])
        self.shards = old._replace(start=start, room_needed=np.zeros_like(old.room_needed))

    def sort(self, grid: SiteGrid, step: int) -> None:
        """Sort the mice by map tile, and divide them into equal shards that take `step` next."""
        total = len(self)
        size = -(-total // max(1, total // SHARD_SIZE)) or 1
        count = np.diff(np.append(np.arange(0, max(total, 1), size), total))
        shards = new_shards(count, _spare_room(count), step)
        shards.ledger[0] = self.ledger()

        tiles = np.zeros(((grid.ny >> TILE_BITS) + 1) * ((grid.nx >> TILE_BITS) + 1), np.int64)
        places = np.zeros(total, dtype=np.uint32 if shards.start[-1] < 2**32 else np.int64)
        _find_sorted_slots(self.mice, self.shards, grid, tiles, size, int(shards.start[1]), places)
        self._move_mice(np.split(places, self.shards.size.cumsum()[:-1]), shards.start[-1])
        self.shards = shards

    def _move_mice(self, new_slots: list[Any], length: int) -> None:
        """Copy the living mice into new arrays of a given length. `new_slots` is by shard."""
        for name in Mice._fields:
            source = getattr(self.mice, name)
            target = aligned_zeros(length, source.dtype)
            for living, slots in zip(self.living_slices(), new_slots, strict=True):
                target[slots] = source[living]
            self.mice = self.mice._replace(**{name: target})


def _spare_room(count: Counts) -> Counts:
    """Return the free slots for shards of `count` mice, rounded up to align the next shard."""
    room = count // 10 + 4 * np.sqrt(count).astype(np.int64) + 64
    return room + -(count + room) % SPARE_SLOTS


@inlined
def _tile_of(grid: SiteGrid, cell: int) -> int:
    """Return the index of the map tile that contains a cell."""
    y = int((cell + 0.5) * (1 / grid.nx))
    return (y >> TILE_BITS) * ((grid.nx >> TILE_BITS) + 1) + ((cell - y * grid.nx) >> TILE_BITS)


@kernel
def _find_sorted_slots(
    mice: Mice, shards: Shards, grid: SiteGrid, tiles: Counts, size: int, pitch: int, places: Slots
) -> None:
    """Write each mouse's new slot into `places`, by a counting sort on its map tile.

    The new shards hold `size` mice each, and start `pitch` slots apart. `tiles` must be zeros.
    """
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            tiles[_tile_of(grid, mice.cell[mouse])] += 1
    before = 0
    for tile in range(len(tiles)):
        tiles[tile], before = before, before + tiles[tile]
    index = 0
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            tile = _tile_of(grid, mice.cell[mouse])
            places[index] = tiles[tile] + tiles[tile] // size * (pitch - size)
            tiles[tile] += 1
            index += 1


def expected_founders(model: Model) -> NDArray[np.float64]:
    """Return the number of mice in each class at time 0, before rounding."""
    densities = map(model.start.density, range(len(model.classes)))
    return np.array([model.landscape.total(d) * model.mice_per_density for d in densities])


def founder_counts(model: Model) -> Counts:
    """Return the whole number of mice in each class at time 0. These are rounded, not drawn.

    Each species' total is rounded and apportioned among the states, and then among their classes.
    """
    classes = model.classes
    states = len(classes) // int(classes.naive.sum())  # each step of a state counts as one
    expected = expected_founders(model).reshape(len(classes.species), -1, states)
    counts = np.zeros(expected.shape, dtype=np.int64)
    for index, shares in enumerate(expected):
        by_state = _apportion(math.floor(shares.sum() + 0.5), shares.sum(0))
        for state, total in enumerate(by_state):
            counts[index, :, state] = _apportion(total, shares[:, state])
    return counts.ravel()


def _apportion(total: int, shares: NDArray[np.float64]) -> Counts:
    """Split an integer total in proportion to `shares`, by the method of largest remainders."""
    exact = shares * (total / shares.sum() if total else 0)
    counts: Counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, stable=True)[: total - counts.sum()]] += 1
    return counts


def place_founders(model: Model, grid: SiteGrid, replicate: int) -> Mice:
    """Return the mice at time 0, with ids from 0, each standing at a randomly drawn home."""
    counts, seed = founder_counts(model), model.scenario.run.seed
    mice = empty_mice(int(counts.sum()))
    mice.id[:] = np.arange(len(mice.id))
    mice.birth_time[:] = np.nan
    pinned_mice, pinned_grid = pin(mice), pin(grid)
    for kind in np.flatnonzero(counts):
        first, stop = int(counts[:kind].sum()), int(counts[: kind + 1].sum())
        mice.kind[first:stop] = kind
        density, key = model.start.density(int(kind)).ravel(), RandomKey(seed, replicate, 0)
        even, cells = len(density) == 1, np.flatnonzero(density)
        density = density[cells]
        density.cumsum(out=density)
        _draw_homes(pinned_mice, first, stop, pinned_grid, cells, density, even, key)
        del cells, density  # they are as large as the map
    return mice


@kernel
def _draw_homes(
    mice: Mice,
    first: int,
    stop: int,
    grid: SiteGrid,
    cells: NDArray[np.int64],
    cumulative: NDArray[np.float64],
    even: bool,
    step_key: RandomKey,
) -> None:
    """Draw the homes of the mice in the slots `first` … `stop` − 1, by stratified sampling.

    Mouse k of n lands at a random point in the k-th of n equal parts of the cumulative density,
    which is given for the occupied `cells`. If `even`, the density is the same in every cell.
    """
    stream, index, total = stream_key(step_key, Stream.FOUNDING), 0, grid.nx * grid.ny
    for mouse in range(first, stop):
        key = draw(stream, mice.id[mouse])
        share = (mouse - first + uniform(key)) / (stop - first)
        while index < len(cells) - 1 and cumulative[index] <= share * cumulative[-1]:
            index += 1
        x, y = random_site(grid, min(int(share * total), total - 1) if even else cells[index], key)
        set_home(mice, mouse, grid, x, y)
