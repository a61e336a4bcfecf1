"""How a session counts and tests the mice of a plot: its likelihood, and random repeats of it.

The count is negative binomial, and the positive tests are binomial. A small share of sessions are
outliers with much wider distributions, so that one odd month cannot leave the filter with a single
particle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from experiments.trapping.layouts import Floats

OUTLIER_SHARE = 0.02  # of the counts, and separately of the sets of tests; assumed
OUTLIER_PREVALENCE = (0.5, 3.0)  # the beta distribution of an outlier's share of positive tests
STRAYS = 0.05  # the mean count on a plot without mice of its own
LEAST_COUNT_ERROR = 1e-3


class Census(NamedTuple):
    """The true numbers of mice on the plot, each as [draw, particle]."""

    mice: Floats
    seropositive: Floats
    infectious: Floats


@dataclass(frozen=True)
class SurveyErrors:
    """The errors of a survey, each as [draw, 1]."""

    count_error: Floats  # the coefficient of variation of a count, beyond that of a Poisson number
    false_positive: Floats  # the probability that a seronegative mouse tests positive

    def log_likelihood(
        self, census: Census, detection: float, caught: float, tested: float, positive: float
    ) -> Floats:
        """Return the log probability of a session's record, for each particle."""
        total = np.zeros(census.mice.shape)
        if not np.isnan(caught):
            mean = detection * census.mice + STRAYS
            usual = _log_negative_binomial(caught, mean, self._shape)
            total += _with_outliers(usual, _log_negative_binomial(caught, mean + 1, np.ones(1)))
        if tested:
            share, negative = self._positive_share(census), tested - positive
            ways = -np.log(tested + 1) - betaln(positive + 1, negative + 1)
            usual = xlogy(positive, share) + xlog1py(negative, -share)
            a, b = OUTLIER_PREVALENCE
            total += ways + _with_outliers(usual, betaln(positive + a, negative + b) - betaln(a, b))
        return total

    def repeat(
        self,
        census: Census,
        detection: Floats,
        share_tested: Floats,
        generator: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Survey each particle once. Return the numbers of mice caught and positive."""
        shape = census.mice.shape
        odd_count, odd_tests = generator.random((2, *shape)) < OUTLIER_SHARE
        mean = detection * census.mice + STRAYS + odd_count
        size = np.where(odd_count, 1, self._shape)
        caught = generator.poisson(mean * generator.gamma(size) / size)
        tested = np.floor(caught * share_tested + generator.random(shape)).astype(np.int64)
        odd_share = generator.beta(*OUTLIER_PREVALENCE, shape)
        share = np.where(odd_tests, odd_share, self._positive_share(census))
        return caught.astype(float), generator.binomial(tested, share).astype(float)

    @property
    def _shape(self) -> Floats:
        """The shape parameter of the negative binomial distribution of the counts."""
        return np.asarray(np.maximum(self.count_error, LEAST_COUNT_ERROR) ** -2)

    def _positive_share(self, census: Census) -> Floats:
        """Return the probability that a test is positive."""
        prevalence = np.minimum(census.seropositive / np.maximum(census.mice, 1e-9), 1)
        return np.asarray(prevalence + self.false_positive * (1 - prevalence))


def _log_negative_binomial(count: float, mean: Floats, shape: Floats) -> Floats:
    """Return the log probability of a count, which need not be a whole number."""
    ways = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
    odds = mean / shape
    return np.asarray(ways + count * np.log(odds) - (count + shape) * np.log1p(odds))


def _with_outliers(usual: Floats, outlying: Floats | float) -> Floats:
    """Return the log probability under a mixture, from those of a usual session and an outlier."""
    top = np.maximum(usual, outlying)
    mixed = (1 - OUTLIER_SHARE) * np.exp(usual - top) + OUTLIER_SHARE * np.exp(outlying - top)
    return np.asarray(top + np.log(mixed))
