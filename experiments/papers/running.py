"""Running variants of a preset, on both sides."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import mean_field
from abm import Scenario, load_scenario
from abm.execution import Execution
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import make_plan
from experiments.outcomes import late
from experiments.papers.panels import Curve, Look
from experiments.papers.result import Effort

Array = NDArray[np.float64]


def at_capacities(preset: str | Scenario, capacities: Iterable[float]) -> list[Scenario]:
    return [load_scenario(preset, {"habitat.capacity": capacity}) for capacity in capacities]


def simulate_all(scenarios: Sequence[Scenario], effort: Effort, **run: float) -> list[xr.Dataset]:
    """Run the agents with these keys of [run], each scenario with random numbers of its own."""
    run.setdefault("replicates", effort.choose(full=20, quick=10))
    changes = {f"run.{key}": value for key, value in run.items()}
    plans = [
        make_plan(load_scenario(scenario, {"run.seed": scenario.run.seed + number} | changes))
        for number, scenario in enumerate(scenarios)
    ]
    return run_plans(plans, Execution(effort.threads))


def simulate_one(scenario: Scenario, effort: Effort, **run: float) -> xr.Dataset:
    return simulate_all([scenario], effort, **run)[0]


def late_densities(runs: Iterable[xr.Dataset], state: str) -> Array:
    """Return the density over the second half of each run, as [replicate, run]."""
    return np.column_stack([late(results[state]) for results in runs])


def steady_densities(scenarios: Iterable[Scenario]) -> dict[str, Array]:
    """Return the susceptible and the infectious density at which each scenario settles."""
    steady = [mean_field.analyze(scenario).summary()["equilibrium"] for scenario in scenarios]
    return {s: np.array([state[s] for state in steady]) for s in ("susceptible", "infectious")}


def number(value: float | None) -> float:
    """A value that the analysis did not find misses its check."""
    return np.nan if value is None else value


def look_of(results: xr.Dataset) -> Look:
    look: Look = results.attrs["method"]
    return look


def courses(sides: Iterable[xr.Dataset], *states: str, unit: float = 1) -> list[Curve]:
    """Return the curves of some states against time, which is counted in `unit`s."""
    return [
        Curve(side["time"] / unit, side[state], look_of(side), state, state)
        for side in sides
        for state in states
    ]


def first_time(time: Array, values: Array, level: float) -> float:
    """Return when the values first rise through a level, or NaN if they never do."""
    rises = np.flatnonzero((values[:-1] < level) & (level <= values[1:]))
    if not rises.size:
        return np.nan
    pair = slice(rises[0], rises[0] + 2)
    return float(np.interp(level, values[pair], time[pair]))
