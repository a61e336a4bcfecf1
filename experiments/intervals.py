"""Estimates with 95% intervals, and how to compute them for a mean and for a proportion."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It loads a subpackage on first use, so most runs never pay for one.
from numpy.typing import ArrayLike

from abm.formatting import number

Z95 = 1.959963984540054
"""The half-width of a normal distribution's central 95%, in standard deviations."""
TAIL = 0.025
"""The probability beyond each end of a 95% interval."""
POISSON_UPPER_LIMIT = -math.log(TAIL)
"""The upper 95% limit of a Poisson mean when no event was seen: 3.69."""


class Interval(NamedTuple):
    """An estimate and its 95% interval.

    An end is infinite where the data give no bound. An end or the standard error is NaN where it is
    not known, as from one replicate or without a bootstrap.
    """

    estimate: float
    low: float = math.nan
    high: float = math.nan
    standard_error: float = math.nan

    @property
    def unbounded(self) -> bool:
        """Whether the data give no upper bound."""
        return math.isinf(self.high)

    def times(self, factor: float, *, power: int = 1) -> "Interval":
        """Return the interval of factor × value^power, with the delta method's standard error."""
        estimate, low, high = (factor * value**power for value in self[:3])
        if math.isnan(self.standard_error):
            return Interval(estimate, low, high)
        slope = factor * power * self.estimate ** (power - 1)
        return Interval(estimate, low, high, abs(slope) * self.standard_error)

    def without_error(self) -> dict[str, float]:
        """Return the `estimate`, `low` and `high` by name, without the standard error."""
        return {"estimate": self.estimate, "low": self.low, "high": self.high}

    def percent(self) -> str:
        """Format the interval in percent, as `12.5% (10.0% to 15.0%)`."""
        return self._text("{:.1%}".format)

    def __str__(self) -> str:
        return self._text(lambda value: number(value, keep_whole=True))

    def _text(self, write: Callable[[float], str]) -> str:
        """Return `estimate (low to high)`, with each number formatted by `write`."""
        ends = "" if math.isnan(self.low) else f" ({write(self.low)} to {write(self.high)})"
        return write(self.estimate) + ends


def t95(degrees_of_freedom: float) -> float:
    """Return the half-width of a 95% interval from Student's t, in standard errors."""
    return float(scipy.special.stdtrit(degrees_of_freedom, 1 - TAIL))


def clopper_pearson(hits: float, misses: float) -> tuple[float, float]:
    """Return the exact 95% limits of a binomial proportion. The counts need not be whole."""
    low = float(scipy.special.betaincinv(hits, misses + 1, TAIL)) if hits else 0.0
    high = float(scipy.special.betaincinv(hits + 1, misses, 1 - TAIL)) if misses else 1.0
    return low, high


def mean_interval(values: ArrayLike) -> Interval:
    """Return the mean of independent values, with its 95% interval from Student's t."""
    sample = np.asarray(values, dtype=float).ravel()
    mean = float(sample.mean())
    if len(sample) < 2:
        return Interval(mean)
    error = float(sample.std(ddof=1)) / math.sqrt(len(sample))
    margin = t95(len(sample) - 1) * error
    return Interval(mean, mean - margin, mean + margin, error)


def share_interval(outcomes: ArrayLike) -> Interval:
    """Return the proportion of true outcomes, with its exact (Clopper–Pearson) 95% interval."""
    sample = np.asarray(outcomes, dtype=bool).ravel()
    hits, misses = int(sample.sum()), int((~sample).sum())
    share = hits / len(sample)
    low, high = clopper_pearson(hits, misses)
    return Interval(share, low, high, math.sqrt(share * (1 - share) / len(sample)))


def median_interval(values: ArrayLike) -> Interval:
    """Return the median with the 95% interval of the sign test, which needs at least six values."""
    ordered = np.sort(np.asarray(values, dtype=float))
    median, count = float(np.median(ordered)), len(ordered)
    outer = int((scipy.special.bdtr(np.arange(count), count, 0.5) <= TAIL).sum())
    if not outer:
        return Interval(median)
    return Interval(median, float(ordered[outer - 1]), float(ordered[-outer]))
