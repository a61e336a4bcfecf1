"""What all kinds of survey share: their interface, and statistics of abundance and timing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from abm.engine.driver import Engine
from experiments.calibration.keys import Tables
from experiments.trapping.layouts import Floats, Integers

FEWEST_CASES = 5  # that the real survey must have for a statistic to be used

YEAR = 365.25
USUAL_NIGHTLY_CATCH = 0.45  # the assumed share of a grid's mice, to allow for effort
HALF_WEIGHT_CASES = 20  # mice in a session, beyond which natural variation exceeds sampling error
TREND_PERIODS = 6  # equal parts into which the survey is divided, to measure a trend
CLIMATE_LAGS_FITTED = 5


class Fitted(Enum):
    """The condition under which a statistic is fitted. Otherwise it is only checked."""

    ALWAYS = auto()
    NEVER = auto()
    SEASON = auto()  # if a yearly cycle is estimated
    LEAN_SEASON = auto()  # if a yearly cycle of anything but births is estimated
    NOISE = auto()  # if the strength of a random forcing is estimated
    SERIES = auto()  # if the lag or the slope of a series is estimated
    TREND = auto()  # if any other value of a forcing is estimated
    SEX = auto()  # if a value for one sex is estimated, other than a contact rate
    MOVEMENT = auto()  # if the movement of residents or the trap response is estimated
    VARIATION = auto()  # if the variation among mice in trappability or σ is estimated
    YEARS = auto()  # if a long survey's noise or immigration is estimated
    OUTBREAKS = auto()  # if a long survey's import or contact exponent is estimated


class Statistic(NamedTuple):
    """A summary statistic of a survey. It is shown to the user only if it has a `label`.

    The `value` is for display, and may be NaN. The `score` is its finite transform for fitting.
    """

    name: str
    label: str
    value: float
    score: float
    fitted_when: Fitted
    cases: float = math.inf
    unit: str = ""  # "%" for a share


class SurveySummary(NamedTuple):
    """A survey's statistics, `series` for plotting, and each site's log catch per unit effort."""

    statistics: list[Statistic]
    series: dict[str, Floats]
    levels: Floats


def share(name: str, label: str, hits: Any, cases: Any, use: Fitted = Fitted.ALWAYS) -> Statistic:
    """Return a proportion as a statistic, scored by Anscombe's variance-stabilising arcsine."""
    hits, cases = float(hits), float(cases)
    angle = math.asin(math.sqrt(min((hits + 3 / 8) / (cases + 3 / 4), 1)))
    return Statistic(name, label, hits / cases if cases else math.nan, angle, use, cases, "%")


def spread(name: str, label: str, value: float, use: Fitted, cases: float) -> Statistic:
    """Return a standard deviation or the like as a statistic, which is fitted on the log scale."""
    return Statistic(name, label, float(value), math.log(value + 0.02), use, cases)


def yearly_waves(days: Floats) -> tuple[Floats, Floats]:
    """Return the cosine and the sine of each day's angle in the year."""
    angle = 2 * np.pi * days / YEAR
    return np.cos(angle), np.sin(angle)


class Climate(NamedTuple):
    """A standardised climate index, as [lag, session], at several `lags` (days) before sessions."""

    lags: Floats
    values: Floats


class Signal(NamedTuple):
    """A quantity's departure from its site's mean in each session, with the sessions' weights."""

    departure: Floats
    weight: Floats  # sums to 1, or to 0 if nothing is known

    @property
    def sd(self) -> float:
        """The weighted root mean square of the departures."""
        return math.sqrt(self.weight @ self.departure**2)


@dataclass(frozen=True)
class Visits:
    """The site, day and effort of each session, in order of site and time.

    The attributes, with the cached `span`, are part of a saved calibration's fingerprint.
    """

    site: Integers
    day: Floats  # since 1970, if the sessions have dates
    exposure: Floats  # the effort, proportional to the expected catch; 0 if none was counted

    @cached_property
    def span(self) -> float:
        """The longest time for which one site was followed, in days."""
        return max(float(np.ptp(self.day[self.site == site])) for site in np.unique(self.site))

    def signal(self, values: Floats, cases: Floats) -> Signal:
        """Centre the values on each site's mean, weighting sessions by their number of cases."""
        weight = cases / (cases + HALF_WEIGHT_CASES)
        means = np.bincount(self.site, weight * values) / (np.bincount(self.site, weight) + 1e-12)
        return Signal(values - means[self.site], weight / (weight.sum() + 1e-12))

    def share_signal(self, hits: Floats, cases: Floats) -> Signal:
        """Return the departures of a proportion from each site's mean, on the arcsine scale."""
        return self.signal(np.arcsin(np.sqrt((hits + 3 / 8) / (cases + 3 / 4))), cases)

    def count_signal(self, counts: Floats) -> Signal:
        """Return the log of each session's count over that expected from its site and effort."""
        expected = self.exposure * np.exp(self.levels(counts))[self.site]
        return self.signal(np.log((counts + 1) / (expected + 1)), expected)

    def fit_season(self, signal: Signal) -> tuple[Floats, Signal]:
        """Fit the `yearly_waves` to a signal. Return their two coefficients, and the residuals."""
        waves = [self.signal(wave, signal.weight).departure for wave in yearly_waves(self.day)]
        design, root = np.column_stack(waves), np.sqrt(signal.weight)
        slopes = np.linalg.lstsq(design * root[:, None], signal.departure * root, rcond=0.1)[0]
        return np.asarray(slopes), signal._replace(departure=signal.departure - design @ slopes)

    def levels(self, counts: Floats) -> Floats:
        """Return the log of each site's catch per unit effort; their mean where none was made."""
        exposure = np.bincount(self.site, self.exposure)
        levels = np.log((np.bincount(self.site, counts) + 0.5) / (exposure + 1e-12))
        return np.where(exposure > 0, levels, levels[exposure > 0].mean() if exposure.any() else 0)


def abundance_statistics(
    visits: Visits, counts: Floats, label: str, unit: str = ""
) -> Iterator[Statistic]:
    """Yield statistics of the mean count, its variation by site and session, and yearly cycle."""
    levels, sessions = visits.levels(counts), np.bincount(visits.site, visits.exposure > 0)
    weights = sessions / (sessions + 1)
    level = math.log(np.average(np.exp(levels), weights=weights))
    mean = counts.sum() / sessions.sum()
    yield Statistic("abundance", label, mean, level, Fitted.ALWAYS, unit=unit)
    if len(levels) > 1:
        middle = np.average(levels, weights=weights)
        sd = math.sqrt(np.average((levels - middle) ** 2, weights=weights))
        label = "Spread of the catch among sites (SD of its log)"
        yield Statistic("site_spread", label, sd, sd, Fitted.NEVER)
    signal, repeats = visits.count_signal(counts), sessions.sum() - len(sessions)
    label = "Variation among a site's sessions (SD of the log)"
    yield spread("variation", label, signal.sd, Fitted.NOISE, repeats)
    if visits.span >= YEAR * 0.9:
        cosine, sine = visits.fit_season(signal)[0]
        size, peak = math.hypot(cosine, sine), math.atan2(sine, cosine) / (2 * np.pi) % 1 * YEAR
        label, swing = "Yearly cycle: the high over the low", math.exp(2 * size)
        yield Statistic("yearly_swing", label, swing, size, Fitted.LEAN_SEASON, repeats / 2)
        label = "Yearly cycle: the day of the high"
        yield Statistic("yearly_peak", label, peak, peak, Fitted.NEVER, repeats / 2, "day")


def timing_statistics(
    visits: Visits, name: str, signal: Signal, climates: Mapping[str, Climate]
) -> Iterator[Statistic]:
    """Yield statistics of how a signal varies with the season, over time, and with each climate."""
    weighted, cases = signal.departure * signal.weight, int(np.count_nonzero(signal.weight))

    def hidden_statistic(suffix: str, score: Any, use: Fitted) -> Statistic:
        return Statistic(f"{name}_{suffix}", "", float(score), float(score), use, cases)

    cosine, sine = yearly_waves(visits.day)
    yield hidden_statistic("cosine", weighted @ cosine, Fitted.SEASON)
    yield hidden_statistic("sine", weighted @ sine, Fitted.SEASON)
    elapsed = (visits.day - visits.day.min()) / (np.ptp(visits.day) + 1)
    sums = np.bincount((elapsed * TREND_PERIODS).astype(int), weighted, TREND_PERIODS)
    for period, total in enumerate(sums):
        yield hidden_statistic(f"period_{period}", total, Fitted.TREND)
    for key, (lags, index) in climates.items():
        index = index - (index @ signal.weight)[:, None]
        index_sd = np.sqrt(index**2 @ signal.weight) + 1e-12
        response = index @ weighted / index_sd
        near_best = (abs(response) / (abs(response).max() + 1e-12)) ** 16 + 1e-12
        best = float(np.average(lags, weights=near_best))
        label = f"Lag at which {name} best follows {key}"
        yield Statistic(f"{name}_{key}_lag", label, best, best, Fitted.SERIES, cases, "days")
        slope = float(np.average(response / index_sd, weights=near_best))
        label = f"Response of {name} to 1 SD of {key}"
        yield Statistic(f"{name}_{key}_response", label, slope, slope, Fitted.SERIES, cases)
        for lag in np.linspace(0, len(lags) - 1, CLIMATE_LAGS_FITTED).astype(int):
            yield hidden_statistic(f"{key}_{lag}", response[lag], Fitted.SERIES)


@dataclass(frozen=True)
class SimulatedPopulation:
    """A simulated population on which to repeat the survey."""

    engine: Engine
    start: float  # the survey day at which the engine's time is 0
    corners: Floats  # the south-west corner of each site on the simulated land, in metres
    tables: Tables  # the scenario, with "trapping" and "survey" tables for the field work
    generator: np.random.Generator
    good_and_bad_years: bool = False  # whether its peaks and troughs fall on dates of their own

    def advance_to(self, day: float) -> None:
        """Run the simulation up to a day of the survey."""
        step = self.engine.clock.step_at(day - self.start)
        while self.engine.step < step:
            self.engine.advance(step)


@dataclass(frozen=True)
class SurveyOutline:
    """Basic facts about a survey."""

    source: str  # a description of the data, for the user
    sites: tuple[str, ...]
    extents: Floats  # the width and height of each site, in metres
    visits: Visits
    last_day: float
    dated: bool
    density: float  # a rough estimate in mice/ha, used to place the prior ranges
    prevalence: float | None  # the share of positive tests; None without serology
    mice: float  # how many were seen
    sex_ratio_is_skewed: bool = False  # whether the mice caught differ significantly from 1:1
    first_test: float = math.inf  # the day of the first blood test that has no capture
    mice_tested: int = 0  # of a live-trapping survey, with those whose tests have no capture


class FieldWork(Protocol):
    """A survey that can be repeated on simulated mice. `observed` is its real record."""

    @property
    def outline(self) -> SurveyOutline: ...

    @property
    def observed(self) -> Any: ...

    def repeat(self, simulation: SimulatedPopulation) -> Any:
        """Survey the simulated mice as the real ones were surveyed, and return the record."""

    def summarise(self, record: Any, climates: Mapping[str, Climate]) -> SurveySummary:
        """Return the summary statistics of a real or simulated record."""

    def estimate(self, record: Any) -> list[Statistic]:
        """Return the capture–recapture estimates from a record. This may be slow."""
