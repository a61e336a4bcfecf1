"""The transport operator T, which moves homes: ∂u/∂t = gain − loss · u + T u.

T is linear, acts on each compartment separately, and conserves mice. It has two parts:

- Diffusion: a home hops to each neighbouring site of habitat at the rate D_home/h², for sites of
  size h.
- Jumps, which are patch exchange: a mouse leaves the cell where it stands for each neighbouring
  cell of habitat at the rate `patch_exchange`/K, and makes its home on the site where it lands.

Under a habitat preference w, a mouse accepts either move with the probability min(1, w there / w
here). A home's rate is the mean of that over the mouse's range.

The rest of the mean field takes both parts from here. The Fourier symbol needs uniform land.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from abm.scenario.biology import Process
from abm.scenario.demography import DISPERSAL
from abm.scenario.model import Model
from mean_field.equations.grid import LARGE_GRID, HomeGrid, Range
from mean_field.equations.home_ranges import DIRECTIONS, acceptance, next_to, profile
from mean_field.equations.state import Array, Compartments, Index, as_index

LARGEST_EXPONENT = 100  # keeps the steep tail of a front finite for mice with very wide ranges
FAST_JUMPS_ADVICE = (
    "Mice leave the poorest cells at a rate of {rate:.2g}, which is movement.patch_exchange over "
    "their capacity. Raise that capacity, or make it 0."
)


class Exit(NamedTuple):
    """One direction in which mice can jump to a neighbouring cell."""

    axis: int
    sites: int  # the signed length of the jump
    # [jumper, 1, y, x]: the share of jumps that is accepted; 0 unless both cells are habitat.
    # Without a preference, one map serves all jumpers.
    accepted: Array

    def of_jumper(self, number: int | np.integer[Any]) -> Array:
        """Return the share of one jumper's jumps that is accepted, by cell."""
        accepted: Array = self.accepted[number if len(self.accepted) > 1 else 0, 0]
        return accepted


class Moves(NamedTuple):
    """A list of possible changes of home, with sites as flat indices."""

    origin: Array  # the old home
    position: Array  # the site where the mouse stands when it moves
    destination: Array  # the new home
    weight: Array  # the factor on the rate of each move


class WaveTransforms(NamedTuple):
    """What each elementary move does to the n amplitudes that describe a wave along one axis."""

    laplacian: Array  # [n, n], in units of 1/spacing²
    spacing: float
    ranges: Array  # [compartment, n, n]: from homes to positions
    phase: complex  # the change across one cell, in radians


class Transport:
    """The operator T on a grid. `rates` are [batch, zone, class, process] unless stated otherwise.

    Attributes:
        diffusivity: D_home by compartment, in length² per unit of time.
        hop_rate: D_home/h² by compartment; 0 on a grid of one site.
        jumpers: A mask of the compartments that have a rate of jumping.
        has_jumps: Whether any jumps happen on this grid. On a grid of one site, none do.
    """

    def __init__(self, grid: HomeGrid) -> None:
        self.grid, model = grid, grid.model
        self.diffusivity = grid.rows.padded(model.movement.home_diffusion)
        site_size = model.landscape.cell_size / grid.sites_per_cell
        self.hop_rate = self.diffusivity / site_size**2 * (grid.size > 1)
        exchange = model.environment.unforced[..., Process.EXCHANGE].max(0)
        self.jumpers = grid.rows.padded(exchange) > 0
        self.has_jumps = grid.size > 1 and bool(self.jumpers.any())
        self._jumpers = as_index(self.jumpers)
        self._map_axes = sum(cells > 1 for cells in model.landscape.shape)  # collapsed ones too
        self._last_jump_rates = (np.empty(0),) * 3
        self._acceptances: dict[Range, Array] = {}
        self._laplacians: dict[Range | None, Any] = {}

    # The whole operator

    def apply(self, state: Array, rates: Array) -> Array:
        """Return T u: the rate at which movement changes the density of homes."""
        change = self.diffusion(state)
        if self.has_jumps:
            arrivals, departure_rate = self._jump_flows(state, rates)
            change[self._jumpers] += arrivals - departure_rate * state[self._jumpers]
        return change

    def matrix(self, row: int, rates: Array) -> Any:
        """Return T for one compartment as a sparse [new home, home], at the first batch's rates."""
        grid, matrix = self.grid, self.hop_rate[row] * self.laplacian(row)
        if not (self.has_jumps and self.jumpers[row]):
            return matrix
        number, sites = np.count_nonzero(self.jumpers[:row]), np.arange(grid.size)
        by_cell, departure_rate = (rate[number, 0] for rate in self.jump_rates(rates))
        by_exit = []
        for way_out in self._exits:
            rate = grid.on_sites(by_cell * way_out.of_jumper(number)).ravel()
            landing = self._landing_sites(way_out)
            by_exit.append(sparse.csr_array((rate, (landing, sites)), shape=matrix.shape))
        arrivals = sum(by_exit[1:], by_exit[0]) @ grid.position_matrix(row)
        return matrix + arrivals - sparse.diags_array(departure_rate.ravel())

    def symbol(self, rates: Array, wave: WaveTransforms) -> Array:
        """Return the Fourier symbol [compartment, n, n]: what T does to a wave on uniform land."""
        symbol: Array = self.diffusivity[:, None, None] / wave.spacing**2 * wave.laplacian
        if self._map_axes and self.jumpers.any():
            departure_rate = self.uniform_departure_rate(rates[0, 0])
            phases = np.array([wave.phase, 0])[: self._map_axes]
            symbol = symbol + jump_symbol(departure_rate, phases, wave.ranges)
        return symbol

    # Diffusion

    @cached_property
    def hop_ends(self) -> Array:
        """The origin and the destination of each hop, [2, hop]. Every hop's reverse is listed."""
        forward = self._links()
        return np.concatenate([*forward, *(links[::-1] for links in forward)], axis=1)

    @cached_property
    def neighbour_counts(self) -> Array:
        """The number of hops out of each site, for compiled loops with a five-point stencil."""
        return np.bincount(self.hop_ends[0], minlength=self.grid.size)

    def walk_of(self, row: int) -> Range | None:
        """Return a key that compartments share if they accept the same hops; None for all hops."""
        species = self.grid.preferences[row]
        if species is None or not self.hop_rate[row]:
            return None
        return Range(float(self.grid.sigma[row]), species)

    def hop_acceptance(self, row: int) -> Array | None:
        """Return the factor on the rate of each hop, [direction, y, x]; None if it is always 1.

        The directions are `DIRECTIONS`. The factor is 0 for a hop that is not in `hop_ends`.
        """
        grid, walk = self.grid, self.walk_of(row)
        if walk is None or walk.preference is None:
            return None
        if walk not in self._acceptances:
            if walk.sigma:
                accepted = grid.range_weights(walk, by_site=False).hop_acceptance()
            else:
                accepted = self._acceptance_at_home(grid.on_sites(grid.preference(walk.preference)))
            possible = np.zeros((len(DIRECTIONS), grid.size), dtype=bool)
            possible[self._hop_directions, self.hop_ends[0]] = True
            self._acceptances[walk] = accepted * possible.reshape(accepted.shape)
        return self._acceptances[walk]

    def hops_out(self, row: int) -> Array:
        """Return the rate at which a compartment's homes leave each site, at a `hop_rate` of 1."""
        accepted = self.hop_acceptance(row)
        return self.neighbour_counts if accepted is None else accepted.sum(0).ravel()

    def hops_in(self, row: int) -> Array | None:
        """Return `hop_acceptance` by the site on which each hop ends, for compiled loops."""
        if (accepted := self.hop_acceptance(row)) is None:
            return None
        by_direction = zip(accepted, DIRECTIONS, strict=True)
        return np.array([np.roll(shares, step, axis) for shares, (axis, step) in by_direction])

    def laplacian(self, row: int) -> Any:
        """Return the sparse generator [new home, home] of diffusion at a `hop_rate` of 1."""
        if (walk := self.walk_of(row)) not in self._laplacians:
            (origin, destination), shape = self.hop_ends, (self.grid.size,) * 2
            hops = sparse.csr_array((self._by_hop(row), (destination, origin)), shape=shape)
            self._laplacians[walk] = (hops - sparse.diags_array(hops.sum(0))).todia()
        return self._laplacians[walk]

    def diffusion(self, state: Array) -> Array:
        """Return the part of T u that is due to diffusion."""
        change = np.zeros(state.shape, state.dtype)
        for laplacian, rows, hop_rate in self._diffusing:
            maps = state[rows].reshape(-1, self.grid.size)
            if self.grid.size < LARGE_GRID:
                moved = (laplacian @ maps.T).T
            else:
                moved = np.array([laplacian @ one_map for one_map in maps])
            change[rows] = moved.reshape(-1, *state.shape[1:]) * hop_rate
        return change

    def list_hops(self, row: int) -> Moves:
        """Return the hops of one compartment. Each weight is the rate of that hop."""
        origin, destination = self.hop_ends
        return Moves(origin, origin, destination, self.hop_rate[row] * self._by_hop(row))

    @cached_property
    def _diffusing(self) -> list[tuple[Any, Index, Array]]:
        """Each distinct Laplacian, with the compartments that diffuse by it and their hop rates."""
        rows, groups = np.flatnonzero(self.hop_rate).tolist(), []
        for walk, example in {self.walk_of(row): row for row in rows}.items():
            alike = [self.walk_of(row) == walk for row in range(len(self.hop_rate))]
            members = as_index((self.hop_rate > 0) & alike)
            hop_rate = self.hop_rate[members, None, None, None]
            groups.append((self.laplacian(example), members, hop_rate))
        return groups

    def _links(self) -> list[Array]:
        """Return the hops to the north and the hops to the east, each as [2, hop]."""
        grid, by_axis = self.grid, []
        index = np.arange(grid.size).reshape(grid.shape)
        for along in (index, index.T):
            pair = np.array([along, np.roll(along, -1, 0)])
            links = (pair if grid.periodic and len(along) > 1 else pair[:, :-1]).reshape(2, -1)
            by_axis.append(links[:, grid.habitat.ravel()[links].all(0)])
        return by_axis

    @cached_property
    def _hop_directions(self) -> Array:
        """The direction of each hop of `hop_ends`, as an index of `DIRECTIONS`."""
        in_order = np.array([0, 2, 1, 3], dtype=np.int8)  # north, east, and their reverses
        return np.repeat(in_order, [links.shape[1] for links in self._links()] * 2)

    def _by_hop(self, row: int) -> Array:
        """Return `hop_acceptance` for each hop of `hop_ends`."""
        if (accepted := self.hop_acceptance(row)) is None:
            return np.ones(self.hop_ends.shape[1])
        by_hop: Array = accepted.reshape(len(accepted), -1)[self._hop_directions, self.hop_ends[0]]
        return by_hop

    def _acceptance_at_home(self, preference: Array) -> Array:
        """Return `hop_acceptance` for mice that stand at their home, from the preference by site.

        The link between two sites has the resistance 1/w of the less preferred one, so a road acts
        as if it were one site wider. On a grid that is coarser than the agents' lattice, that extra
        resistance is reduced in proportion, so that mice cross a road as often as the agents do.
        """
        grid, accepted = self.grid, []
        fineness = grid.sites_per_cell / grid.model.sites_per_cell
        here = 1 / np.where(preference > 0, preference, 1)
        for axis, step in DIRECTIONS:
            there = next_to(here, axis, step, grid.periodic)
            accepted.append(2 * here / (here + there + fineness * np.abs(here - there)))
        return np.array(accepted)

    # Jumps

    def jump_rates(self, rates: Array) -> tuple[Array, Array]:
        """Return the rate of jumping through one exit by cell, and through any exit by home.

        Both are [jumper, batch, y, x]. The last result is reused while the rates stay the same.
        """
        grid, given = self.grid, rates[:, :, self._jumpers, Process.EXCHANGE]
        last_given, by_cell, by_home = self._last_jump_rates
        if not np.array_equal(given, last_given):
            species = grid.model.classes.species_index[self._jumpers]
            by_cell = grid.by_cell(given) * grid.inverse_capacity[species]
            by_home = grid.range_average(self._jumpers, by_cell * self._exit_counts)
            self._last_jump_rates = given.copy(), by_cell, by_home
        return by_cell, by_home

    def add_jumps(self, gain: Array, loss: Array, state: Array, rates: Array) -> None:
        """Add arrivals by jumps to `gain`, and the per-capita rate of departures to `loss`."""
        if self.has_jumps:
            arrivals, departure_rate = self._jump_flows(state, rates)
            gain[self._jumpers] += arrivals
            loss[self._jumpers] += departure_rate

    def list_jumps(self, row: int) -> Iterator[Moves]:
        """Yield a compartment's jumps through each exit, weighted by the time at each position."""
        positions = self.grid.position_matrix(row).tocoo()
        number = np.count_nonzero(self.jumpers[:row])
        for way_out in self._exits:
            accepted = self.grid.on_sites(way_out.of_jumper(number)).ravel()[positions.row]
            allowed = accepted > 0
            position, weight = positions.row[allowed], (positions.data * accepted)[allowed]
            landing = self._landing_sites(way_out)[position]
            yield Moves(positions.col[allowed], position, landing, weight)

    def fastest_jump_rate(self, rates: Array) -> float:
        """Return an upper bound on the rate of jumping, for `rates` as [..., class, process]."""
        grid = self.grid
        poorest = grid.inverse_capacity.max((1, 2, 3))[grid.model.classes.species_index]
        return 2 * grid.dimensions * float((rates[..., Process.EXCHANGE] * poorest).max())

    def uniform_departure_rate(self, rates: Array) -> Array:
        """Return each compartment's rate of jumping on uniform land, for rates [class, process]."""
        model = self.grid.model
        inverse_capacity = model.landscape.inverse_capacity[model.classes.species_index, 0, 0]
        by_exit = rates[:, Process.EXCHANGE] * inverse_capacity
        return self.grid.rows.padded(by_exit * (2 * self._map_axes))

    def _jump_flows(self, state: Array, rates: Array) -> tuple[Array, Array]:
        """Return the jumpers' arrivals by new home, and their departure rate by old home."""
        grid, (by_cell, departure_rate) = self.grid, self.jump_rates(rates)
        flow = grid.on_sites(by_cell) * grid.at_sites(self._jumpers, state[self._jumpers])
        arrivals = np.zeros_like(flow)
        for way_out in self._exits:
            arrivals += np.roll(flow * grid.on_sites(way_out.accepted), way_out.sites, way_out.axis)
        return arrivals, departure_rate

    @cached_property
    def _exits(self) -> list[Exit]:
        """The two directions of jumping along each axis that is not collapsed."""
        grid, exits = self.grid, []
        preference = grid.model.landscape.preference
        for axis, step in DIRECTIONS:
            if grid.cells[axis] == 1:
                continue
            accepted = grid.habitat_cells & np.roll(grid.habitat_cells, -step, axis)
            if not grid.periodic:
                np.moveaxis(accepted, axis, 0)[-1 if step == 1 else 0] = False
            if preference is not None:
                by_species = acceptance(grid.crop(preference), axis, step, grid.periodic)
                accepted = accepted * by_species[grid.model.classes.species_index[self._jumpers]]
            exits.append(Exit(axis, step * grid.block[axis], accepted.reshape(-1, 1, *grid.cells)))
        return exits

    @cached_property
    def _exit_counts(self) -> Array:
        """The number of open exits of each cell, each counted by its acceptance."""
        return sum((way_out.accepted for way_out in self._exits), np.zeros(self.grid.cells))

    def _landing_sites(self, way_out: Exit) -> Array:
        """Return the site to which a jump through an exit leads from each site, as flat indices."""
        sites = np.arange(self.grid.size).reshape(self.grid.shape)
        return np.roll(sites, -way_out.sites, way_out.axis).ravel()


def movement_parameters(model: Model) -> Array:
    """Return [class, parameter]: all that sets how a class moves, for comparing classes."""
    movement, leaving = model.movement, model.biology.rates[:, [Process.EXCHANGE, *DISPERSAL]]
    return np.column_stack([movement.sigma, movement.home_diffusion, leaving])


def couples_axes(model: Model) -> bool:
    """Return whether a jump along one axis moves a home on both, as it does with a home range."""
    return bool((model.movement.sigma * model.biology.rates[:, Process.EXCHANGE]).any())


def jump_symbol(departure_rate: Array, phases: Array, ranges: Array) -> Array:
    """Return the jumps' part of the Fourier symbol, in the shape of `ranges`.

    `departure_rate` is by compartment. `phases` is [..., axis], in radians across one cell, for
    each axis with more than one cell. `ranges` is [compartment, ..., n, n].
    """
    landing = np.cos(phases).real.mean(-1)[..., None, None] * ranges
    symbol: Array = (departure_rate * (landing - np.eye(ranges.shape[-1])).T).T
    return symbol


def lattice_wavenumber_squared(phase: Array, sites: int) -> Array:
    """Return the lattice's counterpart of k² in 1/cell², for a `phase` in radians per site."""
    squared: Array = (2 * sites * np.sin(phase / 2)) ** 2
    return squared


def continuous_wave(model: Model, wavenumber: complex) -> WaveTransforms:
    """Return the transforms of exp(ikx) in continuous space, for a real or imaginary k."""
    squared, variance = (wavenumber**2).real, Compartments(model).padded(model.movement.sigma**2)
    ranges = np.exp(np.minimum(-variance * squared / 2, LARGEST_EXPONENT))[:, None, None]
    phase = complex(wavenumber * model.landscape.cell_size)
    phase = complex(phase.real, min(phase.imag, LARGEST_EXPONENT))
    return WaveTransforms(np.array([[-squared]]), 1.0, ranges, phase)


def lattice_wave(model: Model, wavenumber: complex, sites: int, spacing: float) -> WaveTransforms:
    """Return the transforms of a(x) exp(ikx) on a lattice, where a repeats every `sites` sites."""
    steepness = -1j * wavenumber if wavenumber.real else wavenumber.imag
    origins = np.arange(sites)[:, None]

    def transform(weights: Array) -> Array:
        """Return the matrix on the amplitudes a of a convolution with centred `weights`."""
        offsets = np.arange(len(weights)) - len(weights) // 2
        gains = weights * np.exp(np.minimum(steepness * spacing * offsets, LARGEST_EXPONENT))
        matrix = np.zeros((sites, sites), gains.dtype)
        np.add.at(matrix, ((origins + offsets) % sites, origins), gains)
        return matrix

    of_range = cache(lambda sigma: transform(profile(sigma / spacing)))
    ranges = np.array([*map(of_range, Compartments(model).padded(model.movement.sigma).tolist())])
    phase = continuous_wave(model, wavenumber).phase
    return WaveTransforms(transform(np.array([1.0, -2.0, 1.0])), spacing, ranges, phase)
