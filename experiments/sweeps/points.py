"""Running both sides at each point of a sweep."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm import limits
from abm.errors import InputError
from abm.execution import Execution
from abm.notes import worded
from abm.progress import progress
from abm.results import notes_of
from abm.scenario.environment import common_period
from abm.scenario.loading import load_scenario
from abm.scenario.model import Model
from abm.scenario.schema import STATES, Scenario
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import Plan, make_plan
from abm.simulation.processes import process_pool
from abm.simulation.records import Arrays, nest, part
from experiments.outcomes import (
    each_species,
    infection_remains,
    late,
    late_means,
    population,
    prevalence,
)
from experiments.species import of_hosts
from experiments.sweeps import design
from mean_field import r0
from mean_field.analysis.floquet import periodic_r0
from mean_field.equations.resolution import peak_memory
from mean_field.pairs.limits import check_applicable
from mean_field.pairs.notes import PairNote
from mean_field.solvers.runs import solve_model

MEASURES = (*STATES, "prevalence")
MOST_NOTES = 10
SOLUTIONS = "kept"  # their kind in a checkpoint


def plan_points(
    scenario: Scenario, points: list[dict[str, Any]], pairs: bool = False
) -> list[Plan]:
    """Check every point before any is run. A sweep keeps no maps."""
    no_maps = {"record.map_block": limits.CELLS, "record.map_every": scenario.run.duration}
    plans: list[Plan] = []
    for point in points:
        try:
            plans.append(make_plan(load_scenario(scenario, no_maps | point)))
            if pairs:
                check_applicable(plans[-1].model, cell_by_cell=True)
        except InputError as error:
            where = ", ".join(f"{key} = {value}" for key, value in point.items())
            raise InputError(f"At {where}: {error}") from None
        if len(plans) == 1:
            _check_totals(plans[0], len(points))
    return plans


def run_points(
    points: list[dict[str, Any]],
    plans: list[Plan],
    execution: Execution,
    checkpoints: Checkpoints,
    pairs: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of sweep.csv, and the first of the runs' distinct notes."""
    solved = _solve_all(plans, execution.cores, checkpoints, pairs)
    notes = [note for each in solved for note in each["notes"].tolist()]
    simulated = run_plans(plans, execution, checkpoints)
    notes += [note for agents in simulated for note in notes_of(agents)]
    if doubted := sum(bool(each["pair_notes"].item()) for each in solved if "pair_notes" in each):
        notes.insert(0, str(PairNote.DOUBTED_POINTS(doubted=doubted, points=len(points))))
    tables = map(_rows, range(len(points)), points, simulated, solved)
    return pd.concat(tables, ignore_index=True), worded(notes)[:MOST_NOTES]


def _check_totals(plan: Plan, points: int) -> None:
    """Judge the size of the whole from its first point."""
    runs, hint = plan.replicates * points, "Vary fewer values, or lower run.replicates."
    values = runs * len(plan.layout.times) * (len(plan.model.classes) + len(MEASURES))
    limits.check_limit("recorded values", values, limits.RECORDED_VALUES, hint)
    limits.check_limit("mouse-steps", runs * plan.work, limits.MOUSE_STEPS, hint)


def _measures(results: xr.Dataset) -> Arrays:
    """Return columns by replicate; NaN for a run that stopped early, and so has no second half."""
    means = results[list(STATES)].map(late)
    columns = {name: means[name].to_numpy() for name in STATES}
    columns["prevalence"] = prevalence(of_hosts(results)[list(STATES)].map(late)).to_numpy()
    columns |= {str(name): values.to_numpy() for name, values in late_means(results).items()}
    for name, own in each_species(results).items() if results.sizes["species"] > 1 else ():
        means = own[list(STATES)].map(late)
        columns[f"{name} density"] = population(means).to_numpy()
        columns[f"{name} prevalence"] = prevalence(means).to_numpy()
    unknown = math.nan if "stopped" in results.attrs else 0
    return {name: values + unknown for name, values in columns.items()}


def _solve_all(
    plans: list[Plan], cores: int, checkpoints: Checkpoints, pairs: bool
) -> list[Arrays]:
    """Return what `_solve` does for each plan, but for those already in a checkpoint."""
    solved = [checkpoints.saved(SOLUTIONS).get(plan.fingerprint, {}) for plan in plans]
    missing = [index for index, kept in enumerate(solved) if not part(kept, "measures")]
    models = [plans[index].model for index in missing]
    with progress("Solving the mean field", len(missing)) as advance:

        def collect(number: int, found: Arrays) -> None:
            solved[missing[number]] = found
            checkpoints.save(SOLUTIONS, plans[missing[number]].fingerprint, found)
            advance(1)

        if models:
            with process_pool(cores, peak_memory(models)) as pool:
                pool.map(partial(_solve, pairs=pairs), models, collect)
    return solved


def _solve(model: Model, pairs: bool) -> Arrays:
    """Return the measures of the mean field and any `pairs`, with thresholds and notes."""
    results = solve_model(model)
    found = nest("measures", _measures(results)) | nest("thresholds", _thresholds(model))
    found["notes"] = np.array(notes_of(results), dtype=str)
    if pairs:
        corrected = solve_model(model, pairs=True)
        found |= nest("pairs", _measures(corrected))
        own = [note for note in notes_of(corrected) if note not in found["notes"]]
        found["pair_notes"] = np.array(" ".join(own))
    return found


def _thresholds(model: Model) -> Arrays:
    numbers: dict[str, float | None] = {"r0": None}
    with suppress(InputError):  # there is no infection, or no state for it to invade
        numbers["r0"] = r0(model)
        if common_period(model.scenario):
            numbers["r0_periodic"] = periodic_r0(model)
    return {name: np.array(number, dtype=float) for name, number in numbers.items()}


def _rows(number: int, point: dict[str, Any], agents: xr.Dataset, solved: Arrays) -> pd.DataFrame:
    remains = infection_remains(agents).to_numpy()
    undefined = "stopped" in agents.attrs or "infectious" not in agents["state"]
    sides = {
        "agents": (_measures(agents), math.nan if undefined else 1.0 * remains[:, -1]),
        "mean field": (part(solved, "measures"), math.nan),
    }
    if corrected := part(solved, "pairs"):
        sides["pairs"] = (corrected, math.nan)
    doubts = {"pairs": solved["pair_notes"].item()} if corrected else {}
    return pd.concat(
        pd.DataFrame(
            {
                "point": number,
                **{key: design.label(value) for key, value in point.items()},
                "method": method,
                "replicate": np.arange(len(measures["prevalence"])),
                **{name: measures[name] for name in MEASURES},
                "persisted": persisted,
                **{name: float(value) for name, value in part(solved, "thresholds").items()},
                **measures,
                **({"warning": doubts.get(method) or None} if doubts else {}),
            }
        )
        for method, (measures, persisted) in sides.items()
    )
