"""The lattice on which the reference model's mice live.

The map is a grid of square *cells*, within which mice meet and compete. For movement, each cell is
divided into smaller *sites*. Both are written as (x, y), counted from the south-west corner.
"""

import random

import numpy as np

from abm.scenario.model import Model

Cell = tuple[int, int]
Site = tuple[int, int]
DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1))  # east, west, north and south


class Land:
    """The cells and sites of a scenario.

    Attributes:
        capacity: For each cell of habitat, the carrying capacity of each species. Every other
            cell is a barrier.
        preference: For each cell of habitat, how much each species likes it.
        zone: For each cell of habitat, its zone. The cells of one zone share their rates.
    """

    def __init__(self, parameters: Model) -> None:
        landscape = parameters.landscape
        self.rows, self.columns = landscape.shape
        self.sites_per_cell = parameters.sites_per_cell
        self.periodic = landscape.periodic
        capacity = landscape.full(landscape.capacity)
        zone = landscape.full(parameters.environment.zone)
        cells = [(x, y) for y in range(self.rows) for x in range(self.columns)]
        self.capacity: dict[Cell, list[float]] = {
            (x, y): capacity[:, y, x].tolist() for x, y in cells if capacity[0, y, x] > 0
        }
        liked = landscape.full(
            np.ones((len(capacity), 1, 1)) if landscape.preference is None else landscape.preference
        )
        self.preference: dict[Cell, list[float]] = {
            (x, y): liked[:, y, x].tolist() for x, y in self.capacity
        }
        self.zone: dict[Cell, int] = {(x, y): int(zone[y, x]) for x, y in self.capacity}

    def on_map(self, site: Site) -> Site:
        """Return the site on the map that stands for one which may lie beyond an edge."""
        width, height = self.columns * self.sites_per_cell, self.rows * self.sites_per_cell
        return self._fold(site[0], width), self._fold(site[1], height)

    def cell_of(self, site: Site) -> Cell:
        """Return the cell that contains a site."""
        x, y = self.on_map(site)
        return x // self.sites_per_cell, y // self.sites_per_cell

    def is_habitat(self, site: Site) -> bool:
        """Return whether a mouse may stand on a site."""
        return self.cell_of(site) in self.capacity

    def random_site(self, cell: Cell, generator: random.Random) -> Site:
        """Return one of the sites of a cell, each with the same probability."""
        side = self.sites_per_cell
        x, y = (index * side + generator.randrange(side) for index in cell)
        return x, y

    def exits(self, cell: Cell) -> list[tuple[int, int]]:
        """Return the directions in which a cell borders on another cell of habitat."""
        directions = []
        for dx, dy in DIRECTIONS:
            neighbour = self._fold(cell[0] + dx, self.columns), self._fold(cell[1] + dy, self.rows)
            if neighbour != cell and neighbour in self.capacity:
                directions.append((dx, dy))
        return directions

    def _fold(self, coordinate: int, length: int) -> int:
        """Wrap a coordinate round a periodic map, or mirror it at a reflecting edge."""
        if self.periodic:
            return coordinate % length
        coordinate %= 2 * length
        return coordinate if coordinate < length else 2 * length - 1 - coordinate
