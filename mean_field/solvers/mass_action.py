"""The balance as a table of products, which a kernel works through in the cache.

The events of `Equations` come down to terms of the form

    row[into] += weight · rate · row[left] · row[right],

in which a row holds one quantity for a short run of sites. There are rows for the density, the
gain, the loss and the crowding of each class; then for ones, each map, and the infections; and
then for the sums of densities that events depend on. Home ranges, and laws that are not
linear, come in as more maps, from `law_maps`.
"""

from collections.abc import Generator, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import kernel
from abm.scenario.biology import Process
from mean_field.equations.balance import Equations
from mean_field.equations.events import Event
from mean_field.solvers.law_maps import LawMaps
from mean_field.solvers.workspace import LANES, Workspace, aligned, copy, extrapolate, store_run

Array = NDArray[Any]
SHORTEST_RUN = 16  # sites of one zone, on average, below which NumPy is quicker


class Term(NamedTuple):
    into: int
    left: int
    right: int
    weight: float = 1.0
    rate: int = -1  # the flat index of [class, process]; −1 for none


class Products(NamedTuple):
    products: Array  # [term, 3]: into, left and right
    bounds: Array  # of the runs of sites, each within one zone
    zones: Array  # by run
    maps: Array  # [map, site]: 1 / capacity by species, and the habitat if there are immigrants;
    # then those of `LawMaps`
    rows: Array  # [row, lane]


class MassAction:
    """Stands in for `Equations.balance`, if it `suits` them."""

    def __init__(self, equations: Equations) -> None:
        grid = equations.grid
        maps = [
            *grid.on_sites(grid.inverse_capacity[:, 0]),
            *[grid.habitat] * bool(equations.immigrants.any()),
        ]
        fixed, self._shape = len(maps), (-1, *grid.shape)
        self._laws = None if _is_mass_action(equations) else LawMaps(equations, fixed)
        if self._laws is not None:
            list(_terms(equations, fixed, self._laws))  # asks for the maps, so that they have rows
            maps += [np.zeros(1)] * len(self._laws)
        into, left, right, weights, rates = zip(*_terms(equations, fixed, self._laws), strict=True)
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
    def suits(equations: Equations) -> bool:
        borders = int(np.count_nonzero(np.diff(_zone_by_site(equations))))
        return (
            (_is_mass_action(equations) or not borders)
            and not equations.transport.has_jumps
            and borders * SHORTEST_RUN < equations.grid.size
        )

    def react(self, workspace: Workspace, rates: Array, ahead: float, step: float) -> float:
        """Fill in the guess and the balance, and return the rate of new infections."""
        if self._laws:
            guess, maps = workspace.guess, self._table.maps.reshape(self._shape)
            extrapolate(workspace.before.ravel(), workspace.start.ravel(), ahead, guess.ravel())
            self._laws.fill(maps, guess.reshape(self._shape), rates[0, self._table.zones[0]])
        by_zone = rates.reshape(rates.shape[1], -1)
        factors = self._weights * np.where(self._rates < 0, 1.0, by_zone[:, self._rates])
        return _react(self._table, np.ascontiguousarray(factors), workspace, ahead, step)


def _is_mass_action(equations: Equations) -> bool:
    linear = all(factor.linear for event in equations.events for factor in event.law)
    return linear and equations.grid.local


def _zone_by_site(equations: Equations) -> Array:
    grid = equations.grid
    return np.broadcast_to(grid.on_sites(grid.zone), grid.shape).ravel().astype(np.intp)


def _terms(equations: Equations, fixed: int, laws: LawMaps | None) -> Iterator[Term]:
    """Yield the terms of all events, each after those that fill the rows which it reads."""
    rows, species = equations.rows, equations.model.classes.species_index
    members = np.arange(len(rows))
    gain, loss, crowding = (members + part * len(rows) for part in (1, 2, 3))
    spare = count(4 * len(rows))
    one, *maps = (next(spare) for _ in range(1 + fixed + len(laws or ())))
    inverse_capacity, habitat, infections = maps, maps[fixed - 1], next(spare)
    sums: dict[bytes, int] = {}

    def rate_of(kind: int, process: Process) -> int:
        return kind * len(Process) + process

    def factors_of(event: Event, kind: int) -> Generator[Term, None, list[int]]:
        """Fill the rows whose product is the law for one class, and return them."""
        found = []
        for factor in event.law:
            weights = factor.weights[kind]
            if (key := weights.tobytes()) not in sums:
                sums[key] = next(spare)
                for other in np.flatnonzero(weights).tolist():
                    yield Term(sums[key], other, one, weights[other])
            found.append(sums[key])
            found += [inverse_capacity[species[kind]]] * factor.per_capacity
        while len(found) > 1 + (event.process == Process.CROWDING):
            yield Term(product := next(spare), found.pop(), found.pop())
            found.append(product)
        return [*found, one, one]

    yield Term(infections, one, one, 0.0)  # so that the table has this row, even without events
    for member in np.flatnonzero(equations.immigrants).tolist():
        yield Term(gain[member], habitat, one, rate=rate_of(member, Process.IMMIGRATION))
    for event in equations.events:
        rehomed = 0 * event.at_home if event.rehomed is None else event.rehomed
        targets = members[:0] if event.targets is None else members[event.targets]
        for source, kind, stays, moves, infects in zip(
            members[event.sources],
            members[event.classes],
            event.at_home.T,
            rehomed.T,
            event.infections,
            strict=True,
        ):
            rate = rate_of(kind, event.process)
            if laws is not None and event.law:
                met, also = one + 1 + laws.law(event, kind, source), one
            else:
                met, also, *_ = yield from factors_of(event, kind)
            if event.process == Process.CROWDING:
                yield Term(crowding[source], met, also, rate=rate)
                yield Term(loss[source], crowding[source], one)
                continue
            if event.removes:
                yield Term(loss[source], met, one, rate=rate)
            by_position = met, source
            if laws is not None and equations.grid.sigma[source] and moves.any():
                here = one + 1 + laws.law(event, kind, None) if event.law else one
                by_position = here, one + 1 + laws.standing(source)
            for into, stay, move in zip(gain[targets], stays, moves, strict=True):
                if stay:
                    yield Term(into, met, source, stay, rate)
                if move:
                    yield Term(into, *by_position, move, rate)
            if infects:
                yield Term(infections, met, source, infects, rate)


@kernel
def _react(
    table: Products, factors: Array, workspace: Workspace, ahead: float, step: float
) -> float:
    """Extrapolate, add up the terms with `factors` as [zone, term], and store, in one pass."""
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
            extrapolate(
                workspace.before[index, first:last],
                workspace.start[index, first:last],
                ahead,
                guess,
            )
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
