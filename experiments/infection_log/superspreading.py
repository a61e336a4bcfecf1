"""Measure how unevenly the cases share the transmission, which is known as superspreading.

The numbers of secondary cases are fitted with a negative binomial distribution of mean R and
variance R + R²/k. Identical mice with exponential infectious periods have k = 1, and a smaller k
means that a few cases do most of the infecting.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

FEWEST_CASES = FEWEST_INFECTIONS = 30
MOST_UNFINISHED = 0.001  # the share of the cases used that may still be infected at the end
LOG_K_RANGE = (math.log(1e-3), math.log(1e4))  # beyond the top, k is as good as infinite (Poisson)
TOP_SHARE = 0.2


class Superspreading(NamedTuple):
    """The dispersion parameter k with its 95% interval, and the top fifth's share of infections."""

    cases: int
    k: float
    low: float
    high: float
    top_fifth_share: float


def superspreading(cases: pd.DataFrame) -> Superspreading | None:
    """Estimate the dispersion parameter k, and the share of infections caused by the top fifth.

    Only cases infected early enough to have ended are used, and the result is None if they are too
    few. Choosing all that have ended would favour the short lives, which infect few mice.
    """
    ordered = cases.sort_values("time", kind="stable")
    unfinished = ordered["open"].cumsum().to_numpy() / np.arange(1, len(ordered) + 1)
    usable = np.flatnonzero(unfinished <= MOST_UNFINISHED).max(initial=-1) + 1
    offspring = np.sort(ordered["offspring"].to_numpy()[:usable])[::-1]
    if usable < FEWEST_CASES or offspring.sum() < FEWEST_INFECTIONS:
        return None
    caused = np.append(0, offspring.cumsum()) / offspring.sum()
    top_share = np.interp(TOP_SHARE * usable, np.arange(usable + 1), caused)
    k, low, high = _fit_dispersion(np.bincount(offspring))
    return Superspreading(int(usable), k, low, high, float(top_share))


def _fit_dispersion(frequencies: np.ndarray) -> tuple[float, float, float]:
    """Return the maximum-likelihood k and its 95% profile-likelihood interval.

    `frequencies[n]` is the number of cases that infected n mice. At any k, the best mean is the
    sample's.
    """
    # Every run imports this module, and these are slow to import.
    from scipy.optimize import brentq, minimize_scalar
    from scipy.stats import chi2, nbinom

    offspring = np.arange(len(frequencies))
    mean = np.average(offspring, weights=frequencies)

    def deviance(log_k: float) -> float:
        k = math.exp(log_k)
        return -2 * float(frequencies @ nbinom.logpmf(offspring, k, k / (k + mean)))

    best = minimize_scalar(deviance, bounds=LOG_K_RANGE, method="bounded")
    limit = best.fun + chi2.ppf(0.95, 1)
    low, high = (
        math.exp(brentq(lambda log_k: deviance(log_k) - limit, best.x, end))
        if deviance(end) > limit
        else beyond
        for end, beyond in zip(LOG_K_RANGE, (0.0, math.inf), strict=True)
    )
    return math.exp(best.x) if deviance(LOG_K_RANGE[1]) > best.fun + 1e-3 else math.inf, low, high
