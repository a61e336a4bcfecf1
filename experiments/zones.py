"""The outcomes of a run in each named zone, and the effect of a scenario against its baseline.

Mice belong to a zone by their position, not by their home. Amounts are in real mice.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from abm.results.infection import hosts_of
from experiments.intervals import Interval, mean_interval, median_interval, t95
from experiments.outcomes import infected_density, late_mean

ONE_MOUSE = 1 - 1e-9  # simulated; the infection has arrived with this many, allowing for rounding
FEWEST_FOR_A_MEDIAN = 6  # replicates; with fewer, even their range is short of a 95% interval
Outcomes = dict[str, xr.DataArray]  # by quantity, each by replicate


def zone_series(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the time series of each zone by name, as `_series` describes them."""
    if "zone" not in results.dims:
        return {}
    series = {}
    for index, name in enumerate(results["zone"].to_numpy().tolist()):
        count, infected, culled, area = (
            results[f"zone_{variable}"].isel(zone=index, drop=True)
            for variable in ("count", "infected", "culled", "area")
        )
        series[name] = _series(results, count, infected, culled, float(area))
    return series


def whole_map_series(results: xr.Dataset) -> xr.Dataset:
    """Return the time series of the whole map. Only the agents count its removed mice."""
    area = float(results.attrs["habitat_area"])
    infected = infected_density(results) * area * results.attrs["scale"]
    culled = results.get("culled", infected * math.nan)
    return _series(results, results["count"].sum(("sex", "stage")), infected, culled, area)


def _series(
    results: xr.Dataset,
    count: xr.DataArray,
    infected: xr.DataArray,
    culled: xr.DataArray,
    area: float,
) -> xr.Dataset:
    """Convert the simulated mice of one place into series by replicate and time.

    `density`, `hosts` and `infectious` are densities, and `removed` is the real mice culled so far.
    `reached` says whether at least one simulated mouse there is infected.
    """
    scale = results.attrs["scale"]
    density = count / (area * scale)
    hosts = density.sel(species=hosts_of(results)).sum("species")
    series = {
        "density": density.sum(("species", "state")),
        "hosts": hosts.sum("state"),
        "infectious": hosts.where(hosts["state"] == "infectious", 0).sum("state"),
        "removed": culled / scale,
        "reached": infected >= ONE_MOUSE,
    }
    return xr.Dataset(series, attrs={"area": area})


def zone_outcomes(results: xr.Dataset) -> dict[str, Outcomes]:
    """Return each zone's outcomes by name and quantity, by replicate. It is empty without zones.

    `density` and `prevalence` cover the second half of the run, as those of the whole map do.
    `infectious_mouse_days` and `removed` cover all of it. `arrival_time` is the time of the first
    record with an infected mouse in the zone. It is NaN in a replicate without any, so a mean that
    skips NaN is too early: summarise it with `median_arrival`.
    """
    return {name: _outcomes(series) for name, series in zone_series(results).items()}


def _outcomes(series: xr.Dataset, since: float | None = None) -> Outcomes:
    """Return a place's outcomes. With `since`, its means and mouse-days are from that time on."""
    time = series["time"].to_numpy()
    densities = series[["density", "hosts", "infectious"]]
    # Integrate by the trapezoid rule, with a weight for each record.
    ends = np.maximum(time, since or 0.0)
    spans, gaps = np.diff(ends), np.diff(time)
    to_earlier = spans**2 / (2 * gaps)
    weights = np.append(to_earlier, 0) + np.append(0, spans - to_earlier)
    totals = (densities * xr.DataArray(weights, dims="time")).sum("time")
    means = densities.map(late_mean) if since is None else totals / weights.sum()
    reached = series["reached"]
    return {
        "density": means["density"],
        "prevalence": means["infectious"] / means["hosts"].where(means["hosts"] > 0, 1),
        "infectious_mouse_days": totals["infectious"] * series.attrs["area"],
        "removed": series["removed"].isel(time=-1, drop=True),
        "arrival_time": series["time"].where(reached).min("time").transpose(*means.dims),
    }


def median_arrival(times: ArrayLike) -> Interval:
    """Return the median of arrival times, in which NaN means later than the end of the run.

    The 95% interval is that of the sign test, or the range of fewer than `FEWEST_FOR_A_MEDIAN`
    replicates. The median or an end of its interval is infinite if it lies beyond the run.
    """
    values = np.asarray(times, dtype=float).ravel()
    values = np.where(np.isnan(values), math.inf, values)
    median = median_interval(values)
    if 1 < len(values) < FEWEST_FOR_A_MEDIAN:
        return median._replace(low=float(values.min()), high=float(values.max()))
    return median


def outcome_estimate(quantity: str, by_replicate: ArrayLike) -> Interval:
    """Summarise an outcome over the replicates: the median of arrival times, or else the mean."""
    if quantity == "arrival_time":
        return median_arrival(by_replicate)
    mean = mean_interval(by_replicate)
    ends = np.clip([mean.low, mean.high], 0, 1 if quantity == "prevalence" else None)
    return Interval(mean.estimate, *ends.tolist())


@dataclass(frozen=True)
class PlaceEstimates:
    """The outcomes of a zone or of the whole map, summarised over the replicates of one method."""

    area: float  # of its habitat
    values: dict[str, Interval]  # by quantity: means, except for the median `arrival_time`
    arrivals: int  # the replicates in which the infection arrived
    replicates: int

    @classmethod
    def of(cls, outcomes: Outcomes, area: float) -> "PlaceEstimates":
        """Summarise the outcomes of a place, which are given by replicate."""
        values = {quantity: outcome_estimate(quantity, each) for quantity, each in outcomes.items()}
        times = outcomes["arrival_time"]
        return cls(area, values, int(times.count()), times.size)

    def summary(self) -> dict[str, Any]:
        """Return the estimates as plain values, with the share of replicates with an arrival."""
        summary = {quantity: value.without_error() for quantity, value in self.values.items()}
        summary["arrival_time"]["arrived"] = self.arrivals / self.replicates
        return summary


Zones = dict[str, PlaceEstimates]  # by the zone's name


def zone_estimates(results: xr.Dataset) -> Zones:
    """Return each zone's outcomes, summarised over the replicates."""
    return {
        name: PlaceEstimates.of(_outcomes(series), series.attrs["area"])
        for name, series in zone_series(results).items()
    }


def zone_summary(zones: Zones) -> dict[str, dict[str, Any]]:
    """Return the `zones` of a command's JSON."""
    return {name: estimates.summary() for name, estimates in zones.items()}


def relative_reduction(before: ArrayLike, after: ArrayLike) -> Interval:
    """Return the share by which a mean falls, from paired values. It is NaN if `before` is all 0.

    The share is a ratio of means, with Fieller's interval and the delta method's standard error.
    That interval includes zero exactly when the paired t interval of the fall does. It has no lower
    end if the mean of `before` is not clearly above zero, as when few replicates had any infection.
    """
    reference, remaining = (np.asarray(values, dtype=float).ravel() for values in (before, after))
    if not reference.any():
        return Interval(math.nan)
    fall, count = reference - remaining, len(reference)
    share = float(fall.mean() / reference.mean())
    if count == 1:
        return Interval(share)
    if not fall.any():
        return Interval(0.0, 0.0, 0.0, 0.0)
    error = float(mean_interval(fall - share * reference).standard_error / reference.mean())

    # A share s is in the interval if the t interval of (fall - s × reference) includes zero, which
    # is where a s² - 2 b s + c ≤ 0.
    means, t = [reference.mean(), fall.mean()], t95(count - 1)
    (a, b), (_, c) = (np.outer(means, means) - t**2 * np.cov(reference, fall) / count).tolist()
    root = math.sqrt(max(b**2 - a * c, 0))
    if a > 0:
        return Interval(share, (b - root) / a, min((b + root) / a, 1), error)
    some_clearly_remain = a < 0 and mean_interval(remaining).low > 0
    return Interval(share, -math.inf, (b + root) / a if some_clearly_remain else 1.0, error)


def reductions_after(results: xr.Dataset, start: float) -> dict[str | None, Interval]:
    """Return the relative fall of the infectious density after a time, in each place that had any.

    The rest of the run is compared with the second half of the time before `start`.
    """
    time = results["time"]
    before, after = (time >= start / 2) & (time <= start), time > start
    if not (start and before.any() and after.any()):
        return {}
    reductions = {
        place: relative_reduction(
            *(series["infectious"].sel(time=period).mean("time") for period in (before, after))
        )
        for place, series in place_series(results).items()
    }
    return {place: share for place, share in reductions.items() if not math.isnan(share.estimate)}


@dataclass(frozen=True)
class Effect:
    """How a scenario differs from its baseline in one place, by one method, from some time on."""

    scenario: PlaceEstimates
    baseline: PlaceEstimates
    averted: Interval  # infectious mouse-days
    share_averted: Interval  # of the baseline's; NaN if that has none
    delay: Interval  # of the arrival, which counts as the run's end in a replicate without one

    @classmethod
    def of(cls, treated: xr.Dataset, baseline: xr.Dataset, since: float) -> "Effect":
        """Compare the series of a place in two runs, whose replicates are paired by their seeds."""
        after, before = (_outcomes(series, since) for series in (treated, baseline))
        untreated, remaining = (run["infectious_mouse_days"].to_numpy() for run in (before, after))
        end = float(treated["time"][-1])
        later, earlier = (run["arrival_time"].fillna(end).to_numpy() for run in (after, before))
        return cls(
            scenario=PlaceEstimates.of(after, treated.attrs["area"]),
            baseline=PlaceEstimates.of(before, baseline.attrs["area"]),
            averted=mean_interval(untreated - remaining),
            share_averted=relative_reduction(untreated, remaining),
            delay=mean_interval(later - earlier),
        )

    def summary(self) -> dict[str, Any]:
        """Return the effect as plain values."""
        return {
            "averted": self.averted.without_error(),
            "share_averted": self.share_averted.without_error(),
            "delay": self.delay.without_error(),
            "scenario": self.scenario.summary(),
            "baseline": self.baseline.summary(),
        }


def place_series(results: xr.Dataset) -> dict[str | None, xr.Dataset]:
    """Return the series of each zone by name, followed by the whole map's under the key None."""
    return dict([*zone_series(results).items(), (None, whole_map_series(results))])


def effects(treated: xr.Dataset, baseline: xr.Dataset, since: float) -> dict[str | None, Effect]:
    """Return the effect of a scenario from a time on, in each place of `place_series`."""
    before, after = place_series(baseline), place_series(treated)
    return {place: Effect.of(after[place], before[place], since) for place in after}
