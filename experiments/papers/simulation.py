"""Helpers that simulate or solve variants of a preset, and extract numbers from the results."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import mean_field
from abm import Scenario, load_scenario
from abm.execution import Execution
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import make_plan
from experiments.outcomes import late_mean
from experiments.papers.result import Curve, Effort, Look

Array = NDArray[np.float64]
SI_STATES = ("susceptible", "infectious")


def at_capacities(preset: str | Scenario, capacities: Iterable[float]) -> list[Scenario]:
    """Return a copy of the scenario for each carrying capacity."""
    return [load_scenario(preset, {"habitat.capacity": capacity}) for capacity in capacities]


def simulate_all(scenarios: Sequence[Scenario], effort: Effort, **run: float) -> list[xr.Dataset]:
    """Simulate the agents in each scenario, with the keywords overriding its [run] table.

    Unless a `seed` is given, each scenario gets a different one.
    """
    run.setdefault("replicates", effort.choose(full=20, quick=10))
    changes = {f"run.{key}": value for key, value in run.items()}
    plans = [
        make_plan(load_scenario(scenario, {"run.seed": scenario.run.seed + index} | changes))
        for index, scenario in enumerate(scenarios)
    ]
    return run_plans(plans, Execution(effort.threads))


def simulate_one(scenario: Scenario, effort: Effort, **run: float) -> xr.Dataset:
    """Simulate the agents in one scenario, with the keywords overriding its [run] table."""
    return simulate_all([scenario], effort, **run)[0]


def late_densities(runs: Iterable[xr.Dataset], state: str = "infectious") -> Array:
    """Return the mean density of a state over the second half of each run, as [replicate, run]."""
    return np.column_stack([late_mean(results[state]) for results in runs])


def steady_densities(
    scenarios: Iterable[Scenario], states: Sequence[str] = SI_STATES
) -> dict[str, Array]:
    """Return, for each state, its equilibrium density in the mean field of each scenario."""
    equilibria = [mean_field.analyze(scenario).summary()["equilibrium"] for scenario in scenarios]
    return {state: np.array([densities[state] for densities in equilibria]) for state in states}


def look_of(results: xr.Dataset) -> Look:
    """Return the line style of the method that produced the results."""
    look: Look = results.attrs["method"]
    return look


def density_curves(runs: Iterable[xr.Dataset], time_unit: float) -> list[Curve]:
    """Return curves of the susceptible and the infectious density of each run against time."""
    return [
        Curve(results["time"] / time_unit, results[state], look_of(results), state, state)
        for results in runs
        for state in SI_STATES
    ]


def first_crossing(time: Array, values: Array, level: float) -> float:
    """Return the interpolated time at which the values first rise through a level, or NaN."""
    rises = np.flatnonzero((values[:-1] < level) & (level <= values[1:]))
    if not rises.size:
        return np.nan
    pair = slice(rises[0], rises[0] + 2)
    return float(np.interp(level, values[pair], time[pair]))
