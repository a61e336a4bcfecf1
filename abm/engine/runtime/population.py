"""The population's arrays: growing the shards, and sorting the mice.

No result depends on the order of the mice, so they can be sorted between any two steps to keep
neighbours together in memory. Arrays are replaced one at a time, which keeps peak memory low.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abm.engine.grid import SiteGrid
from abm.engine.machine.compiling import inlined, kernel
from abm.engine.mice import (
    ALL_CELLS,
    SPARE_SLOTS,
    Mice,
    Shards,
    aligned_zeros,
    count_classes,
    empty_mice,
    new_shards,
    slot_range,
)

SHARD_SIZE = 16_384  # mice; these and their cells fit in one core's cache
TILE_BITS = 5  # mice are sorted by tiles of 32 × 32 cells
Counts = NDArray[np.int64]
Slots = NDArray[Any]  # uint32, or int64 for a population too large for that


class MousePopulation:
    """The living mice of one replicate, and their division into shards."""

    def __init__(self, mice: Mice, shards: Shards | None = None) -> None:
        """Take over arrays of mice. Without `shards` they count as full, until `sort` or `grow`."""
        self.mice = mice
        self.shards = shards or new_shards(np.array([len(mice.id)]), np.array([0]), 0)

    @classmethod
    def with_room(cls, count: int) -> Self:
        """Return `count` mice that are all zeros, in one shard that has room for more."""
        counts = np.array([count])
        shards = new_shards(counts, _spare_room(counts), 0)
        return cls(empty_mice(shards.start[-1]), shards)

    @classmethod
    def restored(cls, mice: Mice, start: Counts, count: Counts, ledger: Counts) -> Self:
        """Rebuild a saved population from its mice, shard starts, shard sizes and ledger."""
        shards = new_shards(count, np.diff(start) - count - SPARE_SLOTS, 0)
        shards.ledger[0] = ledger
        return cls(mice, shards)

    def reuse(self, count: int) -> bool:
        """Make the first `count` slots the living mice of a new start, if one shard can hold them.

        Return whether it can. The caller must then overwrite those mice.
        """
        shards = self.shards
        if len(shards.size) > 1 or count > shards.start[1] - SPARE_SLOTS:
            return False
        shards.size[0], shards.next_step[0], shards.room_needed[0] = count, 0, 0
        shards.cell_range[0], shards.ledger[0] = ALL_CELLS, 0
        return True

    def __len__(self) -> int:
        return sum(self.shards.size.tolist())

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
