"""The equations of the mean field. For the density u of a class by home,

    ∂u/∂t = gain − loss · u + T u.

Mice are present in cells at the density W u. That sets the hazard of each event by cell, and a
mouse is subject to its mean Wᵀ hazard over its range. States may be complex, for exact derivatives.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import Process
from abm.scenario.environment import Pulse
from abm.scenario.model import Model
from mean_field.equations.events import Event, event_of, list_events, possible_rates
from mean_field.equations.grid import Grid, Index, as_index
from mean_field.equations.rate_laws import Factor
from mean_field.equations.transport import Transport

Array = NDArray[Any]


class Balance(NamedTuple):
    gain: Array
    loss: Array  # for one mouse
    crowding: Array  # the part of the loss that is due to competition
    infections: Array  # by batch: new infections in unit time, as a density summed over sites


class Reading:
    """The x of a factor by cell. Sources that have the same share one, found at `by_source`."""

    def __init__(self, factor: Factor, event: Event, grid: Grid) -> None:
        species = grid.model.classes.species_index[event.classes] * factor.per_capacity
        weights = factor.weights[event.classes]
        keys = [(own, row.tobytes()) for own, row in zip(species.tolist(), weights, strict=True)]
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
        x = mix(self._weights, present[self._read])
        return x if self._per_capacity is None else x * self._per_capacity


class Equations:
    """`rates` below is always [batch, zone, class, process], as from `Environment.rates`."""

    def __init__(
        self, grid: Grid, model: Model | None = None, transport: Transport | None = None
    ) -> None:
        """Build the equations on a grid. A `model` may differ from the grid's in its biology."""
        self.transport = transport or Transport(grid)
        self.grid, self.model = grid, model or grid.model
        self.events = list_events(self.model)
        self.rows = rows = grid.rows
        self.infected, self.group = rows.infected, rows.group
        self.immigrants = rows.padded(possible_rates(self.model)[:, Process.IMMIGRATION] > 0)
        self._immigrates = bool(self.immigrants.any())
        self._infecting = {event.process for event in self.events if event.infections.any()}
        self.readings = [
            [Reading(factor, event, grid) for factor in event.law] for event in self.events
        ]

    def with_model(self, model: Model) -> "Equations":
        """Return the equations of a model with other biology, on the same grid and transport."""
        return Equations(self.grid, model, self.transport)

    def hazards(self, state: Array, rates: Array) -> Iterator[tuple[Event, Array]]:
        """Yield each event with its rate for one mouse, as [source, batch, y, x] by cell."""
        present = self.grid.in_cells(state)
        for event, readings in zip(self.events, self.readings, strict=True):
            yield event, self.hazard(event, readings, [read(present) for read in readings], rates)

    def hazard(
        self, event: Event, readings: list[Reading], values: list[Array], rates: Array
    ) -> Array:
        """Return the rate of an event for one mouse, from the values of its readings."""
        hazard = self.grid.by_cell(rates[:, :, event.classes, event.process])
        for factor, reading, x in zip(event.law, readings, values, strict=True):
            if factor.lowered_by is None:
                hazard = hazard * factor(x)[reading.by_source]
            else:
                slope = self.grid.by_cell(rates[:, :, event.classes, factor.lowered_by])
                hazard = hazard * factor(x[reading.by_source], slope)
        return hazard

    def arrivals(self, event: Event, hazard: Array, by_home: Array, sources: Array) -> Array:
        """Return the gain of an event's targets by home, from the density of its sources."""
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
        arriving = self.grid.by_cell(rates[..., Process.IMMIGRATION]) * self.grid.habitat_cells
        return self.grid.on_sites(arriving)

    def balance(self, state: Array, rates: Array, *, jumps: bool = True) -> Balance:
        gain, infections = np.zeros(state.shape, state.dtype), np.zeros(state.shape[1], state.dtype)
        crowding, losses = None, []
        uniform = np.zeros((*state.shape[:2], 1, 1), state.dtype)  # spares passes over the grid
        for event, hazard in self.hazards(state, rates):
            by_home, sources = self.grid.range_average(event.sources, hazard), state[event.sources]
            if event.process == Process.CROWDING:
                crowding = _for_all_classes(by_home, event.sources, state)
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
        """Return a one-off intervention as an event, and the fraction that it takes by cell."""
        event = event_of(self.model, pulse.process, pulse.fraction.max(0) > 0)
        return event, self.grid.by_cell(pulse.fraction[None][:, :, event.classes])

    def after_pulse(self, state: Array, pulse: Pulse) -> Array:
        """Return the state after a one-off cull or vaccination, which hits by position."""
        if not pulse.fraction.any():
            return state
        event, fraction = self.pulse_event(pulse)
        by_home, sources = self.grid.range_average(event.sources, fraction), state[event.sources]
        after = state.copy()
        after[event.sources] = sources * self.grid.range_average(event.sources, 1 - fraction)
        if event.targets is not None:
            after[event.targets] += self.arrivals(event, fraction, by_home, sources)
        return after

    def by_group(self, by_class: Array) -> Array:
        """Sum over the infected of each species, and over the others."""
        return np.bincount(self.group, by_class)


def mix(matrix: Array, by_class: Array) -> Array:
    """Apply a matrix to the first axis. The result may be `by_class` itself."""
    if matrix.shape == (1, 1) and matrix[0, 0] == 1:
        return by_class
    flat = by_class.reshape(len(by_class), -1)
    mixed: Array = matrix * flat if matrix.shape[1] == 1 else matrix @ flat
    return mixed.reshape(len(matrix), *by_class.shape[1:])


def _for_all_classes(values: Array, classes: Index, state: Array) -> Array:
    if values.shape == state.shape:
        return np.ascontiguousarray(values)
    spread = np.zeros(state.shape, state.dtype)
    spread[classes] = values
    return spread
