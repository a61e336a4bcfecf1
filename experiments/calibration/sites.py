"""A hierarchical model of how capacity differs among sites.

The main inference estimates only the mean capacity. A site's share depends mostly on its catch
relative to the other sites, so the shares are modelled separately: their logs are normal with an
unknown SD. Each simulation takes one draw, and earlier simulations show how catch responds to
capacity.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm.simulation.records import Arrays
from experiments.calibration.observation.statistics import Visits
from experiments.trapping.layouts import Floats

SPREADS = np.linspace(0.01, 1.5, 150)  # SDs of log capacity among sites; the prior is uniform
USUAL_RESPONSE = 0.85  # slope of log catch on log capacity; dispersal keeps it below 1
LEAST_RESPONSE = 0.4
NATURAL_VARIANCE = 0.04  # first guess at the variance of a site's log catch, besides sampling error


@dataclass(frozen=True)
class SiteShares:
    """Each site's log capacity, up to a constant, and its variance, from its own catch alone."""

    logs: Floats
    variances: Floats

    @classmethod
    def first_guess(cls, levels: Floats, visits: Visits) -> "SiteShares":
        """Estimate the log capacities from the log catch `levels`, before any simulation."""
        caught = np.exp(levels) * np.bincount(visits.site, visits.exposure)
        variances = NATURAL_VARIANCE + 2 / (caught + 0.5)
        return cls(levels / USUAL_RESPONSE, variances / USUAL_RESPONSE**2)

    def updated(self, results: Sequence[Arrays], observed: Floats) -> "SiteShares":
        """Re-estimate the log capacities by regressing simulated log catch on log capacity."""
        weights = 1 / self.variances

        def centred(values: Floats) -> Floats:
            """Subtract the precision-weighted mean over the sites."""
            return np.asarray(values - np.average(values, -1, weights, keepdims=True))

        logs = centred(np.log([result["site_factors"] for result in results]))
        levels = centred(np.array([result["levels"] for result in results]))
        x, y = logs - logs.mean(0), levels - levels.mean(0)
        slope = (np.sum(weights * x * y) + 25 * USUAL_RESPONSE) / (np.sum(weights * x * x) + 25)
        slope = max(slope, LEAST_RESPONSE)
        # Centring reduces the variance, because each site contributes to the mean.
        variances = (y - slope * x).var(0) / (1 - weights / weights.sum()) + 1e-4
        estimates = logs.mean(0) + (centred(observed) - levels.mean(0)) / slope
        return SiteShares(estimates, variances / slope**2)

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        """Draw each site's capacity relative to the mean, as [draw, site], with partial pooling."""
        weights = 1 / (self.variances + SPREADS[:, None] ** 2)
        total, means = weights.sum(1), weights @ self.logs / weights.sum(1)
        misfit = (weights * (self.logs - means[:, None]) ** 2).sum(1)
        evidence = (np.log(weights).sum(1) - np.log(total) - misfit) / 2
        chances = np.exp(evidence - evidence.max())
        chosen = generator.choice(len(SPREADS), count, p=chances / chances.sum())
        common = generator.normal(means[chosen], total[chosen] ** -0.5)[:, None]
        reliability = SPREADS[chosen, None] ** 2 * weights[chosen]
        logs = generator.normal(
            reliability * (self.logs - common), np.sqrt(reliability * self.variances)
        )
        factors = np.exp(logs)
        return np.asarray(factors / factors.mean(1, keepdims=True))
