"""The time until the infection is lost. A replicate that keeps it to the end is censored."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import bdtr

from experiments.intervals import Interval, mean_interval, share_interval
from experiments.outcomes import infected_density, virus_lingers

HALF_A_MOUSE = 0.5  # where densities are continuous, less than this is none


@dataclass(frozen=True)
class Persistence:
    """How long the infection lasts.

    Attributes:
        times: a row for each replicate that ever had the infection: whether it was `lost`, the
            `time` of its first loss or else of the end, and whether it `returned`.
        end: the time at which the run ended.
    """

    times: pd.DataFrame
    end: float

    @property
    def lost(self) -> Interval:
        """The share of the replicates that lost the infection, with its 95% interval."""
        return share_interval(self.times["lost"])

    @property
    def restricted_mean(self) -> Interval:
        """The mean time with infection within the run: a lower bound unless all lose it."""
        return mean_interval(self.times["time"])

    @property
    def median(self) -> Interval:
        """The median time of loss, with an interval of order statistics. `inf` is after the run."""
        ordered = np.sort(self.times["time"].where(self.times["lost"], math.inf))
        outer = int((bdtr(np.arange(len(ordered)), len(ordered), 0.5) <= 0.025).sum())
        low, high = (ordered[outer - 1], ordered[-outer]) if outer else (math.nan, math.nan)
        return Interval(float(np.median(ordered)), float(low), float(high), math.nan)

    def survival(self) -> pd.DataFrame:
        """Return the share of replicates that have never lost the infection, by time.

        All are censored at the same time, so this is also the Kaplan–Meier estimate.
        """
        loss = self.times["time"].where(self.times["lost"], math.inf).to_numpy()
        times = np.unique([0, *loss[np.isfinite(loss)], self.end])
        rows = [(time, *share_interval(loss > time)[:3]) for time in times]
        return pd.DataFrame(rows, columns=["time", "share", "low", "high"])


def has_infection(results: xr.Dataset) -> xr.DataArray:
    """Tell, by replicate and time, whether there is an infected mouse, or virus that lingers."""
    mice_per_density = results.attrs["habitat_area"] * results.attrs["scale"]
    present: xr.DataArray = infected_density(results) * mice_per_density
    return (present >= HALF_A_MOUSE) | virus_lingers(results)


def persistence_of(results: xr.Dataset) -> Persistence:
    """Find when each replicate first lost the infection: halfway between two records."""
    present, times = has_infection(results).to_numpy(), results["time"].to_numpy()
    gone = np.logical_or.accumulate(present, axis=1) & ~present
    lost, first = gone.any(1), gone.argmax(1)
    table = pd.DataFrame(
        {
            "replicate": results["replicate"].to_numpy(),
            "lost": lost,
            "time": np.where(lost, (times[first - 1] + times[first]) / 2, times[-1]),
            "returned": (np.logical_or.accumulate(gone, axis=1) & present).any(1),
        }
    )
    return Persistence(table[present.any(1)].reset_index(drop=True), float(times[-1]))
