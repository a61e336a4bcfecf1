"""A posterior from noisy evaluations of the likelihood, by adaptive importance sampling.

The parameters are in the standard normal coordinates of their priors. Each round evaluates the log
likelihood of every session at pairs of points on opposite sides of a Gaussian proposal's mean. A
regression gives each session's gradient. Their sum is the gradient of the log likelihood, and the
sum of their outer products estimates its curvature (Berndt, Hall, Hall and Hausman 1974). A Newton
step then moves the proposal. Finally the points of the later rounds get importance weights, which
correct for a posterior that is not Gaussian.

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
WEIGHTED_SHARE = 0.7  # of the rounds: the last ones, whose points make the posterior
LEAST_EFFECTIVE_SIZE = 32  # the weights are tempered until they are worth this many points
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

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each point, up to a constant that depends on the dimension."""
        offsets = points - self.mean
        squares = (offsets @ self.precision * offsets).sum(1)
        return np.asarray((np.linalg.slogdet(self.precision)[1] - squares) / 2)


class Posterior(NamedTuple):
    """A weighted sample, and the last proposal, from which another search can begin."""

    points: Floats
    weights: Floats  # by point; they sum to 1
    numbers: np.ndarray  # by point: its place among all the points that were evaluated
    proposal: Gaussian

    def resampled(self, count: int) -> np.ndarray:
        """Return the indices of `count` equally weighted points, by systematic resampling."""
        return np.searchsorted(self.weights.cumsum()[:-1], (np.arange(count) + 0.5) / count)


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
) -> Posterior:
    """Return the posterior under a standard normal prior.

    Args:
        log_likelihoods: From points [point, parameter], in opposite pairs, and the number of the
            round, to the log likelihood of each observation given the earlier ones.
        start: The proposal of the first round.
        evaluations: About how many points to evaluate in all.
        generator: The source of the points.
    """
    size, proposal = len(start.mean), start
    rounds, pairs = rounds_for(size, evaluations)
    proposals, evaluated, totals = [], [], []
    for number in range(rounds):
        root = proposal.root
        offsets = _spread_normals(pairs, size, generator) @ root
        points = (proposal.mean + np.stack([offsets, -offsets], 1).reshape(-1, size)).round(
            DECIMALS
        )
        logs = log_likelihoods(points, number)
        proposals.append(proposal)
        evaluated.append(points)
        totals.append(logs.sum(1))

        gradient, curvature = _gradient_and_curvature(offsets, (logs[::2] - logs[1::2]) / 2, root)
        precision = (proposal.precision + np.eye(size) + curvature) / 2
        step = np.linalg.solve(precision, gradient - proposal.mean)
        step *= min(1, LONGEST_STEP / (abs(step).max() + 1e-12))
        proposal = Gaussian(proposal.mean + step, precision)

    first = rounds - round(WEIGHTED_SHARE * rounds)
    points = np.concatenate(evaluated[first:])
    mixture = scipy.special.logsumexp([each.log_density(points) for each in proposals[first:]], 0)
    log_weights = np.concatenate(totals[first:]) - (points**2).sum(1) / 2 - mixture
    numbers = 2 * pairs * first + np.arange(len(points))
    return Posterior(points, _tempered_weights(log_weights), numbers, proposal)


def _spread_normals(count: int, size: int, generator: np.random.Generator) -> Floats:
    """Draw standard normal vectors in mutually orthogonal sets, which suit a regression."""
    frames = [
        np.linalg.qr(generator.standard_normal((size, size)))[0] for _ in range(0, count, size)
    ]
    return np.asarray(
        np.concatenate(frames)[:count] * np.sqrt(generator.chisquare(size, (count, 1)))
    )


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


def _tempered_weights(log_weights: Floats) -> Floats:
    """Normalise importance weights, flattened as far as is needed for an adequate sample."""
    least, power = min(LEAST_EFFECTIVE_SIZE, len(log_weights) / 2), 1.0
    while (weights := scipy.special.softmax(power * log_weights)) @ weights > 1 / least:
        power *= 0.95
    return np.asarray(weights)
