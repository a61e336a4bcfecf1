"""Time steps by Krogstad's (2005) exponential Runge–Kutta method, of order four.

The decay of each unknown, by diffusion and by the loss of mice, is integrated exactly, so it does
not shorten the step. Steady states are preserved exactly.
"""

from collections.abc import Callable

import numpy as np

from mean_field.equations.state import Array

Change = Callable[[float, Array], tuple[Array, Callable[[], Array]]]
SERIES_BELOW = 0.05  # for smaller |z|, the φ functions come from their Taylor series


class Diverged(ArithmeticError):
    """Raised when the solution grows without bound, or no step is short enough."""


def phi(z: Array) -> tuple[Array, Array, Array]:
    """Return φ₁, φ₂ and φ₃ for z ≤ 0, where φₙ(z) = Σ zʲ/(j + n)!."""
    inverse = 1 / np.minimum(z, -SERIES_BELOW)
    first = np.expm1(z) * inverse
    second = (first - 1) * inverse
    third = (second - 1 / 2) * inverse
    near = np.flatnonzero(z > -SERIES_BELOW)
    x = z[near]
    third[near] = 1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040)))
    second[near] = 1 / 2 + x * third[near]
    first[near] = 1 + x * second[near]
    return first, second, third


class ExponentialIntegrator:
    """Integrates from `time` to `end` in adaptive steps of at most `longest`.

    `change(time, values)` returns the time derivatives, and a function that gives the rate at which
    each value decays. `allowed(values)` returns the error that each value may gain in a step.
    `prepare(time, length)` is called before each attempt at a step, and may alter `change`.
    """

    def __init__(
        self,
        change: Change,
        allowed: Callable[[Array], Array],
        values: Array,
        time: float,
        end: float,
        longest: float,
        prepare: Callable[[float, float], None] | None = None,
    ) -> None:
        self._change, self._allowed, self._end, self._longest = change, allowed, end, longest
        self.time, self.values, self._prepare = time, values, prepare
        self._slope, self._decay = change(time, values)
        pace = float((np.abs(self._slope) / allowed(values)).max())
        self._step = min(100 / pace if pace else np.inf, (end - time) / 8)
        self._shortest = 1e-9 * self._step

    def step(self) -> None:
        """Take one step, shortening it until its error is acceptable."""
        decay = self._decay()
        while True:
            length = min(self._step, self._longest, self._end - self.time)
            with np.errstate(over="ignore", invalid="ignore"):
                error = self._attempt(length, decay)
            factor = 0.85 * max(error, 1e-4) ** -0.25 if np.isfinite(error) else 0
            self._step = length * max(factor, 0.2)
            if error <= 1:
                return
            if self._step < max(self._shortest, 1e-13 * self.time):
                raise Diverged

    def at(self, time: float, count: int | None = None) -> Array:
        """Interpolate the first `count` values at a time within the last step."""
        if time == self.time:
            return self.values[:count]
        start, length, parts = self._last
        values, slope, decay, linear, quadratic = (part[:count] for part in parts)
        elapsed = time - start
        (first, second, third), share = phi(-elapsed * decay), elapsed / length
        slopes = first * slope + share * (second * linear + share * third * quadratic)
        return np.asarray(values + elapsed * slopes)

    def _attempt(self, length: float, decay: Array) -> float:
        """Try a step, and keep it if its error is at most 1. Return that error, in tolerances."""
        time, values, slope = self.time, self.values, self._slope
        if self._prepare:
            self._prepare(time, length)
            slope = self._change(time, values)[0]
        end = self._end if length == self._end - time else time + length

        def remainder(when: float, moved: Array) -> Array:
            """Return the change in the slope that is not due to the decay."""
            difference: Array = self._change(when, values + moved)[0] - slope + decay * moved
            return difference

        half, half_second, _ = phi(-length / 2 * decay)
        first, second, third = phi(-length * decay)
        halfway, whole = length / 2 * half * slope, length * first * slope
        early = remainder(time + length / 2, halfway)
        middle = remainder(time + length / 2, halfway + length * half_second * early)
        late = remainder(end, whole + 2 * length * second * middle)
        middle += early
        linear, quadratic = 2 * middle - late, 4 * (late - middle)
        moved = whole + length * (second * linear + third * quadratic)
        reached = values + moved
        new_slope, new_decay = self._change(end, reached)
        missed = (new_slope - slope + decay * moved - late) * (4 * third - second)
        error = length * float((np.abs(missed) / self._allowed(reached)).max())
        if error <= 1:
            self._last = time, length, (values, slope, decay, linear, quadratic)
            self.time, self.values, self._slope, self._decay = end, reached, new_slope, new_decay
        return error
