"""The walk: the offset wanders about the home, the home drifts, and the position is their sum.

MSD(t) = 4σ² (1 − exp(−Dt/σ²)) + 4 D_home t
"""

from numpy import int32, uint64

from abm.compiling import inlined, kernel
from abm.engine.alias import sample_pair
from abm.engine.fences import drift_fenced, wander_fenced
from abm.engine.grid import Grid, cell_at, fold_site, position
from abm.engine.mice import Mice, Shards, slots
from abm.engine.random import Moment, Stream, draw, stream_key
from abm.engine.strides import Strides


@kernel
def walk(
    mice: Mice, shards: Shards, shard: int, grid: Grid, strides: Strides, moment: Moment
) -> None:
    """Move the mice of one shard."""
    if strides.wanders:
        key = stream_key(moment, Stream.RANGE)
        if grid.fenced:
            for mouse in slots(shards, shard):
                x, y = _next_offset(mice, mouse, strides, key)
                wander_fenced(mice, mouse, grid, x, y)
        else:
            for mouse in slots(shards, shard):
                mice.offset_x[mouse], mice.offset_y[mouse] = _next_offset(mice, mouse, strides, key)
    if strides.drifts:
        key = stream_key(moment, Stream.HOME)
        if grid.fenced:
            for mouse in slots(shards, shard):
                x, y = _move(mice, mouse, grid, strides, key)
                drift_fenced(mice, mouse, grid, x, y, strides.reach[mice.kind[mouse]])
        else:
            for mouse in slots(shards, shard):
                x, y = _move(mice, mouse, grid, strides, key)
                x, y = fold_site(grid, mice.home_x[mouse] + x, mice.home_y[mouse] + y)
                mice.home_x[mouse], mice.home_y[mouse] = x, y
    if strides.widest <= min(grid.nx, grid.ny) * grid.sites:
        _locate_nearby(mice, slots(shards, shard), grid)
    else:
        for mouse in slots(shards, shard):
            x, y = position(mice, mouse, grid)
            mice.cell[mouse] = cell_at(grid, x, y)


@inlined
def _locate_nearby(mice: Mice, some: range, grid: Grid) -> None:
    """Find the cells where one fold will do. With no branch and 32 bits, this loop vectorises."""
    for mouse in some:
        x = _cell_after_one_fold(grid, grid.nx, mice.home_x[mouse] + mice.offset_x[mouse])
        y = _cell_after_one_fold(grid, grid.ny, mice.home_y[mouse] + mice.offset_y[mouse])
        mice.cell[mouse] = y * grid.nx + x


@inlined
def _cell_after_one_fold(grid: Grid, cells: int, unfolded: int) -> int32:
    site, size = int32(unfolded), int32(cells * grid.sites)
    below = int32(site + size) if grid.periodic else int32(-1 - site)
    above = int32(site - size) if grid.periodic else int32(2 * size - 1 - site)
    site = below if site < 0 else above if site >= size else site
    return int32((site + 0.5) * (1 / grid.sites))


@inlined
def _next_offset(mice: Mice, mouse: int, strides: Strides, key: uint64) -> tuple[int, int]:
    row = strides.offset_row[mice.kind[mouse]]
    row_x, row_y = row + mice.offset_x[mouse], row + mice.offset_y[mouse]
    return sample_pair(strides.offsets, row_x, row_y, draw(key, mice.id[mouse]))


@inlined
def _move(mice: Mice, mouse: int, grid: Grid, strides: Strides, key: uint64) -> tuple[int, int]:
    row = strides.move_row[mice.kind[mouse]]
    x, y = sample_pair(strides.moves, row, row, draw(key, mice.id[mouse]))
    return x, y if grid.ny * grid.sites > 1 else 0
