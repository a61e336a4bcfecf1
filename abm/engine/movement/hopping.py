"""The walk near a barrier, taken hop by hop so that it is exact for any length of step.

A hop into a barrier is refused. That keeps detailed balance, so a home range is the usual one, cut
to the sites that the mouse can reach. When a home hops, its mouse follows if it can. A mouse that
is left behind, beyond its reach, returns home.

The hops are uniformised (Jensen 1953): a mouse makes a Poisson number of *tries* in a step, each
on a random axis. With the offset n on that axis, a random level below `HOP_LEVELS` selects the hop:

    if level ≥ offset_share                               the home hops, up or down
    else if level + pull × n < each_way                   the mouse hops up
    else if level + pull × n ≥ offset_share − each_way    the mouse hops down

Each mouse carries a *window*: a 32-bit mask of the habitat in the 5 × 5 cells around it. The window
is read from the map again when the mouse reaches its rim.

Under habitat preference, a mouse may also decline a hop over a sharp edge, and at the end it may
decline its whole step. `movement.preference` explains why. Where the argument `preference` is None,
Numba leaves that code out.
"""

import numpy as np
from numpy import float32, int32, uint32, uint64
from numpy.typing import NDArray

from abm.engine.grid import SiteGrid, cell_at, cell_on_axis, fold_lanes
from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.intrinsics import prefetch
from abm.engine.machine.simd import (
    LANES,
    MAX_LANES,
    Lanes,
    any_lane,
    convert,
    gather,
    lane_numbers,
    load,
    look_up,
    max_lane,
    store,
    where,
)
from abm.engine.mice import BLOCK, Mice, aligned_zeros, live_lanes
from abm.engine.movement.preference import accepts, weight_index
from abm.engine.movement.tables import (
    HOP_LEVELS,
    MAX_WINDOW_CELL,
    UNBOUNDED,
    WINDOW_SHIFT,
    WINDOW_SIDE,
)
from abm.engine.random import draw, mouse_seed, random_word, sample_alias
from abm.engine.structures import Barriers, HopScratch, HopTables, Preference, World

ROW = BLOCK + MAX_LANES  # rows a power of two apart would compete for the same cache sets

# Where each row starts in `HopScratch.table`, which has a column for each mouse. A mouse's position
# within its window is its CORNER plus its OFFSET. In helpers, `lane` is a vector's first column.
HOME_X, HOME_Y, OFFSET_X, OFFSET_Y, CORNER_X, CORNER_Y, WINDOW, CELL = range(0, 8 * ROW, ROW)
KIND, SEED, TRIES, EACH_WAY, PULL, OFFSET_SHARE, REACH, SLOT, END = range(8 * ROW, 17 * ROW, ROW)
RANKS = 64  # the buckets that sort a block's mice from the most tries to the fewest
Table = NDArray[int32]
Slots = NDArray[uint32]


def new_hop_scratch() -> HopScratch:
    """Allocate the working memory for one block of hopping mice."""
    dtypes = np.int64, int32, int32, int32, uint32, uint32, float32, float32, int32
    return HopScratch._make([aligned_zeros(END, int32), *(aligned_zeros(BLOCK, t) for t in dtypes)])


@routine
def hop_mice(
    mice: Mice,
    start: int,
    near: Slots,
    world: World,
    preference: Preference | None,
    key: uint64,
    work: HopScratch,
) -> None:
    """Move the mice in the slots `start` + `near` through one step, one site at a time."""
    table, grid, barriers, hops = work.table, world.grid, world.barriers, world.movement.hops
    for first in range(0, len(near), BLOCK):
        block = near[first : first + BLOCK]
        max_tries = _draw_tries(mice, start, block, hops, draw(key, 0), work)
        _fill_table(mice, start, block, grid, barriers, hops, work)
        if preference is not None:
            _read_weights(work, len(block), grid, preference)
        busy = len(block) + -len(block) % LANES
        for attempt in range(max_tries):
            while max_lane(load(table, TRIES + busy - LANES)) <= attempt:
                busy -= LANES
            if attempt % (MAX_WINDOW_CELL // 2 - 1) == 0:
                for lane in range(0, busy, LANES):
                    _read_window(table, lane, grid, barriers, live_lanes(lane, busy))
            _try_hops(work, busy, attempt, grid, barriers, preference, draw(key, 1 + attempt))
        if preference is not None:
            _decline_steps(mice, start, len(block), work, draw(key, -1))
        _write_back(mice, start, len(block), grid, table)


@inlined
def _draw_tries(
    mice: Mice, start: int, block: Slots, hops: HopTables, key: uint64, work: HopScratch
) -> int:
    """Draw each mouse's seed and number of tries, rank it by its tries, and return the maximum."""
    for index in range(uint64(len(block))):
        mouse = uint64(start) + block[index]
        work.id[index], work.kind[index] = mice.id[mouse], mice.kind[mouse]
    max_tries = 0
    for lane in range(0, len(block), LANES):
        kind, seed = load(work.kind, lane), mouse_seed(load(work.id, lane), key)
        tries = look_up(hops.base_tries, kind) + sample_alias(hops.extra_tries, kind, seed)
        max_tries = max(max_tries, max_lane(where(live_lanes(lane, len(block)), tries, 0)))
        store(work.seed, lane, seed)
        store(work.tries, lane, tries)
    for lane in range(0, len(block), LANES):
        fewer = convert(max_tries - load(work.tries, lane), float32)
        store(work.rank, lane, convert(fewer * ((RANKS - 1) / (max_tries + 1)), int32))
    return max_tries


@inlined
def _fill_table(
    mice: Mice,
    start: int,
    block: Slots,
    grid: SiteGrid,
    barriers: Barriers,
    hops: HopTables,
    work: HopScratch,
) -> None:
    """Copy a block of mice into the table, sorted by rank so that the last vectors finish first."""
    table, places, size = work.table, work.first_of_rank, uint64(len(block))
    for rank in range(RANKS + 1):
        places[rank] = 0
    for index in range(size):
        places[work.rank[index] + uint64(1)] += 1
    for rank in range(RANKS):
        places[rank + 1] += places[rank]
    for index in range(size):
        rank = work.rank[index]
        work.rank[index], places[rank] = places[rank], places[rank] + 1

    for lane in range(0, len(block), LANES):
        store(table, TRIES + lane, lane_numbers() * 0)
    for index in range(size):
        mouse, column = uint64(start) + block[index], table[work.rank[index] :]
        column[SLOT], column[KIND] = block[index], work.kind[index]
        column[SEED], column[TRIES] = work.seed[index], work.tries[index]
        _copy_place(mice, mouse, column)
    for lane in range(0, len(block), LANES):
        kind = load(table, KIND + lane)
        store(table, EACH_WAY + lane, look_up(hops.each_way, kind))
        store(table, PULL + lane, look_up(hops.pull, kind))
        store(table, OFFSET_SHARE + lane, look_up(hops.offset_share, kind))
        store(table, REACH + lane, look_up(hops.reach, kind))
        x, y = _position(table, lane)
        store(table, CELL + lane, _locate_window(grid, barriers, x, y)[0])
    for index in range(size):
        prefetch(barriers.windows, table[CELL + index])


@inlined
def _write_back(mice: Mice, start: int, size: int, grid: SiteGrid, table: Table) -> None:
    """Copy the new homes, offsets and cells from the table back into the arrays of mice."""
    for lane in range(0, size, LANES):
        _move_free_homes(table, lane, grid, live_lanes(lane, lane + LANES))
        x, y = _position(table, lane)
        x = fold_lanes(x, grid.nx * grid.sites, grid.periodic)
        y = fold_lanes(y, grid.ny * grid.sites, grid.periodic)
        store(table, CELL + lane, cell_at(grid, x, y))
    for index in range(uint64(size)):
        column = table[index:]
        mouse = uint64(start + column[SLOT])
        mice.home_x[mouse], mice.offset_x[mouse] = column[HOME_X], column[OFFSET_X]
        mice.home_y[mouse], mice.offset_y[mouse] = column[HOME_Y], column[OFFSET_Y]
        mice.cell[mouse] = column[CELL]


@routine
def _try_hops(
    work: HopScratch,
    size: int,
    attempt: int,
    grid: SiteGrid,
    barriers: Barriers,
    preference: Preference | None,
    key: uint64,
) -> None:
    """Make try number `attempt` for each mouse in the table that has not used up its tries.

    The random bits are the high bits of seed × a + b, with a and b taken from `key`. This is the
    multiply-shift hash of Dietzfelbinger (1996).
    """
    table = work.table
    for lane in range(0, size, LANES):
        word = load(table, SEED + lane) * (key | uint64(1)) + (key >> uint64(32))
        level, along_y = word >> 1 & HOP_LEVELS - 1, word < 0
        trying, offset_share = load(table, TRIES + lane) > attempt, load(table, OFFSET_SHARE + lane)
        x, y = load(table, OFFSET_X + lane), load(table, OFFSET_Y + lane)

        offset, each_way = where(along_y, y, x), load(table, EACH_WAY + lane)
        pulled = level + load(table, PULL + lane) * offset
        up, of_offset = pulled < each_way, level < offset_share
        hops = trying & of_offset & (up | (pulled >= offset_share - each_way))
        offset = where(up, offset + 1, offset - 1)
        hops &= max(offset, 0 - offset) <= load(table, REACH + lane)
        new_x, new_y = where(along_y, x, offset), where(along_y, offset, y)
        at_rim = hops & _at_rim(table, lane, barriers, new_x, new_y)
        hops &= _is_open(table, lane, barriers, new_x, new_y)
        if preference is not None:
            to = load(table, HOME_X + lane) + new_x, load(table, HOME_Y + lane) + new_y
            hops = _choose_hops(work, lane, grid, preference, hops, to, random_word(word, key))
        store(table, OFFSET_X + lane, where(hops, new_x, x))
        store(table, OFFSET_Y + lane, where(hops, new_y, y))

        if any_lane(at_rim | (trying & ~of_offset)):
            if any_lane(at_rim):
                _read_window(table, lane, grid, barriers, at_rim)
            if any_lane(trying & ~of_offset):
                bits = random_word(word, key)
                step = where(trying & ~of_offset, convert(bits & 2, int32) - 1, 0)
                by_x, by_y = where(along_y, 0, step), where(along_y, step, 0)
                _hop_homes(work, lane, grid, barriers, preference, by_x, by_y, bits)


@routine
def _hop_homes(
    work: HopScratch,
    lane: int,
    grid: SiteGrid,
    barriers: Barriers,
    preference: Preference | None,
    by_x: Lanes,
    by_y: Lanes,
    word: Lanes,
) -> None:
    """Move each home by (by_x, by_y) if that site is habitat, and let its mouse follow if it can.

    A hop over a reflecting edge folds back to where it began. If the mouse could follow but
    declines to, its home stays too.
    """
    table = work.table
    old_x, old_y = load(table, HOME_X + lane), load(table, HOME_Y + lane)
    new_x = fold_lanes(old_x + by_x, grid.nx * grid.sites, grid.periodic)
    new_y = fold_lanes(old_y + by_y, grid.ny * grid.sites, grid.periodic)
    window = gather(barriers.windows, _locate_window(grid, barriers, new_x, new_y)[0])
    moves = window >> WINDOW_SIDE**2 // 2 & 1 != 0
    if not grid.periodic:
        moves &= (new_x != old_x) | (new_y != old_y)
    x, y = load(table, OFFSET_X + lane), load(table, OFFSET_Y + lane)
    if preference is not None:
        free = moves & (by_x + by_y != 0) & _is_open(table, lane, barriers, x + by_x, y + by_y)
        to = new_x + x, new_y + y
        moves &= ~free | _choose_hops(work, lane, grid, preference, free, to, word)
    by_x, by_y = where(moves, by_x, 0), where(moves, by_y, 0)
    store(table, HOME_X + lane, where(moves, new_x, old_x))
    store(table, HOME_Y + lane, where(moves, new_y, old_y))

    follows = _is_open(table, lane, barriers, x + by_x, y + by_y)
    x, y = where(follows, x, x - by_x), where(follows, y, y - by_y)
    lost = max(max(x, 0 - x), max(y, 0 - y)) > load(table, REACH + lane)
    store(table, OFFSET_X + lane, where(lost, 0, x))
    store(table, OFFSET_Y + lane, where(lost, 0, y))
    store(table, CORNER_X + lane, load(table, CORNER_X + lane) + by_x)
    store(table, CORNER_Y + lane, load(table, CORNER_Y + lane) + by_y)
    astray = lost | _at_rim(table, lane, barriers, x, y)
    if any_lane(astray):
        _read_window(table, lane, grid, barriers, astray)
        if preference is not None:
            at_home = _weight_at(table, lane, grid, preference, _position(table, lane))
            _update_weights(work, lane, at_home, lost, lost)


@inlined
def _read_weights(work: HopScratch, size: int, grid: SiteGrid, preference: Preference) -> None:
    """Note the preference for the place where each mouse in the table starts its step."""
    for lane in range(0, size, LANES):
        here = _weight_at(work.table, lane, grid, preference, _position(work.table, lane))
        store(work.weight, lane, here)
        store(work.settled_weight, lane, here)


@inlined
def _choose_hops(
    work: HopScratch,
    lane: int,
    grid: SiteGrid,
    preference: Preference,
    hops: Lanes,
    to: tuple[Lanes, Lanes],
    word: Lanes,
) -> Lanes:
    """Return the mask `hops` without the hops, to the sites `to`, that a sharp edge turns back."""
    here, there = load(work.weight, lane), _weight_at(work.table, lane, grid, preference, to)
    sharp = max(here, there) > min(here, there) * preference.gentle_ratio
    hops &= ~sharp | accepts(here, there, word)
    _update_weights(work, lane, there, hops, hops & sharp)
    return hops


@inlined
def _update_weights(work: HopScratch, lane: int, new: Lanes, moved: Lanes, settled: Lanes) -> None:
    """Note the `new` preference for the mice that `moved`.

    For the mice in the mask `settled`, this change does not count when the whole step is judged.
    """
    old, reference = load(work.weight, lane), load(work.settled_weight, lane)
    store(work.weight, lane, where(moved, new, old))
    if any_lane(settled):
        store(work.settled_weight, lane, where(settled, reference / old * new, reference))


@inlined
def _weight_at(
    table: Table, lane: int, grid: SiteGrid, preference: Preference, site: tuple[Lanes, Lanes]
) -> Lanes:
    """Return each mouse's preference for a site, which may lie beyond an edge of the grid."""
    index = weight_index(preference, grid, load(table, KIND + lane), site[0], site[1])
    return gather(preference.weight, index)


@inlined
def _decline_steps(mice: Mice, start: int, size: int, work: HopScratch, key: uint64) -> None:
    """Put back the mice that decline their whole step, because of the gentle edges it crossed."""
    table = work.table
    for lane in range(0, size, LANES):
        word = random_word(load(table, SEED + lane), key)
        accepted = accepts(load(work.settled_weight, lane), load(work.weight, lane), word)
        store(work.declined, lane, where(accepted, lane_numbers() * 0, 1))
    for index in range(uint64(size)):
        if work.declined[index]:
            column = table[index:]
            _copy_place(mice, uint64(start + column[SLOT]), column)


@inlined
def _copy_place(mice: Mice, mouse: uint64, column: Table) -> None:
    """Copy a mouse's home and offset into its column of the table."""
    column[HOME_X], column[OFFSET_X] = mice.home_x[mouse], mice.offset_x[mouse]
    column[HOME_Y], column[OFFSET_Y] = mice.home_y[mouse], mice.offset_y[mouse]


@inlined
def _is_open(table: Table, lane: int, barriers: Barriers, x: Lanes, y: Lanes) -> Lanes:
    """Return a mask of the mice for which the site at the offset (x, y) is habitat."""
    column = (load(table, CORNER_X + lane) + x) * barriers.per_site >> WINDOW_SHIFT
    row = (load(table, CORNER_Y + lane) + y) * barriers.per_site >> WINDOW_SHIFT
    return load(table, WINDOW + lane) >> (row * WINDOW_SIDE + column & 31) & 1 != 0


@inlined
def _at_rim(table: Table, lane: int, barriers: Barriers, x: Lanes, y: Lanes) -> Lanes:
    """Return a mask of the mice for which the offset (x, y) lies on the rim of their window."""
    x, y = load(table, CORNER_X + lane) + x, load(table, CORNER_Y + lane) + y
    return (min(x, y) == 0) | (max(x, y) == WINDOW_SIDE * barriers.width - 1)


@inlined
def _position(table: Table, lane: int) -> tuple[Lanes, Lanes]:
    """Return home plus offset on both axes for a vector of mice, not folded into the grid."""
    x = load(table, HOME_X + lane) + load(table, OFFSET_X + lane)
    return x, load(table, HOME_Y + lane) + load(table, OFFSET_Y + lane)


@inlined
def _move_free_homes(table: Table, lane: int, grid: SiteGrid, which: Lanes) -> None:
    """Move the home of each free walker in the mask `which` to where it stands."""
    free = which & (load(table, REACH + lane) == UNBOUNDED)
    for home, offset, cells in ((HOME_X, OFFSET_X, grid.nx), (HOME_Y, OFFSET_Y, grid.ny)):
        walked = where(free, load(table, offset + lane), 0)
        new_home = fold_lanes(load(table, home + lane) + walked, cells * grid.sites, grid.periodic)
        store(table, home + lane, new_home)
        store(table, offset + lane, load(table, offset + lane) - walked)


@routine
def _read_window(table: Table, lane: int, grid: SiteGrid, barriers: Barriers, which: Lanes) -> None:
    """Load a new window, centred on its present cell, for each mouse in the mask `which`.

    The other lanes are left alone, because a mouse's walk must not depend on the mice beside it.
    """
    _move_free_homes(table, lane, grid, which)
    x, y = _position(table, lane)
    window, x, y = _locate_window(grid, barriers, x, y)
    window, width = gather(barriers.windows, window), barriers.width
    store(table, WINDOW + lane, where(which, window, load(table, WINDOW + lane)))
    for corner, offset, inside in ((CORNER_X, OFFSET_X, x), (CORNER_Y, OFFSET_Y, y)):
        within_cell = max(min(inside, width // 2), inside - (grid.sites - width))
        new_corner = within_cell + WINDOW_SIDE // 2 * width - load(table, offset + lane)
        store(table, corner + lane, where(which, new_corner, load(table, corner + lane)))


@inlined
def _locate_window(
    grid: SiteGrid, barriers: Barriers, x: Lanes, y: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the index of the window around each site's cell, and the site's place in that cell."""
    x, y = x + barriers.border * grid.sites, y + barriers.border * grid.sites
    column, row = cell_on_axis(grid, x), cell_on_axis(grid, y)
    return row * barriers.windows.shape[1] + column, x - column * grid.sites, y - row * grid.sites
