"""What the estimators share: intervals from repeated records, months, choice by AIC, and JSON."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from experiments.intervals import POISSON_UPPER_LIMIT, TAIL, Z95, Interval, clopper_pearson
from experiments.json_values import json_ready
from experiments.trapping.layouts import Integers

_AIC_MARGIN = 2.0
"""A model with more parameters is chosen only if it lowers the AIC by more than this."""

Model = TypeVar("Model")


def clustered_share(outcomes: ArrayLike, mice: ArrayLike) -> Interval:
    """Return the share of true outcomes, allowing for correlation among the outcomes of one mouse.

    The interval is Clopper and Pearson's, at the effective sample size that the variance among mice
    implies (Korn and Graubard 1998). If all outcomes are equal, that variance is not known, and a
    mouse's outcomes count as copies of one.
    """
    _, mouse, sizes = np.unique(np.asarray(mice), return_inverse=True, return_counts=True)
    hits = np.bincount(mouse, np.asarray(outcomes, dtype=float))
    total = int(sizes.sum())
    share = float(hits.sum() / total)
    effective, error = total**2 / float(np.sum(sizes**2)), math.nan
    if 0 < share < 1 and len(sizes) > 1:
        variance = np.sum((hits - share * sizes) ** 2) / total**2 * len(sizes) / (len(sizes) - 1)
        error = math.sqrt(max(variance, share * (1 - share) / total))
        effective = share * (1 - share) / error**2
    low, high = clopper_pearson(effective * share, effective * (1 - share))
    return Interval(share, low, high, error)


def censored_rate(gaps: ArrayLike, changed: ArrayLike) -> Interval:
    """Estimate a constant rate of change from interval-censored data: whether each gap `changed`.

    The interval is by profile likelihood. With no change the estimate is 0, and with nothing but
    changes it is infinite; the other end is then an exact bound. Gaps must be positive.
    """
    times, events = np.asarray(gaps, dtype=float), np.asarray(changed, dtype=bool)
    spans, unchanged = times[events], float(times[~events].sum())
    if not len(spans):
        return Interval(0.0, 0.0, POISSON_UPPER_LIMIT / unchanged)

    def log_likelihood(rate: float) -> float:
        return float(np.log(-np.expm1(-rate * spans)).sum()) - rate * unchanged

    def rate_at(level: float, low: float, high: float) -> float:
        """Return the rate between `low` and `high` at which the log likelihood equals `level`."""
        ends = math.log(low), math.log(high)
        return math.exp(brentq(lambda log: log_likelihood(math.exp(log)) - level, *ends))

    min_rate, max_rate = 1e-6 / times.sum(), 1e3 * len(spans) / times.min()
    if not unchanged:
        return Interval(math.inf, rate_at(math.log(TAIL), min_rate, max_rate), math.inf)

    def odds(rate: float) -> np.ndarray:
        """Return the odds against a change within each of the gaps that ended in one."""
        return np.asarray(np.exp(-rate * spans) / -np.expm1(-rate * spans))

    rate = brentq(
        lambda rate: spans @ odds(rate) - unchanged, min_rate, max_rate, xtol=1e-15, maxiter=500
    )
    level = log_likelihood(rate) - Z95**2 / 2
    information = float(np.sum(spans**2 * odds(rate) * (1 + odds(rate))))
    low, high = rate_at(level, min_rate, rate), rate_at(level, rate, max_rate)
    return Interval(rate, low, high, information**-0.5)


def calendar_months(days: ArrayLike) -> Integers:
    """Return the month of the year, from 1 to 12, of each number of days since 1970."""
    months = np.asarray(days).astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.intp) % 12 + 1


def best_supported(fits: Mapping[Model, Any]) -> Model:
    """Return the model whose fit has the fewest `parameters` within 2 of the lowest `aic`."""
    lowest = min(fit.aic for fit in fits.values())
    close = [model for model, fit in fits.items() if fit.aic <= lowest + _AIC_MARGIN]
    return min(close, key=lambda model: (len(fits[model].parameters), fits[model].aic))


def summary_json(
    summary: Mapping[str, Any], write: Callable[[Interval], object] = Interval._asdict
) -> dict[str, Any]:
    """Return nested dictionaries in JSON's types, with each `Interval` converted by `write`."""

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return summary_json(value, write)
        return json_ready(write(value) if isinstance(value, Interval) else value)

    return {key: convert(value) for key, value in summary.items()}
