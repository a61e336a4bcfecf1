"""Where the traps stand, and which of them are near a place."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.machine.compiling import inlined
from abm.errors import InputError
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

DECIMALS = 3
SQUARES_FOR_A_TRAP = 9  # of an index, at most: it must stay in the cache
SQUARES_IN_A_REACH = 2
BYTES_TO_INDEX_AN_IMAGE = 1000


def trap_positions(model: Model) -> Floats:
    """Return [site, trap, (x, y)], having checked that every trap is on the map."""
    trapping, landscape = model.scenario.trapping, model.landscape
    assert trapping
    low = np.array(landscape.origin)
    high = low + landscape.extent
    middle = np.zeros(2) if trapping.positions else (low + high) / 2
    centres = np.array(trapping.centres) if trapping.centres else middle[None]
    points: NDArray[np.float64] = np.round(centres[:, None] + trapping.offsets(), DECIMALS) + 0.0
    if (outside := ((points < low) | (points > high)).any(-1)).any():
        x, y = points[outside][0]
        raise InputError(
            f"trapping puts a trap at [{x:.10g}, {y:.10g}], off the map, which spans x from "
            f"{low[0]:.10g} to {high[0]:.10g} and y from {low[1]:.10g} to {high[1]:.10g}. "
            "Move the traps, or widen space.cells."
        )
    return points


class Lattice(NamedTuple):
    """The lattice of sites on which mice stand, as the trap kernels need it."""

    west: float  # the x of the map's south-west corner
    south: float
    site_size: float
    width: int  # in sites
    height: int
    periodic: bool

    @classmethod
    def of(cls, model: Model) -> Self:
        land = model.landscape
        west, south = map(float, land.origin)
        height, width = (cells * model.sites_per_cell for cells in land.shape)
        return cls(west, south, float(model.site_size), width, height, land.periodic)


class TrapField(NamedTuple):
    """The traps of all sites, one site after another."""

    points: Floats  # [trap, (x, y)]
    first: Integers  # of each site; one more entry than there are sites

    @classmethod
    def of(cls, sites: list[Floats]) -> Self:
        first = np.cumsum([0, *map(len, sites)], dtype=np.int64)
        return cls(np.concatenate(sites, dtype=np.float64), first)


class TrapImages(NamedTuple):
    """The traps, and their periodic images that lie within reach of the map.

    Periodic land repeats beyond its edges, so a mouse at one edge meets a trap at the opposite
    edge as an image just outside the map. On land with walls, each trap is its own only image.
    """

    points: Floats  # [image, (x, y)]; contiguous, so that it can be pinned
    trap: Integers  # the trap that each image belongs to, in ascending order

    @classmethod
    def of(cls, land: Landscape, points: Floats, reach: float) -> Self:
        if not land.periodic:
            return cls(np.ascontiguousarray(points), np.arange(len(points)))
        period = land.extent
        from_corner = points - land.origin
        # [trap, axis]: the first and last shifts, in whole periods, that leave a trap in reach.
        first = np.ceil((-reach - from_corner) / period)
        last = np.floor((period + reach - from_corner) / period)
        limits.check_memory(
            "the periodic images of the traps",
            (last - first + 1).prod(axis=1).sum() * BYTES_TO_INDEX_AN_IMAGE,
            "The traps reach many times around the periodic land. Widen space.cells.",
        )
        columns, rows = (last - first + 1).astype(np.int64).T
        trap = np.repeat(np.arange(len(points)), columns * rows)
        row, column = np.divmod(np.arange(len(trap)) - np.searchsorted(trap, trap), columns[trap])
        shifts = (first[trap] + np.column_stack([column, row])) * period
        return cls(np.ascontiguousarray(points[trap] + shifts), trap)


class TrapIndex(NamedTuple):
    """A grid of squares, each with a list of the traps that may be in reach from within it.

    The outermost squares list none, and stand for all the land beyond them as well.
    """

    frame: Floats  # the x and y of the south-west corner, and the squares in a unit of length
    lists: NDArray[np.uint32]  # [row, column]: where a list begins in `listed`, and so one ends
    listed: Integers  # ascending in each list

    @classmethod
    def of(cls, points: Floats, reach: float) -> Self:
        reach *= 1 + 1e-6  # for rounding
        extent = np.ptp(points, axis=0) + 2 * reach
        across = math.sqrt(SQUARES_FOR_A_TRAP * len(points))
        side = max(reach / SQUARES_IN_A_REACH, extent.max() / across)
        corner = points.min(0) - reach - 1.5 * side
        columns, rows = (extent / side).astype(int) + 5
        places, radius = (points - corner) / side, reach / side
        # [trap, axis, n]: the squares about each trap, and the gap from the trap to each.
        about = np.floor(places - radius)[..., None] + np.arange(int(2 * radius) + 2)
        gap = np.maximum(abs(about + 0.5 - places[..., None]) - 0.5, 0) ** 2
        trap, x, y = np.nonzero(gap[:, 0, :, None] + gap[:, 1, None, :] <= radius**2)
        square = (about[trap, 1, y] * columns + about[trap, 0, x]).astype(np.int64)
        lists = np.bincount(square + 1, minlength=rows * columns).cumsum(dtype=np.uint32)
        listed = trap[np.argsort(square, stable=True)]
        return cls(np.append(corner, 1 / side), lists.reshape(rows, columns), listed)


@inlined
def list_at(frame: Floats, lists: NDArray[np.uint32], x: float, y: float) -> tuple[int, int]:
    """Return where the list of a place begins and ends in a `TrapIndex`, without a branch."""
    column = np.uint32(min(max((x - frame[0]) * frame[2], 0.0), lists.shape[1] - 2.0))
    row = np.uint32(min(max((y - frame[1]) * frame[2], 0.0), lists.shape[0] - 1.0))
    return int(np.int64(lists[row, column])), int(np.int64(lists[row, column + np.uint32(1)]))
