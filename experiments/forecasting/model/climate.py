"""A climate series as a forecaster knew it: the values so far, and then simulated ones."""

from dataclasses import dataclass

import numpy as np

from abm.scenario.signals.series import LARGEST_FACTOR, factors_of
from abm.scenario.signals.series_file import IndexSeries
from experiments.calibration.keys import Tables
from experiments.calibration.observation.statistics import YEAR
from experiments.forecasting.baselines import harmonic_design
from experiments.trapping.layouts import Floats

LEAST_FACTOR = 1e-3
FEWEST_VALUES = 6  # from which the variation of an index is estimated


@dataclass(frozen=True)
class ClimateIndex:
    """The values of an index. Each stands at one of `days`, and is known from its day in `ends`."""

    days: Floats
    ends: Floats
    values: Floats

    @classmethod
    def of(cls, index: IndexSeries) -> "ClimateIndex":
        """Convert an index as it was read, whose times must be days since 1970."""
        return cls(index.times, index.ends, index.values)

    def known(self, days: Floats, today: float) -> Floats:
        """Return the index on the `days`, from the values known `today`; the last one is held."""
        count = max(int(np.searchsorted(self.ends, today, side="right")), 1)
        return np.interp(days, self.days[:count], self.values[:count])

    def simulated(
        self, days: Floats, today: float, members: int, generator: np.random.Generator
    ) -> Floats:
        """Return the index as [draw, period, member] on the `days`, given as [draw, period].

        Beyond the values known `today`, it is a yearly harmonic plus an Ornstein–Uhlenbeck anomaly,
        both fitted to those values. Each member has its own future.
        """
        index = np.repeat(self.known(days, today)[..., None], members, axis=-1)
        count = int(np.searchsorted(self.ends, today, side="right"))
        if count < FEWEST_VALUES:
            return index
        times, values = self.days[:count], self.values[:count]
        seasonal = bool(np.ptp(times) >= 2 * YEAR and np.median(np.diff(times)) < YEAR / 3)
        design = harmonic_design(times, seasonal)
        coefficients = np.linalg.lstsq(design, values)[0]
        anomalies = values - design @ coefficients
        variance = float(np.mean(anomalies**2)) + 1e-300
        correlation = np.clip(np.mean(anomalies[1:] * anomalies[:-1]) / variance, 0.01, 0.999)
        reversion = -np.log(correlation) / np.median(np.diff(times))

        anomaly, reached = np.full((len(days), members), anomalies[-1]), times[-1]
        for period, day in enumerate(np.maximum(days.T, times[-1])):
            kept, reached = np.exp(-reversion * (day - reached))[:, None], day
            shocks = generator.standard_normal(anomaly.shape)
            anomaly = kept * anomaly + np.sqrt(variance * (1 - kept**2)) * shocks
            future, usual = day > times[-1], harmonic_design(day, seasonal) @ coefficients
            index[future, period] = (usual[:, None] + anomaly)[future]
        return index


@dataclass(frozen=True)
class ClimateForcing:
    """The response to an index under several draws, each given as its `[[forcing]]` table."""

    index: ClimateIndex
    responses: list[Tables]

    @property
    def target(self) -> str:
        return str(self.responses[0]["target"])

    def felt_days(self, days: Floats) -> Floats:
        """Return, as [draw, day], the day of the index that the mice feel on each of the `days`."""
        lags = [[response.get("lag", 0.0)] for response in self.responses]
        return np.subtract(days, lags, dtype=float)

    def factors(self, index: Floats) -> Floats:
        """Convert values of the index to factors. The first axis is that of the draws."""
        factors = [
            np.maximum(factors_of(response, values), response.get("floor", 0.0))
            for response, values in zip(self.responses, index, strict=True)
        ]
        return np.asarray(np.clip(factors, LEAST_FACTOR, LARGEST_FACTOR))
