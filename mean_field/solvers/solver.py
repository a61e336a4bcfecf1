"""The deterministic solver, which can be advanced step by step, and its ODE integrator."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import LSODA

from abm.notes import Note
from abm.progress import Advance, ignore
from abm.scenario.model import Model
from mean_field.equations.balance import Equations
from mean_field.equations.forcing import ForcingSegment, has_kinks
from mean_field.equations.grid import HomeGrid
from mean_field.equations.removals import Removals
from mean_field.equations.resolution import is_small, plan_run_grid, varying_cells
from mean_field.equations.state import NEGLIGIBLE, Array, Rates
from mean_field.notes import MeanFieldNote

if TYPE_CHECKING:
    from mean_field.solvers.pde import PdeIntegrator

ODE_TOLERANCE = 1e-8
TOLERANCE_WITH_KINKS = 3e-6  # under piecewise linear forcing
ABSOLUTE_TOLERANCE = 1e-14  # as a share of the total of a group
RESTART_BELOW = 1e-5  # LSODA restarts when a group has shrunk to this share, or has appeared
UNBOUNDED = 1e15  # times the density at the start or at equilibrium


class OdeIntegrator:
    """Integrates a small system by LSODA from `time` to `end`, where the rates are continuous.

    The absolute tolerance shrinks with the total of each group of classes, so that an infected
    density of 1e-100 has the same relative accuracy as a density of 1.
    """

    def __init__(
        self, equations: Equations, rates: Rates, state: Array, time: float, end: float
    ) -> None:
        self._equations, self._end = equations, end
        self._rates = lru_cache(maxsize=1)(rates)  # a step asks for the same time repeatedly
        self._shape = state.shape
        self._tolerance = TOLERANCE_WITH_KINKS if has_kinks(equations.model) else ODE_TOLERANCE
        self._start(time, np.append(state.ravel(), 0.0))

    @property
    def time(self) -> float:
        """The time at the end of the last step."""
        return self._end if self._lsoda.status == "finished" else self._origin + self._lsoda.t

    @property
    def peak(self) -> float:
        """The highest density at the end of the last step."""
        return float(self._lsoda.y[:-1].max())

    def step(self, until: float) -> None:
        """Take one step, which may pass `until`."""
        sizes = self._group_totals(self._lsoda.y)
        if np.where(self._reference > 0, sizes < RESTART_BELOW * self._reference, sizes > 0).any():
            self._start(self.time, self._lsoda.y)
        time, values = self.time, self._lsoda.y
        self._lsoda.step()
        if self._lsoda.status == "failed":  # a sudden inflow swamps a tiny group
            self._start(time, values, floor=float(self._reference.max()))
            if message := self._lsoda.step():
                raise FloatingPointError(f"The mean field failed at time {time:g}: {message}")

    def at(self, time: float) -> tuple[Array, float]:
        """Return the state and the infections so far, at a time within the last step."""
        exact = time == self.time
        values = self._lsoda.y if exact else self._lsoda.dense_output()(time - self._origin)
        return _zero_negligible(values[:-1]).reshape(self._shape), float(values[-1])

    def _group_totals(self, values: Array) -> Array:
        """Return the total density of each compartment's group, from LSODA's vector."""
        return self._equations.rows.group_totals(_zero_negligible(values[:-1]))

    def _start(self, time: float, values: Array, floor: float = 0.0) -> None:
        """Start LSODA afresh, with absolute tolerances scaled to each group's total or `floor`."""
        self._origin = time
        values = _zero_negligible(values)
        self._reference = sizes = self._group_totals(values)
        sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
        by_class = np.maximum(sizes, floor)
        scale = np.append(by_class.repeat(values[:-1].size // len(by_class)), by_class.min())
        slope = np.abs(self._change(0.0, values[:, None])[:, 0])
        with np.errstate(divide="ignore", over="ignore"):
            first = float(((values + scale) / slope).min())
        self._lsoda = LSODA(
            lambda time, values: self._change(time, values[:, None])[:, 0],
            0.0,
            values,
            self._end - time,
            first_step=1e-7 * min(first, self._end - time),
            max_step=self._equations.model.environment.time_scale / 2,
            rtol=self._tolerance,
            atol=ABSOLUTE_TOLERANCE * scale,
            jac=self._jacobian,
        )

    def _change(self, elapsed: float, values: Array) -> Array:
        """Return the time derivative of [value, batch]: the flat state, and then the infections."""
        classes, _, *sites = self._shape
        state = values[:-1].reshape(classes, *sites, -1).transpose(0, 3, 1, 2)
        change, infections = self._equations.change(state, self._rates(self._origin + elapsed))
        by_value = change.transpose(0, 2, 3, 1).reshape(-1, len(infections))
        return np.concatenate([by_value, infections[None]])

    def _jacobian(self, elapsed: float, values: Array) -> Array:
        """Return the dense Jacobian for LSODA, by complex-step differentiation."""
        steps = 1e-8 * np.maximum(np.abs(values), 1e-40)
        change = self._change(elapsed, values[:, None] + 1j * np.diag(steps))
        jacobian: Array = change.imag / steps
        return jacobian


def _zero_negligible(values: Array) -> Array:
    """Return the densities with negligible and negative ones set to zero."""
    return np.where(values > NEGLIGIBLE, values, 0.0)


def density_ceiling(model: Model) -> float:
    """Return the density above which the population is taken to grow without bound."""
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
    """Return the ODE integrator for a small grid, or else the PDE integrator."""
    if is_small(equations.grid):
        return OdeIntegrator(equations, rates, state, time, end)
    from mean_field.solvers import pde  # imports Numba, which the ODE does not need

    return pde.PdeIntegrator(equations, rates, state, time, tolerance or pde.TOLERANCE)


class Solver:
    """Integrates the deterministic mean field from time 0, across breaks and one-off interventions.

    Attributes:
        time: The time reached. A one-off intervention at exactly this time is not yet applied.
        state: Densities by home, as [compartment, 1, y, x] on the sites of `grid`.
        infections: The new infections so far, in simulated mice.
        removals: The mice culled so far, if they were asked for and the scenario has zones.
        stopped: The reason why the solver cannot continue, or None.
    """

    def __init__(
        self,
        model: Model,
        *,
        tolerance: float | None = None,
        like: Equations | None = None,
        removals: bool = False,
    ) -> None:
        """Start at time 0, on the grid of `like` if that is given.

        `tolerance` is roughly the relative error of a PDE. Small systems are far more accurate.
        """
        self._tolerance, self._ceiling = tolerance, density_ceiling(model)
        self._integrator: OdeIntegrator | PdeIntegrator | None = None
        self._end = self._earlier_infections = 0.0  # of the current integrator
        self._use(like.with_model(model) if like else Equations(plan_run_grid(model)))
        self.time, self.infections = 0.0, 0.0
        self.removals = Removals(self.grid, wanted=removals)
        self.state = self.grid.start()
        self.stopped: Note | None = None

    def advance(self, until: float, *, horizon: float = 0.0, report: Advance = ignore) -> None:
        """Integrate up to a time. The caller promises not to swap the model before `horizon`."""
        while self.time < until and not self.stopped:
            if self._integrator is None or self.time >= self._end:
                self._integrator = self._restart(max(until, horizon))
            integrator, goal = self._integrator, min(until, self._end)
            self.removals.add_interval(self._state_at, self.time, min(integrator.time, goal))
            while integrator.time < goal:
                before = integrator.time
                integrator.step(goal)
                self.removals.add_interval(self._state_at, before, min(integrator.time, goal))
                report(integrator.time - before)
                if not integrator.peak < self._ceiling:
                    goal = min(goal, integrator.time)
                    if goal == integrator.time:
                        self.stopped = MeanFieldNote.UNBOUNDED_GROWTH(time=goal)
            self.state, infections = integrator.at(goal)
            self.time = goal
            self.infections = self._earlier_infections + infections * self.grid.mice_per_density

    def _state_at(self, time: float) -> Array:
        """Return the state at a time within the integrator's last step."""
        assert self._integrator
        return self._integrator.at(time)[0]

    def replace_state(self, state: Array) -> None:
        """Replace the state, and restart the integrator from it at the next `advance`."""
        self.state, self._integrator = state, None

    def counts(self) -> Array:
        """Return the number of simulated mice in each class."""
        counts: Array = self.state[self.grid.rows.mice].sum((1, 2, 3)) * self.grid.mice_per_density
        return counts

    def density(self) -> Array:
        """Return the mean density of each class over the habitat."""
        return self.counts() / (self.model.mice_per_density * self.model.landscape.habitat_cells)

    def positions(self) -> Array:
        """Return the density by position as a read-only [class, y, x], for every cell."""
        return self.model.landscape.full(self.grid.in_cells(self.state)[self.grid.rows.mice, 0])

    def swap(self, model: Model) -> None:
        """Continue from the current state under a changed model, with the same cells and habitat.

        The model may add classes, as a vaccination does; they start empty.
        """
        old, landscape = self.grid, self.model.landscape
        same_land = model.landscape.shape == landscape.shape and np.array_equal(
            landscape.full(model.landscape.habitat), landscape.full(landscape.habitat)
        )
        if not same_land or not set(self.model.classes) <= set(model.classes):
            raise ValueError("A running mean field must keep its habitat and its classes.")
        ny, nx = map(max, old.cells, varying_cells(model, start=False))
        grid = HomeGrid(model, (ny, nx), old.sites_per_cell)
        state = np.zeros((len(grid.rows), 1, *grid.shape))
        kept = [model.classes.index(member) for member in self.model.classes]
        state[kept] = self.state[old.rows.mice]
        state[grid.rows.virus] = self.state[old.rows.virus].sum(0)
        self.state = state
        self._use(Equations(grid))

    def _use(self, equations: Equations) -> None:
        """Switch to other equations, and discard the integrator."""
        self.model, self.grid, self._equations = equations.model, equations.grid, equations
        self._integrator = None

    def _restart(self, horizon: float) -> "OdeIntegrator | PdeIntegrator":
        """Apply the one-off interventions that are due; return an integrator to the next break."""
        for pulse in self.model.environment.pulses:
            if pulse.time == self.time:
                self.removals.add_pulse(self.state, pulse)
                self.state = self._equations.after_pulse(self.state, pulse)
        segment = ForcingSegment(self.model, self.time)
        self._end = min(segment.end, horizon) if is_small(self.grid) else segment.end
        self._earlier_infections = self.infections
        equations, tolerance = self._equations, self._tolerance
        return integrator_for(equations, segment.rates, self.state, self.time, self._end, tolerance)
