"""The two experiments that each scenario goes through, with all else held equal.

In the *endemic* one the infection starts everywhere, and is measured over the second half of the
run. In the *focus* one it starts in one region, and is followed for a third of the base's duration.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from abm.errors import InputError
from abm.exact.limits import NEEDS_STEPS
from abm.execution import Execution
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from abm.scenario.schema import Scenario
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import Plan, plan_draws, plan_with_valid_step
from experiments.studies.variants import Variant

USUAL_BASE = "study_base"
REPLICATES, FEWEST_REPLICATES = 24, 4
FOCUS_REPLICATES_FOR_EACH = 3  # a focus runs for a third of the time
FOCUS_FRAMES = 10
FOCUS_PREVALENCE = 0.3
FOCUS_SHARE_OF_WIDTH = 0.025
OUTSIDE_INFECTION = ("infection.import_rate", "infection.infected_birth_fraction")


@dataclass(frozen=True)
class Runner:
    """Where the agents run, and where they are saved as they go."""

    execution: Execution = field(default_factory=Execution)
    checkpoints: Checkpoints | None = None

    def run(self, plans: Sequence[Plan], label: str) -> list[xr.Dataset]:
        """Run the agents of each plan, and refuse any run that stopped early."""
        runs = run_plans(plans, self.execution, self.checkpoints, label)
        return [require_complete(results) for results in runs]


def plan_run(scenario: Scenario) -> Plan:
    """Plan a run of a study. Its step is halved until the engine would not call it coarse."""
    return plan_with_valid_step(scenario, allow_coarse=False)


def plan_run_of_draws(draws: Sequence[Scenario]) -> Plan:
    """Plan one run whose replicates take these draws in turn, at a step that suits them all."""
    return plan_draws(draws[0], draws, allow_coarse=False)


def seed_of(scenario: Scenario, *stream: int) -> int:
    """Return a seed that follows from the scenario's, and is independent of it."""
    sequence = np.random.SeedSequence([scenario.run.seed, *stream])
    return int(sequence.generate_state(1, np.uint64)[0] >> 1)


def require_complete(results: xr.Dataset) -> xr.Dataset:
    if "stopped" in results.attrs:
        raise InputError(f"'{results.attrs['name']}' did not finish. {results.attrs['stopped']}")
    return results


def prepare_base(source: Source, changes: Mapping[str, Any], replicates: int | None) -> Scenario:
    """Return the base, with a focus and replicates, and without what a study does not record."""
    base = load_scenario(source, changes)
    if base.run.method == "exact":
        raise InputError(NEEDS_STEPS)
    if base.units != "field":
        raise InputError(f'A fit is in metres and days, so {base.name} needs units = "field".')
    model = build_model(base)
    if not (model.biology.contact.any() or model.biology.has_reservoir):
        raise InputError(f"{base.name} needs an infection.contact_rate above 0 to calibrate.")
    if model.landscape.cells == 1:
        raise InputError(f"{base.name} is one cell, in which movement does nothing. Add [space].")
    if replicates is None:
        replicates = base.run.replicates if base.run.replicates > 1 else REPLICATES
    if replicates < FEWEST_REPLICATES:
        raise InputError(
            f"{replicates} replicates are too few for intervals. Use {FEWEST_REPLICATES} or more."
        )
    settled: dict[str, Any] = {"run.replicates": replicates, "record": None, "trapping": None}
    if base.initial.infected_region is None:
        settled["initial.infected_region"] = _western_strip(model)
    elif not (model.landscape.habitat & ~model.start.infected).any():
        raise InputError("initial.infected_region leaves no habitat to spread into. Narrow it.")
    if not model.start.prevalence.any():
        settled["initial.prevalence"] = FOCUS_PREVALENCE
    return load_scenario(base, settled)


def _western_strip(model: Model) -> dict[str, list[float]]:
    landscape, (x, y) = model.landscape, model.landscape.centres()
    columns = x[landscape.full(landscape.habitat).any(0)]
    if len(columns) == 1:
        raise InputError("The habitat is one cell wide. Give a focus as initial.infected_region.")
    half, last = landscape.cell_size / 2, columns[int(FOCUS_SHARE_OF_WIDTH * len(columns))]
    return {"rectangle": [columns[0] - half, y[0] - half, last + half, y[-1] + half]}


def apply_variant(scenario: Scenario, variant: Variant) -> Scenario:
    try:
        return load_scenario(scenario, variant.changes)
    except InputError as error:
        raise InputError(f"In the scenario '{variant.name}': {error}") from None


def with_shared_resolution(fitted: Scenario, variants: Sequence[Variant]) -> Scenario:
    """Fix the sites and the step at the finest that any scenario needs, so that all share them."""
    plans = [plan_run(apply_variant(fitted, variant)) for variant in variants]
    steps = [plan.model.scenario.run.step if fitted.run.step else plan.clock.step for plan in plans]
    common = {
        "space.sites_per_cell": max(plan.model.sites_per_cell for plan in plans),
        "run.step": min(step for step in steps if step),
    }
    return load_scenario(fitted, common)


def endemic_run(scenario: Scenario, prevalence: float) -> Scenario:
    everywhere = {"initial.infected_region": None, "initial.prevalence": prevalence}
    no_maps = {"map_every": scenario.run.duration, "map_block": 10**9}
    return load_scenario(scenario, everywhere | {"record": no_maps})


def focus_run(scenario: Scenario, base_duration: float) -> Scenario:
    """Return the run from a focus, which lasts a third of `base_duration` days.

    No infection comes from outside here: all of it descends from the focus.
    """
    run = scenario.run
    assert run.step
    between = run.step * max(1, round(base_duration / (3 * FOCUS_FRAMES * run.step)))
    changes = {
        "run.duration": between * FOCUS_FRAMES,
        "run.record_every": between,
        "run.replicates": FOCUS_REPLICATES_FOR_EACH * run.replicates,
        "record.map_every": between,
        **dict.fromkeys(OUTSIDE_INFECTION, 0),
    }
    return load_scenario(scenario, changes)
