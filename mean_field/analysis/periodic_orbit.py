"""The equations through one period of the seasons, and their disease-free orbit."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import Process
from abm.scenario.model import Model
from mean_field.analysis.snapshot import Snapshot
from mean_field.equations.balance import Equations
from mean_field.equations.grid import Grid
from mean_field.equations.resolution import is_small
from mean_field.solvers.solver import Solver

Array = NDArray[Any]
CROWDING = [Process.CROWDING, Process.BIRTH_CROWDING]
MOST_PERIODS = 300
SETTLED, SETTLED_ON_A_MAP = 1e-6, 1e-4  # the relative distance from the orbit
VANISHED = 1e-9  # of a species' first density
LEAST_RATIO = 0.25  # of one change to the last: a quick approach may hide a slower one
MOST_EXTRAPOLATION = 4  # a factor on any density


class Unsettled(Exception):
    """The mice, or the infection, did not settle into a pattern that repeats."""


class Seasons:
    """For a model from `one_period`, without infection from outside."""

    def __init__(self, model: Model) -> None:
        self._unforced = Snapshot.of(model).without_imports()
        self.grid, self.environment = self._unforced.grid, model.environment
        self.period = model.scenario.run.duration

    def on_average(self, *, slow: bool = False) -> Snapshot:
        """Return the equations at the mean of each rate. Pulses are left out.

        Mice keep up with `slow` seasons, so there the mean is of the capacity, not of its inverse.
        """
        step = self.period / 64
        rates = self.model(1).environment.rates(np.arange(64) * step, step)
        mean, crowding = rates.mean(0, keepdims=True), rates[..., CROWDING]
        if slow and (crowding.all(0) == crowding.any(0)).all():
            with np.errstate(divide="ignore"):
                mean[..., CROWDING] = 1 / (1 / crowding).mean(0)
        return Snapshot(self.equations(1), mean)

    def model(self, transmission: float) -> Model:
        """Return the model with all new infections multiplied. It holds for a faint infection."""
        snapshot = self._unforced.with_contact(transmission)
        model, becomes = snapshot.model, snapshot.model.biology.becomes.copy()
        becomes[Process.BIRTH][:, model.classes.infected] *= transmission
        return replace(
            model,
            biology=replace(model.biology, becomes=becomes),
            environment=replace(self.environment, unforced=snapshot.rates[0]),
        )

    def equations(self, transmission: float) -> Equations:
        return self._unforced.equations.with_model(self.model(transmission))

    def solver(
        self, state: Array, transmission: float = 1.0, tolerance: float | None = None
    ) -> Solver:
        """Return a solver at the start of the period."""
        solver = Solver(
            self.model(transmission), tolerance=tolerance, like=self._unforced.equations
        )
        solver.state = state
        return solver

    def disease_free(self, guess: Array) -> Array:
        """Return the state to which a population without infection comes back each period."""
        orbit = Orbit(self.grid, guess)
        while not orbit.settled:
            solver = self.solver(orbit.state)
            solver.advance(self.period)
            if solver.stopped:
                raise Unsettled
            orbit.approach(solver.state)
        return orbit.state


class Orbit:
    """The search for the state at which each period begins, without infection.

    Attributes:
        state: The best guess so far.
        settled: Whether that is within the tolerance. It then stays as it is.
        periods: How many it has taken in.
    """

    def __init__(self, grid: Grid, guess: Array) -> None:
        self._group = grid.rows.group
        self._tolerance = SETTLED if is_small(grid) else SETTLED_ON_A_MAP
        self.state, self.settled, self.periods = guess, False, 0
        self._first = self._sizes(guess)
        self._last_change: Array | None = None

    def approach(self, later: Array) -> float:
        """Take in where a period led, and return the relative change in `state` that it showed.

        Where the state draws near only slowly, Aitken's method extrapolates the approach.
        """
        if self.settled:
            return 0.0
        if self.periods == MOST_PERIODS:
            raise Unsettled
        sizes, before, self.periods = self._sizes, self._last_change, self.periods + 1
        later = np.where(sizes(later) < VANISHED * self._first, 0.0, later)
        change = (later - self.state) / (sizes(later) + sizes(self.state) + 1e-300)
        self.state, self._last_change, moved = later, change, float(sizes(change).max())
        self.settled = moved < 1e-3 * self._tolerance
        if before is not None and not self.settled:
            ratio = float(np.clip(np.vdot(change, before) / np.vdot(before, before), 0, 0.9999))
            self.settled = moved * max(ratio, LEAST_RATIO) < self._tolerance * (1 - ratio)
            if not self.settled:
                ahead = later + 2 * sizes(later) * change * ratio / (1 - ratio)
                self.state = np.clip(ahead, later / MOST_EXTRAPOLATION, later * MOST_EXTRAPOLATION)
                self._last_change = None
        return 2 * moved

    def _sizes(self, values: Array) -> Array:
        by_group = np.bincount(self._group, np.abs(values).sum((1, 2, 3)))
        sizes: Array = by_group[self._group, None, None, None]
        return sizes
