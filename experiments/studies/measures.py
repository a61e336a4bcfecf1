"""What a study measures in one scenario, and how two scenarios are set against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from abm.scenario.schema import SEXES, STAGES
from experiments.intervals import Interval, mean_interval, share_interval
from experiments.outcomes import (
    infection_remains,
    late_mean,
    late_means,
    population,
    prevalence,
    select_hosts,
    seropositive_density,
    split_by_species,
)
from experiments.studies.spread import Spread
from experiments.studies.uncertainty import UNKNOWN, DrawMeans, at_least, clipped

CHANCES = ("persistence", "focus_persistence")
SIZES = ("density", "reach", "speed")
BY_CLASS = "prevalence "  # and the name of a group
GROUPS: dict[str, dict[str, tuple[str, ...]]] = {
    **{sex: {"sex": (sex,)} for sex in SEXES},
    **{stage: {"stage": (stage,)} for stage in STAGES[:2]},
    "adult": {"stage": STAGES[2:]},
    **{f"adult {sex}": {"sex": (sex,), "stage": STAGES[2:]} for sex in SEXES},
}


@dataclass(frozen=True)
class Measures:
    """One side of one scenario: its agents, or its mean field.

    Attributes:
        endemic: a row for each replicate: the late `prevalence`, in all and by class, the late
            `density`, and the `persistence` of any infection to the end.
        course: the prevalence [replicate, time] of those replicates.
        spread: the replicates that start from a focus.
        by_species: the late `prevalence` and `density` of each. Those above are the hosts'.
        draws: how many draws from a posterior the replicates take in turn; 0 without one.
    """

    endemic: pd.DataFrame
    course: xr.DataArray
    spread: Spread
    by_species: dict[str, dict[str, Interval]] = field(default_factory=dict)
    draws: int = 0

    def runs(self) -> dict[str, NDArray[np.float64]]:
        """Return each quantity by replicate, with NaN where it has no value."""
        spread = self.spread
        speed = (spread.reach[:, -1] - spread.reach[:, 0]) / spread.times[-1]
        found = {str(name): column.to_numpy(float) for name, column in self.endemic.items()}
        lasted = spread.lasted.astype(float)
        return found | {"focus_persistence": lasted, "reach": spread.reach[:, -1], "speed": speed}

    def estimates(self) -> dict[str, Interval]:
        """Return each quantity with its 95% interval: over the posterior, if there is one."""
        sampled = self.sampled()
        if not self.draws:
            return sampled
        found = {}
        for name, runs in self.runs().items():
            if name in SIZES:
                found[name] = DrawMeans.of(runs, self.draws).skewed_spread()
                continue
            found[name] = clipped(DrawMeans.of(runs, self.draws).spread(), 0, 1)
            if name in CHANCES:
                found[name] = at_least(found[name], sampled[name])
        return found

    def sampled(self) -> dict[str, Interval]:
        """Return each quantity with the 95% interval of independent replicates."""
        found = {str(name): clipped(_mean(column), 0) for name, column in self.endemic.items()}
        return found | {
            "persistence": share_interval(self.endemic["persistence"]),
            "focus_persistence": share_interval(self.spread.lasted),
            "reach": _mean(self.spread.reach[:, -1]),
            "speed": _mean(self.spread.speeds),
        }


def endemic_table(endemic: xr.Dataset) -> pd.DataFrame:
    hosts = select_hosts(endemic)
    count = late_mean(hosts["count"]).sum("species")
    columns = {"prevalence": _infectious_share(count).fillna(0)}
    for name, chosen in GROUPS.items():
        among = {axis: count[axis].isin(labels) for axis, labels in chosen.items()}
        if all(mask.any() and not mask.all() for mask in among.values()):
            columns[BY_CLASS + name] = _infectious_share(count.isel(among))
    if (seropositive_density(hosts) != hosts["infectious"]).any():
        mice = late_mean(population(hosts))
        columns["seroprevalence"] = late_mean(seropositive_density(hosts)) / mice.where(mice > 0, 1)
    columns["density"] = late_mean(population(hosts))
    columns["persistence"] = infection_remains(endemic).isel(time=-1)
    return pd.DataFrame({name: values.to_numpy() for name, values in columns.items()})


def measure(endemic: xr.Dataset, spread: Spread, draws: int = 0) -> Measures:
    def level(values: xr.DataArray) -> Interval:
        return clipped(DrawMeans.of(values, draws).spread(), 0) if draws else _mean(values)

    by_species = {
        name: {
            "prevalence": level(late_means(own)["prevalence"]),
            "density": level(late_mean(population(own))),
        }
        for name, own in split_by_species(endemic).items()
    }
    return Measures(endemic_table(endemic), prevalence(endemic), spread, by_species, draws)


def mean_over_draws(parts: Sequence[Measures], spread: Spread) -> Measures:
    """Join the mean fields of several draws, with one row of `endemic` and `course` for each."""
    endemic = pd.DataFrame([part.endemic.mean() for part in parts])
    course = xr.concat([part.course.mean("replicate") for part in parts], "replicate")
    by_species = {
        species: {
            name: _mean([part.by_species[species][name].estimate for part in parts])
            for name in quantities
        }
        for species, quantities in parts[0].by_species.items()
    }
    return Measures(endemic, course, spread, by_species)


def differences(one: Measures, reference: Measures) -> dict[str, Interval]:
    """Return `one` less `reference`, for each quantity that both have.

    Replicates of one number share their seed, so means are compared in pairs. The intervals of
    shares and of speeds are combined by squaring and adding (Newcombe 1998). With a posterior, each
    draw is compared with itself, and the interval holds the spread of those differences.
    """
    ours, theirs = one.sampled(), reference.sampled()
    sampled = {
        name: _mean(one.endemic[name] - reference.endemic[name])
        if name in one.endemic and name != "persistence"
        else difference_of_independent(ours[name], theirs[name])
        for name in ours
        if name in theirs
    }
    if not one.draws:
        return sampled
    found = {name: own.spread_of_change() for name, own in _by_draw(one, reference).items()}
    return found | {name: clipped(at_least(found[name], sampled[name]), -1, 1) for name in CHANCES}


def average_differences(one: Measures, reference: Measures) -> dict[str, Interval]:
    """Return the same as means over the posterior, with their sampling error alone."""
    if not one.draws:
        return differences(one, reference)
    return {name: own.average() for name, own in _by_draw(one, reference).items()}


def _by_draw(one: Measures, reference: Measures) -> dict[str, DrawMeans]:
    ours, theirs, draws = one.runs(), reference.runs(), one.draws
    return {
        name: DrawMeans.of(ours[name], draws).less(DrawMeans.of(theirs[name], draws))
        if name in ("reach", "speed")  # only runs in which the infection lasted have these
        else DrawMeans.of(ours[name] - theirs[name], draws)
        for name in ours
        if name in theirs
    }


def differs(difference: Interval) -> bool:
    return difference.low > 0 or difference.high < 0


def difference_of_independent(one: Interval, other: Interval) -> Interval:
    """Return `one` less `other`, with their intervals added in quadrature (Newcombe 1998)."""
    change = one.estimate - other.estimate
    return Interval(
        change,
        change - math.hypot(one.estimate - one.low, other.high - other.estimate),
        change + math.hypot(one.high - one.estimate, other.estimate - other.low),
        math.hypot(one.standard_error, other.standard_error),
    )


def _infectious_share(count: xr.DataArray) -> xr.DataArray:
    by_state = count.sum(["sex", "stage"])
    mice = by_state.sum("state")
    return by_state.sel(state="infectious") / mice.where(mice > 0)


def _mean(values: ArrayLike) -> Interval:
    sample = np.asarray(values, dtype=float)
    return mean_interval(sample[np.isfinite(sample)]) if np.isfinite(sample).any() else UNKNOWN
