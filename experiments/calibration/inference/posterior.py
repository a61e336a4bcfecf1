"""Infer a posterior from rounds of simulations, each drawn closer to it than the last.

Where the simulations lie affects only where the emulator is accurate. So all rounds train it, and
none needs importance weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from experiments.calibration.inference.emulator import Emulator, fit_emulator
from experiments.calibration.inference.priors import Floats, Priors

# By the smallest budget that uses them: each round's share of the simulations, and the power of the
# current likelihood with which its parameters are drawn.
ROUNDS = {
    0: ((1.0, 0.0),),
    200: ((0.45, 0.0), (0.55, 0.4)),
    500: ((0.22, 0.0), (0.28, 0.3), (0.5, 0.5)),
}
EARLIER_ROUND_WEIGHT = 0.4
DRAWS, PILOT_DRAWS = 1000, 200
DECIMALS = 5  # to which draws are rounded
DEGREES_OF_FREEDOM = 30.0
MAX_MISFIT = 3.0  # standard deviations, beyond which a statistic is down-weighted
NUGGET = 0.01  # relative variance added to each statistic, so that near duplicates cannot dominate

MIN_EFFECTIVE_SHARE = 0.5  # of the particles, after each tempering stage
MOVES, LAST_MOVES = 10, 50  # Metropolis moves in each stage, and in the last
TARGET_ACCEPTANCE = 0.25


class ExactLikelihood(Protocol):
    """The likelihood of data that need no simulation, with standard normal nuisance parameters."""

    nuisance_count: ClassVar[int]

    def __call__(self, normal: Floats, nuisance: Floats) -> Floats:
        """Return the log likelihood of each draw. Both arguments are [draw, parameter]."""


class Posterior(NamedTuple):
    """Posterior `draws`, in the standard normal coordinates of the priors."""

    draws: Floats
    discounted: NDArray[np.bool_]  # which statistics were down-weighted for not fitting
    nuisance: Floats  # the draws of the exact likelihood's nuisance parameters, if any


def infer(
    simulate: Callable[[Floats], Floats],
    priors: Priors,
    observed: Floats,
    budget: int,
    generator: np.random.Generator,
    exact: ExactLikelihood | None = None,
) -> Posterior:
    """Estimate the posterior from a `budget` of simulations, run in rounds.

    `simulate` maps normal draws to their statistics, with NaN where a simulation failed. An `exact`
    likelihood multiplies the synthetic one.
    """
    shares, powers = zip(*ROUNDS[max(least for least in ROUNDS if least <= budget)], strict=True)
    counts = np.diff(np.round(np.cumsum([0, *shares]) * budget).astype(int)).tolist()
    inputs, statistics = np.zeros((0, len(priors))), np.zeros((0, len(observed)))
    drawn, weights = generator.standard_normal((counts[0], len(priors))), np.zeros(0)
    for count, power in zip([*counts[1:], DRAWS], [*powers[1:], 1.0], strict=True):
        simulated = simulate(drawn.round(DECIMALS))
        ran = np.isfinite(simulated).all(1)
        inputs = np.vstack([inputs, priors.coordinates(drawn[ran])])
        statistics = np.vstack([statistics, simulated[ran]])
        weights = np.append(EARLIER_ROUND_WEIGHT * weights, np.ones(ran.sum()))
        emulator = fit_emulator(inputs, statistics, weights, generator)
        draws = max(count, DRAWS // 2)
        posterior = sample_posterior(emulator, priors, observed, generator, draws, power, exact)
        drawn = posterior.draws[:count]
    return posterior


def sample_posterior(
    emulator: Emulator,
    priors: Priors,
    observed: Floats,
    generator: np.random.Generator,
    count: int = DRAWS,
    power: float = 1.0,
    exact: ExactLikelihood | None = None,
) -> Posterior:
    """Sample the posterior for a fitted emulator. Two pilot samples make the likelihood robust."""
    likelihood = SyntheticLikelihood(
        emulator, priors.coordinates, observed, np.zeros(len(observed))
    )
    size = len(priors) + (exact.nuisance_count if exact else 0)

    def log_likelihood(points: Floats) -> Floats:
        normal, nuisance = np.hsplit(points, [len(priors)])
        return likelihood(normal) + (exact(normal, nuisance) if exact else 0)

    for _ in range(2):
        points = sample_smc(log_likelihood, (PILOT_DRAWS, size), generator, power)
        likelihood = likelihood.made_robust(points[:, : len(priors)])
    points = sample_smc(log_likelihood, (count, size), generator, power).round(DECIMALS)
    draws, nuisance = np.hsplit(points, [len(priors)])
    return Posterior(draws, likelihood.extra_variance > 0, nuisance)


@dataclass(frozen=True)
class SyntheticLikelihood:
    """A synthetic likelihood (Wood 2010): a multivariate Student's t about the emulator's means."""

    emulator: Emulator
    coordinates: Callable[[Floats], Floats]  # maps normal draws to the emulator's inputs
    observed: Floats
    extra_variance: Floats  # added to the variance of each standardised statistic
    spread: Floats | None = None  # fixed SDs of the statistics; if None, they vary by draw

    def __call__(self, normal: Floats) -> Floats:
        """Return the log likelihood of each draw of the parameters."""
        residuals, spread = self.emulator.residuals(self.coordinates(normal), self.observed)
        spread = spread if self.spread is None else self.spread
        standardised = residuals / spread
        squares = ((standardised @ self._precision) * standardised).sum(1)
        power = (DEGREES_OF_FREEDOM + len(self.observed)) / 2
        return np.asarray(-power * np.log1p(squares / DEGREES_OF_FREEDOM) - np.log(spread).sum(-1))

    def made_robust(self, draws: Floats) -> "SyntheticLikelihood":
        """Return a likelihood that is robust to misfit, much as in Frazier and Drovandi.

        Each statistic's SD is fixed at its average over the `draws`, or else a model that fits
        badly would gain from parameters that make it noisy. Then the variance of the worst-fitting
        statistic, alone or given the others, is inflated until all lie within 3 SD.
        """
        residuals, spreads = self.emulator.residuals(self.coordinates(draws), self.observed)
        spread = np.sqrt((spreads**2).mean(0, dtype=np.float64))
        gap = np.median(residuals, 0) / spread
        extra_variance = np.zeros(len(gap))
        for _ in range(4 * len(gap)):
            covariance = self._covariance + np.diag(extra_variance)
            precision = np.linalg.inv(covariance)
            variance = np.concatenate([np.diag(covariance), 1 / np.diag(precision)])
            miss = np.concatenate([gap, precision @ gap / np.diag(precision)])
            worst = int(np.argmax(miss**2 / variance))
            if miss[worst] ** 2 <= 1.05 * MAX_MISFIT**2 * variance[worst]:
                break
            extra_variance[worst % len(gap)] += (miss[worst] / MAX_MISFIT) ** 2 - variance[worst]
        return replace(self, extra_variance=extra_variance, spread=spread)

    @cached_property
    def _covariance(self) -> Floats:
        """The covariance of the statistics, times Hartlap's correction for a small sample."""
        rows, size = self.emulator.effective_size, len(self.observed)
        nugget = (NUGGET + size / rows / 10) * np.eye(size)
        return (self.emulator.correlation + nugget) * rows / max(rows - size - 2, rows / 4)

    @cached_property
    def _precision(self) -> Floats:
        """The inverse covariance of the statistics, including the extra variance."""
        return np.linalg.inv(self._covariance + np.diag(self.extra_variance)).astype(np.float64)


def sample_smc(
    log_likelihood: Callable[[Floats], Floats],
    shape: tuple[int, int],
    generator: np.random.Generator,
    power: float = 1.0,
) -> Floats:
    """Sample from a standard normal prior times the likelihood raised to `power`.

    This is tempered sequential Monte Carlo. The result is [draw, parameter], in random order.
    """
    points, reached, step_scale = generator.standard_normal(shape), 0.0, 0.5
    logs = log_likelihood(points)
    while reached < power:
        rise = power - reached
        while (weights := softmax(rise * logs)) @ weights > 1 / (MIN_EFFECTIVE_SHARE * len(points)):
            rise *= 0.8
        reached = power if rise == power - reached else reached + rise
        places = (generator.random() + np.arange(len(points))) / len(points)
        chosen = generator.permutation(np.searchsorted(weights.cumsum()[:-1], places))
        points, logs = points[chosen], logs[chosen]
        for _ in range(LAST_MOVES if reached == power else MOVES):
            # The difference of two particles gives a proposal with the posterior's size and shape.
            one, other = points[generator.integers(len(points), size=(2, len(points)))]
            steps = step_scale * generator.lognormal(0, 0.5, (len(points), 1)) * (one - other)
            proposed = points + steps + 1e-4 * generator.standard_normal(shape)
            proposed_logs = log_likelihood(proposed)
            log_ratio = reached * (proposed_logs - logs) - (proposed**2 - points**2).sum(1) / 2
            accepted = log_ratio > -generator.exponential(size=len(points))
            points[accepted], logs[accepted] = proposed[accepted], proposed_logs[accepted]
            step_scale *= np.exp(accepted.mean() - TARGET_ACCEPTANCE)
    return points
