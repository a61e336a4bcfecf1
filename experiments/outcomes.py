"""The summary numbers of a run, for all mice, for each species and for each group of hosts.

"Late" means the second half of the run, when the initial state no longer matters. The hosts are the
species that can be infected, and prevalences are always theirs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from abm.results import notes_of
from abm.results.infection import custom_states, declared_states, hosts_of, with_prevalence
from abm.scenario.schema import INFECTED, SEROPOSITIVE, STATES
from experiments.intervals import Interval, share_interval


def states_of(results: xr.Dataset) -> list[str]:
    """Return the names of the infection states that the scenario uses."""
    return [str(state) for state in results["state"].to_numpy()]


def species_hosts_first(results: xr.Dataset) -> list[str]:
    """Return the names of all the species, with the hosts first."""
    return list(dict.fromkeys([*hosts_of(results), *map(str, results["species"].to_numpy())]))


def select_species(results: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return the results with the counts and the densities of the named species only."""
    if len(names) == results.sizes["species"]:
        return results
    selected = results.sel(species=list(names))
    by_state = _to_density(selected["count"], results).reindex(state=list(STATES), fill_value=0)
    densities = {state: by_state.sel(state=state, drop=True) for state in STATES}
    for state in custom_states(results):
        count = selected["declared_count"].sel(declared_state=state, drop=True)
        densities[state] = _to_density(count, results)
    return with_prevalence(selected.assign(densities))


def select_hosts(results: xr.Dataset) -> xr.Dataset:
    """Return the results with the counts and the densities of the host species only."""
    return select_species(results, hosts_of(results)) if "species" in results.dims else results


def split_by_species(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the results of each species, hosts first, without the environment's virus."""
    mice = results.drop_vars("virus", errors="ignore")
    return {name: select_species(mice, [name]) for name in species_hosts_first(results)}


def split_into_groups(results: xr.Dataset) -> dict[str, dict[str, xr.Dataset]]:
    """Divide the hosts in each way that applies, and return each group's densities by state.

    "by_type" holds the lifelong types, and "by_residency" the resident and the transient adults.
    """
    hosts, counts = select_hosts(results), {}
    if "type" in hosts.dims:
        types = hosts["type"].to_numpy().tolist()
        counts["by_type"] = {name: hosts["type_count"].sel(type=name, drop=True) for name in types}
    if {"adult", "transient"} <= set(hosts["stage"].to_numpy().flat):
        stages = {"resident": "adult", "transient": "transient"}
        counts["by_residency"] = {
            name: hosts["count"].sel(stage=[stage]) for name, stage in stages.items()
        }

    def densities(count: xr.DataArray) -> xr.Dataset:
        by_state = _to_density(count, results).reindex(state=list(STATES), fill_value=0)
        return by_state.to_dataset("state").assign_coords(state=results["state"])

    return {
        grouping: {name: densities(count) for name, count in groups.items()}
        for grouping, groups in counts.items()
    }


def host_map(results: xr.Dataset) -> xr.DataArray:
    """Return the maps of host density, or of all mice where the hosts were not mapped apart."""
    all_mice = results["map"].sum("state")
    return results["host_map"].fillna(all_mice) if "host_map" in results else all_mice


def _to_density(count: xr.DataArray, results: xr.Dataset) -> xr.DataArray:
    """Sum counts of simulated mice over species, sex and stage, and convert them to a density."""
    mice_per_density = float(results.attrs["habitat_area"] * results.attrs["scale"])
    return count.sum(("species", "sex", "stage")) / mice_per_density


def population(results: xr.Dataset) -> xr.DataArray:
    """Return the density of all mice, summed over the infection states."""
    return results[list(STATES)].to_dataarray().sum("variable")


def infected_density(results: xr.Dataset) -> xr.DataArray:
    """Return the density of the mice that carry the virus."""
    return _density_with_trait(results, "infected", INFECTED)


def seropositive_density(results: xr.Dataset) -> xr.DataArray:
    """Return the density of the mice that have antibodies."""
    return _density_with_trait(results, "seropositive", SEROPOSITIVE)


def _density_with_trait(results: xr.Dataset, trait: str, default: Sequence[str]) -> xr.DataArray:
    """Return the density in the declared states that have a trait, or in the `default` states."""
    if "declared_count" not in results:
        return results[list(default)].to_dataarray().sum("variable", skipna=False)
    states = [name for name, traits in declared_states(results).items() if traits[trait]]
    count = results["declared_count"].sel(declared_state=states)
    mice: xr.DataArray = count.sum(("species", "sex", "stage", "declared_state"))
    return mice / float(results.attrs["habitat_area"] * results.attrs["scale"])


def virus_lingers(results: xr.Dataset) -> xr.DataArray | bool:
    """Flag the records at which the environment holds enough virus to restart the infection."""
    return "virus" in results and results["virus"] >= float(results.attrs["negligible_virus"])


def infection_remains(results: xr.Dataset) -> xr.DataArray:
    """Flag, by replicate and time, whether a mouse is infected or the virus lingers."""
    return (infected_density(results) > 0) | virus_lingers(results)


def lost_infection(results: xr.Dataset) -> Interval | None:
    """Return the share of replicates that end without infection, or None if none ever had any."""
    remains = infection_remains(results)
    return share_interval(~remains.isel(time=-1)) if remains.any() else None


def infectious_time(results: xr.Dataset) -> xr.DataArray:
    """Return the total time that real mice spent infectious: mouse-days, in field units."""
    return results["infectious"].integrate("time") * float(results.attrs["habitat_area"])


def prevalence(results: xr.Dataset) -> xr.DataArray:
    """Return the share of the hosts that are infectious, or 0 where there are no hosts."""
    hosts = select_hosts(results)
    mice = population(hosts)
    return hosts["infectious"] / mice.where(mice > 0, 1)


def second_half(values: xr.DataArray, axis: str = "time") -> xr.DataArray:
    """Return the records of the second half of the run."""
    return values.sel({axis: values[axis] >= values[axis][-1] / 2})


def late_mean(values: xr.DataArray, axis: str = "time") -> xr.DataArray:
    """Return the mean over the second half of the run."""
    return second_half(values, axis).mean(axis)


def late_means(results: xr.Dataset) -> xr.Dataset:
    """Return each replicate's second-half mean of each state, of prevalence, and of any virus.

    The prevalence is a ratio of means: the hosts' mean infectious density over their mean density.
    Times with many mice thus weigh more than in the time average of the dataset's `prevalence`.
    """
    states = states_of(results)
    means = results[states + custom_states(results)].map(late_mean)
    if "infectious" in states:
        means["prevalence"] = prevalence(select_hosts(results)[list(STATES)].map(late_mean))
    return means.assign(virus=late_mean(results["virus"])) if "virus" in results else means


def summarise(results: xr.Dataset) -> dict[str, Any]:
    """Return a run's settings, notes, and final and late values, as means over its replicates."""
    summary = {
        **{key: results.attrs[key] for key in ("name", "method", "units", "scale")},
        "replicates": results.sizes["replicate"],
        "time": float(results["time"][-1]),
        **_final_and_late_values(results),
        "by_species": {
            name: {"host": name in hosts_of(results), **_final_and_late_values(species)}
            for name, species in split_by_species(results).items()
        },
        "stopped": results.attrs.get("stopped"),
        "notes": notes_of(results),
    }
    if "variance" in results:
        final = results["variance"].isel(time=-1).mean("replicate")
        summary["variance"] = final.to_series().to_dict()
    return summary | ({"step": results.attrs["step"]} if "step" in results.attrs else {})


def _final_and_late_values(results: xr.Dataset) -> dict[str, Any]:
    """Return the final and the late densities, and how often the agents' infection or mice died."""
    final, means = results.isel(time=-1), late_means(results)
    names = [*STATES, *custom_states(results)]
    if "virus" in results:
        names.append("virus")
    values: dict[str, Any] = {
        "final": {name: float(final[name].mean()) for name in names},
        "late": {str(name): float(mean.mean()) for name, mean in means.items()},
    }
    if "prevalence" in means:
        hosts = select_hosts(results)
        mice = late_mean(population(hosts))
        seroprevalence = late_mean(seropositive_density(hosts)) / mice.where(mice > 0, 1)
        values["late"]["seroprevalence"] = float(seroprevalence.mean())
        values["late_time_average"] = _late_time_average(hosts)
    for grouping, groups in split_into_groups(results).items():
        values[grouping] = {name: _group_values(group) for name, group in groups.items()}
    if results.attrs["method"] == "agents":
        lost = lost_infection(results)
        values["lost_infection"] = None if lost is None else lost.estimate
        values["died_out"] = float(np.mean(population(final).to_numpy() == 0))
    return values


def _group_values(group: xr.Dataset) -> dict[str, dict[str, float]]:
    """Return a group's final and late densities, in all and by state, and its late prevalence."""
    density = population(group)
    periods = {
        "final": group.assign(density=density).isel(time=-1),
        "late": late_means(group).assign(density=late_mean(density)),
    }
    return {
        period: {str(name): float(values.mean()) for name, values in means.items()}
        for period, means in periods.items()
    }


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
