"""Large systems, by a positive second-order method with two rates of stepping.

Each step guesses the state at its middle from the last one, and evaluates the gain and the loss
there, once. With those held, each class follows the linear equation

    ∂u/∂t = gain − loss · u + D_home ∇²u

in as many cheap stages as its diffusion needs. Nothing is split, so steady states are exact. The
miss of the guess is of the order of the global error, and sets the next step.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mean_field import stencil
from mean_field.equations import NEGLIGIBLE, Balance, Equations
from mean_field.ode import Rates
from mean_field.planning import pace

Array = NDArray[Any]

TOLERANCE = 3e-4
# The miss overlooks faint densities, so a step also changes none of them by over `CHANGE`. But
# that is hopeless in the far tail of a front, so its bound on the step is kept within `LONGEST`.
FAINT = 0.01  # of the mean of a class
CHANGE = 0.06
LONGEST = (0.1, 1.0)  # of the time in which a group of classes turns over
SHORTEST = 1e-3  # of the same; a group that fills from nothing never has a small relative miss
STEPS_IN_A_CHANGE = 16  # of a continuous factor
LANES = 256


class LargeSystem:
    """Steps on from `time`, while the rates are continuous."""

    def __init__(
        self, equations: Equations, rates: Rates, state: Array, time: float, tolerance: float
    ) -> None:
        self._equations, self._rates, self._tolerance = equations, rates, tolerance
        grid = equations.grid
        linked = np.bincount(grid.links.ravel(), minlength=grid.size).reshape(grid.shape)
        neighbours = self._along_rows(np.where(grid.habitat, linked, -1.0))
        self._most_neighbours = max(float(neighbours.max()), 0.0)
        self._lattice = stencil.Lattice(
            neighbours,
            np.zeros((5, *np.add(neighbours.shape, 2))),
            grid.periodic and grid.dimensions == 2,
            grid.periodic,
        )
        self._slowest = 1 / equations.model.scenario.run.duration
        self._pace = max(pace(equations.model), self._slowest)
        self.time, self._infections = time, 0.0
        self._state = self._before = np.ascontiguousarray(state)
        self._last_step, self._faint = math.inf, np.zeros(len(state))
        self._turnover = self._review(state, equations.balance(state, rates(time)), state)[1]
        self._next_step = SHORTEST / self._turnover

    @property
    def peak(self) -> float:
        return float(self._state.max())

    def at(self, time: float) -> tuple[Array, float]:
        """Return the state and the infections so far; steps never pass the time asked for."""
        return self._state, self._infections

    def step(self, until: float) -> None:
        """Take one step towards `until`."""
        shortest = max(SHORTEST / max(self._turnover, self._pace), 8 * math.ulp(self.time))
        changing = self._equations.model.environment.time_scale / STEPS_IN_A_CHANGE
        if exchange := self._equations.grid.fastest_exchange(self._rates(self.time)):
            changing = min(changing, 1 / exchange)  # or mice would arrive that never left
            shortest = min(shortest, changing)
        while True:
            wanted = max(min(self._next_step, changing), shortest)
            parts = math.ceil((until - self.time) / wanted)
            step = (until - self.time) / parts
            guess, balance, end = self._attempt(step)
            miss, turnover, change = self._review(guess, balance, end)
            self._next_step = min(
                0.9 * step * math.sqrt(self._tolerance / (miss + 1e-16)), 2 * wanted
            )
            if miss <= 2 * self._tolerance or wanted <= shortest:
                break
        longest = np.clip(CHANGE * step * turnover / (change + 1e-16), *LONGEST) / turnover
        self._next_step, self._turnover = min(self._next_step, float(longest)), turnover
        self._before, self._state, self._last_step = self._state, end, step
        self._infections += step * float(balance.infections[0])
        self.time = until if parts == 1 else self.time + step

    def _attempt(self, step: float) -> tuple[Array, Balance, Array]:
        start, ahead = self._state, step / 2 / self._last_step
        guess, end = np.empty_like(start), np.empty_like(start)
        stencil.extrapolate(self._before.ravel(), start.ravel(), ahead, guess.ravel())
        balance = self._equations.balance(guess, self._rates(self.time + step / 2))
        gain, loss, crowding, _ = balance
        stencil.damp(gain.ravel(), loss.ravel(), crowding.ravel(), guess.ravel(), step)
        for index, hop in enumerate(self._equations.grid.hop_rate):
            view = self._along_rows if hop else np.ravel
            old, gains, losses, new = (view(values[index]) for values in (start, gain, loss, end))
            if hop:
                stages = _stages(step * hop * self._most_neighbours, step * losses.max())
                stencil.diffuse(old, gains, losses, hop, step, stages, self._lattice, new)
            else:
                stencil.relax(old, gains, losses, step, new)
        return guess, balance, end

    def _review(self, guess: Array, balance: Balance, end: Array) -> tuple[float, float, float]:
        """Return the relative miss, the rate of turnover, and the largest faint change.

        The miss is that of the worst group, as a mean square weighted by density. The turnover is
        the fastest mean loss of a species, or of its infected.
        """
        equations = self._equations
        lanes = np.zeros((len(end), 4, LANES))
        for index, sums in enumerate(lanes):
            old, new, middle, loss = (
                v[index].ravel() for v in (self._state, end, guess, balance.loss)
            )
            stencil.review(old, new, middle, loss, self._faint[index], sums)
        squares, sizes, flux = lanes[:, :3].sum(2).T
        self._faint = FAINT * sizes / equations.grid.size
        sizes = sizes + 1e20 * NEGLIGIBLE
        miss = math.sqrt(
            (equations.by_group(squares) / (equations.by_group(sizes) + NEGLIGIBLE)).max()
        )
        species, turnover = equations.model.classes.species_index, self._slowest
        for among in (1.0, equations.infected):
            lost, size = (np.bincount(species, values * among) for values in (flux, sizes))
            turnover = max(turnover, float((lost / (size + NEGLIGIBLE)).max()))
        return miss, turnover, float(lanes[:, 3].max())

    @staticmethod
    def _along_rows(values: Array) -> Array:
        """View [..., y, x] as [y, x], with a column laid out as a row."""
        return values.reshape(1, -1) if values.shape[-1] == 1 else values.reshape(values.shape[-2:])


def _stages(hops: float, losses: float) -> int:
    """Return enough stages to keep all weights positive, given the most hops and losses in a step.

    A margin damps a chequerboard; losses beyond a few in a step are stiff, and get no stages.
    """
    return 1 + max(2, math.ceil(hops + max(0.04 * hops, min(losses, 4 + 0.1 * hops))))
