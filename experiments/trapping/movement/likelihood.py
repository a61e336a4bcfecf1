"""The pair likelihood: the probability of a recapture in trap j, t days after a capture in trap i.

    P(j | i, t) = u_j f^[j = i] exp(−d_ij² / 2v(t)) / Z,    Z = the same, summed over all traps,

where u is the effort on the second night, f the trap fidelity, and v the variance of a move on one
axis. Dividing by Z is what undoes the bias of a finite grid: a move is only weighed against the
other moves that could have been seen.
"""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.optimisation import Loss
from experiments.trapping.movement.pairs import DistanceTable
from experiments.trapping.movement.walk import Walk

DRIFT_LAG = 14.0
"""Days. Home drift is fitted only if enough mice were caught at least this far apart."""
_MICE_FOR_DRIFT = 10
_MIN_EXPONENT = -200.0


def bootstrap_weights(generator: np.random.Generator, mice: int, count: int) -> Iterator[Floats]:
    """Yield `count` bootstrap resamples of the mice, each as how often every mouse was drawn."""
    for _ in range(count):
        yield np.bincount(generator.integers(mice, size=mice), minlength=mice).astype(np.float64)


def percentile_interval(draws: Floats) -> tuple[Floats, Floats]:
    """Return the 95% percentile interval, taking the k-th of n draws as the k/(n + 1) quantile."""
    ordered, rank = np.sort(draws, axis=0), max((len(draws) + 1) // 40, 1)
    return ordered[rank - 1], ordered[-rank]


class PairLikelihood:
    """The likelihood of pairs of captures, reduced to sums by lag and counts by lag and profile."""

    has_fidelity = True

    def __init__(self, pairs: pd.DataFrame, distances: DistanceTable) -> None:
        self._mouse, mice = pd.factorize(pairs["mouse"], sort=True)
        self._lag, lags = pd.factorize(pairs["lag"], sort=True)
        self.lags: Floats = lags.to_numpy()
        self._mice = len(mice)
        self._view: Integers = pairs["view"].to_numpy()
        self._squared: Floats = pairs["squared"].to_numpy()
        self._returned: Floats = (self._squared == 0).astype(np.float64)
        self.typical_variance = float(self._squared.mean() / 2)
        mice_with_long_lags = pairs["mouse"][pairs["lag"] >= DRIFT_LAG].nunique()
        self.can_estimate_drift = mice_with_long_lags >= _MICE_FOR_DRIFT
        self._index_cases(distances)
        self._coarse: PairLikelihood | None = None
        if distances.coarse is not None:
            self._coarse = copy.copy(self)
            self._coarse._index_cases(distances.coarse)

    def coarse(self, exact_at: Walk | None = None) -> "PairLikelihood":
        """Return the likelihood on the coarse table of distances, or this one if there is none.

        With `exact_at`, each move is shifted by the difference between the two tables'
        expectations. At that walk every pair, and so every resample, has the exact gradient.
        """
        if self._coarse is None or exact_at is None:
            return self._coarse or self
        coarse = copy.copy(self._coarse)
        _, coarse_stay, coarse_square = coarse._moments_by_pair(exact_at)
        _, exact_stay, exact_square = self._moments_by_pair(exact_at)
        coarse._squared = self._squared + coarse_square - exact_square
        coarse._returned = self._returned + coarse_stay - exact_stay
        coarse._sum_pairs(np.ones((self._mice, 1)))
        return coarse

    def resample(self, generator: np.random.Generator, count: int) -> Self:
        """Return a likelihood that holds `count` bootstrap resamples of the mice."""
        resampled = copy.copy(self)
        resampled._sum_pairs(np.column_stack([*bootstrap_weights(generator, self._mice, count)]))
        return resampled

    def loss(self, variance: Floats, log_fidelity: Floats, samples: Integers) -> Loss:
        """Return each sample's negative log likelihood, given v as [sample, lag] or [1, lag]."""
        normaliser, stay, square, fourth = self._moments(variance, np.exp(log_fidelity))
        counts, squares, returns = (sums[samples] for sums in self._sums)

        def sum_over_pairs(values: Floats) -> Floats:
            return np.asarray(np.einsum("...p,...p->...", counts, values))

        by_lag = sum_over_pairs(np.log(normaliser)) + squares / (2 * variance)
        slope = 1 / (2 * variance**2)
        return Loss(
            value=by_lag.sum(axis=1) - returns * log_fidelity,
            by_variance=slope * (sum_over_pairs(square) - squares),
            by_fidelity=sum_over_pairs(stay).sum(axis=1) - returns,
            variance_information=slope**2 * sum_over_pairs(fourth - square**2),
            joint_information=-slope * sum_over_pairs(stay * square),
            fidelity_information=sum_over_pairs(stay * (1 - stay)).sum(axis=1),
        )

    def prefers(self, richer: Walk, simpler: Walk) -> bool:
        """Return whether a walk fits better than a special case of itself, at about the 5% level.

        The walk must pass the likelihood-ratio test. As the pairs of one mouse are not independent,
        the gain is also divided by its spread over mice, which gives half a robust z score.
        """
        by_pair = self.log_likelihoods(richer) - self.log_likelihoods(simpler)
        gain = np.bincount(self._mouse, by_pair)
        return bool(gain.sum() > max(1.96 / 2 * np.sqrt(len(gain) * gain.var()), 1.96**2 / 2))

    def log_likelihoods(self, walk: Walk) -> Floats:
        """Return the log likelihood of each pair, without the constant log u_j."""
        move = -self._squared / (2 * walk.variance(self.lags)[self._lag])
        stay = np.log(walk.trap_fidelity) * self._returned
        return np.asarray(move + stay - np.log(self._moments_by_pair(walk)[0]))

    def trap_densities(self, walk: Walk) -> Floats:
        """Return Z/2πv for each pair: the open traps per m² where its mouse was likely to be."""
        variance = walk.variance(self.lags)[self._lag]
        return np.asarray(self._moments_by_pair(walk)[0] / (2 * np.pi * variance))

    def expected_squares(self, walk: Walk) -> Floats:
        """Return the squared distance that the walk predicts for each pair on its open traps."""
        return self._moments_by_pair(walk)[2]

    def expected_counts(self, kernel: Floats) -> Floats:
        """Return the expected number of pairs at each distance, given [lag, distance] weights."""
        weight = self._sums[0][0] / (kernel @ self._open_traps.T)
        return np.asarray(np.sum(weight @ self._open_traps * kernel, axis=0))

    def _index_cases(self, distances: DistanceTable) -> None:
        """Group the pairs into cases that share a lag and a profile, and so a normaliser Z."""
        profile, profiles = pd.factorize(distances.profile[self._view])
        self._distances, self._open_traps = distances.squared, distances.open_traps[profiles]
        self._case = self._lag * len(profiles) + profile
        self._powers = np.array([(self._open_traps * self._distances**n).T for n in range(3)])
        self._sum_pairs(np.ones((self._mice, 1)))

    def _sum_pairs(self, weights: Floats) -> None:
        """Store each sample's sufficient statistics, given weights as [mouse, sample]."""
        shape = len(self.lags), len(self._open_traps)

        def weighted_sums(values: Floats, into: Integers, size: int) -> Floats:
            by_mouse = coo_array((values, (into, self._mouse)), shape=(size, self._mice))
            return np.ascontiguousarray((by_mouse @ weights).reshape(size, -1).T)

        counts = weighted_sums(np.ones(len(self._case)), self._case, shape[0] * shape[1])
        self._sums = (
            counts.reshape(-1, *shape),
            weighted_sums(self._squared, self._lag, shape[0]),
            np.bincount(self._mouse, self._returned) @ weights,
        )

    def _moments(self, variance: Floats, fidelity: Floats) -> list[Floats]:
        """Return Z, P(same trap), the mean d² and the mean d⁴, each as [sample, lag, profile]."""
        kernel = trap_weights(self._distances, variance, fidelity[:, np.newaxis])
        sums = kernel.reshape(-1, len(self._distances)) @ self._powers
        normaliser, *powers = sums.reshape(3, *variance.shape, -1)
        same_trap = kernel[..., :1] * self._open_traps[:, 0]
        return [normaliser, *(part / normaliser for part in (same_trap, *powers))]

    def _moments_by_pair(self, walk: Walk) -> list[Floats]:
        """Return Z, P(same trap) and the mean d² for each pair, under one walk."""
        variance, fidelity = walk.variance(self.lags)[np.newaxis], np.array([walk.trap_fidelity])
        return [values.take(self._case) for values in self._moments(variance, fidelity)[:3]]


def trap_weights(squared: Floats, variance: Floats, fidelity: Floats | float) -> Floats:
    """Return each trap's weight f^[j = i] exp(−d²/2v), with a new last axis for the distances."""
    weights: Floats = (-0.5 / variance)[..., np.newaxis] * squared
    np.exp(np.maximum(weights, _MIN_EXPONENT, out=weights), out=weights)
    weights[..., 0] = fidelity
    return weights
