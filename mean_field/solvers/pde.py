"""The PDE integrator for large grids: a positivity-preserving, second-order multirate method.

Each step extrapolates the state at its midpoint from the last step, and evaluates the gain and the
loss there, once. With those frozen, each class follows the linear equation

    ∂u/∂t = gain − loss · u + diffusion of u

in as many cheap stages as its diffusion needs. There is no operator splitting, so steady states are
exact. The error of the midpoint guess is of the order of the global error, and sets the next step.
"""

import math

import numpy as np

from mean_field.equations.balance import Equations
from mean_field.equations.forcing import resolving_step
from mean_field.equations.resolution import fastest_rate
from mean_field.equations.state import NEGLIGIBLE, Array, Rates
from mean_field.solvers.compiled_balance import CompiledBalance
from mean_field.solvers.pde_kernels import (
    advance_classes,
    build_stencils,
    extrapolate,
    make_workspace,
    relax,
    store_balance,
)

TOLERANCE = 3e-4
# The error estimate overlooks faint densities, so a step should also change none of them by more
# than `MOST_CHANGE`. That is impossible in the far tail of a front, so the resulting limit on the
# step is clipped to the range `LONGEST_STEP`. A looser tolerance loosens this limit too.
FAINT_SHARE = 0.01  # a density is faint below this share of the mean of its class
MOST_CHANGE = 0.06
LONGEST_STEP = (0.1, 1.0)  # in turnover times of a group of classes
SHORTEST_STEP = 1e-3  # likewise; a group that fills from zero never has a small relative error


class PdeIntegrator:
    """Integrates a large system from `time` onward, for as long as the rates are continuous."""

    def __init__(
        self, equations: Equations, rates: Rates, state: Array, time: float, tolerance: float
    ) -> None:
        self._equations, self._rates, self._tolerance = equations, rates, tolerance
        self._compiled = CompiledBalance(equations) if CompiledBalance.supports(equations) else None
        self._by_stencil = build_stencils(equations.transport)
        leaving = map(equations.transport.hops_out, range(len(state)))
        self._most_leaving = np.array([by_site.max() for by_site in leaving], dtype=float)
        self._slowest = 1 / equations.model.scenario.run.duration
        self._fastest_rate = max(fastest_rate(equations.model), self._slowest)
        self.time, self._infections = time, 0.0
        self._shape, self._workspace, self._last_step = state.shape, make_workspace(state), math.inf
        species, group = equations.model.classes.species_index, equations.rows.group
        self._groups = (group == np.unique(group)[:, None]).astype(float)
        members = equations.rows.padded(species == np.unique(species)[:, None])
        self._species = np.vstack([members, members * equations.rows.infected]).astype(float)
        self._react(0.0)
        for index in range(len(state)):
            relax(self._workspace, index, 0.0)
        self._turnover = self._estimate_error()[1]
        self._next_step = SHORTEST_STEP / self._turnover

    @property
    def peak(self) -> float:
        """The highest density at the end of the last step."""
        return float(max(self._workspace.peak))

    def at(self, time: float) -> tuple[Array, float]:
        """Return the state at a time within the last step, and the infections up to its end."""
        state = self._workspace.start.copy()
        if time != self.time:
            state += (self._workspace.before - state) * ((self.time - time) / self._last_step)
        return state.reshape(self._shape), self._infections

    def step(self, until: float) -> None:
        """Take one adaptive step towards `until`, without passing it."""
        fastest = max(self._turnover, self._fastest_rate)
        shortest = max(SHORTEST_STEP / fastest, 8 * math.ulp(self.time))
        transport = self._equations.transport
        limit = resolving_step(self._equations.model)
        jump_rate = transport.has_jumps and transport.fastest_jump_rate(self._rates(self.time))
        if jump_rate:
            limit = min(limit, 1 / jump_rate)  # or mice would arrive that never left
            shortest = min(shortest, limit)
        while True:
            wanted = max(min(self._next_step, limit), shortest)
            parts = math.ceil((until - self.time) / wanted)
            step = (until - self.time) / parts
            infections = self._react(step)
            self._solve_linear(step)
            error, turnover, change = self._estimate_error()
            accurate = 0.9 * step * math.sqrt(self._tolerance / (error + 1e-16))
            self._next_step = min(accurate, 2 * wanted)
            if error <= 2 * self._tolerance or wanted <= shortest:
                break
        faint_limit = max(MOST_CHANGE * step * turnover / (change + 1e-16), LONGEST_STEP[0])
        longest = min(faint_limit * math.sqrt(max(self._tolerance / TOLERANCE, 1)), LONGEST_STEP[1])
        self._next_step, self._turnover = min(self._next_step, longest / turnover), turnover
        workspace, self._last_step = self._workspace, step
        self._workspace = workspace._replace(
            before=workspace.start, start=workspace.end, end=workspace.before
        )
        self._infections += step * infections
        self.time = until if parts == 1 else self.time + step

    def _react(self, step: float) -> float:
        """Guess the midpoint of a step and store the balance there. Return the infection rate."""
        workspace, ahead = self._workspace, step / 2 / self._last_step
        rates = self._rates(self.time + step / 2)
        workspace.clear_totals()
        if self._compiled:
            return self._compiled.react(workspace, rates, ahead, step)
        guess = workspace.guess
        extrapolate(workspace.before.ravel(), workspace.start.ravel(), ahead, guess.ravel())
        *parts, infections = self._equations.balance(guess.reshape(self._shape), rates)
        gain, loss, crowding = (part.reshape(guess.shape) for part in parts)
        store_balance(workspace, step, gain, loss, crowding)
        return float(infections[0])

    def _solve_linear(self, step: float) -> None:
        """Advance every class through the step under frozen gains and losses, and tally errors."""
        for stencil, members in self._by_stencil:
            hop_rate, most_leaving = self._equations.transport.hop_rate, self._most_leaving
            advance_classes(self._workspace, members, hop_rate, most_leaving, step, stencil)

    def _estimate_error(self) -> tuple[float, float, float]:
        """Return the relative error, the rate of turnover, and the largest faint change.

        The error is that of the worst group, as a mean square weighted by density. The turnover is
        the fastest mean loss of a species, or of its infected.
        """
        workspace = self._workspace
        squares, sizes, flux, _ = workspace.sums.sum(2).T
        workspace.faint[:] = sizes * (FAINT_SHARE / self._equations.grid.size)
        sizes = sizes + 1e20 * NEGLIGIBLE
        error = math.sqrt(max((self._groups @ squares) / (self._groups @ sizes)))
        turnover = max((self._species @ flux) / (self._species @ sizes + NEGLIGIBLE))
        return error, max(float(turnover), self._slowest), float(max(workspace.most_change))
