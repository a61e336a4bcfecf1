"""Intervals over draws from a posterior. Run r belongs to draw r mod the number of draws.

A one-way ANOVA separates the variance between draws from chance within them. An interval includes
the first in full, however many the runs, and of the second only what is left in the overall mean.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from experiments.intervals import Interval, mean_interval

UNKNOWN = Interval(math.nan)
FEW_DRAWS = 8


class DrawMeans(NamedTuple):
    """Each draw's mean, or NaN if it has no value, and the sampling variance of that mean."""

    means: NDArray[np.float64]
    chance: NDArray[np.float64]

    @classmethod
    def of(cls, values: ArrayLike, draws: int) -> Self:
        """Average the runs of each draw, and pool the variance within draws. NaN is ignored."""
        runs = np.asarray(values, dtype=float)
        known = np.isfinite(runs)
        draw, runs = (np.arange(len(runs)) % draws)[known], runs[known]
        counts = np.bincount(draw, minlength=draws)
        sizes = np.where(counts > 0, counts, np.nan)
        means = np.bincount(draw, runs, minlength=draws) / sizes
        freedom = len(runs) - np.count_nonzero(counts)
        within = np.sum((runs - means[draw]) ** 2) / freedom if freedom else 0.0
        return cls(means, within / sizes)

    def minus(self, other: "DrawMeans") -> "DrawMeans":
        """Subtract independent means draw by draw, and add their sampling variances."""
        return DrawMeans(self.means - other.means, self.chance + other.chance)

    def posterior_interval(self) -> Interval:
        """Return the overall mean, with an interval that covers 95% of the posterior."""
        known = np.isfinite(self.means)
        if (count := int(known.sum())) < 2:
            return finite_mean(self.means)
        mean, variance = float(self.means[known].mean()), float(self.means[known].var(ddof=1))
        chance = float(self.chance[known].mean())
        undetectable = chance * math.sqrt(2 / (count - 1))  # among so few draws
        error = math.sqrt(max(variance - chance, undetectable) + variance / count)
        half_width = float(stdtrit(count - 1, 0.975)) * error
        return Interval(mean, mean - half_width, mean + half_width, error)

    def skewed_posterior_interval(self) -> Interval:
        """Return the posterior interval on a square-root scale, for values of one sign."""
        interval = self.posterior_interval()
        if math.isnan(interval.low) or not interval.estimate:
            return interval
        sign, size = math.copysign(1, interval.estimate), abs(interval.estimate)
        roots = DrawMeans(np.sqrt(np.clip(sign * self.means, 0, None)), self.chance / (4 * size))
        _, near, far, _ = roots.posterior_interval()
        low, high = sorted([sign * min(max(near, 0) ** 2, size), sign * max(far**2, size)])
        return interval._replace(low=low, high=high)

    def posterior_interval_of_change(self) -> Interval:
        """Return the posterior interval of a difference: skewed if many draws all agree in sign."""
        signs = np.sign(self.means[np.isfinite(self.means)])
        one_way = abs(signs.sum()) == len(signs) >= FEW_DRAWS
        return self.skewed_posterior_interval() if one_way else self.posterior_interval()


def finite_mean(values: ArrayLike) -> Interval:
    """Return the mean of the finite values, with the 95% interval of its sampling error."""
    sample = np.asarray(values, dtype=float)
    return mean_interval(sample[np.isfinite(sample)]) if np.isfinite(sample).any() else UNKNOWN


def widen_to(interval: Interval, other: Interval) -> Interval:
    """Widen an interval to cover another, as runs that all agree do not make a share certain."""
    return interval._replace(low=min(interval.low, other.low), high=max(interval.high, other.high))


def clipped(interval: Interval, least: float, most: float = math.inf) -> Interval:
    """Clip the ends of an interval to a range."""
    low, high = np.clip([interval.low, interval.high], least, most).tolist()
    return interval._replace(low=low, high=high)


def difference_of_independent(one: Interval, other: Interval) -> Interval:
    """Return `one` less `other`, with their intervals added in quadrature (Newcombe 1998)."""
    change = one.estimate - other.estimate
    return Interval(
        change,
        change - math.hypot(one.estimate - one.low, other.high - other.estimate),
        change + math.hypot(one.high - one.estimate, other.estimate - other.low),
        math.hypot(one.standard_error, other.standard_error),
    )


def differs(difference: Interval) -> bool:
    """Tell whether the interval of a difference excludes zero."""
    return difference.low > 0 or difference.high < 0
