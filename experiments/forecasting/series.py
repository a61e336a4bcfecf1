"""What a forecast uses of a survey: each site's counts and tests by session."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from experiments.calibration.observation.counts import CountSeries, share_counted
from experiments.trapping.layouts import Floats
from experiments.trapping.population.density.estimation import null_estimates
from experiments.trapping.sessions import TrappingSession, trapping_sessions
from experiments.trapping.survey import Survey

PLOT_MARGIN, MASK_MARGIN = 2.0, 4.0  # in σ, about the traps
MASK_SIDE = 80  # points along each side of the grid over which detection is integrated
MOST_CAPTURES_FITTED = 4000  # the latest that are used to fit detection


@dataclass(frozen=True)
class SiteSeries:
    """The sessions of one site, in order of time.

    Attributes:
        name: The site's name.
        area: The hectares of its plot, on which the mice are simulated.
        day: The first day of each session, in days since 1970.
        caught: The different mice that were caught or counted; NaN if no count was made.
        tested: The mice that were tested.
        positive: The mice that tested positive.
        detection: The share of the plot's mice that the session's effort is expected to count.
    """

    name: str
    area: float
    day: Floats
    caught: Floats
    tested: Floats
    positive: Floats
    detection: Floats

    def __len__(self) -> int:
        return len(self.day)

    def before(self, day: float) -> "SiteSeries":
        """Return the sessions that began before a day."""
        return self._take(self.day < day)

    def from_first_count(self) -> "SiteSeries":
        """Return the sessions from the first one in which the mice were counted."""
        return self._take(np.cumsum(self.caught >= 0) > 0)

    def _take(self, kept: np.ndarray) -> "SiteSeries":
        """Return the sessions that a mask selects."""
        arrays = {name: v[kept] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def observed(self, variable: str) -> Floats:
        """Return "caught" or "positive" by session. It is NaN where nothing was recorded."""
        if variable == "caught":
            return self.caught
        return np.where((self.tested > 0) | (self.caught == 0), self.positive, np.nan)


class Detection(NamedTuple):
    """The half-normal detection of mice by traps, which turns a catch into a density."""

    g0: float
    sigma: float  # metres
    error: float  # the standard error of the log of the density; NaN if the values are assumed


ASSUMED_DETECTION = Detection(g0=0.1, sigma=18.0, error=math.nan)


def sites_before(sites: list[SiteSeries], day: float) -> list[SiteSeries]:
    """Return each site's sessions before a day, leaving out the sites that have none."""
    return [past for site in sites if len(past := site.before(day))]


def series_of_counts(counts: CountSeries, until: float) -> list[SiteSeries]:
    """Split a table of counts by site. The usual effort is the median before the day `until`."""
    visits, observed = counts.outline.visits, counts.observed
    intensity = counts.effort / counts.areas[visits.site]
    usual = pd.Series(intensity[visits.day < until]).dropna().median()
    caught = np.where(visits.exposure > 0, observed.mice, np.nan)
    detection = share_counted(intensity, usual)
    columns = visits.day, caught, observed.tested, observed.positive, detection
    return [
        SiteSeries(name, float(area), *(column[visits.site == site] for column in columns))
        for site, (name, area) in enumerate(zip(counts.outline.sites, counts.areas, strict=True))
    ]


def fit_detection(survey: Survey, until: float) -> Detection:
    """Fit detection by spatial capture–recapture, to the latest captures before the day `until`."""
    days = np.sort(survey.captures["day"][survey.captures["day"] < until])
    if not len(days):
        return ASSUMED_DETECTION
    first = days[-MOST_CAPTURES_FITTED:][0]
    captures, nights = (
        table[(table["day"] >= first) & (table["day"] < until)].reset_index(drop=True)
        for table in (survey.captures, survey.nights)
    )
    if not (fitted := null_estimates(replace(survey, captures=captures, nights=nights))):
        return ASSUMED_DETECTION
    density, g0, sigma = fitted
    error = math.log(density.high / density.low) / (2 * 1.96)
    # Rounding keeps the last digits of a fit, which depend on the processor, out of the results.
    return Detection(*(float(f"{value:.3g}") for value in (g0.estimate, sigma.estimate, error)))


def series_of_captures(survey: Survey, detection: Detection) -> list[SiteSeries]:
    """Count the different mice that were caught, tested and positive in each site's sessions."""
    by_site: dict[str, list[TrappingSession]] = {}
    for session in sorted(trapping_sessions(survey), key=lambda each: (each.site, each.days[0])):
        by_site.setdefault(session.site, []).append(session)
    mouse, status = (survey.captures[column].to_numpy() for column in ("mouse", "serostatus"))
    series = []
    for site, sessions in by_site.items():
        counted = [
            [len(np.unique(mouse[s.captures][chosen[s.captures]])) for s in sessions]
            for chosen in (mouse >= 0, status != "unknown", status == "positive")
        ]
        area, shares = _plot_and_shares(survey.layouts[site].points, sessions, detection)
        days = np.floor([session.days[0] for session in sessions])
        caught, tested, positive = np.array(counted, dtype=float)
        caught[shares == 0] = np.nan
        series.append(
            SiteSeries(site or survey.source, area, days, caught, tested, positive, shares)
        )
    return series


def _plot_and_shares(
    traps: Floats, sessions: list[TrappingSession], detection: Detection
) -> tuple[float, Floats]:
    """Return the hectares near the traps, and each session's effective sampling area over that."""
    sigma = detection.sigma
    low, high = traps.min(0) - MASK_MARGIN * sigma, traps.max(0) + MASK_MARGIN * sigma
    cells = np.mgrid[:MASK_SIDE, :MASK_SIDE].reshape(2, -1).T + 0.5
    homes = low + (high - low) * cells / MASK_SIDE
    distances = cdist(homes, traps)
    hazards = -np.log1p(-min(detection.g0, 0.999) * np.exp(-(distances**2) / (2 * sigma**2)))
    effort = np.array([session.effort.sum(0) for session in sessions])
    sampled = -np.expm1(-effort @ hazards.T).mean(1)
    plot = max(np.mean(distances.min(1) <= PLOT_MARGIN * sigma), 1 / len(homes))
    return round(float(plot * np.prod(high - low)) / 1e4, 4), (sampled / plot).round(4)
