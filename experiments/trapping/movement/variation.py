"""Estimate individual heterogeneity in σ, taking σ to be lognormal among mice.

A mouse's σ is unknown, so the likelihood of a move is a mixture over the mice k:

    P(j | i, t) ∝ u_j f^[j = i] (Σ_k w_k exp(−d_ij² / 2v_k(t)) / 2πv_k(t) + stray).

The factor 1/v_k allows for wide-ranging mice being recaptured less often. Stray recaptures are
equally likely at every trap, and keep a misread tag from passing for a wide-ranging mouse.

The standard deviation of log σ is estimated by profile likelihood. Along the profile the other
parameters are at their optimum, so a bootstrap resample needs no new fit: it only reweights each
mouse's profile.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array
from scipy.special import ndtri

from experiments.intervals import Interval
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.likelihood import (
    PairLikelihood,
    bootstrap_weights,
    percentile_interval,
    trap_weights,
)
from experiments.trapping.movement.optimisation import fisher_scoring
from experiments.trapping.movement.pairs import (
    CapturePairs,
    class_means,
    interpolation_weights,
    lag_classes,
)
from experiments.trapping.movement.range_models import OUTLIER_SHARE
from experiments.trapping.movement.walk import CORRELATION, DRIFT, FIDELITY, SearchSpace, Walk

STRAY = FIDELITY + 1
"""The index of an extra search coordinate: roughly the share of recaptures that are strays."""

_NODES = np.linspace(-3.5, 3.5, 11)
_NODE_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
"""Quadrature nodes and weights for a standard normal distribution."""
_DIFFERENCE_STEP = 1e-6

_LOG_SPREADS = np.linspace(0, 1, 11)
_FINE_SPREADS = np.linspace(0, 1, 501).round(3)
_STRAY_SHARES = OUTLIER_SHARE / 100, OUTLIER_SHARE
_MIN_CORRELATION_SAME_D = 1e-3
"""Closer to zero, the autocorrelation of the widest ranges changes too steeply to optimise."""
_TOLERANCE = 1e-3  # In log likelihood.


@dataclass(frozen=True, eq=False)
class WalkMixtures:
    """Several candidate populations of mice with lognormal σ. Each array has a row for each.

    Attributes:
        space: The coordinate system of `points`.
        points: The walk of the median mouse, followed by the share of strays.
        log_spread: The standard deviation of log σ.
        same_diffusion: 1 if all mice share D, and 0 if they share the time to cross their range.
        blur: The variance (m²) that trap reach adds to every move.
        area: The area (m²) over which strays are spread.
    """

    space: SearchSpace
    points: Floats
    log_spread: Floats
    same_diffusion: Floats
    blur: float
    area: float

    def take(self, rows: Integers) -> "WalkMixtures":
        """Return the populations with these row indices."""
        arrays = "points", "log_spread", "same_diffusion"
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def variances(self, lags: Floats, shift: Floats | float = 0) -> Floats:
        """Return the variance of a move as [population, lag, node], at the points plus `shift`."""
        parameters = self.space.parameters(self.points + shift)
        sigma_squared, rate, drift = (values[:, np.newaxis, np.newaxis] for values in parameters)
        size = np.exp(2 * np.outer(self.log_spread, _NODES))[:, np.newaxis]
        rate = rate / size ** self.same_diffusion[:, np.newaxis, np.newaxis]
        times = lags[:, np.newaxis]
        about_home = -sigma_squared * size * np.expm1(-rate * times)
        return np.asarray(2 * (drift * times + about_home) + self.blur)

    def weights(self, squared: Floats, lags: Floats) -> Floats:
        """Return a trap's unnormalised probability as [population, lag, squared distance]."""
        return self.weights_and_derivatives(squared, lags)[0]

    def weights_and_derivatives(self, squared: Floats, lags: Floats) -> tuple[Floats, Floats]:
        """Return `weights`, and their derivatives as [population, lag, coordinate, distance]."""
        variance = self.variances(lags)
        shifts = _DIFFERENCE_STEP * np.eye(STRAY + 1)[:FIDELITY]
        growth = np.stack([self.variances(lags, shift) for shift in shifts], axis=2)
        growth = (growth / variance[:, :, np.newaxis] - 1) / _DIFFERENCE_STEP
        densities = trap_weights(squared, variance, 1.0)
        heights = (_NODE_WEIGHTS / (2 * np.pi * variance))[:, :, np.newaxis]
        weights = (heights @ densities)[:, :, 0] + self.points[:, STRAY, None, None] / self.area
        slopes = np.zeros((*variance.shape[:2], STRAY + 1, len(squared)))
        widening = heights * growth / (2 * variance[:, :, np.newaxis]) @ densities * squared
        slopes[:, :, :FIDELITY] = widening - heights * growth @ densities
        slopes[:, :, FIDELITY, 0] = weights[..., 0]
        slopes[:, :, STRAY] = 1 / self.area
        fidelity = np.exp(self.points[:, [FIDELITY]])
        weights[..., 0] *= fidelity
        slopes[..., 0] *= fidelity[..., np.newaxis]
        return weights, slopes


class MixtureLikelihood:
    """The pair likelihood for `WalkMixtures`, from counts by lag class, distance and profile."""

    def __init__(self, pairs: CapturePairs) -> None:
        table, distances = pairs.table, pairs.distances
        lags = table["lag"].to_numpy()
        self._lag = lag_classes(lags)
        self.lags = class_means(lags, self._lag)
        self._squared, self._open_traps = distances.squared, distances.open_traps
        self._mouse = pd.factorize(table["mouse"], sort=True)[0]
        moves = interpolation_weights(table["squared"].to_numpy(), distances.squared).tocoo()
        profile = distances.profile[table["view"].to_numpy()]
        self._moves = self._count_by_mouse(moves.data, moves.row, moves.col, len(self._squared))
        pair = np.arange(len(table))
        self._cases = self._count_by_mouse(np.ones(len(pair)), pair, profile, len(self._open_traps))
        self._move_counts, self._case_counts = (
            counts.sum(axis=0).reshape(len(self.lags), -1) for counts in (self._moves, self._cases)
        )

    def loss(self, walks: WalkMixtures) -> tuple[Floats, Floats, Floats]:
        """Return each population's negative log likelihood, its gradient and its information."""
        weights, slopes = walks.weights_and_derivatives(self._squared, self.lags)
        normaliser = weights @ self._open_traps.T
        value = np.sum(self._case_counts * np.log(normaliser), axis=(1, 2))
        value -= np.sum(self._move_counts * np.log(weights), axis=(1, 2))
        expected = self._case_counts / normaliser @ self._open_traps
        gradient = np.einsum("plcd,pld->pc", slopes, expected - self._move_counts / weights)
        means = slopes @ self._open_traps.T / normaliser[:, :, np.newaxis]
        squares = slopes * (expected / weights)[:, :, np.newaxis] @ slopes.swapaxes(2, 3)
        centre = means * self._case_counts[:, np.newaxis] @ means.swapaxes(2, 3)
        return value, gradient, np.sum(squares - centre, axis=1)

    def by_mouse(self, walks: WalkMixtures) -> Floats:
        """Return each mouse's log likelihood, as [mouse, population]."""
        weights = walks.weights(self._squared, self.lags)
        moves, cases = (
            np.log(values).reshape(len(weights), -1).T
            for values in (weights, weights @ self._open_traps.T)
        )
        return np.asarray(self._moves @ moves - self._cases @ cases)

    def _count_by_mouse(
        self, counts: Floats, pair: Integers, column: Integers, width: int
    ) -> csr_array:
        """Sum the pairs' `counts` into one row per mouse and `width` columns per lag."""
        cells = self._mouse[pair], self._lag[pair] * width + column
        return csr_array((counts, cells), shape=(self._mouse.max() + 1, len(self.lags) * width))


@dataclass(frozen=True)
class RangeVariation:
    """The estimated lognormal distribution of σ among mice.

    Attributes:
        log_spread: The standard deviation of log σ. Above 1 it has only a lower bound.
        p_value: For the test that all mice share one σ: the share of resamples with no spread.
        median_sigma: The σ of the median mouse, in metres; NaN if the spread is only bounded.
        walks: The fitted mixture, from which the distances moved are predicted.
        ends: The best mixtures at the two ends of the spread's interval, or at a spread of 1.
    """

    log_spread: Interval
    p_value: float
    median_sigma: float
    walks: WalkMixtures = field(repr=False, compare=False)
    ends: WalkMixtures = field(repr=False, compare=False)

    @property
    def differ(self) -> bool:
        """Whether the 95% interval excludes zero. For identical mice it does in 2.5% of surveys."""
        return self.log_spread.low > 0

    @property
    def cv(self) -> Interval:
        """The coefficient of variation of σ: its standard deviation over its mean."""
        return Interval(*(math.sqrt(math.expm1(end**2)) for end in self.log_spread[:3]))

    @property
    def mean_sigma(self) -> float:
        """The mean σ in metres. If the spread is only bounded, it is the mean at a spread of 1."""
        return self.spread_and_mean(0)[1]

    @property
    def trap_fidelity(self) -> float:
        """The factor on a return to the same trap, beyond what the mixture of ranges explains."""
        return math.exp(self.walks.points[0, FIDELITY])

    def spread_and_mean(self, z_score: float) -> tuple[float, float]:
        """Return the spread of log σ at `z_score` standard errors from its fit, and the mean σ.

        The two go together: the wider the spread, the more wide-ranging mice go unrecaptured.
        Neither passes the ends of the 95% interval.
        """
        mixtures = self.ends.take(np.array([0])), self.walks, self.ends.take(np.array([1]))
        spreads = [mixture.log_spread.item() for mixture in mixtures]
        spread, median = (
            float(np.interp(z_score, [-1.96, 0, 1.96], values))
            for values in (spreads, list(map(_median_sigma, mixtures)))
        )
        return spread, median * math.exp(spread**2 / 2)

    def sigma_quantile(self, share: float) -> float:
        """Return the σ below which this share of the mice lie."""
        return self.median_sigma * math.exp(float(ndtri(share)) * self.log_spread.estimate)


def fit_variation(
    pairs: CapturePairs, pooled: Walk, blur: float, resamples: int, seed: int, *, drift: bool
) -> RangeVariation:
    """Estimate how much σ varies among mice, with a bootstrap interval.

    Mice may share either D or the time to cross their range. The better-fitting model is used.
    """
    likelihood, distances = MixtureLikelihood(pairs), pairs.distances
    space = SearchSpace(likelihood.lags, pairs.spacing, pairs.extent)
    start = [*space.point(pooled), OUTLIER_SHARE / 3]
    traps = distances.open_traps.sum(axis=1)[distances.profile[pairs.table["view"].to_numpy()]]
    densities = PairLikelihood(pairs.table, distances).trap_densities(pooled)
    walks = WalkMixtures(
        space,
        points=np.tile(start, (2 * len(_LOG_SPREADS), 1)),
        log_spread=np.tile(_LOG_SPREADS, 2),
        same_diffusion=np.repeat([0.0, 1.0], len(_LOG_SPREADS)),
        blur=blur,
        area=float(np.median(traps / densities)),
    )
    walks = _optimise_mixtures(likelihood, walks, drift=drift)
    by_mouse = likelihood.by_mouse(walks)

    estimate = _best_spread(by_mouse.sum(axis=0))
    resampled = bootstrap_weights(np.random.default_rng(seed), len(by_mouse), resamples)
    draws = _best_spread(np.vstack([weights @ by_mouse for weights in resampled]))
    low, high = percentile_interval(draws)
    low, high = min(low, estimate), max(high, estimate)

    nearest = walks.take(np.argmax(by_mouse.sum(axis=0), keepdims=True))
    best = _optimise_mixtures(likelihood, replace(nearest, log_spread=estimate), drift=drift)
    spread = Interval(estimate.item(), low.item(), high.item())
    ends = replace(best.take(np.zeros(2, dtype=np.intp)), log_spread=np.array(spread[1:3]))
    ends = _optimise_mixtures(likelihood, ends, drift=drift)
    median = _median_sigma(best)
    if spread.high == _LOG_SPREADS[-1]:
        spread = spread._replace(high=math.inf)
    if spread.estimate == _LOG_SPREADS[-1]:  # The limit of the search is only a bound.
        spread, median = spread._replace(estimate=math.nan), math.nan
    p_value = (1 + int(np.sum(draws == 0))) / (1 + len(draws))
    return RangeVariation(spread, p_value, median, best, ends)


def _median_sigma(walks: WalkMixtures) -> float:
    """Return the σ of the median mouse of one population, including the reach of the traps."""
    return math.sqrt(walks.space.parameters(walks.points)[0].item() + walks.blur / 2)


def _optimise_mixtures(
    likelihood: MixtureLikelihood, walks: WalkMixtures, *, drift: bool
) -> WalkMixtures:
    """Maximise each population's likelihood over its point, with its spread of σ held fixed."""
    space = walks.space
    bounds = np.tile([*space.bounds, _STRAY_SHARES], (len(walks.points), 1, 1))
    lowest = space.correlation_coordinate(_MIN_CORRELATION_SAME_D)
    bounds[:, CORRELATION, 0] = walks.same_diffusion * lowest
    bounds[:, CORRELATION, 1] *= 0.98  # Stop short of free diffusion, which has no σ.
    if not drift:
        bounds[:, DRIFT] = 0

    def objective(points: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        return likelihood.loss(replace(walks.take(rows), points=points))

    return replace(walks, points=fisher_scoring(objective, walks.points, bounds, _TOLERANCE)[0])


def _best_spread(profiles: Floats) -> Floats:
    """Return the spread of log σ at which each profile likelihood peaks, under the better model.

    Profiles are interpolated in the square of the spread, in which they are linear near zero.
    """
    by_family = profiles.reshape(-1, 2, len(_LOG_SPREADS))
    curves = CubicSpline(_LOG_SPREADS**2, by_family, axis=2)(_FINE_SPREADS**2)
    return np.asarray(_FINE_SPREADS[curves.max(axis=1).argmax(axis=1)])
