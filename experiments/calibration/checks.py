"""Posterior predictive checks: compare the real survey with surveys simulated from the fit."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.simulation.records import Arrays
from experiments.calibration.observation.catch import DISTANCES
from experiments.calibration.observation.statistics import (
    FEWEST_CASES,
    YEAR,
    Statistic,
    SurveyOutline,
)
from experiments.trapping.layouts import Floats

FEWEST_FOR_A_BAND = 10  # simulations with a finite value
MISS_THRESHOLD = 3.0  # SDs; stricter than the band, which one of thirty statistics misses by chance
BAND = ("simulated", "low", "high")


@dataclass(frozen=True)
class Check:
    """A posterior predictive check: an `observed` statistic, and its simulated median and 95% band.

    Attributes:
        fitted: Whether the statistic was used to fit the posterior.
        surprise: How many standard deviations the observed value lies from the median.
    """

    label: str
    unit: str
    observed: float
    simulated: float
    low: float
    high: float
    fitted: bool
    surprise: float

    @property
    def within(self) -> bool:
        """Whether the observed value lies inside the 95% band."""
        return self.low <= self.observed <= self.high

    @property
    def missed(self) -> bool:
        """Whether the observed value lies too far outside the band to be due to chance."""
        return abs(self.surprise) > MISS_THRESHOLD

    def summary(self) -> dict[str, Any]:
        """Return the check as a dictionary for JSON."""
        return asdict(self) | {"within": self.within, "missed": self.missed}


def band(values: Floats) -> Floats:
    """Return the median and the 95% prediction interval along axis 0, ignoring NaN."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
        return np.asarray(np.nanquantile(values, [0.5, 0.025, 0.975], axis=0, method="weibull"))


def compare(observed: Sequence[Statistic], simulated: Floats, fitted: set[str]) -> dict[str, Check]:
    """Check each labelled statistic with enough cases against `simulated`, [survey, statistic]."""
    checks = {}
    for real, values in zip(observed, simulated.T, strict=True):
        known = real.label and real.cases >= FEWEST_CASES and math.isfinite(real.value)
        if not known or np.isfinite(values).sum() < FEWEST_FOR_A_BAND:
            continue
        if real.unit == "day":
            values = real.value + (values - real.value + YEAR / 2) % YEAR - YEAR / 2
        median, low, high = band(values).tolist()
        half_width = abs((high if real.value > median else low) - median)
        least = 1 / real.cases if real.unit == "%" else 1e-9  # Allow an error of one case.
        surprise = float((real.value - median) / max(half_width / 1.96, least))
        numbers = (float(real.value), median, low, high)
        checks[real.name] = Check(real.label, real.unit, *numbers, real.name in fitted, surprise)
    return checks


def by_session(outline: SurveyOutline, observed: Arrays, results: Sequence[Arrays]) -> pd.DataFrame:
    """Tabulate the observed value and simulated band for each site, session and quantity."""
    visits, parts = outline.visits, []
    when = {"date": visits.day.astype("datetime64[D]")} if outline.dated else {"day": visits.day}
    place = {"site": np.array(outline.sites)[visits.site], **when}
    for name, real in _session_quantities(observed).items():
        ends = band(np.array([_session_quantities(result)[name] for result in results]))
        table = pd.DataFrame({**place, "quantity": name, "observed": real})
        parts.append(table.assign(**dict(zip(BAND, ends, strict=True))).dropna(subset="observed"))
    return pd.concat(parts, ignore_index=True)


def _session_quantities(series: Arrays) -> Arrays:
    """Return a survey's catch or density, and its seroprevalence, by session."""
    tested = np.where(series["tested"] > 0, series["tested"], np.nan)
    counts = {name: series[name] for name in ("caught", "density") if name in series}
    return counts | {"seroprevalence": series["positive"] / tested}


def by_distance(observed: Arrays, results: Sequence[Arrays]) -> pd.DataFrame | None:
    """Tabulate the observed and simulated shares of moves by distance; None without captures."""
    if "distances" not in observed:
        return None
    ends = band(np.array([result["distances"] for result in results]))
    classes = {"from_spacings": DISTANCES[:-1], "to_spacings": DISTANCES[1:]}
    return pd.DataFrame(
        classes | {"observed": observed["distances"]} | dict(zip(BAND, ends, strict=True))
    )
