"""The quantities that a study measures, their 95% intervals, and differences between scenarios.

The *reach* is the distance from the edge of the focus within which 90% of the infected mice are.
It applies to agents and mean field alike, and needs neither a plateau nor a straight front.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import distance_transform_edt

from abm.results import plan_layout
from abm.scenario.model import Model
from abm.scenario.schema import INFECTED, SEXES, STAGES
from experiments import outcomes
from experiments.intervals import Interval, mean_interval, share_interval, t95
from experiments.outcomes import (
    host_map,
    late_mean,
    population,
    prevalence,
    second_half,
    select_hosts,
    seropositive_density,
)

UNKNOWN = Interval(math.nan)
FEW_DRAWS = 8
Array = NDArray[np.float64]
SHARE_WITHIN = 0.9
NEAR_EDGE = 0.75  # beyond this share of a fully infected map's reach, the edge slows a front
NOTABLE_SHARE_OF_DRAWS = 0.1  # a problem in a larger share of the draws is reported for their mean
CHANCES = ("persistence", "focus_persistence")
OF_LASTING_RUNS = ("reach", "speed")  # only runs in which the infection lasted have these
SIZES = ("density", *OF_LASTING_RUNS)
BY_CLASS = "prevalence "  # a prefix for the name of a group
GROUPS: dict[str, dict[str, tuple[str, ...]]] = {
    **{sex: {"sex": (sex,)} for sex in SEXES},
    **{stage: {"stage": (stage,)} for stage in STAGES[:2]},
    "adult": {"stage": STAGES[2:]},
    **{f"adult {sex}": {"sex": (sex,), "stage": STAGES[2:]} for sex in SEXES},
}


class DrawMeans(NamedTuple):
    """Each draw's mean (or NaN), and its sampling variance. Run r belongs to draw r mod `draws`.

    A one-way ANOVA separates the variance between draws from chance within them. An interval has
    the first in full, and of the second only what is left in the overall mean.
    """

    means: Array
    chance: Array

    @classmethod
    def of(cls, values: ArrayLike, draws: int) -> Self:
        """Average the runs of each draw, and pool the variance within draws. NaN is ignored."""
        runs = np.asarray(values, dtype=float)
        known = np.isfinite(runs)
        draw, runs = (np.arange(len(runs)) % draws)[known], runs[known]
        counts = np.bincount(draw, minlength=draws)
        sizes = np.where(counts > 0, counts, np.nan)
        means = np.bincount(draw, runs, minlength=draws) / sizes
        freedom = len(runs) - np.count_nonzero(counts)
        within = np.sum((runs - means[draw]) ** 2) / freedom if freedom else 0.0
        return cls(means, within / sizes)

    def minus(self, other: "DrawMeans") -> "DrawMeans":
        """Subtract independent means draw by draw, and add their sampling variances."""
        return DrawMeans(self.means - other.means, self.chance + other.chance)

    def posterior_interval(self) -> Interval:
        """Return the overall mean, with an interval that covers 95% of the posterior."""
        known = np.isfinite(self.means)
        if (count := int(known.sum())) < 2:
            return finite_mean(self.means)
        mean, variance = float(self.means[known].mean()), float(self.means[known].var(ddof=1))
        chance = float(self.chance[known].mean())
        undetectable = chance * math.sqrt(2 / (count - 1))  # among so few draws
        error = math.sqrt(max(variance - chance, undetectable) + variance / count)
        half_width = t95(count - 1) * error
        return Interval(mean, mean - half_width, mean + half_width, error)

    def skewed_posterior_interval(self) -> Interval:
        """Return the posterior interval on a square-root scale, for values of one sign."""
        interval = self.posterior_interval()
        if math.isnan(interval.low) or not interval.estimate:
            return interval
        sign, size = math.copysign(1, interval.estimate), abs(interval.estimate)
        roots = DrawMeans(np.sqrt(np.clip(sign * self.means, 0, None)), self.chance / (4 * size))
        _, near, far, _ = roots.posterior_interval()
        low, high = sorted([sign * min(max(near, 0) ** 2, size), sign * max(far**2, size)])
        return interval._replace(low=low, high=high)

    def posterior_interval_of_change(self) -> Interval:
        """Return the posterior interval of a difference: skewed if many draws all agree in sign."""
        signs = np.sign(self.means[np.isfinite(self.means)])
        one_way = abs(signs.sum()) == len(signs) >= FEW_DRAWS
        return self.skewed_posterior_interval() if one_way else self.posterior_interval()


def finite_mean(values: ArrayLike) -> Interval:
    """Return the mean of the finite values, with the 95% interval of its sampling error."""
    sample = np.asarray(values, dtype=float)
    return mean_interval(sample[np.isfinite(sample)]) if np.isfinite(sample).any() else UNKNOWN


def widen_to(interval: Interval, other: Interval) -> Interval:
    """Widen an interval to cover another, as runs that all agree do not make a share certain."""
    return interval._replace(low=min(interval.low, other.low), high=max(interval.high, other.high))


def clipped(interval: Interval, least: float, most: float = math.inf) -> Interval:
    """Clip the ends of an interval to a range."""
    low, high = np.clip([interval.low, interval.high], least, most).tolist()
    return interval._replace(low=low, high=high)


def difference_of_independent(one: Interval, other: Interval) -> Interval:
    """Return `one` minus `other`, with their intervals added in quadrature (Newcombe 1998)."""
    change = one.estimate - other.estimate
    return Interval(
        change,
        change - math.hypot(one.estimate - one.low, other.high - other.estimate),
        change + math.hypot(one.high - one.estimate, other.estimate - other.low),
        math.hypot(one.standard_error, other.standard_error),
    )


def differs(difference: Interval) -> bool:
    """Tell whether the interval of a difference excludes zero."""
    return difference.low > 0 or difference.high < 0


@dataclass(frozen=True)
class Spread:
    """The spread of the infection from a focus, in metres and days.

    Attributes:
        reach: [replicate, time]; NaN where no mouse is infected.
        distances: The outer edges of rings about the focus; ring 0 is the focus itself.
        profile: The infected share in each ring at the end, over the replicates that have any.
        cramped: Whether the far edge is so near that the speed is only a lower bound.
    """

    times: Array
    reach: Array
    distances: Array
    profile: Array
    cramped: bool

    @property
    def lasted(self) -> NDArray[np.bool_]:
        """Whether each replicate still has an infected mouse at the end."""
        return np.isfinite(self.reach[:, -1])

    @property
    def speeds(self) -> Array:
        """The mean speed of each replicate; NaN where the infection did not last."""
        return np.asarray((self.reach[:, -1] - self.reach[:, 0]) / self.times[-1])


def measure_spread(model: Model, results: xr.Dataset) -> Spread:
    """Measure the reach over time, and the final radial profile, in the maps of a focus run."""
    rings, width = _ring_numbers(model), results.attrs["pixel_size"]
    area = results["habitat_area_map"].to_numpy()
    distances = np.arange(rings.max() + 1.0) * width

    def count_by_ring(density: NDArray[np.floating]) -> Array:
        mice = np.nan_to_num(density * area).reshape(-1, area.size)
        sums = [np.bincount(rings.ravel(), row) for row in mice]
        return np.reshape(sums, (*density.shape[:-2], -1))

    maps = results["map"]
    carriers = maps.isel(state=maps["state"].isin(INFECTED))
    infected = count_by_ring(carriers.sum("state").to_numpy())
    reach = np.array([[_reach(distances, mice) for mice in frames] for frames in infected])
    lasted = np.isfinite(reach[:, -1])
    hosts = count_by_ring(host_map(results).isel(map_time=-1).to_numpy())[lasted].sum(0)
    profile = infected[lasted, -1].sum(0) / np.where(hosts > 0, hosts, np.nan)
    full_reach = _reach(distances, count_by_ring(np.ones_like(area)))
    cramped = bool(lasted.any() and reach[lasted, -1].mean() > NEAR_EDGE * full_reach)
    return Spread(results["map_time"].to_numpy(), reach, distances, profile, cramped)


def interleave(parts: Sequence[Spread]) -> Spread:
    """Join the spreads of several draws, so that run r belongs to draw r mod their number."""
    if len(parts) == 1:
        return parts[0]
    distances = max((part.distances for part in parts), key=len)
    reach = np.empty((sum(len(part.reach) for part in parts), len(parts[0].times)))
    profile = np.zeros(len(distances))
    for number, part in enumerate(parts):
        reach[number :: len(parts)] = part.reach
        profile[: len(part.profile)] += np.nan_to_num(part.profile) * part.lasted.sum()
    lasted = sum(int(part.lasted.sum()) for part in parts)
    cramped = sum(part.cramped for part in parts) > NOTABLE_SHARE_OF_DRAWS * len(parts)
    return Spread(parts[0].times, reach, distances, profile / (lasted or np.nan), cramped)


def _ring_numbers(model: Model) -> NDArray[np.int64]:
    """Return each pixel's distance from the focus, in pixels."""
    landscape, layout = model.landscape, plan_layout(model)
    outside, (ny, nx) = ~landscape.full(model.start.infected), landscape.shape
    if landscape.periodic:
        cells = distance_transform_edt(np.tile(outside, (3, 3)))[ny:-ny, nx:-nx]
    else:
        cells = distance_transform_edt(outside)
    return np.rint(np.nan_to_num(layout.to_map(landscape, cells)) / layout.block).astype(np.int64)


def _reach(distances: Array, mice: Array) -> float:
    """Return the distance that holds 90% of the mice, interpolating their counts by ring."""
    within = np.cumsum(mice)
    if not within[-1] > 0:
        return np.nan
    wanted = SHARE_WITHIN * within[-1]
    ring = int(np.searchsorted(within, wanted))
    inner = max(ring - 1, 0)
    return float(np.interp(wanted, within[[inner, ring]], distances[[inner, ring]]))


@dataclass(frozen=True)
class Measures:
    """The results of one scenario, from either its agents or its mean field.

    Attributes:
        endemic: A row for each replicate of the endemic run, as from `endemic_table`.
        course: The prevalence [replicate, time] of those replicates.
        spread: The replicates that start from a focus.
        by_species: The late `prevalence` and `density` of each species. The rest is of the hosts.
        draws: How many posterior draws the replicates take in turn; 0 without a posterior.
    """

    endemic: pd.DataFrame
    course: xr.DataArray
    spread: Spread
    by_species: dict[str, dict[str, Interval]] = field(default_factory=dict)
    draws: int = 0

    def runs(self) -> dict[str, Array]:
        """Return each quantity by replicate, with NaN where it has no value."""
        runs = {str(name): column.to_numpy(float) for name, column in self.endemic.items()}
        runs["focus_persistence"] = self.spread.lasted.astype(float)
        return runs | {"reach": self.spread.reach[:, -1], "speed": self.spread.speeds}

    def estimates(self) -> dict[str, Interval]:
        """Return each quantity with its 95% interval: over the posterior, if there is one."""
        intervals = self.sampled()
        for name, runs in self.runs().items() if self.draws else ():
            means = DrawMeans.of(runs, self.draws)
            if name in SIZES:
                intervals[name] = means.skewed_posterior_interval()
            else:
                share = clipped(means.posterior_interval(), 0, 1)
                intervals[name] = widen_to(share, intervals[name]) if name in CHANCES else share
        return intervals

    def sampled(self) -> dict[str, Interval]:
        """Return each quantity with the 95% interval of independent replicates."""
        runs = self.runs()
        intervals = {name: finite_mean(values) for name, values in runs.items()}
        intervals |= {name: clipped(intervals[name], 0) for name in self.endemic}
        return intervals | {name: share_interval(runs[name]) for name in CHANCES}


def endemic_table(endemic: xr.Dataset) -> pd.DataFrame:
    """Tabulate each replicate's late prevalence (also by class), late density and persistence."""
    hosts = select_hosts(endemic)
    late = second_half(hosts["time"]).size

    def mean_of(values: xr.DataArray) -> Array:
        """Return the late mean of [replicate, time, ...]. NumPy is far faster than xarray."""
        means: Array = values.to_numpy()[:, -late:].mean(1)
        return means

    count, is_infectious = mean_of(hosts["count"]).sum(1), hosts["state"].to_numpy() == "infectious"
    labels = {axis: hosts[axis].to_numpy() for axis in ("sex", "stage")}

    def infectious_share(by_class: Array) -> Array:
        """Return the prevalence from [replicate, sex, stage, state]; NaN without mice."""
        mice, infectious = by_class.sum((1, 2, 3)), by_class[..., is_infectious].sum((1, 2, 3))
        return np.asarray(infectious / np.where(mice > 0, mice, np.nan))

    columns: dict[str, NDArray[Any]] = {"prevalence": np.nan_to_num(infectious_share(count))}
    for name, chosen in GROUPS.items():
        among = {axis: np.isin(labels[axis], names) for axis, names in chosen.items()}
        if all(mask.any() and not mask.all() for mask in among.values()):
            sexes, stages = (among.get(axis, slice(None)) for axis in labels)
            columns[BY_CLASS + name] = infectious_share(count[:, sexes][:, :, stages])
    mice, seropositive = mean_of(population(hosts)), seropositive_density(hosts)
    if (seropositive.to_numpy() != hosts["infectious"].to_numpy()).any():
        columns["seroprevalence"] = mean_of(seropositive) / np.where(mice > 0, mice, 1)
    columns["density"] = mice
    columns["persistence"] = outcomes.infection_remains(endemic).to_numpy()[:, -1]
    return pd.DataFrame(columns)


def measure(endemic: xr.Dataset, spread: Spread, draws: int = 0) -> Measures:
    """Collect the `Measures` of a scenario from its endemic results and its spread."""

    def summarise_replicates(values: xr.DataArray) -> Interval:
        if draws:
            return clipped(DrawMeans.of(values, draws).posterior_interval(), 0)
        return finite_mean(values)

    by_species = {
        name: {
            "prevalence": summarise_replicates(outcomes.late_means(results)["prevalence"]),
            "density": summarise_replicates(late_mean(population(results))),
        }
        for name, results in outcomes.split_by_species(endemic).items()
    }
    return Measures(endemic_table(endemic), prevalence(endemic), spread, by_species, draws)


def mean_over_draws(parts: Sequence[Measures], spread: Spread) -> Measures:
    """Join the mean fields of several draws, with one row of `endemic` and `course` for each."""
    endemic = pd.DataFrame([part.endemic.mean() for part in parts])
    course = xr.concat([part.course.mean("replicate") for part in parts], "replicate")
    by_species = {
        species: {
            name: finite_mean([part.by_species[species][name].estimate for part in parts])
            for name in quantities
        }
        for species, quantities in parts[0].by_species.items()
    }
    return Measures(endemic, course, spread, by_species)


def differences(one: Measures, other: Measures) -> tuple[dict[str, Interval], dict[str, Interval]]:
    """Return `one` minus `other` for each quantity that both have, with two kinds of interval.

    The first covers 95% of any posterior, and the second is the sampling error of the mean alone.
    Replicates of the same number share a seed, and are compared in pairs where that is possible.
    """
    after, before = one.sampled(), other.sampled()
    runs, other_runs, draws = one.runs(), other.runs(), one.draws
    sampled = {}
    for name in (name for name in after if name in before):
        if name in CHANCES or name in OF_LASTING_RUNS:
            sampled[name] = difference_of_independent(after[name], before[name])
        else:
            sampled[name] = finite_mean(runs[name] - other_runs[name])
    if not draws:
        return sampled, sampled
    posterior, average = {}, {}
    for name in sampled:
        if name in OF_LASTING_RUNS:
            change = DrawMeans.of(runs[name], draws).minus(DrawMeans.of(other_runs[name], draws))
        else:
            change = DrawMeans.of(runs[name] - other_runs[name], draws)
        posterior[name] = change.posterior_interval_of_change()
        average[name] = finite_mean(change.means)
        if name in CHANCES:
            posterior[name] = clipped(widen_to(posterior[name], sampled[name]), -1, 1)
    return posterior, average
