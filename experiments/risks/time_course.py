"""The infection over time: how long it persists, and when it breaks out.

A replicate that keeps the infection to the end has a censored time of loss. Outbreaks are counted
by *spell*: a period that begins when the mean capacity rises above the critical capacity.
"""

import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from experiments.intervals import Interval, mean_interval, median_interval, share_interval
from experiments.outcomes import infected_density, virus_lingers
from experiments.outcomes import prevalence as prevalence_of

HALF_A_MOUSE = 0.5  # where densities are continuous, less than this is none
Array = NDArray[np.float64]
GROWTH = 2  # an outbreak multiplies the infectious density by at least this
SUBSIDED = 0.5  # of its peak: an outbreak that has fallen below this is past its peak
LEVELLED = 1.1  # an outbreak that lately grew by less than this factor has also peaked
OVER = 0.1  # of its peak: below this, at the end of the run, an outbreak is over
BRIEF = 0.2  # of a spell: less time below the threshold is a dip, not a dry period
COLUMNS = {
    "replicate": int,
    "start": float,
    "crossed": bool,
    "outbreak": bool,
    "delay": float,
    "peak_delay": float,
    "peak": float,
    "size": float,
    "peaked": bool,
    "finished": bool,
}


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
        return median_interval(self.times["time"].where(self.times["lost"], math.inf))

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


def uniform_threshold(results: xr.Dataset) -> float | None:
    """Return the hosts' capacity at which R0 is 1 on uniform land, at the unforced rates.

    There is none if the species' capacities stand in different proportions from place to place,
    or if they compete on land that is not uniform.
    """
    from mean_field.analysis.thresholds import find_threshold

    tables = tomllib.loads(results.attrs["scenario"])
    habitat = tables["habitat"]
    given = [
        part["capacity"] for part in (habitat, *habitat.get("patches", ())) if "capacity" in part
    ]
    capacity, by_species = 1.0, any(isinstance(each, dict) for each in given)
    if results.sizes["species"] > 1 and (by_species or "competition_weights" in habitat):
        capacity = given[0]
        values = capacity.values() if isinstance(capacity, dict) else [capacity]
        if len(given) > 1 or any(isinstance(value, str) for value in values):
            return None
    kept = ("units", "population", "infection", "dispersal")
    uniform = {key: tables[key] for key in kept if key in tables}
    maps = ("raster", "patches", "preference")
    uniform["habitat"] = {key: habitat[key] for key in habitat if key not in maps}
    uniform["habitat"]["capacity"] = capacity
    if any(each["kind"] == "vaccinate" for each in tables.get("interventions", ())):
        uniform["interventions"] = [{"kind": "vaccinate", "rate": 0}]  # keeps the vaccinated states
    uniform |= {"run": {"duration": 1}, "initial": {"density": 1}}
    model = build_model(load_scenario(uniform))
    threshold = find_threshold(model)
    if threshold.critical_capacity and "host" not in results:  # their capacity is that of all mice
        return float((threshold.critical_factor or 0) * model.landscape.capacity.sum())
    return threshold.critical_capacity


def outbreak_table(results: xr.Dataset, threshold: float | None, prevalence: float) -> pd.DataFrame:
    """Return a row for each replicate and spell: from one rise above `threshold` to the next.

    A brief dip does not end an outbreak that has not subsided. A run that begins above the
    threshold begins with a spell that has not `crossed` it.
    """
    times, rows = results["time"].to_numpy(), []
    capacities = results.get("host_capacity", results["capacity"]).to_numpy()
    infections = results["infections"] / results.attrs["scale"]
    series = np.stack([results["infectious"], prevalence_of(results), infections], axis=1)
    replicates = results["replicate"].to_numpy()
    for replicate, capacity, values in zip(replicates, capacities, series, strict=True):
        if threshold is None or not (capacity > threshold).any():
            continue
        start, *later = _upward_crossings(times, capacity, threshold)
        for end in [*later, math.inf]:
            spell = _describe_spell(times, values, start, end, prevalence)
            below = capacity[(start <= times) & (times <= end)] <= threshold
            goes_on = spell["outbreak"] and not spell["subsided"] and below.mean() < BRIEF
            if end == math.inf or not goes_on:
                crossed = start > 0 or capacity[0] <= threshold
                rows.append({"replicate": replicate, "start": start, "crossed": crossed, **spell})
                start = end
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _describe_spell(
    all_times: Array, series: Array, start: float, end: float, prevalence: float
) -> dict[str, float]:
    """Tell whether a spell had an outbreak, and measure its delay, peak and size.

    The rows of `series` are a replicate's infectious density, prevalence and cumulative infections.
    """
    infectious, prevalences, infections = series
    times = np.append(start, all_times[(start < all_times) & (all_times <= end)])
    density = np.interp(times, all_times, infectious)
    top = int(density.argmax())
    first, peak, last = density[[0, top, -1]]
    common = np.interp(times[top], all_times, prevalences) >= prevalence
    outbreak = bool(common and peak >= GROWTH * first)
    halfway = next(_upward_crossings(times, density, (first + peak) / 2), start)
    earlier = density[times <= (halfway + times[-1]) / 2]
    return {
        "outbreak": outbreak,
        "delay": halfway - start if outbreak else math.nan,
        "peak_delay": times[top] - start if outbreak else math.nan,
        "peak": peak,
        "size": np.diff(np.interp([start, end], all_times, infections)).item(),
        "subsided": last <= SUBSIDED * peak,
        "peaked": last <= SUBSIDED * peak or peak <= LEVELLED * earlier.max(),
        "finished": end < math.inf or last <= OVER * peak,
    }


def _upward_crossings(times: Array, values: Array, level: float) -> Iterator[float]:
    """Yield the times at which the values go above a level, and the first if they start above."""
    above = values > level
    if above[0]:
        yield float(times[0])
    for before in np.flatnonzero(~above[:-1] & above[1:]):
        pair = slice(before, before + 2)
        yield float(np.interp(level, values[pair], times[pair]))
