"""The lattice of homes on which the equations are solved."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from abm.scenario.model import Model
from mean_field.equations.home_ranges import RangeWeights
from mean_field.equations.state import Array, Compartments, Index, as_index

LARGE_GRID = 2000  # sites, from which it is faster to process maps one at a time


class Range(NamedTuple):
    """All that sets where a mouse stands, given its home."""

    sigma: float  # in sites
    preference: int | None  # the species whose map of preference shapes the range, if any does


class HomeGrid:
    """A lattice of sites, and the maps between densities by home and by position.

    States are by site, and rates are by cell. An axis along which nothing varies is collapsed to
    one site.

    Attributes:
        cells: The shape in cells, (y, x), with 1 for a collapsed axis.
        block: The shape of one cell in sites.
        shape: The shape of the grid in sites.
        sigma: The σ of each compartment's home range, in sites.
        mice_per_density: The number of simulated mice that a density of 1 on one site stands for.
        local: Whether each cell is one site and every mouse stands at its home.
    """

    def __init__(self, model: Model, cells: tuple[int, int], sites_per_cell: int) -> None:
        self.model, self.cells, self.sites_per_cell = model, cells, sites_per_cell
        self.block = (sites_per_cell if cells[0] > 1 else 1, sites_per_cell if cells[1] > 1 else 1)
        self.shape = (cells[0] * self.block[0], cells[1] * self.block[1])
        self.size = self.shape[0] * self.shape[1]
        self.dimensions = sum(count > 1 for count in cells)
        self.periodic = model.landscape.periodic
        site_size = model.landscape.cell_size / sites_per_cell
        self.rows = rows = Compartments(model)
        self.sigma = rows.padded(model.movement.sigma) / site_size * (self.size > 1)
        self.inverse_capacity = self.crop(model.landscape.inverse_capacity)[:, None]
        self.zone = self.crop(model.environment.zone)
        self.mice_per_density = model.mice_per_density * model.landscape.cells / self.size
        self.local = self.block == (1, 1) and not self.sigma.any()
        self._range_weights: dict[tuple[Range, bool], RangeWeights] = {}
        if self.size >= LARGE_GRID:
            _reuse_freed_memory()

    @cached_property
    def habitat_cells(self) -> Array:
        """A mask of the cells that are habitat."""
        return np.broadcast_to(self.crop(self.model.landscape.habitat), self.cells)

    @cached_property
    def habitat(self) -> Array:
        """A mask of the sites that are habitat."""
        return self.on_sites(self.habitat_cells)

    @cached_property
    def preferences(self) -> list[int | None]:
        """By compartment, the first species that has the same preference; None if it is uniform."""
        by_species: list[int | None] = [None] * len(self.model.classes.species)
        if self.model.landscape.preference is not None and self.size > 1:
            maps = self.crop(self.model.landscape.preference)
            for species, values in enumerate(maps):
                if np.ptp(values[self.habitat_cells]):
                    by_species[species] = int((maps == values).all((1, 2)).argmax())
        by_class = [by_species[species] for species in self.model.classes.species_index]
        return by_class + [None] * (len(self.rows) - len(by_class))

    @cached_property
    def ranges(self) -> list[Range]:
        """The home range of each compartment."""
        both = zip(self.sigma.tolist(), self.preferences, strict=True)
        return [Range(sigma, species if sigma else None) for sigma, species in both]

    def preference(self, species: int) -> Array:
        """Return a species' preference by cell, which is 0 outside the habitat."""
        assert self.model.landscape.preference is not None
        return self.crop(self.model.landscape.preference[species])

    def crop(self, values: Array) -> Array:
        """Cut an array by cell to the grid, keeping only the first cell of a collapsed axis."""
        return values[..., : self.cells[0], : self.cells[1]]

    def on_sites(self, values: Array) -> Array:
        """Repeat each cell's value on all its sites. An axis of length 1 is left to broadcast."""
        for axis, sites in zip((-2, -1), self.block, strict=True):
            if sites > 1 and values.shape[axis] > 1:
                values = values.repeat(sites, axis)
        return values

    def start(self) -> Array:
        """Return the state at time 0, with one batch."""
        state = np.zeros((len(self.rows), 1, *self.shape))
        for index in range(len(self.model.classes)):
            state[index] = self.on_sites(self.crop(self.model.start.density(index)))
        return state

    def range_weights(self, home_range: Range, *, by_site: bool) -> RangeWeights:
        """Return the cached operator W of a home range, from homes to sites or to cells."""
        if (key := (home_range, by_site)) not in self._range_weights:
            sigma, species = home_range
            block = (1, 1) if by_site else self.block
            preference = None if species is None else self.preference(species)
            if by_site and preference is not None:
                preference = self.on_sites(preference)
            weights = RangeWeights(sigma, self.habitat, block, self.periodic, preference)
            self._range_weights[key] = weights
        return self._range_weights[key]

    def in_cells(self, state: Array) -> Array:
        """Convert a state by home to the density of mice that are present in each cell."""
        if self.local:
            return state
        present = np.empty((*state.shape[:2], *self.cells), dtype=state.dtype)
        for home_range, members in self.group_by_range(slice(None)):
            weights = self.range_weights(home_range, by_site=False)
            present[members] = weights.distribute(state[members])
        present /= self.block[0] * self.block[1]
        return present

    def at_sites(self, classes: Index, density: Array) -> Array:
        """Convert the density of some classes by home to the density present on each site."""
        present = density.copy()
        for home_range, members in self.group_by_range(classes):
            if home_range.sigma:
                weights = self.range_weights(home_range, by_site=True)
                present[members] = weights.distribute(density[members])
        return present

    def range_average(self, classes: Index, rate: Array) -> Array:
        """Average the rates of some classes, given by cell, over the range of each home."""
        if self.local or rate.shape[-2:] == (1, 1):
            return rate
        rate = np.broadcast_to(rate, (*rate.shape[:2], *self.cells))
        mean = np.empty((*rate.shape[:2], *self.shape), dtype=rate.dtype)
        for home_range, members in self.group_by_range(classes):
            if home_range.sigma:
                by_cell = rate[members]
                distinct = by_cell[:1] if (by_cell[1:] == by_cell[:1]).all() else by_cell
                mean[members] = self.range_weights(home_range, by_site=False).average(distinct)
            else:
                mean[members] = self.on_sites(rate[members])
        return mean

    def position_matrix(self, row: int) -> Any:
        """Return the sparse matrix [site, home] of where the mice of one class stand."""
        return self.range_weights(self.ranges[row], by_site=True).matrix

    def by_cell(self, values: Array) -> Array:
        """Map values [batch, zone, class] to [class, batch, y, x]; 1 × 1 if all zones agree."""
        values = values.transpose(2, 0, 1)
        if values.shape[2] == 1 or (values == values[..., :1]).all():
            return values[..., :1, None]
        return values[..., self.zone]

    def group_by_range(self, classes: Index) -> list[tuple[Range, Index]]:
        """Return each distinct range among some classes, with the indices of those that have it."""
        if isinstance(classes, slice):
            return _group_equal_ranges(tuple(self.ranges[classes]))
        return _group_equal_ranges(tuple(self.ranges[row] for row in classes.tolist()))


def _reuse_freed_memory() -> None:
    """Make the allocator keep freed memory, so that temporary arrays cause no page faults.

    Those faults can cost more than all the arithmetic. glibc returns freed memory to the system,
    except for blocks smaller than the largest that it has seen freed, up to 32 MB. The block
    allocated here is never touched, so it costs nothing.
    """
    np.empty(31 << 20, dtype=np.uint8)


@lru_cache(maxsize=256)
def _group_equal_ranges(ranges: tuple[Range, ...]) -> list[tuple[Range, Index]]:
    """Return each distinct range, narrowest first, with the indices at which it occurs."""
    distinct = sorted(dict.fromkeys(ranges), key=lambda home_range: home_range.sigma)
    return [(one, as_index([other == one for other in ranges])) for one in distinct]
