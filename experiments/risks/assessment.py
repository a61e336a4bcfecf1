"""`risk`: the questions of public health, put to the results of a run."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from abm.errors import InputError
from abm.results.infection import hosts_of
from abm.scenario.schema import STATES
from experiments.intervals import Interval, mean_interval, share_interval
from experiments.json_values import json_ready
from experiments.outcomes import prevalence as prevalence_of
from experiments.outcomes import split_by_species
from experiments.risks.outbreaks import outbreak_table, uniform_threshold
from experiments.risks.persistence import Persistence, has_infection, persistence_of
from experiments.risks.places import REFUGIA, map_risk

SUMMARISED_REFUGIA = 100


@dataclass(frozen=True, repr=False)
class RiskData:
    """The data on risk. `experiments.Risk` describes them."""

    since: float
    prevalence: float
    critical_capacity: float | None
    maps: xr.Dataset | None
    refugia: pd.DataFrame
    persistence: Persistence
    spells: pd.DataFrame
    by_species: dict[str, dict[str, Any]] = field(default_factory=dict)

    def outbreak_statistics(self) -> dict[str, Interval | None]:
        """Return means over the spells in which the end of the run did not cut each value short."""
        outbreaks = self.spells[self.spells["outbreak"]]
        if outbreaks["crossed"].any():  # then the first spell, begun in midcourse, is left out
            outbreaks = outbreaks[outbreaks["crossed"]]
        peaked, finished = outbreaks[outbreaks["peaked"]], outbreaks[outbreaks["finished"]]
        return {
            "chance": _chance(self.spells),
            "delay": _mean(peaked[peaked["crossed"]], "delay"),
            "peak_delay": _mean(finished[finished["crossed"]], "peak_delay"),
            "peak": _mean(peaked, "peak"),
            "size": _mean(finished, "size"),
        }

    def summary(self) -> dict[str, Any]:
        """Return the main numbers as plain data, with None for what the run cannot tell."""
        persistence, spells = self.persistence, self.spells
        return {
            "since": self.since,
            "prevalence": self.prevalence,
            "critical_capacity": self.critical_capacity,
            "by_species": self.by_species,
            "refugium_count": len(self.refugia),
            "refugium_area": float(self.refugia["area"].sum()),
            "refugia": self.refugia.head(SUMMARISED_REFUGIA).to_dict("records"),
            "loss": {
                "replicates": len(persistence.times),
                "share": _plain_interval(persistence.lost),
                "median_time": _plain_interval(persistence.median),
                "restricted_mean_time": _plain_interval(persistence.restricted_mean),
            },
            "outbreaks": {
                "spells": len(spells),
                "count": int(spells["outbreak"].sum()),
                "unfinished": int((spells["outbreak"] & ~spells["finished"]).sum()),
                **{
                    name: _plain_interval(value)
                    for name, value in self.outbreak_statistics().items()
                },
            },
        }


def assess_risk(
    results: xr.Dataset, since: float | None, prevalence: float, critical_capacity: float | None
) -> RiskData:
    """Do the work of `experiments.risk`, which describes the arguments."""
    end = float(results["time"][-1])
    since = end / 2 if since is None else since
    if not has_infection(results).any():
        raise InputError("These results never hold an infected mouse. Raise initial.prevalence.")
    if not 0 <= since <= end:
        raise InputError(f"since = {since:g} is outside the run. Give a time from 0 to {end:g}.")
    if not 0 < prevalence < 1:
        raise InputError(f"prevalence = {prevalence:g} is no share. Write 5% as 0.05.")
    maps, refugia = None, pd.DataFrame(columns=REFUGIA)
    if "map" in results:
        since = min(since, float(results["map_time"][-1]))  # a run can stop between two maps
        maps, refugia = map_risk(results.sel(map_time=slice(since, None)), prevalence)
    threshold = uniform_threshold(results) if critical_capacity is None else critical_capacity
    spells = outbreak_table(results, threshold, prevalence)
    persistence, by_species = persistence_of(results), _by_species(results, since)
    return RiskData(since, prevalence, threshold, maps, refugia, persistence, spells, by_species)


def _by_species(results: xr.Dataset, since: float) -> dict[str, dict[str, Any]]:
    found = {}
    for name, own in split_by_species(results).items():
        means, present = own[list(STATES)].sel(time=slice(since, None)).mean(), has_infection(own)
        found[name] = {
            "host": name in hosts_of(results),
            "prevalence": float(prevalence_of(means)),
            "lost": _plain_interval(share_interval(~present[:, -1]) if present.any() else None),
        }
    return found


def is_infected_ensemble(results: xr.Dataset) -> bool:
    """Tell whether a run's folder, report and summary get a part on risk."""
    return results.sizes["replicate"] > 1 and bool(has_infection(results).any())


def _plain_interval(interval: Interval | None) -> dict[str, float | None]:
    """Return an estimate and its interval as plain data, with None where one is not finite."""
    values = interval[:3] if interval else (math.nan,) * 3
    return dict(zip(Interval._fields, json_ready(values), strict=False))


def _mean(spells: pd.DataFrame, column: str) -> Interval | None:
    """Return the mean over spells. Those of one replicate are not independent, so it is the unit.

    The error is that of a ratio of two sums over the replicates.
    """
    if spells.empty:
        return None
    values = spells[column].astype(float)
    departures = (values - values.mean()).groupby(spells["replicate"]).sum()
    interval = mean_interval(values.mean() + departures * len(departures) / len(values))
    return interval._replace(low=max(interval.low, 0))


def _chance(spells: pd.DataFrame) -> Interval | None:
    """Return the share of spells with an outbreak. It is no surer than if they were independent."""
    if (scatter := _mean(spells, "outbreak")) is None:
        return None
    exact = share_interval(spells["outbreak"])
    return exact._replace(
        low=min(exact.low, scatter.low), high=min(max(exact.high, scatter.high), 1.0)
    )
