"""Steady states with pairs, and the least capacity at which one of them has infection.

Given the correlations, the densities follow from the mean equations. Given the densities, the
correlations follow from a Lyapunov equation for each wave. The two steps are iterated, with
Anderson acceleration.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, root

from mean_field.equations.state import Array, host_classes
from mean_field.pairs.equations import PairEquations
from mean_field.pairs.moments import Moments

SETTLED = 1e-4  # the relative change in the correlations at which the iteration ends
ROUNDS, MEMORY = 60, 6  # of Anderson acceleration
DOUBLINGS = 40
ABSENT_BELOW = 1e-12  # of the greatest density
SHARE_STEP = 0.6  # the factor on the infected share from one point of a branch to the next
LEAST_SHARE = 1e-3


class SteadyState(NamedTuple):
    """A steady state of the pair equations, with arrays by compartment."""

    density: Array
    factor: float  # the factor on the hosts' capacity at which the state is steady
    excess: Array  # [class, class]: the pair correlation within a cell, minus 1
    covariance: Array  # the covariance of the densities over the whole map

    def moments(self, plain: Array) -> Moments:
        """Return the state as `Moments`, beside the uncorrected densities `plain`."""
        return Moments(self.density, plain, 0.0, self.covariance)


class SteadyStates:
    """Finds steady states with pairs. `rates_at(factor)` gives the rates at a scaled capacity."""

    def __init__(self, equations: PairEquations, rates_at: Callable[[float], Array]) -> None:
        self.equations, self._rates_at, model = equations, rates_at, equations.model
        self._hosts = equations.rows.padded(host_classes(model))
        self._infected = equations.rows.padded(model.classes.infected)
        self._roots = defaultdict[tuple[bytes, bool], WarmStartRootFinder](WarmStartRootFinder)

    def unpaired(self, density: Array, factor: float = 1.0) -> SteadyState:
        """Return a first guess with these densities and no correlations."""
        return SteadyState(density, factor, *np.zeros((2, len(density), len(density))))

    def infected_share(self, state: SteadyState) -> float:
        """Return the share of the hosts that are infected in a state."""
        return float(state.density @ self._infected / (state.density @ self._hosts))

    def near(self, guess: SteadyState, share: float | None = None) -> SteadyState | None:
        """Return the stable steady state near a guess, or None if the iteration fails.

        The capacity is the guess's; or, if an infected `share` is given, it is solved for.
        """
        state, tried, misses = guess, list[Array](), list[Array]()
        if not guess.density.any():
            return guess
        excess, last_good = guess.excess, guess.excess
        for _ in range(ROUNDS):
            with np.errstate(all="ignore"):
                updated = self._iterate(state._replace(excess=excess), share)
            if updated is None:  # the extrapolation went too far
                if excess is guess.excess:
                    return None
                excess, tried, misses = (excess + last_good) / 2, [], []
                continue
            state, last_good = updated, excess
            weight = np.sqrt(np.outer(state.density, state.density)) / state.density.sum()
            miss = state.excess - excess
            size = np.abs(weight * state.excess).max(initial=1e-30)
            if np.abs(weight * miss).max() < SETTLED * size:
                return state
            tried, misses = [*tried[-MEMORY:], state.excess], [*misses[-MEMORY:], miss]
            changes = (np.diff(misses, axis=0) * weight).reshape(len(misses) - 1, miss.size)
            mix = np.linalg.lstsq(changes.T, (weight * miss).ravel(), rcond=1e-10)[0]
            excess = state.excess - np.tensordot(mix, np.diff(tried, axis=0), 1)
        return None

    def branch(self, guess: SteadyState) -> tuple[list[SteadyState], SteadyState | None]:
        """Continue the endemic state to ever less infection. Return its points and the threshold.

        As a rule the capacity passes through a minimum, below which no infection can persist.
        """
        points, share, state = list[SteadyState](), self.infected_share(guess), guess
        fall = SHARE_STEP
        while share > LEAST_SHARE:
            if point := self.near(state, share):
                points.append(state := point)
                if len(points) > 2 and points[-3].factor > points[-2].factor <= state.factor:
                    return points, self._refine_minimum(points[-3:])
                if len(points) == 2 and points[0].factor < state.factor:
                    break  # the guess was beyond the minimum
            elif not points or (fall := fall**0.5) > 0.95:
                break
            share = self.infected_share(state) * fall
        else:
            return points, points[-1] if points else None
        return points, None

    def _refine_minimum(self, points: list[SteadyState]) -> SteadyState:
        """Return the state of least capacity, from a parabola through three points of a branch."""
        logs = np.log([self.infected_share(point) for point in points])
        bend, slope, _ = np.polyfit(logs, [point.factor for point in points], 2)
        vertex = self.near(points[1], float(np.exp(-slope / (2 * bend))))
        return min(points[1], vertex or points[1], key=lambda point: point.factor)

    def _iterate(self, state: SteadyState, share: float | None) -> SteadyState | None:
        """Update the densities and then the correlations once; return None if either step fails."""
        equations = self.equations
        balanced = self._solve_means(state, share)
        if balanced is None:
            return None
        density, factor = balanced
        by_chance = np.outer(density, density)
        flows = equations.flows(density, state.excess * by_chance, self._rates_at(factor))
        drift, half = equations.drift_and_source(density, flows)
        living = np.tile(density > 0, len(equations.modes.of_homes))
        waves = solve_lyapunov(drift * np.outer(living, living) - np.diag(~living), half + half.mT)
        if waves is None:
            return None
        excess = equations.same_cell(waves) / np.where(by_chance > 0, by_chance, np.inf)
        return SteadyState(density, factor, excess, equations.of_whole_map(density, waves))

    def _solve_means(self, state: SteadyState, share: float | None) -> tuple[Array, float] | None:
        """Return the densities and capacity factor at which du/dt = 0 for fixed correlations."""
        equations, present = self.equations, state.density > ABSENT_BELOW * state.density.max()

        def unpacked(logs: Array) -> tuple[Array, float]:
            """Convert the solver's unknowns, 1 + log of the ratio to the guess, to real values."""
            density = np.zeros(equations.size)
            density[present] = state.density[present] * np.exp(logs[:-1] - 1)
            return density, state.factor * float(np.exp(logs[-1] - 1))

        def residual(logs: Array) -> Array:
            """Return the relative change of each density, and the miss in the capacity or share."""
            density, factor = unpacked(logs.clip(-40, 40))
            rates = self._rates_at(factor)
            flows = equations.flows(density, state.excess * np.outer(density, density), rates)
            change = equations.mean_change(density, flows, rates)[0]
            turnover = (equations.loss(flows) * density)[present]
            held = logs[-1] - 1
            if share is not None:
                held = np.log(self.infected_share(state._replace(density=density)) / share)
            return np.append(change[present] / turnover, held)

        logs = self._roots[present.tobytes(), share is None](residual, int(present.sum()) + 1)
        return None if logs is None else unpacked(logs)


class WarmStartRootFinder:
    """Solves a series of similar nonlinear systems, starting each with the last one's Jacobian."""

    def __init__(self) -> None:
        self._jacobian: Array | None = None

    def __call__(self, residual: Callable[[Array], Array], size: int) -> Array | None:
        """Return a root of `residual` near a vector of ones, or None if none is found."""
        start, inherited = np.ones(size), self._jacobian is not None

        def jacobian(at: Array) -> Array:
            """Return a finite-difference Jacobian, reusing the last one at the start."""
            if self._jacobian is None or (at != start).any():
                self._jacobian = approx_fprime(at, residual)
            return self._jacobian

        solution = root(residual, start, jac=jacobian, tol=1e-9, options={"factor": 0.1})
        if np.abs(solution.fun).max() < 1e-7 and np.abs(solution.x).max() < 15:
            return np.asarray(solution.x)
        self._jacobian = None
        return self(residual, size) if inherited else None


def solve_lyapunov(drift: Array, source: Array) -> Array | None:
    """Solve J g + g Jᵀ + Q = 0 for each wave, by Smith's doubling. None if a wave is unstable."""
    rates = np.abs(np.einsum("kii->ki", drift))
    shift = np.sqrt(rates.max(1) * np.maximum(rates.min(1), 1e-6 * rates.max(1)))[:, None, None]
    identity = np.eye(drift.shape[1])
    try:
        inverse = np.linalg.inv(shift * identity - drift)
    except np.linalg.LinAlgError:
        return None
    onward = 2 * shift * inverse - identity
    total: Array = 2 * shift * inverse @ source @ inverse.mT
    for _ in range(DOUBLINGS):
        left = np.abs(onward).max((1, 2))
        if not left.max() < 1e12:
            return None
        if not len(going := np.flatnonzero(left > 1e-5)):
            return total
        step = onward[going]
        total[going] += step @ total[going] @ step.mT
        onward[going] = step @ step
    return None
