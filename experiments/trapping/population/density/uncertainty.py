"""Derive estimates and 95% intervals from a fitted SCR model: overall, by site and by session.

Within one closed period the variance is secr's: a Poisson count, and the delta method for the
detection parameters. A mouse that is caught in several periods correlates their errors, so the
covariances between its periods are added (a sandwich estimator, clustered by mouse).
"""

import math
from collections import Counter

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.intervals import Interval
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.population.density.histories import SpatialHistories
from experiments.trapping.population.density.likelihood import ScrFit
from experiments.trapping.population.density.result import (
    DENSITY_COLUMNS,
    NOT_ESTIMATED,
    DensityEstimates,
)
from experiments.trapping.repeated_measures import Z95

_POISSON_UPPER_LIMIT = -math.log(0.025)
"""The Poisson mean that gives a count of zero one time in forty."""
_MAX_LOG = 25.0
_NO_HISTORIES, _NO_SHARES = np.zeros(0, dtype=np.intp), np.zeros(0)

_SESSION_COLUMNS = ["site", "session", "day", "nights", "trap_nights", "caught", "effective_area"]


def derive_estimates(
    fit: ScrFit, class_index: int = 0, counts: Floats | None = None
) -> DensityEstimates:
    """Return density, with histories weighted by `counts`, and the g0 and σ of one class."""
    logit, error = _parameter_and_error(fit, 2 * class_index)
    g0, low, high = (float(expit(logit + z * error)) for z in (0, -Z95, Z95))
    return DensityEstimates(
        density=density_interval(fit, counts),
        g0=Interval(g0, low, high, g0 * (1 - g0) * error),
        sigma=_lognormal_interval(*_parameter_and_error(fit, 2 * class_index + 1)),
    )


def density_interval(
    fit: ScrFit, counts: Floats | None = None, periods: Integers | None = None
) -> Interval:
    """Return the density per hectare: the mice caught, over the sum of the effective areas.

    Args:
        fit: The fitted detection model.
        counts: How many mice each history counts for, as [class, history]. By default, one.
        periods: The closed periods to include. By default, all.
    """
    periods = np.arange(len(fit.histories.periods)) if periods is None else periods
    members, areas = fit.histories.indices_in_periods(periods), fit.areas[:, :, periods].sum(axis=2)
    if not areas[:, 0].all():
        return NOT_ESTIMATED
    log_slopes = areas[:, 1:] / areas[:, :1]
    if not len(members):
        error = _standard_error(fit, log_slopes.mean(axis=0))
        highest = _POISSON_UPPER_LIMIT / areas[:, 0].mean() * _exp_or_inf(Z95 * error**2)
        return Interval(0.0, 0.0, float(highest))
    shares = (np.ones(len(members)) if counts is None else counts[:, members]) / areas[:, :1]
    estimate = shares.sum()
    shares /= estimate
    error = _standard_error(fit, -shares.sum(axis=1) @ log_slopes, members, shares.sum(axis=0))
    return _lognormal_interval(math.log(estimate), error)


def response_interval(fit: ScrFit) -> Interval:
    """Return the odds ratio of capture at a trap that has caught the mouse, against a new trap."""
    return _lognormal_interval(*_parameter_and_error(fit, len(fit.parameters) - 1))


def _parameter_and_error(fit: ScrFit, index: int) -> tuple[float, float]:
    """Return a parameter and its standard error, which is NaN at a limit of the search."""
    error = _standard_error(fit, np.eye(len(fit.parameters))[index])
    return float(fit.parameters[index]), math.nan if fit.at_limit[index] else error


def _standard_error(
    fit: ScrFit, gradient: Floats, members: Integers = _NO_HISTORIES, shares: Floats = _NO_SHARES
) -> float:
    """Return the standard error of a quantity with this gradient, clustered by mouse.

    For a density, the histories in `members` add the variance of their counted `shares`.
    """
    weights = fit.covariance @ gradient
    within = shares @ shares + gradient @ weights
    by_mouse = np.bincount(np.unique(fit.histories.mouse[members], return_inverse=True)[1], shares)
    between = by_mouse @ by_mouse - shares @ shares
    between += weights @ (2 * fit.other_scores[:, members] @ shares + fit.score_products @ weights)
    return math.sqrt(within + max(float(between), 0))


def _lognormal_interval(log: float, error: float) -> Interval:
    """Return an estimate with its log-normal interval, given its log and that log's error."""
    estimate, factor = math.exp(log), _exp_or_inf(Z95 * error)
    spread = math.sqrt(_exp_or_inf(error**2) - 1)
    return Interval(estimate, estimate / factor, estimate * factor, estimate * spread)


def _exp_or_inf(log: float) -> float:
    return math.inf if log > _MAX_LOG else math.exp(log)


def density_by_session(histories: SpatialHistories, fit: ScrFit | None) -> pd.DataFrame:
    """Return a row for each session, with its effort, catch, effective area and density."""
    rows = []
    for number, periods in histories.periods_by("session").items():
        session = histories.sessions[number]
        area = math.nan if fit is None else fit.areas[0, 0, periods].mean()
        when = session.site, session.label, session.days[0], len(session.days)
        catch = session.effort.sum(), _count_mice(histories, periods), area
        rows.append([*when, *catch, *_density_in_periods(fit, periods)])
    return pd.DataFrame(rows, columns=_SESSION_COLUMNS + DENSITY_COLUMNS)


def density_by_site(histories: SpatialHistories, fit: ScrFit | None) -> pd.DataFrame:
    """Return a row for each site, with its numbers of sessions and mice, and its density."""
    sessions = Counter(session.site for session in histories.sessions)
    rows = [
        [site, sessions[site], _count_mice(histories, periods), *_density_in_periods(fit, periods)]
        for site, periods in histories.periods_by("site").items()
    ]
    return pd.DataFrame(rows, columns=["site", "sessions", "mice", *DENSITY_COLUMNS])


def _count_mice(histories: SpatialHistories, periods: Integers) -> int:
    return len(np.unique(histories.mouse[histories.indices_in_periods(periods)]))


def _density_in_periods(fit: ScrFit | None, periods: Integers) -> Interval:
    return NOT_ESTIMATED if fit is None else density_interval(fit, periods=periods)
