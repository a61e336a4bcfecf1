"""Large systems, by a positive second-order method with two rates of stepping.

Each step guesses the state at its middle from the last one, and evaluates the gain and the loss
there, once. With those frozen, each class follows the linear equation

    ∂u/∂t = gain − loss · u + D_home ∇²u

in as many cheap stages as its diffusion needs. Nothing is split, so steady states are exact. The
error of the guess is of the order of the global error, and sets the next step.

The loops are in `workspace` and `stencil`. Where it can, `mass_action` evaluates the events.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mean_field.equations.balance import Equations
from mean_field.equations.rate_laws import NEGLIGIBLE
from mean_field.equations.resolution import fastest_rate
from mean_field.solvers import stencil
from mean_field.solvers.mass_action import MassAction
from mean_field.solvers.ode import Rates
from mean_field.solvers.workspace import extrapolate, make_workspace, store_balance

Array = NDArray[Any]

TOLERANCE = 3e-4
# The error overlooks faint densities, so a step also changes none of them by over `CHANGE`. But
# that is hopeless in the far tail of a front, so its bound on the step is kept within `LONGEST`.
# A looser tolerance loosens that bound in step with the other.
FAINT = 0.01  # of the mean of a class
CHANGE = 0.06
LONGEST = (0.1, 1.0)  # of the time in which a group of classes turns over
SHORTEST = 1e-3  # of the same; a group that fills from nothing never has a small relative error
STEPS_IN_A_CHANGE = 16  # of a continuous factor


class PdeIntegrator:
    """Steps on from `time`, while the rates are continuous."""

    def __init__(
        self, equations: Equations, rates: Rates, state: Array, time: float, tolerance: float
    ) -> None:
        self._equations, self._rates, self._tolerance = equations, rates, tolerance
        self._mass_action = MassAction(equations) if MassAction.suits(equations) else None
        self._lattice = stencil.lattice_of(equations.transport)
        self._most_neighbours = max(int(self._lattice.neighbours.max()), 0)
        self._slowest = 1 / equations.model.scenario.run.duration
        self._fastest_rate = max(fastest_rate(equations.model), self._slowest)
        self.time, self._infections = time, 0.0
        self._shape, self._workspace, self._last_step = state.shape, make_workspace(state), math.inf
        species, group = equations.model.classes.species_index, equations.group
        self._groups = (group == np.unique(group)[:, None]).astype(float)
        kin = equations.rows.padded(species == np.unique(species)[:, None])
        self._kin = np.vstack([kin, kin * equations.infected]).astype(float)  # all, then infected
        self._react(0.0)
        for index in range(len(state)):
            stencil.relax(self._workspace, index, 0.0)
        self._turnover = self._estimate_error()[1]
        self._next_step = SHORTEST / self._turnover

    @property
    def peak(self) -> float:
        return float(max(self._workspace.peak))

    def at(self, time: float) -> tuple[Array, float]:
        """Return the state and the infections so far; steps never pass the time asked for."""
        return self._workspace.start.reshape(self._shape).copy(), self._infections

    def step(self, until: float) -> None:
        """Take one step towards `until`."""
        shortest = max(SHORTEST / max(self._turnover, self._fastest_rate), 8 * math.ulp(self.time))
        transport = self._equations.transport
        changing = self._equations.model.environment.time_scale / STEPS_IN_A_CHANGE
        if transport.has_jumps and (
            jump_rate := transport.fastest_jump_rate(self._rates(self.time))
        ):
            changing = min(changing, 1 / jump_rate)  # or mice would arrive that never left
            shortest = min(shortest, changing)
        while True:
            wanted = max(min(self._next_step, changing), shortest)
            parts = math.ceil((until - self.time) / wanted)
            step = (until - self.time) / parts
            infections = self._react(step)
            self._solve_linear(step)
            error, turnover, change = self._estimate_error()
            self._next_step = min(
                0.9 * step * math.sqrt(self._tolerance / (error + 1e-16)), 2 * wanted
            )
            if error <= 2 * self._tolerance or wanted <= shortest:
                break
        watched = max(CHANGE * step * turnover / (change + 1e-16), LONGEST[0])
        longest = min(watched * math.sqrt(max(self._tolerance / TOLERANCE, 1)), LONGEST[1])
        self._next_step, self._turnover = min(self._next_step, longest / turnover), turnover
        workspace, self._last_step = self._workspace, step
        self._workspace = workspace._replace(
            before=workspace.start, start=workspace.end, end=workspace.before
        )
        self._infections += step * infections
        self.time = until if parts == 1 else self.time + step

    def _react(self, step: float) -> float:
        """Guess the middle of a step, store the balance there, and return its infections."""
        workspace, ahead = self._workspace, step / 2 / self._last_step
        rates = self._rates(self.time + step / 2)
        workspace.clear_totals()
        if self._mass_action:
            return self._mass_action.react(workspace, rates, ahead, step)
        extrapolate(
            workspace.before.ravel(), workspace.start.ravel(), ahead, workspace.guess.ravel()
        )
        *parts, infections = self._equations.balance(workspace.guess.reshape(self._shape), rates)
        gain, loss, crowding = (part.reshape(workspace.guess.shape) for part in parts)
        store_balance(workspace, step, gain, loss, crowding)
        return float(infections[0])

    def _solve_linear(self, step: float) -> None:
        """Solve the linear equation of each class, from the start to the end, and tally errors."""
        workspace = self._workspace
        for index, hop in enumerate(self._equations.transport.hop_rate):
            if hop:
                stages = _stages(
                    step * hop * self._most_neighbours, step * workspace.most_loss[index]
                )
                stencil.diffuse(workspace, index, hop, step, stages, self._lattice)
            else:
                stencil.relax(workspace, index, step)

    def _estimate_error(self) -> tuple[float, float, float]:
        """Return the relative error, the rate of turnover, and the largest faint change.

        The error is that of the worst group, as a mean square weighted by density. The turnover is
        the fastest mean loss of a species, or of its infected.
        """
        workspace = self._workspace
        squares, sizes, flux, _ = workspace.sums.sum(2).T
        workspace.faint[:] = sizes * (FAINT / self._equations.grid.size)
        sizes = sizes + 1e20 * NEGLIGIBLE
        error = math.sqrt(max((self._groups @ squares) / (self._groups @ sizes)))
        turnover = max((self._kin @ flux) / (self._kin @ sizes + NEGLIGIBLE))
        return error, max(float(turnover), self._slowest), float(max(workspace.most_change))


def _stages(hops: float, losses: float) -> int:
    """Return enough stages to keep all weights positive, given the most hops and losses in a step.

    A margin damps a chequerboard; losses beyond a few in a step are stiff, and get no stages.
    """
    return 1 + max(2, math.ceil(hops + max(0.04 * hops, min(losses, 4 + 0.1 * hops))))
