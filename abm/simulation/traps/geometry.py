"""The geometry of the traps: their periodic images, and a spatial index of the nearby ones."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.machine.compiling import inlined
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

SQUARES_PER_TRAP = 9  # at most, so that a `TrapIndex` stays in the processor's cache
SQUARES_PER_REACH = 2
BYTES_PER_IMAGE = 1000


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
        """Return the lattice of a model's map."""
        land = model.landscape
        west, south = map(float, land.origin)
        height, width = (cells * model.sites_per_cell for cells in land.shape)
        return cls(west, south, float(model.site_size), width, height, land.periodic)


class TrapField(NamedTuple):
    """The coordinates of the traps of all trapping sites, one site after another."""

    points: Floats  # [trap, (x, y)]
    first: Integers  # the first trap of each site; one more entry than there are sites

    @classmethod
    def of(cls, sites: list[Floats]) -> Self:
        """Join the trap coordinates of several sites."""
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
        """Return the images of the traps at `points` that lie within `reach` of the map."""
        if not land.periodic:
            return cls(np.ascontiguousarray(points), np.arange(len(points)))
        period = land.extent
        from_corner = points - land.origin
        # [trap, axis]: the first and last shifts, in whole periods, that leave a trap in reach.
        first = np.ceil((-reach - from_corner) / period)
        last = np.floor((period + reach - from_corner) / period)
        limits.check_memory(
            "the periodic images of the traps",
            (last - first + 1).prod(axis=1).sum() * BYTES_PER_IMAGE,
            "The traps reach many times around the periodic land. Widen space.cells.",
        )
        columns, rows = (last - first + 1).astype(np.int64).T
        trap = np.repeat(np.arange(len(points)), columns * rows)
        row, column = np.divmod(np.arange(len(trap)) - np.searchsorted(trap, trap), columns[trap])
        shifts = (first[trap] + np.column_stack([column, row])) * period
        return cls(np.ascontiguousarray(points[trap] + shifts), trap)


class TrapIndex(NamedTuple):
    """A spatial index: a grid of squares, each listing the traps that may be in reach from it.

    The outermost squares list no traps, and also stand for all the land beyond them.
    """

    frame: Floats  # the x and y of the south-west corner, and the squares per unit of length
    lists: NDArray[np.uint32]  # [row, column]: where each square's list starts in `listed`
    listed: Integers  # the lists of all squares, end to end; each is ascending

    @classmethod
    def of(cls, points: Floats, reach: float) -> Self:
        """Build the index for traps at `points` that catch mice up to the distance `reach`."""
        reach *= 1 + 1e-6  # for rounding
        extent = np.ptp(points, axis=0) + 2 * reach
        squares_across = math.sqrt(SQUARES_PER_TRAP * len(points))
        side = max(reach / SQUARES_PER_REACH, extent.max() / squares_across)
        corner = points.min(0) - reach - 1.5 * side
        columns, rows = (extent / side).astype(int) + 5
        places, radius = (points - corner) / side, reach / side
        # [trap, axis, n]: the squares around each trap, and the gap from the trap to each.
        squares = np.floor(places - radius)[..., None] + np.arange(int(2 * radius) + 2)
        gap = np.maximum(abs(squares + 0.5 - places[..., None]) - 0.5, 0) ** 2
        trap, x, y = np.nonzero(gap[:, 0, :, None] + gap[:, 1, None, :] <= radius**2)
        square = (squares[trap, 1, y] * columns + squares[trap, 0, x]).astype(np.int64)
        lists = np.bincount(square + 1, minlength=rows * columns).cumsum(dtype=np.uint32)
        listed = trap[np.argsort(square, stable=True)]
        return cls(np.append(corner, 1 / side), lists.reshape(rows, columns), listed)


@inlined
def nearby_trap_range(
    frame: Floats, lists: NDArray[np.uint32], x: float, y: float
) -> tuple[int, int]:
    """Return the start and stop, in `TrapIndex.listed`, of the traps near (x, y). Has no branch."""
    column = np.uint32(min(max((x - frame[0]) * frame[2], 0.0), lists.shape[1] - 2.0))
    row = np.uint32(min(max((y - frame[1]) * frame[2], 0.0), lists.shape[0] - 1.0))
    return int(np.int64(lists[row, column])), int(np.int64(lists[row, column + np.uint32(1)]))
