"""A Gaussian approximation to the posterior, from noisy evaluations of the likelihood.

The parameters are in the standard normal coordinates of their priors. Each round evaluates the log
likelihood of every session at pairs of points on opposite sides of the present mean. A regression
gives each session's gradient, averaged over the present approximation. Their sum is the gradient of
the log likelihood, and the sum of their outer products estimates its curvature (Berndt, Hall, Hall
and Hausman 1974). A Newton step then moves the mean.

The cost grows only in proportion to the number of parameters, and the noise of a particle filter
averages out, where it would stall a Markov chain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from experiments.trapping.layouts import Floats

FIRST_SD = 0.4  # of the first round's points about the centre of the prior
PAIRS_PER_PARAMETER = 1.5
MOST_ROUNDS, FEWEST_ROUNDS = 12, 2
AVERAGED_SHARE = 0.4  # of the rounds: the last ones, whose results are averaged
LONGEST_STEP = 1.0  # in prior standard deviations, for any one parameter
DECIMALS = 4


class Gaussian(NamedTuple):
    """A multivariate normal distribution."""

    mean: Floats
    precision: Floats

    @classmethod
    def near_zero(cls, size: int) -> "Gaussian":
        """Return the distribution from which a search begins."""
        return cls(np.zeros(size), np.eye(size) / FIRST_SD**2)

    @property
    def root(self) -> Floats:
        """The symmetric square root of the covariance."""
        values, vectors = np.linalg.eigh(self.precision)
        return np.asarray(vectors / np.sqrt(values) @ vectors.T)

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """Draw points in opposite pairs, so that their mean is exact."""
        half = generator.standard_normal((-(-count // 2), len(self.mean))) @ self.root
        points = self.mean + np.stack([half, -half], axis=1).reshape(-1, len(self.mean))
        return np.asarray(points[:count].round(DECIMALS))


def rounds_for(size: int, evaluations: int) -> tuple[int, int]:
    """Return the number of rounds, and of pairs of points in each, for a budget of evaluations."""
    fewest_pairs = max(int(np.ceil(PAIRS_PER_PARAMETER * size)), size + 3)
    rounds = int(np.clip(evaluations // (2 * fewest_pairs), FEWEST_ROUNDS, MOST_ROUNDS))
    return rounds, max(evaluations // (2 * rounds), fewest_pairs)


def approximate_posterior(
    log_likelihoods: Callable[[Floats, int], Floats],
    start: Gaussian,
    evaluations: int,
    generator: np.random.Generator,
) -> Gaussian:
    """Return the posterior under a standard normal prior.

    Args:
        log_likelihoods: From points [point, parameter], in opposite pairs, and the number of the
            round, to the log likelihood of each observation given the earlier ones.
        start: The distribution of the first round's points.
        evaluations: About how many points to evaluate in all.
        generator: The source of the points' directions.
    """
    size, present, history = len(start.mean), start, []
    rounds, pairs = rounds_for(size, evaluations)
    for number in range(rounds):
        frames = [_random_rotation(size, generator) for _ in range(-(-pairs // size))]
        directions, root = np.sqrt(size) * np.concatenate(frames)[:pairs], present.root
        offsets = directions @ root
        points = present.mean + np.stack([offsets, -offsets], axis=1).reshape(-1, size)
        logs = log_likelihoods(points.round(DECIMALS), number)
        gradient, curvature = _gradient_and_curvature(offsets, (logs[::2] - logs[1::2]) / 2, root)

        precision = (present.precision + np.eye(size) + curvature) / 2
        step = np.linalg.solve(precision, gradient - present.mean)
        step *= min(1, LONGEST_STEP / (abs(step).max() + 1e-12))
        present = Gaussian(present.mean + step, precision)
        history.append(present)
    last = history[-max(round(AVERAGED_SHARE * rounds), 1) :]
    return Gaussian(*(np.mean(values, axis=0) for values in zip(*last, strict=True)))


def _random_rotation(size: int, generator: np.random.Generator) -> Floats:
    """Return a random orthogonal matrix."""
    if size == 1:
        return np.ones((1, 1))
    return np.asarray(scipy.stats.ortho_group.rvs(size, random_state=generator))


def _gradient_and_curvature(offsets: Floats, rises: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Regress each observation's `rises` [pair, observation] on the `offsets` of the pairs.

    Return the summed gradient, and the summed outer products of the gradients, less the part of
    those that the error of the regression adds. `root` is the scale of the offsets.
    """
    inverse = np.linalg.inv(offsets.T @ offsets)
    gradients = inverse @ offsets.T @ rises
    noise = np.sum((rises - offsets @ gradients) ** 2) / (len(offsets) - len(inverse))
    values, vectors = np.linalg.eigh(root @ (gradients @ gradients.T - noise * inverse) @ root)
    axes = np.linalg.solve(root, vectors)
    return gradients.sum(1), axes * np.maximum(values, 0) @ axes.T
