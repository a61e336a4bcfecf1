"""Rounds of simulations, each drawn nearer to the posterior than the last.

Where the simulations lie decides only where the emulator is accurate, so all rounds serve it, and
none needs a correction for not having come from the prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from experiments.calibration.inference.emulator import Emulator, fit_emulator
from experiments.calibration.inference.likelihood import Likelihood
from experiments.calibration.inference.priors import Floats, Priors
from experiments.calibration.inference.sampling import sample

Simulate = Callable[[Floats], Floats]
"""From normal coordinates as [simulation, key] to statistics; NaN where a simulation failed."""

# For a budget of at least so many: each round's share, and the power of the likelihood so far
# that it is drawn with.
ROUNDS = {
    0: ((1.0, 0.0),),
    200: ((0.45, 0.0), (0.55, 0.4)),
    500: ((0.22, 0.0), (0.28, 0.3), (0.5, 0.5)),
}
WEIGHT_OF_THE_ROUND_BEFORE = 0.4
DRAWS, SCOUTS = 1000, 200
DECIMALS = 5


class ExactLikelihood(Protocol):
    """The log likelihood of further data, for which no simulation is needed.

    It may have nuisance parameters of its own, each with a standard normal prior.
    """

    @property
    def nuisance_count(self) -> int: ...

    def __call__(self, normal: Floats, nuisance: Floats) -> Floats:
        """Return a value for each draw, given both kinds of parameter as [draw, parameter]."""


@dataclass(frozen=True)
class Posterior:
    """`draws` are in the priors' normal coordinates.

    Attributes:
        discounted: Which statistics lay so far from the simulated ones that they counted less.
        nuisance: The draws of the exact likelihood's own parameters, if there is one.
    """

    draws: Floats
    discounted: NDArray[np.bool_]
    nuisance: Floats


def infer(
    simulate: Simulate,
    priors: Priors,
    observed: Floats,
    budget: int,
    generator: np.random.Generator,
    exact: ExactLikelihood | None = None,
) -> Posterior:
    """Spend a `budget` of simulations on the posterior. An `exact` likelihood multiplies theirs."""
    shares, powers = zip(*ROUNDS[max(least for least in ROUNDS if least <= budget)], strict=True)
    counts = np.diff(np.round(np.cumsum([0, *shares]) * budget).astype(int)).tolist()
    inputs, statistics = np.zeros((0, len(priors))), np.zeros((0, len(observed)))
    drawn, weights = generator.standard_normal((counts[0], len(priors))), np.zeros(0)
    for count, power in zip([*counts[1:], DRAWS], [*powers[1:], 1.0], strict=True):
        found = simulate(drawn.round(DECIMALS))
        ran = np.isfinite(found).all(1)
        inputs = np.vstack([inputs, priors.coordinates(drawn[ran])])
        statistics = np.vstack([statistics, found[ran]])
        weights = np.append(WEIGHT_OF_THE_ROUND_BEFORE * weights, np.ones(ran.sum()))
        emulator = fit_emulator(inputs, statistics, weights, generator)
        posterior = posterior_of(
            emulator, priors, observed, generator, max(count, DRAWS // 2), power, exact
        )
        drawn = posterior.draws[:count]
    return posterior


def posterior_of(
    emulator: Emulator,
    priors: Priors,
    observed: Floats,
    generator: np.random.Generator,
    count: int = DRAWS,
    power: float = 1.0,
    exact: ExactLikelihood | None = None,
) -> Posterior:
    """Return draws. Two earlier sets find how noisy the statistics are, and which cannot be met."""
    likelihood = Likelihood(emulator, priors.coordinates, observed, np.zeros(len(observed)))
    size = len(priors) + (exact.nuisance_count if exact else 0)

    def log_likelihood(points: Floats) -> Floats:
        normal, nuisance = np.hsplit(points, [len(priors)])
        return likelihood(normal) + (exact(normal, nuisance) if exact else 0)

    for _ in range(2):
        points = sample(log_likelihood, (SCOUTS, size), generator, power)
        likelihood = likelihood.settled_at(points[:, : len(priors)])
    points = sample(log_likelihood, (count, size), generator, power).round(DECIMALS)
    draws, nuisance = np.hsplit(points, [len(priors)])
    return Posterior(draws, likelihood.blur > 0, nuisance)
