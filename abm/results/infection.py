"""The infection in a run's results: declared states, hosts, prevalence and seroprevalence."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from abm.scenario.biology import Process
from abm.scenario.model import Model
from abm.scenario.schema import INFECTED, STATES
from abm.scenario.states import standard_traits

NEGLIGIBLE_CASES = 0.01
MIN_DECAY_FACTOR = 1e-3  # a floor for forcing on the virus's decay, since any pause in decay ends


def infection_attributes(model: Model) -> dict[str, str | float]:
    """Return the dataset attributes for declared states and the virus reservoir, where in use."""
    attrs: dict[str, str | float] = {}
    if model.classes.declares_states:
        course = model.classes.course
        traits = {
            state: traits._asdict() | {"infected": state in course.infected}
            for state, traits in course.states.items()
        }
        attrs["states"] = json.dumps(traits, ensure_ascii=False)
    if model.biology.has_reservoir:
        attrs["negligible_virus"] = negligible_virus(model)
    return attrs


def declared_states(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return the traits of each state by name, or an empty dict if the scenario declares none."""
    return dict(json.loads(results.attrs.get("states", "{}")))


def custom_states(results: xr.Dataset) -> list[str]:
    """Return the names of the declared states that are not among the four standard states."""
    return [state for state in declared_states(results) if state not in STATES]


def negligible_virus(model: Model) -> float:
    """Return the mean virus level that would cause `NEGLIGIBLE_CASES` more cases without shedding.

    Virus never decays to exactly zero, so below this level an infection with no infected mice
    counts as extinct. The bound assumes the densest mice and the rates that favour the virus most.
    """
    rates, start = model.biology.rates, model.start
    densest = sum(
        max(float(total.max()), float(equilibrium.max(initial=0, where=np.isfinite(equilibrium))))
        for total, equilibrium in zip(start.totals, start.equilibrium, strict=True)
    )
    cases = densest * rates[:, Process.UPTAKE].max() / rates[0, Process.DECAY]
    for factor in model.environment.factors:
        low, high = factor.signal.low, factor.signal.high
        if factor.target in ("capacity", "uptake_rate", "decay_rate"):
            cases *= 1 / max(low, MIN_DECAY_FACTOR) if factor.target == "decay_rate" else high
    cases *= model.mice_per_density * model.landscape.habitat_cells
    return float(NEGLIGIBLE_CASES / cases) if cases else math.inf


def with_prevalence(results: xr.Dataset) -> xr.Dataset:
    """Return the results with prevalence and seroprevalence computed from their counts."""
    declared = declared_states(results)
    name, axis = ("declared_count", "declared_state") if declared else ("count", "state")
    count = results[name].sel(species=hosts_of(results)).sum(("species", "sex", "stage"))
    count = count.transpose(..., axis)
    traits = [declared.get(s) or standard_traits(s)._asdict() for s in count[axis].to_numpy()]
    infectious = np.array([trait["counts_as"] == "infectious" for trait in traits])
    seropositive = np.array([trait["seropositive"] for trait in traits])
    return results.assign(prevalences(count.to_numpy(), infectious, seropositive, count.dims[:-1]))


def hosts_of(results: xr.Dataset) -> list[str]:
    """Return the names of the host species. If not recorded, they are the species ever infected."""
    names = [str(name) for name in results["species"].to_numpy().reshape(-1)]
    if len(names) == 1:
        return names
    if "host" in results:
        hosts = results["host"]
    else:
        count = results["count"]
        hosts = count.where(count["state"].isin(INFECTED), 0).any(set(count.dims) - {"species"})
    return [name for name, host in zip(names, hosts.to_numpy(), strict=True) if host] or names


def prevalences(
    hosts: NDArray[Any],
    infectious: NDArray[np.bool_],
    seropositive: NDArray[np.bool_],
    dims: tuple[Any, ...] = ("replicate", "time"),
) -> dict[str, Any]:
    """Return the infectious and seropositive fractions of `hosts` [..., kind] as variables.

    Both are NaN where there are no hosts.
    """
    total = hosts.sum(-1)
    total = np.where(total > 0, total, np.nan)

    def share(kinds: NDArray[np.bool_], adjective: str) -> tuple[Any, ...]:
        attrs = {"long_name": f"{adjective} share of the hosts", "units": "1"}
        return dims, hosts[..., kinds].sum(-1) / total, attrs

    return {
        "prevalence": share(infectious, "infectious"),
        "seroprevalence": share(seropositive, "seropositive"),
    }
