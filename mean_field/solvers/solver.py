"""The deterministic mean field, advanced on request."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abm.notes import Note
from abm.progress import Advance, ignore
from abm.scenario.model import Model
from mean_field.equations.balance import Equations
from mean_field.equations.grid import Grid
from mean_field.equations.resolution import is_small, plan_grid, varying_cells
from mean_field.notes import MeanFieldNote
from mean_field.solvers.ode import OdeIntegrator, Rates

if TYPE_CHECKING:
    from mean_field.solvers.pde import PdeIntegrator

Array = NDArray[Any]
UNBOUNDED = 1e15  # times the density at the start or at equilibrium


def density_ceiling(model: Model) -> float:
    """Return the density at which growth is taken to have no bound."""
    densities = (*model.start.totals, *model.start.equilibrium)
    return UNBOUNDED * max(float(d.max(initial=1, where=np.isfinite(d))) for d in densities)


def integrator_for(
    equations: Equations,
    rates: Rates,
    state: Array,
    time: float,
    end: float,
    tolerance: float | None = None,
) -> "OdeIntegrator | PdeIntegrator":
    if is_small(equations.grid):
        return OdeIntegrator(equations, rates, state, time, end)
    from mean_field.solvers import pde  # imports Numba, which the ODE does without

    return pde.PdeIntegrator(equations, rates, state, time, tolerance or pde.TOLERANCE)


class Solver:
    """The mean field of a model, from time 0 on.

    Attributes:
        time: how far it is. A one-off intervention at this very time is still to come.
        state: densities by home, as [compartment, 1, y, x] on the sites of `grid`.
        infections: the new infections so far, in simulated mice.
        stopped: why it cannot go on, or None.
    """

    def __init__(
        self, model: Model, *, tolerance: float | None = None, like: Equations | None = None
    ) -> None:
        """Start at time 0, on the grid of `like` if that is given.

        `tolerance` is roughly the relative error of a PDE. Small systems are far more accurate.
        """
        self._tolerance, self._ceiling = tolerance, density_ceiling(model)
        self._integrator: OdeIntegrator | PdeIntegrator | None = None
        self._end = self._earlier = 0.0  # of the present stretch: its end, and infections before it
        self._use(like.with_model(model) if like else Equations(plan_grid(model)))
        self.time, self.infections = 0.0, 0.0
        self.state = self.grid.start()
        self.stopped: Note | None = None

    def advance(self, until: float, *, horizon: float = 0.0, report: Advance = ignore) -> None:
        """Go on to a time. A `horizon` promises that the model stays as it is up to then."""
        while self.time < until and not self.stopped:
            if self._integrator is None or self.time >= self._end:
                self._integrator = self._restart(max(until, horizon))
            integrator, goal = self._integrator, min(until, self._end)
            while integrator.time < goal:
                before = integrator.time
                integrator.step(goal)
                report(integrator.time - before)
                if not integrator.peak < self._ceiling:
                    goal = min(goal, integrator.time)
                    if goal == integrator.time:
                        self.stopped = MeanFieldNote.UNBOUNDED_GROWTH(time=goal)
            self.state, infections = integrator.at(goal)
            self.time = goal
            self.infections = self._earlier + infections * self.grid.mice_per_density

    def replace_state(self, state: Array) -> None:
        """Go on from another state."""
        self.state, self._integrator = state, None

    def counts(self) -> Array:
        """Return the simulated mice in each class."""
        counts: Array = self.state[self.grid.rows.mice].sum((1, 2, 3)) * self.grid.mice_per_density
        return counts

    def density(self) -> Array:
        """Return the mean density of each class over the habitat."""
        return self.counts() / (self.model.mice_per_density * self.model.landscape.habitat_cells)

    def positions(self) -> Array:
        """Return the density by position as a read-only [class, y, x], for every cell."""
        return self.model.landscape.full(self.grid.in_cells(self.state)[self.grid.rows.mice, 0])

    def swap(self, model: Model) -> None:
        """Go on under a changed model, with the same cells and habitat, keeping the state.

        The model may add classes, as a vaccination does; they start empty.
        """
        old, landscape = self.grid, self.model.landscape
        same_land = model.landscape.shape == landscape.shape and np.array_equal(
            landscape.full(model.landscape.habitat), landscape.full(landscape.habitat)
        )
        if not same_land or not set(self.model.classes) <= set(model.classes):
            raise ValueError("A running mean field must keep its habitat and its classes.")
        ny, nx = map(max, old.cells, varying_cells(model, start=False))
        grid = Grid(model, (ny, nx), old.sites_per_cell)
        state = np.zeros((len(grid.rows), 1, *grid.shape))
        kept = [model.classes.index(member) for member in self.model.classes]
        state[kept] = self.state[old.rows.mice]
        state[grid.rows.virus] = self.state[old.rows.virus].sum(0)
        self.state = state
        self._use(Equations(grid))

    def _use(self, equations: Equations) -> None:
        self.model, self.grid, self._equations = equations.model, equations.grid, equations
        self._integrator = None

    def _restart(self, horizon: float) -> "OdeIntegrator | PdeIntegrator":
        """Apply the pulses that are due, and start a stretch that ends by the next break."""
        environment = self.model.environment
        for pulse in environment.pulses:
            if pulse.time == self.time:
                self.state = self._equations.after_pulse(self.state, pulse)
        end = min((time for time in environment.breaks if time > self.time), default=math.inf)
        self._end = min(end, horizon) if is_small(self.grid) else end
        self._earlier, last = self.infections, math.nextafter(end, -math.inf)
        steady = environment.rates(self.time) if math.isinf(environment.time_scale) else None

        def rates(time: float) -> Array:
            return environment.rates(min(time, last)) if steady is None else steady

        return integrator_for(
            self._equations, rates, self.state, self.time, self._end, self._tolerance
        )
