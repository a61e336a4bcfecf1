"""The random factor on one rate: its noise, and the unknown level and season of the site.

The log of the factor is a sum of Gaussian terms. A particle does not draw the site's level and
season once, because resampling would soon leave only one value of them. It draws only the sum, one
period at a time, and keeps the mean of each term given its own past sums. That is a Kalman filter
within each particle (Rao–Blackwellisation), so the site's level and season are learnt as the
sessions come in. The covariance of the terms is the same for all the particles of a draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm.leaping.cells import Singles
from experiments.calibration.observation.statistics import YEAR
from experiments.trapping.layouts import Floats

LEVEL_MEMORY = 25 * YEAR  # the assumed correlation time of a site's level: habitats change
LEAST_VARIANCE = 1e-8  # of a period's draw; without noise, a smaller one is only rounding error
HARMONIC_WEIGHTS = (1.0, 0.5)  # the SD of each harmonic of a site's season, relative to the first


@dataclass(frozen=True)
class Weather:
    """The terms of one random factor, under several draws of the parameters.

    Attributes:
        target: The rate that it multiplies, or "capacity".
        offset: By draw: the constant in the log that gives the noise a mean of 1.
        sds: [draw, term]: the stationary standard deviations.
        persistence: [draw, term]: the autocorrelations over one period; 1 for a constant term.
        frequencies: By term: its cycles a year; 0 unless it is part of the season.
        phases: By term: 0 for a cosine, and π/2 for a sine.
    """

    target: str
    offset: Floats
    sds: Floats
    persistence: Floats
    frequencies: Floats
    phases: Floats

    @classmethod
    def of(
        cls,
        target: str,
        noises: Sequence[tuple[Floats, Floats]],
        level: Floats,
        season: Floats,
        period: float,
    ) -> "Weather":
        """Combine noises, each as its SD and reversion rate, with a site's level and season.

        `level` and `season` are the SDs of those among sites. All arrays are by draw.
        """
        steady = np.ones(len(level))
        terms = [(sd, np.exp(-rate * period), 0, 0.0) for sd, rate in noises]
        if level.any() or not terms:
            terms.append((level, steady * np.exp(-period / LEVEL_MEMORY), 0, 0.0))
        for harmonic, weight in enumerate(HARMONIC_WEIGHTS if season.any() else (), start=1):
            terms += [(season * weight, steady, harmonic, phase) for phase in (0.0, np.pi / 2)]
        offset = -sum((sd**2 / 2 for sd, _ in noises), 0 * steady)
        return cls(target, offset, *(np.transpose(column) for column in zip(*terms, strict=True)))

    @property
    def terms(self) -> int:
        return len(self.frequencies)

    def first_covariance(self) -> Floats:
        """Return the covariance [draw, term, term] before anything has been drawn."""
        return np.asarray(self.sds[:, :, None] ** 2 * np.eye(self.terms))

    def draw(
        self, means: Singles, covariance: Floats, day: float, generator: np.random.Generator
    ) -> Singles:
        """Draw the log of the factor, as [draw, particle], for the next period, centred on `day`.

        This updates `means` [term, draw, particle] and the `covariance` in place.
        """
        kept = self.persistence
        covariance *= kept[:, :, None] * kept[:, None, :]
        covariance += self.first_covariance() * (1 - kept**2)[:, :, None]
        loadings = np.cos(2 * np.pi * self.frequencies * day / YEAR - self.phases)
        shared = covariance @ loadings
        spread = np.sqrt(np.maximum(shared @ loadings, LEAST_VARIANCE))
        gains = shared / spread[:, None]
        covariance -= gains[:, :, None] * gains[:, None, :]

        shocks = generator.standard_normal(means.shape[1:], dtype=np.float32)
        log_factor = np.zeros_like(shocks)
        log_factor += self.offset[:, None]
        for mean, keep, gain, loading in zip(
            means, kept.T, gains.T, loadings.tolist(), strict=True
        ):
            if keep[0] < 1:
                mean *= keep[:, None].astype(np.float32)
            mean += gain[:, None].astype(np.float32) * shocks
            log_factor += loading * mean
        return log_factor
