"""The Ornstein–Uhlenbeck model of movement, and the coordinates in which it is optimised."""

import math
from dataclasses import dataclass, replace

import numpy as np

from experiments.trapping.layouts import Floats

BOX_WIDTH_PER_SIGMA = math.sqrt(12)
RANGE_AREA_PER_VARIANCE = -2 * math.pi * math.log(0.05)
"""A mouse spends 95% of its time in a disc whose area is this many times σ²."""

LOG_VARIANCE, CORRELATION, DRIFT, FIDELITY = range(4)
"""The indices of the coordinates in a point of a `SearchSpace`."""

_MAX_SIGMA_PER_EXTENT = 1.5
"""Traps cannot tell a σ of more than this many times their extent from an infinite one."""
_MIN_DECORRELATION = 1e-7
_MIN_CORRELATION = 1e-9


@dataclass(frozen=True)
class Walk:
    """An Ornstein–Uhlenbeck walk about a drifting home, in metres and days.

    σ or D may be infinite. `blur` is the variance (m²) that trap reach adds to every move.
    """

    home_sigma: float
    diffusion: float
    home_drift: float = 0.0
    trap_fidelity: float = 1.0
    blur: float = 0.0

    def variance(self, lags: Floats) -> Floats:
        """Return the variance of a move on one axis, which is half the mean squared displacement.

        v(t) = 2σ²(1 − exp(−D t/σ²)) + 2 D_home t + blur
        """
        drift_and_blur = 2 * self.home_drift * lags + self.blur
        if math.isinf(self.home_sigma):
            return 2 * self.diffusion * lags + drift_and_blur
        sigma_squared = self.home_sigma**2
        about_home = -2 * sigma_squared * np.expm1(-self.diffusion * lags / sigma_squared)
        return about_home + drift_and_blur


class SearchSpace:
    """Coordinates for optimising a walk, in which the limits D = ∞ and σ = ∞ are finite points.

    With t₁ the shortest lag, v₁ the variance of moves about the home at that lag, and
    ρ = exp(−D t₁/σ²) the autocorrelation of the position at that lag,

        v(t) = v₁ (1 − ρ^(t/t₁)) / (1 − ρ) + 2 D_home t + blur.

    ρ = 0 is a range that is crossed between trap checks, and ρ = 1 is free diffusion. A point holds
    log v₁, then ρ and D_home on shifted logarithmic scales, then the log of the trap fidelity.
    """

    def __init__(self, lags: Floats, spacing: float, extent: float, blur: float = 0.0) -> None:
        self.lags, self.spacing, self.extent, self.blur = lags, spacing, extent, blur
        self.max_sigma = _MAX_SIGMA_PER_EXTENT * extent
        self._steps = lags / lags[0]
        self._stretch = lags[0] / lags[-1]
        self._drift_unit = spacing * extent / (20 * lags[-1])
        self.max_correlation = math.log1p(1 / self._stretch)  # The coordinate of ρ = 1.
        self.bounds = np.array(
            [
                (2 * math.log(spacing / 30), 2 * math.log(10 * extent)),
                (0, self.max_correlation),
                (0, self.drift_coordinate(100 * extent**2 / lags[-1])),
                (math.log(1e-3), math.log(1e3)),
            ]
        )

    def drift_coordinate(self, home_drift: float) -> float:
        """Convert a home drift in m²/day to its coordinate."""
        return math.log1p(home_drift / self._drift_unit)

    def correlation_coordinate(self, correlation: float) -> float:
        """Convert the autocorrelation ρ to its coordinate."""
        return math.log((1 + self._stretch) / (1 - correlation + self._stretch))

    def point(self, walk: Walk) -> Floats:
        """Return the coordinates of a walk."""
        shortest_lag = self.lags[:1]
        variance = replace(walk, home_drift=0, blur=0).variance(shortest_lag)[0]
        rho = math.exp(-walk.diffusion * shortest_lag[0] / walk.home_sigma**2)
        correlation = self.correlation_coordinate(rho)
        drift = self.drift_coordinate(walk.home_drift)
        return np.array([math.log(variance), correlation, drift, math.log(walk.trap_fidelity)])

    def parameters(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return σ², the relaxation rate D/σ², and D_home at each point. All are finite."""
        decay = self._decorrelation(points[..., CORRELATION])
        return (
            np.exp(points[..., LOG_VARIANCE]) / (2 * decay),
            -np.log1p(-decay) / self.lags[0],
            self._drift_unit * np.expm1(points[..., DRIFT]),
        )

    def variance(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the variance v of a move as [point, lag], and its derivatives.

        The derivatives are [point, coordinate, lag], for all coordinates but the trap fidelity.
        """
        first_variance = np.exp(points[:, [LOG_VARIANCE]])
        decay = self._decorrelation(points[:, [CORRELATION]])
        exponent = self._steps * np.log1p(-decay)
        growth = -np.expm1(exponent) / decay
        by_correlation = (growth - self._steps * np.exp(exponent) / (1 - decay)) / decay
        drift = self._drift_unit * np.expm1(points[:, [DRIFT]])
        derivatives = [
            first_variance * growth,
            first_variance * (decay + self._stretch) * by_correlation,
            2 * (drift + self._drift_unit) * self.lags,
        ]
        variance = first_variance * growth + 2 * drift * self.lags + self.blur
        return variance, np.stack(derivatives, axis=1)

    def walk(self, point: Floats) -> Walk:
        """Return the walk that a point stands for."""
        decay = self._decorrelation(point[CORRELATION])
        sigma_squared, rate, drift = map(float, self.parameters(point))
        return Walk(
            home_sigma=math.sqrt(sigma_squared) if decay > _MIN_DECORRELATION else math.inf,
            diffusion=sigma_squared * rate if decay < 1 - 2 * _MIN_CORRELATION else math.inf,
            home_drift=drift,
            trap_fidelity=math.exp(point[FIDELITY]),
            blur=self.blur,
        )

    def identifiable_walk(self, point: Floats) -> Walk:
        """Return the walk at a point, with values too large for the traps to measure set to ∞."""
        walk = self.walk(point)
        if math.exp(point[LOG_VARIANCE] / 2) > self.max_sigma:
            return replace(walk, home_sigma=math.inf, diffusion=math.inf)
        return replace(walk, home_sigma=math.inf) if walk.home_sigma > self.max_sigma else walk

    def _decorrelation(self, coordinate: Floats) -> Floats:
        """Convert ρ's coordinate to 1 − ρ, kept just inside (0, 1) to avoid special cases."""
        decay = (1 + self._stretch) * np.exp(-coordinate) - self._stretch
        return np.asarray(np.minimum(np.maximum(decay, _MIN_DECORRELATION), 1 - _MIN_CORRELATION))
