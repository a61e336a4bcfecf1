"""Find the maximum-likelihood walk for pairs of captures or for a published MSD curve.

A bootstrap poses hundreds of problems with four parameters each. Solved one at a time, as by SciPy,
nearly all of their cost is overhead, so `fisher_scoring` solves them together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from experiments.trapping.layouts import Flags, Floats, Integers
from experiments.trapping.movement.walk import CORRELATION, FIDELITY, SearchSpace, Walk

_CORRELATIONS_TRIED = 5
_PLAUSIBLE_SHORTFALL, _ROUGH_TOLERANCE = 20.0, 1e-4  # In log likelihood.

Objective = Callable[[Floats, Integers], tuple[Floats, Floats, Floats]]
"""Maps points and their problems' indices to the losses, gradients and information matrices."""

_MAX_ITERATIONS = 100
_MAX_STEP_LENGTH = 1.5
_MIN_DAMPING = 1e-6


class Loss(NamedTuple):
    """The negative log likelihood, with its derivatives and Fisher information.

    These are with respect to the variance v of a move at each lag, and to the log trap fidelity.
    """

    value: Floats
    by_variance: Floats
    by_fidelity: Floats
    variance_information: Floats
    joint_information: Floats
    fidelity_information: Floats


class WalkLikelihood(Protocol):
    """The likelihood of a walk, for the data or for several resamples. See `PairLikelihood`."""

    lags: Floats
    typical_variance: float
    has_fidelity: bool
    can_estimate_drift: bool

    def loss(self, variance: Floats, log_fidelity: Floats, samples: Integers) -> Loss:
        """Return each sample's negative log likelihood, given its variances by lag and fidelity."""

    def resample(self, generator: np.random.Generator, count: int) -> Self:
        """Return a likelihood that holds `count` bootstrap resamples of the data."""

    def prefers(self, richer: Walk, simpler: Walk) -> bool:
        """Return whether a walk fits significantly better than a special case of itself."""

    def coarse(self, exact_at: Walk | None = None) -> "WalkLikelihood":
        """Return a cheaper approximation of this likelihood, or this one if there is none."""


@dataclass(frozen=True)
class Optimum:
    """The maximum-likelihood point of a `SearchSpace` within some bounds.

    Attributes:
        space: The coordinate system of the points.
        point: The coordinates of the best walk.
        instant_mixing_fit: The best point at the lowest autocorrelation allowed: usually D = ∞.
        local_optima: The best points at fixed autocorrelations that a resample might prefer.
        bounds: The lowest and highest value of each coordinate.
    """

    space: SearchSpace
    point: Floats
    instant_mixing_fit: Floats
    local_optima: Floats
    bounds: Floats

    @property
    def walk(self) -> Walk:
        """The best walk."""
        return self.space.walk(self.point)


def optimise_walk(
    likelihood: WalkLikelihood, space: SearchSpace, held: dict[int, float]
) -> Optimum:
    """Maximise the likelihood, with the coordinates in `held` fixed at the given values.

    The autocorrelation may have two local optima, so the search starts from several values.
    """
    bounds = space.bounds.copy()
    for coordinate, value in held.items():
        bounds[coordinate] = value
    if not likelihood.has_fidelity:
        bounds[FIDELITY] = 0
    lowest, highest = bounds[CORRELATION]
    correlations = np.unique(np.linspace(lowest, highest, _CORRELATIONS_TRIED))
    fixed = np.tile(bounds, (len(correlations), 1, 1))
    fixed[:, CORRELATION] = correlations[:, np.newaxis]
    starts = np.tile([np.log(likelihood.typical_variance), 0, 0, 0], (len(correlations), 1))
    samples = np.zeros(len(correlations), dtype=np.intp)
    coarse = likelihood.coarse()
    profile, losses = refine(coarse, space, samples, starts, fixed)
    starts, limits = profile[[int(np.argmin(losses)), 0]], np.array([bounds, fixed[0]])
    (point, instant_mixing), _ = refine(likelihood, space, samples[[0, 0]], starts, limits, 1e-7)
    plausible = losses < losses.min() + _PLAUSIBLE_SHORTFALL
    return Optimum(space, point, instant_mixing, profile[plausible], bounds)


def optimise_resamples(resamples: WalkLikelihood, count: int, original: Optimum) -> Floats:
    """Return the best point for each bootstrap resample, starting from the `original` fit."""
    space, samples = original.space, np.arange(count)
    starts = np.vstack([original.point, original.local_optima])
    losses = [
        resamples.loss(space.variance(start)[0], start[:, FIDELITY], samples).value
        for start in starts[:, np.newaxis]
    ]
    best = starts[np.argmin(losses, axis=0)]
    return refine(resamples, space, samples, best, original.bounds)[0]


def refine(
    likelihood: WalkLikelihood,
    space: SearchSpace,
    samples: Integers,
    starts: Floats,
    bounds: Floats,
    tolerance: float = _ROUGH_TOLERANCE,
    blur: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Run Fisher scoring on each sample's likelihood. Return the best points and their losses.

    `blur`, if given, replaces the blur of the space with a value for each sample.
    """

    def objective(points: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        """Return the loss, its gradient and the information in the search coordinates."""
        variance, slopes = space.variance(points)
        if blur is not None:
            variance += blur[rows, np.newaxis] - space.blur
        loss = likelihood.loss(variance, points[:, FIDELITY], samples[rows])
        chain_rule = partial(np.einsum, "scl,sl->sc", slopes)  # From v at each lag to coordinates.
        gradient = np.column_stack([chain_rule(loss.by_variance), loss.by_fidelity])
        information = np.empty((len(points), 4, 4))
        weighted = slopes * loss.variance_information[:, np.newaxis]
        information[:, :FIDELITY, :FIDELITY] = weighted @ slopes.swapaxes(1, 2)
        joint = np.column_stack([chain_rule(loss.joint_information), loss.fidelity_information])
        information[:, FIDELITY] = information[:, :, FIDELITY] = joint
        return loss.value, gradient, information

    return fisher_scoring(objective, starts, bounds, tolerance)


def fisher_scoring(
    objective: Objective, starts: Floats, bounds: Floats, tolerance: float = 1e-6
) -> tuple[Floats, Floats]:
    """Minimise many small bounded problems at once. Return each one's best point and loss.

    Args:
        objective: The losses to minimise.
        starts: The starting points, as [problem, coordinate].
        bounds: The lowest and highest value of each coordinate, for all problems or for each.
        tolerance: A problem is solved when the predicted gain of a step is less than this.
    """
    low, high = np.moveaxis(np.broadcast_to(bounds, (*starts.shape, 2)), -1, 0)
    points = np.clip(starts, low, high)
    rows = np.arange(len(points))
    loss, gradient, information = objective(points, rows)
    damping = np.full(len(points), _MIN_DAMPING)
    for _ in range(_MAX_ITERATIONS):
        at_bounds = points[rows] <= low[rows], points[rows] >= high[rows]
        step = _damped_step(gradient[rows], information[rows], damping[rows], *at_bounds)
        unsolved = -np.sum(gradient[rows] * step, axis=1) > 2 * tolerance
        rows, step = rows[unsolved], step[unsolved]
        if not len(rows):
            break
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP_LENGTH, 1)
        trial = np.clip(points[rows] + step, low[rows], high[rows])
        predicted_gain = -np.sum(gradient[rows] * (trial - points[rows]), axis=1) / 2
        at_trial = objective(trial, rows)
        gain = loss[rows] - at_trial[0]
        trusted = gain > 0.3 * np.abs(predicted_gain)
        damping[rows] = np.where(trusted, damping[rows] / 4, np.maximum(8 * damping[rows], 0.01))
        state = points, loss, gradient, information
        for current, new in zip(state, (trial, *at_trial), strict=True):
            current[rows[gain > 0]] = new[gain > 0]
    return points, loss


def _damped_step(
    gradient: Floats, information: Floats, damping: Floats, at_low: Flags, at_high: Flags
) -> Floats:
    """Return the Levenberg–Marquardt step, with zero for coordinates that a bound blocks."""
    identity = np.eye(gradient.shape[1])
    ridge = (damping[:, np.newaxis, np.newaxis] + _MIN_DAMPING) * (np.abs(information) + 1e-3)
    damped = information + identity * ridge
    free = ~(at_low & at_high)
    step: NDArray[np.floating] = -gradient
    for _ in range(2):  # A coordinate may be pulled inwards by itself, but outwards by the others.
        free &= ~(at_low & (step < 0) | at_high & (step > 0))
        matrix = np.where(free[:, np.newaxis] & free[..., np.newaxis], damped, identity)
        step = np.linalg.solve(matrix, -(gradient * free)[..., np.newaxis])[..., 0]
    return np.asarray(step)
