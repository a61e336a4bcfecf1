"""The landscape: a grid of square cells, with each species' carrying capacity and preference."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.fields import Array, Region
from abm.scenario.rasters.raster import Footprint
from abm.scenario.schema import Scenario

METRES_ACROSS_A_HECTARE = 100.0
FEWER_CELLS = "Use fewer, larger cells (space.cells and space.cell_size)."
Element = TypeVar("Element", bound=np.generic)


@dataclass(frozen=True)
class Landscape:
    """The grid of cells. Maps are [y, x] with y northwards; a uniform one is 1 × 1 and broadcasts.

    In field units, lengths are in metres and areas in hectares.
    """

    shape: tuple[int, int]  # (ny, nx) cells
    cell_size: float  # the side of a cell
    cell_area: float
    periodic: bool  # whether opposite edges of the map are joined; otherwise they reflect
    capacity: Array  # [species, y, x]: the unforced K; 0 outside the habitat
    origin: tuple[float, float] = (0.0, 0.0)  # the (x, y) of the south-west corner
    crs: str = ""  # the coordinate system of the habitat raster, as well-known text
    footprint: Footprint | None = None  # the bounds and pixels of a georeferenced habitat raster
    notes: tuple[Note, ...] = ()  # warnings and remarks from reading the habitat
    # [species, y, x]: the habitat preference w; 0 outside the habitat. It is None if no species
    # prefers any part of the habitat to another.
    preference: Array | None = None

    @property
    def cells(self) -> int:
        """The number of cells in the grid, habitat or not."""
        return math.prod(self.shape)

    @property
    def extent(self) -> Array:
        """The width and height of the map, in units of length."""
        return np.array([cells * self.cell_size for cells in self.shape[::-1]], dtype=float)

    @cached_property
    def habitat(self) -> NDArray[np.bool_]:
        """[y, x]: a mask of the cells where mice can live, which have a capacity above 0."""
        return (self.capacity[:1] > 0).reshape(self.capacity.shape[1:])

    @cached_property
    def habitat_cells(self) -> int:
        """The number of cells that are habitat."""
        return round(self.total(1))

    @property
    def habitat_area(self) -> float:
        """The total area of the habitat, in hectares in field units."""
        return self.habitat_cells * self.cell_area

    @cached_property
    def inverse_capacity(self) -> Array:
        """1/K as [species, y, x]; 0 outside the habitat."""
        return 1 / np.where(self.habitat, self.capacity, np.inf)

    def full(self, values: NDArray[Element]) -> NDArray[Element]:
        """Broadcast [..., y, x] `values` to the full grid, as a read-only view."""
        return np.broadcast_to(values, (*values.shape[:-2], *self.shape))

    def total(self, values: Any) -> float:
        """Return the sum of a [y, x] array over the cells of the habitat."""
        inside = np.where(self.habitat, values, 0)
        return float(inside.sum(dtype=float)) * (self.cells // inside.size)

    def centres(self) -> tuple[Array, Array]:
        """Return the x coordinates of the columns' centres, and the y of the rows' centres."""
        ny, nx = self.shape
        x, y = ((np.arange(count) + 0.5) * self.cell_size for count in (nx, ny))
        return self.origin[0] + x, self.origin[1] + y

    def check_memory(self) -> None:
        """Raise an error if maps with an entry for every cell would not fit in memory."""
        limits.check_memory("the map", self.cells * limits.BYTES_TO_MAP_A_CELL, FEWER_CELLS)

    def cover(self, path: str, region: Region | None) -> NDArray[np.bool_]:
        """Return a [y, x] mask of the cells whose centres lie in `region`; all cells for None.

        A region without any cell is an error, which names it by its dotted key `path`.
        """
        if region is None:
            return np.ones((1, 1), dtype=bool)
        self.check_memory()
        x, y = self.centres()
        inside = region.contains(x[None, :], y[:, None])
        if not inside.any():
            half = self.cell_size / 2
            raise InputError(
                f"{path} does not contain the centre of any cell. Widen or move it: the grid "
                f"spans x from {x[0] - half:.10g} to {x[-1] + half:.10g} and y from "
                f"{y[0] - half:.10g} to {y[-1] + half:.10g}, in cells of {self.cell_size:g}."
            )
        return inside


def new_landscape(
    scenario: Scenario, shape: tuple[int, int], cell_size: float, capacity: Array
) -> Landscape:
    """Return a landscape with the units and the boundary of a scenario."""
    area = (cell_size / unit_length(scenario)) ** 2
    return Landscape(shape, cell_size, area, scenario.space.boundary == "periodic", capacity)


def unit_length(scenario: Scenario) -> float:
    """Return the side of a square of unit area: 100 m in field units, and otherwise 1."""
    return METRES_ACROSS_A_HECTARE if scenario.units == "field" else 1.0
