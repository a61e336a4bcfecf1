"""The lattice of homes on which the equations are solved.

A state is the density by home, as [compartment, batch, y, x] on sites; a batch holds independent
copies. Rates are by cell. An axis along which nothing varies is collapsed to one site.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.scenario.model import Model
from mean_field.equations.compartments import Compartments
from mean_field.equations.range_average import RangeWeights

Array = NDArray[Any]
Index = slice | NDArray[np.intp]
LARGE = 2000  # sites, from which maps are quicker taken one by one


class Grid:
    def __init__(self, model: Model, cells: tuple[int, int], sites_per_cell: int) -> None:
        """`cells` is the landscape's shape, with 1 for a collapsed axis."""
        self.model, self.cells, self.sites_per_cell = model, cells, sites_per_cell
        self.block = (sites_per_cell if cells[0] > 1 else 1, sites_per_cell if cells[1] > 1 else 1)
        self.shape = (cells[0] * self.block[0], cells[1] * self.block[1])
        self.size = self.shape[0] * self.shape[1]
        self.dimensions = sum(count > 1 for count in cells)
        self.periodic = model.landscape.periodic
        site_size = model.landscape.cell_size / sites_per_cell
        self.rows = rows = Compartments(model)
        self.sigma = rows.padded(model.movement.sigma) / site_size * (self.size > 1)  # in sites
        self.inverse_capacity = self.crop(model.landscape.inverse_capacity)[:, None]
        self.zone = self.crop(model.environment.zone)
        self.mice_per_density = model.mice_per_density * model.landscape.cells / self.size  # a site
        self.local = self.block == (1, 1) and not self.sigma.any()  # mice stand at home
        self._range_weights: dict[tuple[float, bool], RangeWeights] = {}
        if self.size >= LARGE:
            _reuse_freed_memory()

    @cached_property
    def habitat_cells(self) -> Array:
        return np.broadcast_to(self.crop(self.model.landscape.habitat), self.cells)

    @cached_property
    def habitat(self) -> Array:
        """By site."""
        return self.on_sites(self.habitat_cells)

    def crop(self, values: Array) -> Array:
        """Drop the collapsed axes of an array by cell."""
        return values[..., : self.cells[0], : self.cells[1]]

    def on_sites(self, values: Array) -> Array:
        """Repeat an array by cell for each site. An axis of length 1 still broadcasts."""
        for axis, sites in zip((-2, -1), self.block, strict=True):
            if sites > 1 and values.shape[axis] > 1:
                values = values.repeat(sites, axis)
        return values

    def start(self) -> Array:
        state = np.zeros((len(self.rows), 1, *self.shape))
        for index in range(len(self.model.classes)):
            state[index] = self.on_sites(self.crop(self.model.start.density(index)))
        return state

    def range_weights(self, sigma: float, *, by_site: bool) -> RangeWeights:
        if (sigma, by_site) not in self._range_weights:
            block = (1, 1) if by_site else self.block
            self._range_weights[sigma, by_site] = RangeWeights(
                sigma, self.habitat, block, self.periodic
            )
        return self._range_weights[sigma, by_site]

    def in_cells(self, state: Array) -> Array:
        """Return the density of each class by the cell of its position."""
        if self.local:
            return state
        present = np.empty((*state.shape[:2], *self.cells), dtype=state.dtype)
        for sigma, members in self._by_range(slice(None)):
            present[members] = self.range_weights(sigma, by_site=False).distribute(state[members])
        present /= self.block[0] * self.block[1]
        return present

    def at_sites(self, classes: Index, density: Array) -> Array:
        """Return the density of some classes by the site of their position."""
        present = density.copy()
        for sigma, members in self._by_range(classes):
            if sigma:
                present[members] = self.range_weights(sigma, by_site=True).distribute(
                    density[members]
                )
        return present

    def range_average(self, classes: Index, rate: Array) -> Array:
        """Average the rates of some classes, given by cell, over the range of each home."""
        if self.local or rate.shape[-2:] == (1, 1):
            return rate
        rate = np.broadcast_to(rate, (*rate.shape[:2], *self.cells))
        mean = np.empty((*rate.shape[:2], *self.shape), dtype=rate.dtype)
        for sigma, members in self._by_range(classes):
            if sigma:
                own = rate[members]
                distinct = own[:1] if (own[1:] == own[:1]).all() else own
                mean[members] = self.range_weights(sigma, by_site=False).average(distinct)
            else:
                mean[members] = self.on_sites(rate[members])
        return mean

    def position_matrix(self, row: int) -> Any:
        """Return the sparse matrix [site, home] of where the mice of one class stand."""
        return self.range_weights(self.sigma[row], by_site=True).matrix

    def by_cell(self, values: Array) -> Array:
        """Turn [batch, zone, class] into [class, batch, y, x], 1 × 1 if the zones agree."""
        values = values.transpose(2, 0, 1)
        if values.shape[2] == 1 or (values == values[..., :1]).all():
            return values[..., :1, None]
        return values[..., self.zone]

    def _by_range(self, classes: Index) -> list[tuple[float, Index]]:
        return _alike(tuple(self.sigma[classes].tolist()))


def _reuse_freed_memory() -> None:
    """Spare each temporary map its page faults, which can cost more than all the arithmetic.

    glibc gives freed memory back to the system, except for blocks smaller than the largest that
    it has seen freed, up to 32 MB. This one is never touched, so it costs nothing.
    """
    np.empty(31 << 20, dtype=np.uint8)


@lru_cache(maxsize=256)
def _alike(values: tuple[float, ...]) -> list[tuple[float, Index]]:
    """Return each distinct value with its places."""
    return [(value, as_index(np.equal(values, value))) for value in set(values)]


def as_index(mask: ArrayLike) -> Index:
    """Return the places of a mask: as a slice, which copies nothing, if they are evenly spaced."""
    places = np.flatnonzero(mask)
    strides = set(np.diff(places).tolist())
    if len(strides) > 1 or not len(places):
        return places
    return slice(int(places[0]), int(places[-1]) + 1, strides.pop() if strides else 1)
