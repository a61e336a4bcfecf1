"""Statistics of good and bad years, and of how an infection vanishes and returns.

They need only each session's count and tests, so captures and tables of counts share them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # It loads a subpackage on first use.

from experiments.calibration.observation.statistics import (
    YEAR,
    Fitted,
    Signal,
    Statistic,
    SurveySummary,
    Visits,
    share,
    spread,
)
from experiments.trapping.layouts import Floats, Integers

SHORTEST_FOR_YEARS = 730  # days for which one site must have been followed
# The name of each range of lags between two sessions, and its end in days.
LAGS = {
    "1 to 4 months": 135,
    "5 to 9 months": 290,
    "10 to 17 months": 535,
    "18 months to 3 years": 1140,
    "3 to 8 years": 2920,
}
SHORTEST_LAG = 20  # days


@dataclass(frozen=True)
class YearStatistics:
    """Computes the statistics of variation among years, for a survey with these visits."""

    visits: Visits

    def added_to(self, summary: SurveySummary) -> SurveySummary:
        """Return the summary with these statistics at its end, if the survey is long enough."""
        visits, series = self.visits, summary.series
        if visits.span < SHORTEST_FOR_YEARS:
            return summary
        counts = series.get("caught")
        if counts is None:
            counts = np.nan_to_num(series["density"]) * visits.exposure
        of_tests = self._of_tests(counts, series["tested"], series["positive"])
        return summary._replace(statistics=[*summary.statistics, *self._of_mice(counts), *of_tests])

    def _of_mice(self, counts: Floats) -> Iterator[Statistic]:
        """Yield how much the log count changes over each range of lags, without its season.

        Fast noise raises all these changes alike, and slow noise those over years. Immigration
        fills the troughs, which shows in the skewness.
        """
        departure, weight = signal = self.visits.fit_season(self.visits.count_signal(counts))[1]
        first, second, lag = self._pairs
        weights = weight[first] * weight[second]
        squares = np.bincount(lag, weights * (departure[second] - departure[first]) ** 2, len(LAGS))
        changes = np.sqrt(squares / (np.bincount(lag, weights, len(LAGS)) + 1e-300))
        pairs = np.bincount(lag, minlength=len(LAGS))
        for (name, days), change, cases in zip(LAGS.items(), changes, pairs.tolist(), strict=True):
            label = f"Change in the count over {name}, without the season (RMS of the log)"
            yield spread(f"change_{days}", label, change, Fitted.YEARS, cases)
        label = "Variation among a site's years (SD of the log)"
        cases = int(np.count_nonzero(weight))
        yield spread("yearly_variation", label, self._among_years(signal), Fitted.YEARS, cases)
        skew = float(weight @ departure**3 / (weight @ departure**2 + 1e-9) ** 1.5)
        label = "Skewness of the log count, without the season"
        yield Statistic("skewness", label, skew, skew, Fitted.YEARS, cases)

    def _of_tests(self, counts: Floats, tested: Floats, positive: Floats) -> Iterator[Statistic]:
        """Yield how often the infection is absent and returns, and how it follows the density."""
        visits, use = self.visits, Fitted.OUTBREAKS
        absent, site = positive[tested > 0] == 0, visits.site[tested > 0]
        yield share("no_positive", "Sessions with no positive test", absent.sum(), len(site), use)
        followed = absent[:-1] & (np.diff(site) == 0)
        label, returns = "Sessions with a positive, after one with none", followed & ~absent[1:]
        yield share("infection_returns", label, returns.sum(), followed.sum(), use)
        signal = visits.share_signal(positive, tested)
        label = "Variation in seroprevalence among a site's years (SD of its angle)"
        variation = self._among_years(signal)
        yield spread("yearly_serological_variation", label, variation, use, len(site))

        # This compares sites as well as years, and so tests how contact depends on density.
        effort = self._past_year @ visits.exposure
        weight = signal.weight * (effort > 0)
        density = np.log((self._past_year @ counts + 0.5) / (effort + 1e-12))
        density -= weight @ density / (weight.sum() + 1e-12)
        prevalence = positive / np.maximum(tested, 1)
        slope = float(weight @ (density * prevalence) / (weight @ density**2 + 1e-3))
        label = "Rise in seroprevalence with the past year's density (slope on its log)"
        cases = int(np.count_nonzero(weight))
        yield Statistic("density_dependence", label, slope, slope, use, cases)

    def _among_years(self, signal: Signal) -> float:
        """Return the SD of a signal's means by site and year, about each site's mean."""
        visits = self.visits
        year = ((visits.day - visits.day.min()) // YEAR).astype(int)
        group = visits.site * (year.max() + 1) + year
        sums = np.bincount(group, signal.weight * signal.departure)
        return math.sqrt(np.sum(sums**2 / (np.bincount(group, signal.weight) + 1e-12)))

    @cached_property
    def _pairs(self) -> tuple[Integers, Integers, Integers]:
        """The earlier and the later of each two counts at one site, and their index in `LAGS`."""
        ends, counted = list(LAGS.values()), self.visits.exposure > 0
        first, second, days = self._later_sessions
        used = counted[first] & counted[second] & (days >= SHORTEST_LAG) & (days <= ends[-1])
        return first[used], second[used], np.searchsorted(ends, days[used])

    @cached_property
    def _past_year(self) -> "scipy.sparse.csr_array":
        """A matrix that sums a value over each session and the year before it at the same site."""
        first, second, days = self._later_sessions
        recent = days <= YEAR
        return scipy.sparse.csr_array((np.ones(recent.sum()), (second[recent], first[recent])))

    @property
    def _later_sessions(self) -> tuple[Integers, Integers, Floats]:
        """Each session paired with itself and every later one at its site, and the days between."""
        sizes = np.bincount(self.visits.site)
        starts = np.cumsum(sizes) - sizes
        first, second = np.hstack(
            [np.add(np.triu_indices(n), at) for n, at in zip(sizes, starts, strict=True)]
        )
        return first, second, self.visits.day[second] - self.visits.day[first]
