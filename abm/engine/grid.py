"""The geometry of the grid: its cells, the finer sites within them, and its edges.

Mice interact within a cell, and move from site to site. Cells are numbered y · nx + x.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32, uint64
from numpy.typing import NDArray

from abm.engine.machine.compiling import inlined
from abm.engine.machine.simd import Lanes, any_lane, convert, where
from abm.engine.mice import Index, Mice
from abm.engine.random import draw, random_below
from abm.scenario.model import Model


class SiteGrid(NamedTuple):
    nx: int  # cells
    ny: int
    sites: int  # along the side of a cell
    periodic: bool  # whether the edges wrap around; otherwise they reflect
    has_barriers: bool  # whether any cell is outside the habitat
    habitat: NDArray[np.bool_]  # by cell, if there are barriers
    reciprocal: int  # site // sites equals site × reciprocal >> precision
    precision: int


def build_grid(model: Model) -> SiteGrid:
    """Return the geometry of a model's landscape, in the form that kernels read."""
    landscape = model.landscape
    ny, nx = landscape.shape
    sites = int(model.sites_per_cell)
    precision = 31 + (sites - 1).bit_length()  # exact below 2³¹ (Granlund and Montgomery 1994)
    return SiteGrid(
        nx=nx,
        ny=ny,
        sites=sites,
        periodic=landscape.periodic,
        has_barriers=not landscape.habitat.all(),
        habitat=landscape.habitat.flatten(),
        reciprocal=-(-(1 << precision) // sites),
        precision=precision,
    )


@inlined
def fold(index: int, size: int, periodic: bool) -> int:
    """Bring a site or cell coordinate into 0 … size − 1, by wrapping or mirroring at the edges."""
    if uint64(index) < uint64(size):
        return index
    if periodic:
        return index % size
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@inlined
def fold_lanes(sites: Lanes, size: int, periodic: bool) -> Lanes:
    """Bring a vector of coordinates into 0 … size − 1, by wrapping or mirroring at the edges.

    The early tests pay because few mice are beyond an edge, and very few by a whole grid's width.
    """
    if not any_lane(convert(sites, uint32) >= size):
        return sites
    period = size if periodic else 2 * size
    if any_lane(convert(sites + period, uint32) >= 3 * period):
        sites %= period
    sites = where(sites < 0, sites + period, where(sites >= period, sites - period, sites))
    return sites if periodic else min(sites, period - 1 - sites)


@inlined
def cell_on_axis(grid: SiteGrid, site: Lanes) -> Lanes:
    """Return site // grid.sites without a division, for a non-negative scalar or vector."""
    product = convert(convert(site, uint32), uint64) * uint64(uint32(grid.reciprocal))
    return convert(product >> uint64(grid.precision & 63), int32)


@inlined
def cell_at(grid: SiteGrid, x: Lanes, y: Lanes) -> Lanes:
    """Return the cell that contains the site (x, y) of the grid, for scalars or vectors."""
    return cell_on_axis(grid, y) * grid.nx + cell_on_axis(grid, x)


@inlined
def fold_site(grid: SiteGrid, x: int, y: int) -> tuple[int, int]:
    """Bring the site (x, y) into the grid, by wrapping or mirroring at the edges."""
    width, height = grid.nx * grid.sites, grid.ny * grid.sites
    return fold(x, width, grid.periodic), fold(y, height, grid.periodic)


@inlined
def position(mice: Mice, mouse: Index, grid: SiteGrid) -> tuple[int, int]:
    """Return the site where a mouse stands: its home plus its offset, folded into the grid."""
    x, y = mice.home_x[mouse] + mice.offset_x[mouse], mice.home_y[mouse] + mice.offset_y[mouse]
    return fold_site(grid, x, y)


@inlined
def set_home(mice: Mice, mouse: Index, grid: SiteGrid, x: int, y: int) -> None:
    """Make the site (x, y) a mouse's home, and put the mouse there."""
    mice.home_x[mouse], mice.home_y[mouse] = x, y
    mice.offset_x[mouse] = mice.offset_y[mouse] = 0
    mice.cell[mouse] = cell_at(grid, x, y)


@inlined
def random_site(grid: SiteGrid, cell: int, key: uint64) -> tuple[int, int]:
    """Draw one of a cell's sites uniformly, and return its x and y."""
    x = cell % grid.nx * grid.sites + random_below(draw(key, 1), grid.sites)
    y = cell // grid.nx * grid.sites + random_below(draw(key, 2), grid.sites)
    return x, y


@inlined
def adjacent_cell(grid: SiteGrid, cell: int, direction: int) -> int:
    """Return the next cell to the east, west, north or south (0 … 3), or −1 if it is no habitat."""
    x, y, sign = cell % grid.nx, cell // grid.nx, 1 - 2 * (direction % 2)
    if direction < 2:
        x = fold(x + sign, grid.nx, grid.periodic)
    else:
        y = fold(y + sign, grid.ny, grid.periodic)
    other = y * grid.nx + x
    return -1 if other == cell or (grid.has_barriers and not grid.habitat[other]) else other
