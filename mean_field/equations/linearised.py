"""The equations' Jacobian at one state, as a map that is cheap to apply many times."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mean_field.equations.balance import Equations, Reading
from mean_field.equations.events import Event

Array = NDArray[Any]
NUDGE = 1e-40  # a complex step subtracts nothing, so it can be far below any density


class Term(NamedTuple):
    """An event at the state. `slopes` are those of its hazard, by each density that it reads."""

    event: Event
    hazard: Array
    by_home: Array
    slopes: list[tuple[Reading, Array]]


class Linearised:
    """By the product rule: a change in an event's sources, and a change in its hazard."""

    def __init__(self, equations: Equations, state: Array, rates: Array) -> None:
        self._equations, self._state, self._rates = equations, state, rates
        self._loss = equations.balance(state, rates, jumps=False).loss
        present, self._terms = equations.grid.in_cells(state), []
        for event, readings in zip(equations.events, equations.readings, strict=True):
            values = [reading(present) for reading in readings]
            hazard, slopes = equations.hazard(event, readings, values, rates), []
            for index, reading in enumerate(readings):
                nudged = [*values[:index], values[index] + 1j * NUDGE, *values[index + 1 :]]
                slope = equations.hazard(event, readings, nudged, rates).imag / NUDGE
                slopes.append((reading, slope))
            self._terms.append(
                Term(event, hazard, equations.grid.range_average(event.sources, hazard), slopes)
            )

    def __call__(self, directions: Array) -> Array:
        """Return the Jacobian times each of a batch of directions."""
        change: Array = (
            self._equations.transport.apply(directions, self._rates) - self._loss * directions
        )
        for event, hazard, by_home in self._hazard_changes(self._terms, directions):
            if event.removes:
                change[event.sources] -= by_home * self._state[event.sources]
            self._add_arrivals(change, event, hazard, by_home, self._state)
        for event, hazard, by_home, _ in self._terms:
            self._add_arrivals(change, event, hazard, by_home, directions)
        return change

    def infections(self, directions: Array) -> Array:
        """Return only the part that arrives by the events which can infect."""
        new, terms = np.zeros_like(directions), [t for t in self._terms if t.event.infections.any()]
        for event, hazard, by_home in self._hazard_changes(terms, directions):
            self._add_arrivals(new, event, hazard, by_home, self._state)
        for event, hazard, by_home, _ in terms:
            self._add_arrivals(new, event, hazard, by_home, directions)
        return new

    def _hazard_changes(
        self, terms: list[Term], directions: Array
    ) -> Iterator[tuple[Event, Array, Array]]:
        present = self._equations.grid.in_cells(directions)
        for event, _, _, slopes in terms:
            if parts := [slope * reading(present)[reading.by_source] for reading, slope in slopes]:
                hazard = sum(parts[1:], parts[0])
                yield event, hazard, self._equations.grid.range_average(event.sources, hazard)

    def _add_arrivals(
        self, gain: Array, event: Event, hazard: Array, by_home: Array, state: Array
    ) -> None:
        if event.targets is not None:
            sources = state[event.sources]
            gain[event.targets] += self._equations.arrivals(event, hazard, by_home, sources)
