"""Statistical forecasts of one site's counts, which use no model of the mice.

Each takes the days and counts up to an origin, and returns an ensemble of counts for a later day.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from experiments.calibration.observation.statistics import YEAR, yearly_waves
from experiments.trapping.layouts import Floats

MONTH = YEAR / 12
SAME_SEASON = 1.5 * MONTH  # so that the month before and the month after are included
FEWEST_FOR_A_HARMONIC = 8
NORMAL_SCORES = ndtri((np.arange(500) + 0.5) / 500)
ASSUMED_SD = 0.5  # of the log count. It has the weight of one observation
CORRELATIONS = np.linspace(0, 0.98, 50)  # from one month to the next


def in_season(days: Floats, counts: Floats, day: float, fewest: int = 2) -> Floats:
    """Return the counts within a month of a day's time of year; or all, without `fewest` such."""
    near = abs((days - day + YEAR / 2) % YEAR - YEAR / 2) <= SAME_SEASON
    return counts[near] if near.sum() >= fewest else counts


def harmonic_design(days: Floats, seasonal: bool) -> Floats:
    """Return the design matrix of a mean and, if it is `seasonal`, a yearly harmonic."""
    return np.column_stack([np.ones(len(days)), *(yearly_waves(days) if seasonal else ())])


def persistence(days: Floats, counts: Floats, day: float) -> Floats:
    """Return the last count, with the spread of the past changes over about the same time."""
    logs, lead = np.log1p(counts), day - days[-1]
    earlier, later = np.triu_indices(len(days), 1)
    alike = abs(days[later] - days[earlier] - lead) <= max(MONTH / 2, lead / 4)
    changes = (logs[later] - logs[earlier])[alike]
    return _lognormal_counts(logs[-1], (changes @ changes + ASSUMED_SD**2) / (len(changes) + 1))


def autoregression(days: Floats, counts: Floats, day: float) -> Floats:
    """Return the forecast of a yearly harmonic with AR(1) residuals, fitted to the log counts.

    The sessions need not be evenly spaced: the correlation decays with the time between them.
    Sessions that are less than a month apart count as a month, since each has its own error.
    """
    seasonal = len(days) >= FEWEST_FOR_A_HARMONIC and float(np.ptp(days)) >= 0.9 * YEAR
    logs, design = np.log1p(counts), harmonic_design(np.append(days, day), seasonal)
    trend = design @ np.linalg.lstsq(design[:-1], logs)[0]
    residuals = logs - trend[:-1]
    variance = (residuals @ residuals + ASSUMED_SD**2) / (len(days) - design.shape[1] + 1)

    kept = CORRELATIONS[:, None] ** np.maximum(np.diff(days) / MONTH, 1)
    spread = variance * (1 - kept**2)
    deviances = (np.log(spread) + (residuals[1:] - kept * residuals[:-1]) ** 2 / spread).sum(1)
    correlation = CORRELATIONS[deviances.argmin()] ** ((day - days[-1]) / MONTH)
    return _lognormal_counts(
        trend[-1] + correlation * residuals[-1], variance * (1 - correlation**2)
    )


def _lognormal_counts(mean: float, variance: float) -> Floats:
    """Return evenly spaced quantiles of a count whose log(1 + count) is normal, as whole mice."""
    return np.asarray(np.maximum(np.expm1(mean + np.sqrt(variance) * NORMAL_SCORES), 0).round())


BASELINES: dict[str, Callable[[Floats, Floats, float], Floats]] = {
    "autoregression": autoregression,
    "climatology": in_season,
    "persistence": persistence,
}
