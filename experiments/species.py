"""A run, species by species. Headline numbers are the hosts': the mice that can be infected."""

from collections.abc import Sequence

import xarray as xr

from abm.results.infection import custom_states, hosts_of, with_prevalence
from abm.scenario.schema import STATES


def hosts_first(results: xr.Dataset) -> list[str]:
    return list(dict.fromkeys([*hosts_of(results), *map(str, results["species"].to_numpy())]))


def of_species(results: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return the results with the counts and the densities of some species only."""
    if len(names) == results.sizes["species"]:
        return results
    some = results.sel(species=list(names))
    per_density = results.attrs["habitat_area"] * results.attrs["scale"]
    by_state = some["count"].sum(("species", "sex", "stage")) / per_density
    by_state = by_state.reindex(state=list(STATES), fill_value=0)
    densities = {state: by_state.sel(state=state, drop=True) for state in STATES}
    for state in custom_states(results):
        count = some["declared_count"].sel(declared_state=state, drop=True)
        densities[state] = count.sum(("species", "sex", "stage")) / per_density
    return with_prevalence(some.assign(densities))


def of_hosts(results: xr.Dataset) -> xr.Dataset:
    return of_species(results, hosts_of(results)) if "species" in results.dims else results


def host_map(results: xr.Dataset) -> xr.DataArray:
    """Return the density of the hosts on the maps; where that was not recorded, of all mice."""
    everyone = results["map"].sum("state")
    return results["host_map"].fillna(everyone) if "host_map" in results else everyone
