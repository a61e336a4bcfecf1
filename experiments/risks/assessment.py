"""The analysis behind `risk`: gather refugia, persistence and outbreaks, and summarise them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from abm.errors import InputError
from abm.notes import Note
from abm.results.infection import hosts_of
from abm.scenario.schema import STATES
from experiments.intervals import Interval, mean_interval, share_interval
from experiments.json_values import json_ready
from experiments.outcomes import prevalence as prevalence_of
from experiments.outcomes import split_by_species
from experiments.risks import time_course
from experiments.risks.notes import RiskNote
from experiments.risks.places import REFUGIA, map_risk
from experiments.risks.time_course import Persistence, has_infection, uniform_threshold

SUMMARISED_REFUGIA = 100
COMMON_PREVALENCE = 0.05  # by default, this makes a refugium or an outbreak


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
        """Return the chance, mean delays, peak and size of outbreaks, omitting censored values."""
        outbreaks = self.spells[self.spells["outbreak"]]
        if outbreaks["crossed"].any():  # then the first spell, begun in midcourse, is left out
            outbreaks = outbreaks[outbreaks["crossed"]]
        peaked, finished = outbreaks[outbreaks["peaked"]], outbreaks[outbreaks["finished"]]
        return {
            "chance": _outbreak_chance(self.spells),
            "delay": _clustered_mean(peaked[peaked["crossed"]], "delay"),
            "peak_delay": _clustered_mean(finished[finished["crossed"]], "peak_delay"),
            "peak": _clustered_mean(peaked, "peak"),
            "size": _clustered_mean(finished, "size"),
        }

    def summary(self) -> dict[str, Any]:
        """Return the main numbers as plain data, with None for what the run cannot tell."""
        persistence, spells, statistics = self.persistence, self.spells, self.outbreak_statistics()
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
                **{name: _plain_interval(value) for name, value in statistics.items()},
            },
        }


def assess_risk(
    results: xr.Dataset,
    since: float | None = None,
    prevalence: float = COMMON_PREVALENCE,
    critical_capacity: float | None = None,
) -> RiskData:
    """Find the refugia, times of loss and outbreaks of a run. See `experiments.risk`."""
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
    spells = time_course.outbreak_table(results, threshold, prevalence)
    persistence, by_species = time_course.persistence_of(results), _by_species(results, since)
    return RiskData(since, prevalence, threshold, maps, refugia, persistence, spells, by_species)


def _by_species(results: xr.Dataset, since: float) -> dict[str, dict[str, Any]]:
    """Return each species' prevalence from `since` on, and how often it loses the infection."""
    summaries = {}
    for name, species in split_by_species(results).items():
        means = species[list(STATES)].sel(time=slice(since, None)).mean()
        present = has_infection(species)
        summaries[name] = {
            "host": name in hosts_of(results),
            "prevalence": float(prevalence_of(means)),
            "lost": _plain_interval(share_interval(~present[:, -1]) if present.any() else None),
        }
    return summaries


def is_infected_ensemble(results: xr.Dataset) -> bool:
    """Tell whether a run has several replicates and any infection, and so a risk to report."""
    return results.sizes["replicate"] > 1 and bool(has_infection(results).any())


def _plain_interval(interval: Interval | None) -> dict[str, float | None]:
    """Return an estimate and its interval as plain data, with None where one is not finite."""
    return dict(json_ready((interval or Interval(math.nan)).without_error()))


def _clustered_mean(spells: pd.DataFrame, column: str) -> Interval | None:
    """Return a column's mean over spells, with a ratio estimator's error clustered by replicate."""
    if spells.empty:
        return None
    values = spells[column].astype(float)
    departures = (values - values.mean()).groupby(spells["replicate"]).sum()
    interval = mean_interval(values.mean() + departures * len(departures) / len(values))
    return interval._replace(low=max(interval.low, 0))


def _outbreak_chance(spells: pd.DataFrame) -> Interval | None:
    """Return the share of spells with an outbreak. Its interval is at least the binomial one."""
    if (clustered := _clustered_mean(spells, "outbreak")) is None:
        return None
    exact = share_interval(spells["outbreak"])
    high = min(max(exact.high, clustered.high), 1.0)
    return exact._replace(low=min(exact.low, clustered.low), high=high)


def risk_warnings(risk: RiskData, results: xr.Dataset) -> Iterator[Note]:
    """Yield the warnings that a reader needs before quoting this assessment of risk."""
    if risk.maps is not None and (side := risk.maps.attrs["pooled_pixels"]) > 1:
        yield RiskNote.POOLED_PIXELS(side=side)
    if (scale := results.attrs["scale"]) != 1:
        yield RiskNote.SCALED_POPULATION(scale=scale)
    if returned := int(risk.persistence.times["returned"].sum()):
        yield RiskNote.INFECTION_RETURNED(replicates=returned)
    if risk.critical_capacity is None:
        yield RiskNote.NO_CRITICAL_CAPACITY()
