"""The gains and losses as a table of products, which a kernel evaluates within the CPU cache.

Every event of `Equations` reduces to terms of the form

    row[into] += weight · rate · row[left] · row[right],

in which a row holds one quantity for a short run of sites. The rows are, in order: the density, the
gain, the loss and the crowding of each class; ones; each map; the infections; and the sums of
densities that events depend on. Home ranges and nonlinear laws enter as maps of `RateLawMaps`.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from abm.engine.machine.compiling import kernel
from abm.scenario.biology import Process
from mean_field.equations.balance import Equations, mix
from mean_field.equations.events import Event
from mean_field.equations.grid import Range
from mean_field.equations.state import Array, Index, as_index
from mean_field.solvers.pde_kernels import LANES, Workspace, aligned, copy, extrapolate, store_run

SHORTEST_RUN = 16  # sites of one zone, on average, below which NumPy is faster

LawKey = tuple[Any, ...]  # equal for two classes whose rate laws are equal in every cell


class RateLawMaps:
    """Maps by site that let `CompiledBalance` handle home ranges and nonlinear rate laws.

    Where one zone covers the map, many classes share the value of a law by home, so it is computed
    once. Each map is requested first, which numbers it, and is then refilled at every step.
    """

    def __init__(self, equations: Equations, first: int) -> None:
        """Start without maps. They will be numbered from `first`."""
        self._grid, self._first = equations.grid, first
        self._species = equations.model.classes.species_index
        self._laws: dict[LawKey, tuple[Event, int]] = {}  # an event and a class that have each law
        # The numbers of the maps: of laws by the range to average over, and of densities by range.
        self._averaged: dict[Range | None, dict[LawKey, int]] = defaultdict(dict)
        self._standing: dict[Range, dict[int, int]] = defaultdict(dict)
        self._sums: dict[bytes, Array] = {}  # the weights of each distinct sum of densities

    def __len__(self) -> int:
        return sum(map(len, self._averaged.values())) + sum(map(len, self._standing.values()))

    def law(self, event: Event, class_index: int, over: int | None) -> int:
        """Request the map of an event's rate law for one class, and return the map's number.

        The law is averaged over the range of compartment `over`, or taken by position if None.
        """
        key: LawKey = ()
        for factor in event.law:
            weights = factor.weights[class_index]
            self._sums[weights.tobytes()] = weights
            species = self._species[class_index] if factor.per_capacity else None
            lowered_by = (factor.lowered_by, class_index) if factor.lowered_by else None
            key += (weights.tobytes(), factor.power, species, lowered_by)
        self._laws.setdefault(key, (event, class_index))
        grid = self._grid
        home_range = grid.ranges[over] if over is not None and grid.sigma[over] else None
        return self._averaged[home_range].setdefault(key, self._first + len(self))

    def standing(self, compartment: int) -> int:
        """Request the map of a compartment's density by position, and return the map's number."""
        numbers = self._standing[self._grid.ranges[compartment]]
        return numbers.setdefault(compartment, self._first + len(self))

    def fill(self, maps: Array, state: Array, rates: Array) -> None:
        """Compute the requested `maps`, from a state [compartment, y, x] and rates by class.

        All the maps that need one home range pass through it together.
        """
        grid = self._grid
        present = np.zeros((len(self._sums), *grid.cells))
        for home_range, members, sums, weights in self._sums_by_range:
            by_home = mix(weights, state[members])
            if home_range.sigma or grid.block != (1, 1):
                by_home = grid.range_weights(home_range, by_site=False).distribute(by_home)
            present[sums] += by_home
        sums_by_key = dict(zip(self._sums, present, strict=True))
        by_law = {key: self._by_cell(*law, sums_by_key, rates) for key, law in self._laws.items()}
        for over, numbers in self._averaged.items():
            by_cell = np.array([by_law[key] for key in numbers])
            if over is None:
                maps[[*numbers.values()]] = grid.on_sites(by_cell)
            else:
                maps[[*numbers.values()]] = grid.range_weights(over, by_site=False).average(by_cell)
        for home_range, by_compartment in self._standing.items():
            by_site = grid.range_weights(home_range, by_site=True)
            maps[[*by_compartment.values()]] = by_site.distribute(state[list(by_compartment)])

    @cached_property
    def _sums_by_range(self) -> list[tuple[Range, Index, Index, Array]]:
        """Each range, its compartments, the sums that they enter, and their weights in those sums.

        No map may be requested after this is computed.
        """
        grid, rows, groups = self._grid, np.arange(len(self._grid.rows)), []
        weights = np.reshape([*self._sums.values()], (-1, len(rows))) / math.prod(grid.block)
        for home_range, alike in grid.group_by_range(slice(None)):
            counted = weights * np.isin(rows, rows[alike])
            if counted.any():
                members, sums = as_index(counted.any(0)), as_index(counted.any(1))
                groups.append((home_range, members, sums, counted[sums][:, members]))
        return groups

    def _by_cell(self, event: Event, index: int, sums: dict[bytes, Array], rates: Array) -> Array:
        """Return the product of an event's factors for class `index` in each cell."""
        values = []
        for factor in event.law:
            x = sums[factor.weights[index].tobytes()]
            if factor.per_capacity:
                x = x * self._grid.inverse_capacity[self._species[index], 0]
            slope = 0.0 if factor.lowered_by is None else rates[index, factor.lowered_by]
            values.append(factor(x, slope))
        return math.prod(values[1:], start=values[0])


class Term(NamedTuple):
    """One term of the balance: row[into] += weight · rate · row[left] · row[right]."""

    into: int
    left: int
    right: int
    weight: float = 1.0
    rate: int = -1  # the flat index of [class, process]; −1 for none


class Products(NamedTuple):
    """The table of terms and the arrays on which the kernel evaluates it."""

    products: Array  # [term, 3]: into, left and right
    bounds: Array  # of the runs of sites, each within one zone
    zones: Array  # by run
    maps: Array  # [map, site]: 1 / capacity by species, and the habitat if there are immigrants;
    # then those of `RateLawMaps`
    rows: Array  # [row, lane]


class CompiledBalance:
    """A fast, compiled equivalent of `Equations.balance`, for the equations it `supports`."""

    def __init__(self, equations: Equations) -> None:
        grid = equations.grid
        maps = list(grid.on_sites(grid.inverse_capacity[:, 0]))
        if equations.immigrants.any():
            maps.append(grid.habitat)
        fixed, self._shape = len(maps), (-1, *grid.shape)
        self._laws = None if _is_mass_action(equations) else RateLawMaps(equations, fixed)
        if self._laws is not None:
            list(_list_terms(equations, fixed, self._laws))  # registers the maps
            maps += [np.zeros(1)] * len(self._laws)
        terms = _list_terms(equations, fixed, self._laws)
        into, left, right, weights, rates = zip(*terms, strict=True)
        self._weights, self._rates = np.array(weights), np.array(rates)
        products = np.column_stack([into, left, right])
        zone = _zone_by_site(equations)
        starts = np.union1d(np.flatnonzero(np.diff(zone)) + 1, range(0, grid.size, LANES))
        self._table = Products(
            products=products,
            bounds=np.append(starts, grid.size),
            zones=zone[starts],
            maps=np.array([np.broadcast_to(values, grid.shape).ravel() for values in maps]),
            rows=aligned(products.max() + 1, LANES),
        )

    @staticmethod
    def supports(equations: Equations) -> bool:
        """Return whether the equations can be compiled to a table, and would be faster that way."""
        borders = int(np.count_nonzero(np.diff(_zone_by_site(equations))))
        return (
            (_is_mass_action(equations) or not borders)
            and not equations.transport.has_jumps
            and borders * SHORTEST_RUN < equations.grid.size
        )

    def react(self, workspace: Workspace, rates: Array, ahead: float, step: float) -> float:
        """Store the midpoint guess and its balance in the workspace; return the infection rate."""
        if self._laws:
            guess, maps = workspace.guess, self._table.maps.reshape(self._shape)
            extrapolate(workspace.before.ravel(), workspace.start.ravel(), ahead, guess.ravel())
            self._laws.fill(maps, guess.reshape(self._shape), rates[0, self._table.zones[0]])
        by_zone = rates.reshape(rates.shape[1], -1)
        factors = self._weights * np.where(self._rates < 0, 1.0, by_zone[:, self._rates])
        return _react(self._table, np.ascontiguousarray(factors), workspace, ahead, step)


def _is_mass_action(equations: Equations) -> bool:
    """Return whether every rate law is linear in the densities on the mouse's home site."""
    linear = all(factor.linear for event in equations.events for factor in event.law)
    return linear and equations.grid.local


def _zone_by_site(equations: Equations) -> Array:
    """Return the forcing zone of each site, as a flat array."""
    grid = equations.grid
    return np.broadcast_to(grid.on_sites(grid.zone), grid.shape).ravel().astype(np.intp)


def _list_terms(equations: Equations, fixed: int, laws: RateLawMaps | None) -> Iterator[Term]:
    """Yield the terms of all events, each after the terms that fill the rows it reads."""
    rows, species = equations.rows, equations.model.classes.species_index
    members = np.arange(len(rows))
    gain, loss, crowding = (members + part * len(rows) for part in (1, 2, 3))
    free_rows = count(4 * len(rows))
    one, *maps = (next(free_rows) for _ in range(1 + fixed + len(laws or ())))
    inverse_capacity, habitat, infections = maps, maps[fixed - 1], next(free_rows)
    sums: dict[bytes, int] = {}

    def rate_of(class_index: int, process: Process) -> int:
        """Return the flat index of a rate in [class, process]."""
        return class_index * len(Process) + process

    def factors_of(event: Event, class_index: int) -> Generator[Term, None, list[int]]:
        """Yield the terms of one class's rate law, and return the rows whose product it is."""
        factor_rows = []
        for factor in event.law:
            weights = factor.weights[class_index]
            if (key := weights.tobytes()) not in sums:
                sums[key] = next(free_rows)
                for other in np.flatnonzero(weights).tolist():
                    yield Term(sums[key], other, one, weights[other])
            factor_rows.append(sums[key])
            if factor.per_capacity:
                factor_rows.append(inverse_capacity[species[class_index]])
        while len(factor_rows) > (2 if event.process == Process.CROWDING else 1):
            yield Term(product := next(free_rows), factor_rows.pop(), factor_rows.pop())
            factor_rows.append(product)
        return [*factor_rows, one, one]

    yield Term(infections, one, one, 0.0)  # so that the table has this row, even without events
    for member in np.flatnonzero(equations.immigrants).tolist():
        yield Term(gain[member], habitat, one, rate=rate_of(member, Process.IMMIGRATION))
    for event in equations.events:
        rehomed = 0 * event.at_home if event.rehomed is None else event.rehomed
        targets = members[:0] if event.targets is None else members[event.targets]
        for number, source in enumerate(members[event.sources]):
            class_index, infects = members[event.classes][number], event.infections[number]
            stays, moves = event.at_home[:, number], rehomed[:, number]
            rate = rate_of(class_index, event.process)
            if laws is not None and event.law:
                law_row, second_row = one + 1 + laws.law(event, class_index, source), one
            else:
                law_row, second_row, *_ = yield from factors_of(event, class_index)
            if event.process == Process.CROWDING:
                yield Term(crowding[source], law_row, second_row, rate=rate)
                yield Term(loss[source], crowding[source], one)
                continue
            if event.removes:
                yield Term(loss[source], law_row, one, rate=rate)
            by_position = law_row, source
            if laws is not None and equations.grid.sigma[source] and moves.any():
                here = one + 1 + laws.law(event, class_index, None) if event.law else one
                by_position = here, one + 1 + laws.standing(source)
            for into, stay, move in zip(gain[targets], stays, moves, strict=True):
                if stay:
                    yield Term(into, law_row, source, stay, rate)
                if move:
                    yield Term(into, *by_position, move, rate)
            if infects:
                yield Term(infections, law_row, source, infects, rate)


@kernel
def _react(
    table: Products, factors: Array, workspace: Workspace, ahead: float, step: float
) -> float:
    """Guess the midpoint, sum the terms and store the balance, in one pass over the sites.

    `factors` are [zone, term]. Return the rate of new infections.
    """
    rows, classes, maps = table.rows, len(workspace.start), len(table.maps)
    ones = 4 * classes
    infections = ones + 1 + maps
    rows[ones].fill(1.0)
    rows[infections].fill(0.0)
    for run, zone in enumerate(table.zones):
        first, last = table.bounds[run], table.bounds[run + 1]
        sites = last - first
        for index in range(classes):
            guess = workspace.guess[index, first:last]
            before, start = workspace.before[index, first:last], workspace.start[index, first:last]
            extrapolate(before, start, ahead, guess)
            copy(guess, rows[index])
        for index in range(maps):
            copy(table.maps[index, first:last], rows[ones + 1 + index])
        for row in range(classes, len(rows)):
            if not ones <= row <= infections:
                rows[row, :sites].fill(0.0)
        for term, (target, one, other) in enumerate(table.products):
            into, left, right, factor = rows[target], rows[one], rows[other], factors[zone, term]
            for i in range(sites):
                into[i] += factor * left[i] * right[i]
        for index in range(classes):
            gain, loss = rows[classes + index, :sites], rows[2 * classes + index]
            store_run(workspace, index, first, step, gain, loss, rows[3 * classes + index])
    total: float = rows[infections].sum()
    return total
