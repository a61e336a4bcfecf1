"""One step of the walk for the mice of a shard.

In open land, a whole step is one draw on each axis from its exact distribution. On land with
barriers, the few mice near one discard that draw, and are moved by `hopping` instead. So are
the mice near a sharp edge of habitat preference; the others accept or decline their whole draw.

The argument `ahead` is the distance in slots to the next shard, whose mice are prefetched.
"""

from numpy import float32, uint32, uint64

from abm.engine.grid import cell_at, cell_on_axis, fold_lanes
from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.simd import (
    LANES,
    Lanes,
    any_lane,
    append_lanes,
    convert,
    gather,
    load,
    look_up,
    store,
    take,
    where,
)
from abm.engine.mice import (
    BLOCK,
    Mice,
    Span,
    live_lanes,
    min_and_max,
    prefetch_for_screening,
    prefetch_for_walk,
)
from abm.engine.movement.hopping import hop_mice
from abm.engine.movement.preference import accepts, weight_index
from abm.engine.random import (
    AliasTable,
    RandomKey,
    Stream,
    alias_index,
    alias_value,
    draw,
    mouse_seed,
    random_word,
    stream_key,
)
from abm.engine.structures import DrawnMoves, Preference, Scratch, World

OFFSET_DRAWS, HOME_DRAWS, HOP_DRAWS, CHOICE_DRAWS = 1, 2, 3, 4  # they derive independent keys


@routine
def walk(
    mice: Mice, span: Span, ahead: int, world: World, step_key: RandomKey, scratch: Scratch
) -> None:
    """Move the mice in a span of slots through one step, on land without barriers."""
    key = stream_key(step_key, Stream.WALK)
    for first in range(span.first, span.stop, BLOCK):
        size = min(span.stop - first, BLOCK)
        _draw_moves(mice, first, size, ahead, world, key, scratch)
        _apply_moves(mice, first, size, ahead, world, scratch)


@inlined
def walk_among_barriers(
    mice: Mice,
    span: Span,
    ahead: int,
    world: World,
    preference: Preference | None,
    step_key: RandomKey,
    scratch: Scratch,
) -> None:
    """Move the mice in a span of slots through one step, hop by hop for those near a barrier.

    If `preference` is None, Numba leaves the code for it out of the compiled function.
    """
    key = stream_key(step_key, Stream.WALK)
    near_barrier, listed = _may_reach_a_barrier(mice, span, world), 0
    for first in range(span.first, span.stop, BLOCK):
        size = min(span.stop - first, BLOCK)
        _draw_moves(mice, first, size, ahead, world, key, scratch)
        if near_barrier:
            listed = _set_aside_near_barriers(mice, first, size, span, world, scratch, listed)
        if preference is not None:
            _decline_moves(mice, first, size, world, draw(key, CHOICE_DRAWS), scratch)
        _apply_moves(mice, first, size, ahead, world, scratch)
    near, hop_key = scratch.listed[:listed], draw(key, HOP_DRAWS)
    hop_mice(mice, span.first, near, world, preference, hop_key, scratch.hopping)


@routine
def _draw_moves(
    mice: Mice, first: int, size: int, ahead: int, world: World, key: uint64, scratch: Scratch
) -> None:
    """Draw the new offsets and the home moves of a block of mice, into `scratch`."""
    movement = world.movement
    for lane in range(0, size, LANES):
        prefetch_for_screening(mice, first + ahead + lane)
        store(scratch.seeds, lane, mouse_seed(load(mice.id, first + lane), key))
    if movement.wanders:
        table_key = draw(key, OFFSET_DRAWS)
        _sample_table(mice, first, size, movement.offsets, 1, table_key, scratch, scratch.offsets)
    if movement.drifts:
        table_key = draw(key, HOME_DRAWS)
        _sample_table(mice, first, size, movement.moves, 0, table_key, scratch, scratch.home_moves)


@routine
def _sample_table(
    mice: Mice,
    first: int,
    size: int,
    table: AliasTable,
    by_offset: int,
    key: uint64,
    scratch: Scratch,
    draws: DrawnMoves,
) -> None:
    """Sample an alias table on both axes for a block of mice, into `draws`.

    If `by_offset` is 1, the mouse's present offset selects the row. If 0, the middle row is used.
    """
    key_x, key_y, entries = draw(key, 0), draw(key, 1), scratch.entries
    for lane in range(0, size, LANES):
        start, seed = look_up(table.start, load(mice.kind, first + lane)), load(scratch.seeds, lane)
        x, y = random_word(seed, key_x), random_word(seed, key_y)
        row_x, row_y = load(mice.offset_x, first + lane), load(mice.offset_y, first + lane)
        store(draws.x, lane, x)
        store(draws.y, lane, y)
        store(entries, lane, alias_index(table, start, row_x & -by_offset, x))
        store(entries, BLOCK + lane, alias_index(table, start, row_y & -by_offset, y))
    for lane in range(0, size, LANES):
        x, y = convert(load(draws.x, lane), uint32), convert(load(draws.y, lane), uint32)
        store(draws.x, lane, alias_value(table, take(table.entries, entries, lane), x))
        store(draws.y, lane, alias_value(table, take(table.entries, entries, BLOCK + lane), y))


@routine
def _decline_moves(
    mice: Mice, first: int, size: int, world: World, key: uint64, scratch: Scratch
) -> None:
    """Undo the draws of a block's mice that decline the cell in which their move would end."""
    preference, entries = world.preference, scratch.entries
    offsets, home_moves, grid = scratch.offsets, scratch.home_moves, world.grid
    width, height = grid.nx * grid.sites, grid.ny * grid.sites
    for lane in range(0, size, LANES):
        slot, kind = first + lane, load(mice.kind, first + lane)
        x = fold_lanes(load(mice.home_x, slot) + load(home_moves.x, lane), width, grid.periodic)
        y = fold_lanes(load(mice.home_y, slot) + load(home_moves.y, lane), height, grid.periodic)
        x, y = x + load(offsets.x, lane), y + load(offsets.y, lane)
        store(entries, lane, look_up(preference.first_cell, kind) + load(mice.cell, slot))
        store(entries, BLOCK + lane, weight_index(preference, grid, kind, x, y))
    for lane in range(0, size, LANES):
        here = take(preference.weight, entries, lane)
        there = take(preference.weight, entries, BLOCK + lane)
        accepted = accepts(here, there, random_word(load(scratch.seeds, lane), key))
        _undo_draws(mice, first, lane, ~accepted, scratch)


@inlined
def _undo_draws(mice: Mice, first: int, lane: int, which: Lanes, scratch: Scratch) -> None:
    """Replace the draws of the mice in the mask `which` by staying where they are."""
    offsets, home_moves, slot = scratch.offsets, scratch.home_moves, first + lane
    store(offsets.x, lane, where(which, load(mice.offset_x, slot), load(offsets.x, lane)))
    store(offsets.y, lane, where(which, load(mice.offset_y, slot), load(offsets.y, lane)))
    store(home_moves.x, lane, where(which, 0, load(home_moves.x, lane)))
    store(home_moves.y, lane, where(which, 0, load(home_moves.y, lane)))


@routine
def _apply_moves(
    mice: Mice, first: int, size: int, ahead: int, world: World, scratch: Scratch
) -> None:
    """Apply the moves drawn in `scratch` to a block of mice: their homes, offsets and cells."""
    grid = world.grid
    width, height, periodic = grid.nx * grid.sites, grid.ny * grid.sites, grid.periodic
    for lane in range(0, size, LANES):
        slot = first + lane
        prefetch_for_walk(mice, slot + ahead)
        x, y = load(scratch.offsets.x, lane), load(scratch.offsets.y, lane)
        home_x = load(mice.home_x, slot) + load(scratch.home_moves.x, lane)
        home_y = load(mice.home_y, slot) + load(scratch.home_moves.y, lane)
        home_x, home_y = fold_lanes(home_x, width, periodic), fold_lanes(home_y, height, periodic)
        store(mice.home_x, slot, home_x)
        store(mice.home_y, slot, home_y)
        store(mice.offset_x, slot, x)
        store(mice.offset_y, slot, y)
        x, y = fold_lanes(home_x + x, width, periodic), fold_lanes(home_y + y, height, periodic)
        store(mice.cell, slot, cell_at(grid, x, y))


@inlined
def _may_reach_a_barrier(mice: Mice, span: Span, world: World) -> bool:
    """Return whether any row of cells that these mice's homes span is within reach of a barrier."""
    if span.first == span.stop or not len(world.barriers.clearance):
        return False
    lowest, highest = min_and_max(mice.home_y, span)
    before, grid = world.barriers.rows_before, world.grid
    return bool(before[cell_on_axis(grid, highest) + 1] > before[cell_on_axis(grid, lowest)])


@routine
def _set_aside_near_barriers(
    mice: Mice, first: int, size: int, shard: Span, world: World, scratch: Scratch, listed: int
) -> int:
    """List a block's mice that are near a barrier, undo their draws, and return the list's length.

    A mouse is near if a barrier is closer to its home than its class's margin or its offset. It
    also counts as near in the rare case that a barrier may block the long move that it drew.
    """
    barriers, offsets, home_moves = world.barriers, scratch.offsets, scratch.home_moves
    for lane in range(0, size, LANES):
        home_x, home_y = load(mice.home_x, first + lane), load(mice.home_y, first + lane)
        store(scratch.entries, lane, cell_at(world.grid, home_x, home_y))
    for lane in range(0, size, LANES):
        store(scratch.entries, BLOCK + lane, take(barriers.clearance, scratch.entries, lane))
    for lane in range(0, size, LANES):
        slot, free = first + lane, load(scratch.entries, BLOCK + lane) * barriers.unit
        old_x, old_y = load(mice.offset_x, slot), load(mice.offset_y, slot)
        x, y = load(offsets.x, lane), load(offsets.y, lane)
        by_x, by_y = load(home_moves.x, lane), load(home_moves.y, lane)
        near = free < look_up(world.movement.hops.margin, load(mice.kind, slot))
        near |= _longer_than(old_x, old_y, free)
        leaves_clearance = _longer_than(by_x, by_y, free) | _longer_than(by_x + x, by_y + y, free)
        if any_lane(~near & leaves_clearance):
            near |= _may_be_blocked(mice, slot, world, by_x, by_y, free)
            near |= _may_be_blocked(mice, slot, world, by_x + x, by_y + y, free)
        _undo_draws(mice, first, lane, near, scratch)
        store(scratch.entries, lane, where(near, free * 0 + 1, 0))
    for slot in range(first, first + size, LANES):
        near = (load(scratch.entries, slot - first) != 0) & live_lanes(slot, shard.stop)
        listed = append_lanes(scratch.listed, listed, near, slot - shard.first)
    return listed


@inlined
def _longer_than(x: Lanes, y: Lanes, distance: Lanes) -> Lanes:
    """Return a mask of the lanes in which the displacement (x, y) is longer than `distance`."""
    x, y, distance = convert(x, float32), convert(y, float32), convert(distance, float32)
    return x * x + y * y > distance * distance


@routine
def _may_be_blocked(mice: Mice, slot: int, world: World, x: Lanes, y: Lanes, free: Lanes) -> Lanes:
    """Return a mask of the mice for which a barrier may lie on the line from home to home + (x, y).

    The line is surely open if the clearances at its two ends cover it. `free` is that at the home.
    """
    grid = world.grid
    end_x = fold_lanes(load(mice.home_x, slot) + x, grid.nx * grid.sites, grid.periodic)
    end_y = fold_lanes(load(mice.home_y, slot) + y, grid.ny * grid.sites, grid.periodic)
    there = gather(world.barriers.clearance, cell_at(grid, end_x, end_y)) * world.barriers.unit
    return _longer_than(x, y, free + there)
