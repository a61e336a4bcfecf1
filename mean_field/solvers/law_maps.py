"""The maps that turn any rate law into a product at each site, for `mass_action`.

A law may read the cells about a home, and need not be linear. But where one zone covers the map,
its value by home is the same for many classes, and is worked out once for all of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mean_field.equations.balance import Equations
from mean_field.equations.events import Event
from mean_field.equations.grid import Index, as_index
from mean_field.equations.rate_laws import Factor

Array = NDArray[Any]


class Law(NamedTuple):
    """The factors of an event for one class, averaged over the range of a compartment."""

    factors: tuple[Factor, ...]
    kind: int
    over: int | None  # None for the value in the site's own cell


class Part(NamedTuple):
    """The compartments of one σ in a weighted sum of densities."""

    sigma: float
    members: Index
    weights: Array


class LawMaps:
    """Maps are first asked for, which gives each a number, and then filled at every step."""

    def __init__(self, equations: Equations, first: int) -> None:
        """`first` is the number of the first map."""
        self._grid, self._first = equations.grid, first
        self._species = equations.model.classes.species_index
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._wanted: list[Law | int] = []
        self._sums: dict[bytes, list[Part]] = {}

    def __len__(self) -> int:
        return len(self._wanted)

    def law(self, event: Event, kind: int, over: int | None) -> int:
        """Ask for the law of a class: over the range of a compartment, or else where it stands."""
        sigma = 0 if over is None else self._grid.sigma[over]
        key: list[Any] = [sigma]
        for factor in event.law:
            weights = factor.weights[kind]
            self._sums[weights.tobytes()] = self._parts(weights)
            key += [
                weights.tobytes(),
                factor.power,
                factor.per_capacity and self._species[kind] + 1,
            ]
            key += [factor.lowered_by and (factor.lowered_by, kind)]
        return self._number(tuple(key), Law(event.law, kind, over if sigma else None))

    def standing(self, compartment: int) -> int:
        """Ask for the density of a compartment by the site of its position."""
        return self._number((compartment,), compartment)

    def fill(self, maps: Array, state: Array, rates: Array) -> None:
        """Fill [map, y, x], for a state as [compartment, y, x] and rates as [class, process]."""
        grid = self._grid
        sums = {key: self._in_cells(parts, state) for key, parts in self._sums.items()}
        for into, wanted in zip(maps[self._first :], self._wanted, strict=True):
            if not isinstance(wanted, Law):
                ranges = grid.range_weights(grid.sigma[wanted], by_site=True)
                into[:] = ranges.distribute(state[wanted])
            elif wanted.over is None:
                into[:] = grid.on_sites(self._by_cell(wanted, sums, rates))
            else:
                ranges = grid.range_weights(grid.sigma[wanted.over], by_site=False)
                into[:] = ranges.average(self._by_cell(wanted, sums, rates))

    def _number(self, key: tuple[Any, ...], wanted: Law | int) -> int:
        if key not in self._numbers:
            self._numbers[key] = self._first + len(self._wanted)
            self._wanted.append(wanted)
        return self._numbers[key]

    def _parts(self, weights: Array) -> list[Part]:
        grid = self._grid
        shares = weights / (grid.block[0] * grid.block[1])
        return [
            Part(sigma, members, shares[members])
            for sigma in sorted(set(grid.sigma[weights != 0].tolist()))
            for members in [as_index((grid.sigma == sigma) & (weights != 0))]
        ]

    def _in_cells(self, parts: list[Part], state: Array) -> Array:
        grid = self._grid
        total = np.zeros(grid.cells)
        for sigma, members, weights in parts:
            by_home = np.einsum("c,cyx->yx", weights, state[members])
            if sigma or grid.block != (1, 1):
                by_home = grid.range_weights(sigma, by_site=False).distribute(by_home)
            total += by_home
        return total

    def _by_cell(self, law: Law, sums: dict[bytes, Array], rates: Array) -> Array:
        values = []
        for factor in law.factors:
            x = sums[factor.weights[law.kind].tobytes()]
            if factor.per_capacity:
                x = x * self._grid.inverse_capacity[self._species[law.kind], 0]
            lowered = factor.lowered_by
            values.append(factor(x) if lowered is None else factor(x, rates[law.kind, lowered]))
        return math.prod(values[1:], start=values[0])
