"""The numbers that sum up a run. "Late" means the second half, when the start is forgotten."""

from typing import Any

import numpy as np
import xarray as xr

from abm.results import notes_of
from abm.results.infection import custom_states, declared_states, hosts_of
from abm.scenario.schema import INFECTED, SEROPOSITIVE, STATES
from experiments.intervals import Interval, share_interval
from experiments.species import hosts_first, of_hosts, of_species


def states_of(results: xr.Dataset) -> list[str]:
    """Return the states that the scenario uses."""
    return [str(state) for state in results["state"].to_numpy()]


def population(results: xr.Dataset) -> xr.DataArray:
    return results[list(STATES)].to_dataarray().sum("variable")


def infected_density(results: xr.Dataset) -> xr.DataArray:
    """Return the density of the mice that carry the virus."""
    if "declared_count" in results:
        return _density_with(results, "infected")
    return results[list(INFECTED)].to_dataarray().sum("variable", skipna=False)


def seropositive_density(results: xr.Dataset) -> xr.DataArray:
    if "declared_count" in results:
        return _density_with(results, "seropositive")
    return results[list(SEROPOSITIVE)].to_dataarray().sum("variable", skipna=False)


def _density_with(results: xr.Dataset, trait: str) -> xr.DataArray:
    states = [name for name, traits in declared_states(results).items() if traits[trait]]
    count = results["declared_count"].sel(declared_state=states)
    mice: xr.DataArray = count.sum(("species", "sex", "stage", "declared_state"))
    return mice / float(results.attrs["habitat_area"] * results.attrs["scale"])


def virus_lingers(results: xr.Dataset) -> xr.DataArray | bool:
    """Tell when the environment holds enough virus to start the infection again."""
    return "virus" in results and results["virus"] >= float(results.attrs["negligible_virus"])


def infection_remains(results: xr.Dataset) -> xr.DataArray:
    """Tell, by replicate and time, whether there is an infected agent, or virus that lingers."""
    return (infected_density(results) > 0) | virus_lingers(results)


def prevalence(results: xr.Dataset) -> xr.DataArray:
    """Return the infectious share of the hosts; 0 where there are none."""
    hosts = of_hosts(results)
    mice = population(hosts)
    return hosts["infectious"] / mice.where(mice > 0, 1)


def second_half(values: xr.DataArray, axis: str = "time") -> xr.DataArray:
    """Return the records of the second half of the run."""
    return values.sel({axis: values[axis] >= values[axis][-1] / 2})


def late(values: xr.DataArray, axis: str = "time") -> xr.DataArray:
    """Return the mean over the second half of the run."""
    return second_half(values, axis).mean(axis)


def late_means(results: xr.Dataset) -> xr.Dataset:
    """Return each replicate's late density of each state in use, prevalence, and any virus.

    The prevalence is a ratio of means: the hosts' mean infectious density over their mean density.
    Times with many mice thus weigh more than in the time average of the dataset's `prevalence`.
    """
    states = states_of(results)
    means = results[states + custom_states(results)].map(late)
    if "infectious" in states:
        means["prevalence"] = prevalence(of_hosts(results)[list(STATES)].map(late))
    return means.assign(virus=late(results["virus"])) if "virus" in results else means


def each_species(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the results of each species, hosts first. The virus belongs to none."""
    mice = results.drop_vars("virus", errors="ignore")
    return {name: of_species(mice, [name]) for name in hosts_first(results)}


def lost_infection(results: xr.Dataset) -> Interval | None:
    """Return the share of the replicates that end without infection, if any ever had it."""
    remains = infection_remains(results)
    return share_interval(~remains.isel(time=-1)) if remains.any() else None


def infectious_time(results: xr.Dataset) -> xr.DataArray:
    """Return the time that real mice spent infectious, in all: mouse-days in field units."""
    return results["infectious"].integrate("time") * float(results.attrs["habitat_area"])


def summarise(results: xr.Dataset) -> dict[str, Any]:
    """Return a run's summary, as means over its replicates."""
    summary = {
        **{key: results.attrs[key] for key in ("name", "method", "units", "scale")},
        "replicates": results.sizes["replicate"],
        "time": float(results["time"][-1]),
        **_outcomes(results),
        "by_species": {
            name: {"host": name in hosts_of(results), **_outcomes(own)}
            for name, own in each_species(results).items()
        },
        "stopped": results.attrs.get("stopped"),
        "notes": notes_of(results),
    }
    if "variance" in results:
        final = results["variance"].isel(time=-1).mean("replicate")
        summary["variance"] = final.to_series().to_dict()
    return summary | ({"step": results.attrs["step"]} if "step" in results.attrs else {})


def _late_time_average(hosts: xr.Dataset) -> dict[str, float] | None:
    """Return the mean prevalence and seroprevalence of the late records that have any hosts."""
    mice = second_half(population(hosts))
    if not (mice > 0).any():
        return None
    cases = {"prevalence": hosts["infectious"], "seroprevalence": seropositive_density(hosts)}
    return {
        name: float((second_half(density) / mice.where(mice > 0)).mean())
        for name, density in cases.items()
    }


def _outcomes(results: xr.Dataset) -> dict[str, Any]:
    final, means = results.isel(time=-1), late_means(results)
    if "prevalence" in means:
        hosts = of_hosts(results)
        mice = late(population(hosts))
        means["seroprevalence"] = late(seropositive_density(hosts)) / mice.where(mice > 0, 1)
    series = [*STATES, *custom_states(results), *["virus"] * ("virus" in results)]
    found: dict[str, Any] = {
        "final": {name: float(final[name].mean()) for name in series},
        "late": {str(name): float(values.mean()) for name, values in means.items()},
    }
    if "prevalence" in means:
        found["late_time_average"] = _late_time_average(of_hosts(results))
    if results.attrs["method"] == "agents":
        lost = lost_infection(results)
        found["lost_infection"] = None if lost is None else lost.estimate
        found["died_out"] = float(np.mean(population(final).to_numpy() == 0))
    return found
