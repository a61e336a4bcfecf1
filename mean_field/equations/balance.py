"""The right-hand side of the mean field, and its Jacobian. For the density u of a class by home,

    ∂u/∂t = gain − loss · u + T u,

where T is the transport operator. Mice are present in cells at the density W u. That sets the
hazard of each event by cell, and a mouse experiences the mean over its range, Wᵀ hazard. States may
be complex, so that complex-step differentiation gives exact derivatives.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from abm.scenario.biology import Process
from abm.scenario.environment import Pulse
from abm.scenario.model import Model
from mean_field.equations.events import Event, Factor, event_of, list_events, possible_rates
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import Array, Index, as_index
from mean_field.equations.transport import Transport

COMPLEX_STEP = 1e-40  # a complex step subtracts nothing, so it can be far below any density


def derivative(function: Callable[[Array], Array], point: Array, directions: Array) -> Array:
    """Return a function's exact derivative along some directions, by the complex-step method."""
    slope: Array = function(point + 1j * COMPLEX_STEP * directions).imag / COMPLEX_STEP
    return slope


class Balance(NamedTuple):
    """The terms of ∂u/∂t = gain − loss · u, by compartment and home."""

    gain: Array
    loss: Array  # per capita
    crowding: Array  # the part of the loss that is due to competition
    infections: Array  # by batch: new infections per unit of time, as a density summed over sites


class DensitySum:
    """Computes the weighted sum of densities that one factor of a rate law depends on.

    Sources with equal weights share one sum. `by_source` indexes the sums by source.
    """

    def __init__(self, factor: Factor, event: Event, grid: HomeGrid) -> None:
        species = grid.model.classes.species_index[event.classes] * factor.per_capacity
        weights = factor.weights[event.classes]
        keys = list(zip(species.tolist(), (row.tobytes() for row in weights), strict=True))
        distinct = list(dict.fromkeys(keys))
        firsts = [keys.index(key) for key in distinct]
        shared = 1 < len(distinct) < len(keys)
        self.by_source: Index = np.array([*map(distinct.index, keys)]) if shared else slice(None)
        self._read = as_index(weights.any(0))
        self._weights = weights[firsts][:, self._read]
        self._per_capacity = None
        if factor.per_capacity:
            several = len(grid.inverse_capacity) > 1
            self._per_capacity = grid.inverse_capacity[species[firsts] if several else slice(None)]

    def __call__(self, present: Array) -> Array:
        """Return the distinct sums, from the densities that are present in each cell."""
        x = mix(self._weights, present[self._read])
        return x if self._per_capacity is None else x * self._per_capacity


class Equations:
    """The right-hand side on a grid. `rates` are always [batch, zone, class, process]."""

    def __init__(
        self, grid: HomeGrid, model: Model | None = None, transport: Transport | None = None
    ) -> None:
        """Build the equations on a grid. A `model` may differ from the grid's in its biology."""
        self.transport = transport or Transport(grid)
        self.grid, self.model = grid, model or grid.model
        self.events = list_events(self.model)
        self.rows = grid.rows
        self.immigrants = self.rows.padded(possible_rates(self.model)[:, Process.IMMIGRATION] > 0)
        self._immigrates = bool(self.immigrants.any())
        self._infecting = {event.process for event in self.events if event.infections.any()}
        self.density_sums = [
            [DensitySum(factor, event, grid) for factor in event.law] for event in self.events
        ]

    def with_model(self, model: Model) -> "Equations":
        """Return the equations of a model with other biology, on the same grid and transport."""
        return Equations(self.grid, model, self.transport)

    def hazards(self, state: Array, rates: Array) -> Iterator[tuple[Event, Array]]:
        """Yield each event with its per-capita rate by cell, as [source, batch, y, x]."""
        present = self.grid.in_cells(state)
        for event, density_sums in zip(self.events, self.density_sums, strict=True):
            values = [density_sum(present) for density_sum in density_sums]
            yield event, self.hazard(event, density_sums, values, rates)

    def hazard(
        self, event: Event, density_sums: list[DensitySum], values: list[Array], rates: Array
    ) -> Array:
        """Return an event's per-capita rate by cell, given the `values` of its density sums."""
        hazard = self.grid.by_cell(rates[:, :, event.classes, event.process])
        for factor, density_sum, x in zip(event.law, density_sums, values, strict=True):
            if factor.lowered_by is None:
                hazard = hazard * factor(x)[density_sum.by_source]
            else:
                slope = self.grid.by_cell(rates[:, :, event.classes, factor.lowered_by])
                hazard = hazard * factor(x[density_sum.by_source], slope)
        return hazard

    def arrivals(self, event: Event, hazard: Array, by_home: Array, sources: Array) -> Array:
        """Return the rate at which an event adds to its targets, by home.

        `hazard` is by cell, `by_home` is its mean over each range, and `sources` are densities.
        """
        grid = self.grid
        if hazard.shape[1:] == (1, 1, 1):
            arriving = mix(event.at_home * hazard.ravel(), sources)
            if event.rehomed is None:
                return arriving
            standing = grid.at_sites(event.sources, sources)
            return arriving + mix(event.rehomed * hazard.ravel(), standing)
        if event.rehomed is None:
            return mix(event.at_home, by_home * sources)
        moving = grid.on_sites(hazard) * grid.at_sites(event.sources, sources)
        return mix(event.at_home, by_home * sources) + mix(event.rehomed, moving)

    def immigration(self, rates: Array) -> Array:
        """Return the density of immigrants that arrive per unit of time, by class and site."""
        arriving = self.grid.by_cell(rates[..., Process.IMMIGRATION]) * self.grid.habitat_cells
        return self.grid.on_sites(arriving)

    def balance(self, state: Array, rates: Array, *, jumps: bool = True) -> Balance:
        """Return the gains and losses by all events and, unless `jumps` is false, by jumps."""
        gain, infections = np.zeros(state.shape, state.dtype), np.zeros(state.shape[1], state.dtype)
        crowding, losses = None, []
        uniform = np.zeros((*state.shape[:2], 1, 1), state.dtype)  # saves passes over the grid
        for event, hazard in self.hazards(state, rates):
            by_home, sources = self.grid.range_average(event.sources, hazard), state[event.sources]
            if event.process == Process.CROWDING:
                crowding = _expand_to_state(by_home, event.sources, state)
            elif event.removes and by_home.shape[2:] == (1, 1):
                uniform[event.sources] += by_home
            elif event.removes:
                losses.append((event.sources, by_home))
            if event.targets is not None:
                gain[event.targets] += self.arrivals(event, hazard, by_home, sources)
            if event.process in self._infecting:
                infections += event.infections @ np.einsum("cbyx,cbyx->cb", by_home, sources)
        crowding = np.zeros_like(gain) if crowding is None else crowding
        loss = crowding + uniform
        for classes, by_home in losses:
            loss[classes] += by_home
        if jumps:
            self.transport.add_jumps(gain, loss, state, rates)
        if self._immigrates:
            gain[self.rows.mice] += self.immigration(rates)
        return Balance(gain, loss, crowding, infections)

    def change(self, state: Array, rates: Array) -> tuple[Array, Array]:
        """Return ∂u/∂t, and the rate of new infections."""
        gain, loss, _, infections = self.balance(state, rates)
        return gain - loss * state + self.transport.diffusion(state), infections

    def pulse_event(self, pulse: Pulse) -> tuple[Event, Array]:
        """Return a one-off intervention as an event, and the fraction of mice it hits by cell."""
        event = event_of(self.model, pulse.process, pulse.fraction.max(0) > 0)
        return event, self.grid.by_cell(pulse.fraction[None][:, :, event.classes])

    def after_pulse(self, state: Array, pulse: Pulse) -> Array:
        """Return the state after a one-off cull or vaccination, which hits mice by position."""
        if not pulse.fraction.any():
            return state
        event, fraction = self.pulse_event(pulse)
        by_home, sources = self.grid.range_average(event.sources, fraction), state[event.sources]
        after = state.copy()
        after[event.sources] = sources * self.grid.range_average(event.sources, 1 - fraction)
        if event.targets is not None:
            after[event.targets] += self.arrivals(event, fraction, by_home, sources)
        return after


def mix(matrix: Array, by_class: Array) -> Array:
    """Apply a matrix to the first axis. The result may be `by_class` itself."""
    if matrix.shape == (1, 1) and matrix[0, 0] == 1:
        return by_class
    flat = by_class.reshape(len(by_class), -1)
    mixed: Array = matrix * flat if matrix.shape[1] == 1 else matrix @ flat
    return mixed.reshape(len(matrix), *by_class.shape[1:])


def _expand_to_state(values: Array, classes: Index, state: Array) -> Array:
    """Return an array shaped like the state, with `values` in some classes and 0 in the rest."""
    if values.shape == state.shape:
        return np.ascontiguousarray(values)
    spread = np.zeros(state.shape, state.dtype)
    spread[classes] = values
    return spread


class EventTerm(NamedTuple):
    """An event at one state, with the derivative of its hazard by each of its density sums."""

    event: Event
    hazard: Array
    by_home: Array
    slopes: list[tuple[DensitySum, Array]]


class Linearised:
    """The Jacobian of the equations at one state, as an operator that is cheap to apply often.

    By the product rule, each event contributes the change in its sources and that in its hazard.
    """

    def __init__(self, equations: Equations, state: Array, rates: Array) -> None:
        self._equations, self._state, self._rates = equations, state, rates
        self._loss = equations.balance(state, rates, jumps=False).loss
        present, self._terms = equations.grid.in_cells(state), []
        for event, density_sums in zip(equations.events, equations.density_sums, strict=True):
            values = [density_sum(present) for density_sum in density_sums]
            hazard, slopes = equations.hazard(event, density_sums, values, rates), []
            for index, density_sum in enumerate(density_sums):
                stepped = [*values[:index], values[index] + 1j * COMPLEX_STEP, *values[index + 1 :]]
                slope = equations.hazard(event, density_sums, stepped, rates).imag / COMPLEX_STEP
                slopes.append((density_sum, slope))
            by_home = equations.grid.range_average(event.sources, hazard)
            self._terms.append(EventTerm(event, hazard, by_home, slopes))

    def __call__(self, directions: Array) -> Array:
        """Return the Jacobian times each of a batch of directions."""
        change = self._equations.transport.apply(directions, self._rates) - self._loss * directions
        return self._add_events(change, self._terms, directions, losses=True)

    def infections(self, directions: Array) -> Array:
        """Return the part of the Jacobian's product that is the gain by events that can infect."""
        infecting = [term for term in self._terms if term.event.infections.any()]
        return self._add_events(np.zeros_like(directions), infecting, directions, losses=False)

    def _add_events(
        self, change: Array, terms: list[EventTerm], directions: Array, *, losses: bool
    ) -> Array:
        """Add to `change`, and return it, the derivative of some events' gains and any `losses`."""
        equations, grid = self._equations, self._equations.grid
        present = grid.in_cells(directions)
        for event, _, _, slopes in terms:  # the hazards change, at fixed sources
            if parts := [slope * total(present)[total.by_source] for total, slope in slopes]:
                hazard, sources = sum(parts[1:], parts[0]), self._state[event.sources]
                by_home = grid.range_average(event.sources, hazard)
                if losses and event.removes:
                    change[event.sources] -= by_home * sources
                if event.targets is not None:
                    change[event.targets] += equations.arrivals(event, hazard, by_home, sources)
        for event, hazard, by_home, _ in terms:  # the sources change, at fixed hazards
            if event.targets is not None:
                sources = directions[event.sources]
                change[event.targets] += equations.arrivals(event, hazard, by_home, sources)
        return change
