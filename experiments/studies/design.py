"""The two experiments of a study, and the land on which they run.

The *endemic run* starts infected everywhere, and is measured over its second half. The *focus run*
starts infected in one region, and lasts a third of the base's duration. Walls and narrow land lower
prevalence, so unless the user gives land, they run on *open land*: a periodic square and band.
"""

import math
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
from abm.simulation.draws import plan_draws, plan_with_a_step
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import Plan
from experiments.studies.variants import Variant
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import disease_free_state

USUAL_BASE = "study_base"
REPLICATES, FEWEST_REPLICATES = 24, 4
FOCUS_REPLICATES_FOR_EACH = 3  # for each endemic replicate, which lasts three times as long
FOCUS_FRAMES = 10
FOCUS_PREVALENCE = 0.3
FOCUS_SHARE_OF_WIDTH = 0.025
OUTSIDE_INFECTION = ("infection.import_rate", "infection.infected_birth_fraction")
MICE_ON_THE_SQUARE = 1500  # at the capacity
SIDE_LIMITS = (600.0, 2500.0)  # metres, for the square
BAND_WIDTH, FOCUS_WIDTH = 500.0, 50.0  # metres
ROOM_LIMITS = (500.0, 6000.0)  # metres on either side of the focus
TURNOVER = 0.03  # per day: about how often the infection passes to a mouse with another home


@dataclass(frozen=True)
class Runner:
    """Runs the agents with one choice of cores or cluster, and saves checkpoints."""

    execution: Execution = field(default_factory=Execution)
    checkpoints: Checkpoints | None = None

    def run(self, plans: Sequence[Plan], label: str) -> list[xr.Dataset]:
        """Run the agents of each plan, and refuse any run that stopped early."""
        runs = run_plans(plans, self.execution, self.checkpoints, label)
        return [require_complete(results) for results in runs]


def plan_run(scenario: Scenario) -> Plan:
    """Plan a run, halving its step until the engine would not warn of a coarse step."""
    return plan_with_a_step(scenario, allow_coarse=False)


def plan_run_of_draws(draws: Sequence[Scenario]) -> Plan:
    """Plan one run whose replicates take these draws in turn, at a step that suits them all."""
    return plan_draws(draws[0], draws, allow_coarse=False)


def derive_seed(scenario: Scenario, *stream: int) -> int:
    """Derive an independent seed from the scenario's seed and a stream number."""
    sequence = np.random.SeedSequence([scenario.run.seed, *stream])
    return int(sequence.generate_state(1, np.uint64)[0] >> 1)


def require_complete(results: xr.Dataset) -> xr.Dataset:
    """Return the results, or raise InputError if the run stopped early."""
    if "stopped" in results.attrs:
        raise InputError(f"'{results.attrs['name']}' did not finish. {results.attrs['stopped']}")
    return results


def prepare_base(source: Source, changes: Mapping[str, Any], replicates: int | None) -> Scenario:
    """Load and check a study's base scenario, add a focus and replicates, and drop its records."""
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
    overrides: dict[str, Any] = {"run.replicates": replicates, "record": None, "trapping": None}
    if base.initial.infected_region is None:
        overrides["initial.infected_region"] = _western_strip(model)
    elif not (model.landscape.habitat & ~model.start.infected).any():
        raise InputError("initial.infected_region leaves no habitat to spread into. Narrow it.")
    if not model.start.prevalence.any():
        overrides["initial.prevalence"] = FOCUS_PREVALENCE
    return load_scenario(base, overrides)


def _western_strip(model: Model) -> dict[str, list[float]]:
    """Return the default focus: a rectangle over the westernmost columns of the habitat."""
    landscape, (x, y) = model.landscape, model.landscape.centres()
    columns = x[landscape.full(landscape.habitat).any(0)]
    if len(columns) == 1:
        raise InputError("The habitat is one cell wide. Give a focus as initial.infected_region.")
    half, last = landscape.cell_size / 2, columns[int(FOCUS_SHARE_OF_WIDTH * len(columns))]
    return {"rectangle": [columns[0] - half, y[0] - half, last + half, y[-1] + half]}


def apply_variant(scenario: Scenario, variant: Variant) -> Scenario:
    """Return the scenario with a variant's changes. An error names the variant."""
    try:
        return load_scenario(scenario, variant.changes)
    except InputError as error:
        raise InputError(f"In the scenario '{variant.name}': {error}") from None


def with_shared_resolution(fitted: Scenario, variants: Sequence[Variant]) -> Scenario:
    """Set the finest lattice and shortest step that any variant needs, so that all share them."""
    plans = [plan_run(apply_variant(fitted, variant)) for variant in variants]
    steps = [plan.model.scenario.run.step if fitted.run.step else plan.clock.step for plan in plans]
    common = {
        "space.sites_per_cell": max(plan.model.sites_per_cell for plan in plans),
        "run.step": min(step for step in steps if step),
    }
    return load_scenario(fitted, common)


def endemic_run(scenario: Scenario, prevalence: float) -> Scenario:
    """Return the scenario with this initial prevalence everywhere, and without detailed maps."""
    everywhere = {"initial.infected_region": None, "initial.prevalence": prevalence}
    no_maps = {"map_every": scenario.run.duration, "map_block": 10**9}
    return load_scenario(scenario, everywhere | {"record": no_maps})


def focus_run(scenario: Scenario, base_duration: float) -> Scenario:
    """Return the run from a focus: a third of `base_duration` days, without outside infection."""
    run = scenario.run
    assert run.step
    frame_gap = run.step * max(1, round(base_duration / (3 * FOCUS_FRAMES * run.step)))
    changes = {
        "run.duration": frame_gap * FOCUS_FRAMES,
        "run.record_every": frame_gap,
        "run.replicates": FOCUS_REPLICATES_FOR_EACH * run.replicates,
        "record.map_every": frame_gap,
        **dict.fromkeys(OUTSIDE_INFECTION, 0),
    }
    return load_scenario(scenario, changes)


def has_spatial_features(scenario: Scenario) -> bool:
    """Tell whether a scenario has maps, patches or regions, so that its land cannot be replaced."""
    regions = [event.region for event in (*scenario.forcing, *scenario.interventions)]
    if scenario.habitat.patches or scenario.initial.region or any(regions):
        return True
    return bool(build_model(scenario).landscape.capacity[0].size > 1)


def on_a_square(scenario: Scenario) -> Scenario:
    """Move the scenario to a periodic square that holds about 1,500 mice at any density."""
    model = build_model(scenario)
    density = sum(float(np.mean(total)) for total in model.start.totals)
    side = np.clip(100 * math.sqrt(MICE_ON_THE_SQUARE / (density or 1)), *SIDE_LIMITS)
    cells = 2 * max(1, round(side / (2 * model.landscape.cell_size)))  # so that cells can double
    return load_scenario(scenario, {"space.cells": [cells, cells], "space.boundary": "periodic"})


def on_a_band(scenario: Scenario, prevalence: float, length_factor: float = 1.0) -> Scenario:
    """Move the scenario to a band with a focus across it, too long for the infection to get around.

    A front advances a few times √(Dt), and farther if the prevalence behind it is high.
    """
    size = scenario.space.cell_size
    assert size
    travel = math.sqrt(_long_run_diffusion(scenario) * scenario.run.duration)
    room = length_factor * np.clip(100 + (4.5 + 20 * prevalence) * travel, *ROOM_LIMITS)
    focus = max(1, round(FOCUS_WIDTH / size))
    length, width = (
        focus * max(1, round(metres / (focus * size))) for metres in (2 * room, BAND_WIDTH)
    )
    band = {
        "space.cells": [focus + length, width],
        "initial.infected_region": {"rectangle": [0, 0, focus * size, width * size]},
        "record.map_block": focus,
    }
    return load_scenario(scenario, band)


def _long_run_diffusion(scenario: Scenario) -> float:
    """Return the mice's mean long-run D in m²/day, from free walks or home drift and overlap."""
    snapshot = Snapshot.of(freeze_forcing(scenario, None)).without_imports()
    movement = snapshot.model.movement
    diffusion = movement.home_diffusion + TURNOVER * movement.sigma**2
    mice = disease_free_state(snapshot).ravel()[: len(diffusion)]
    return float(np.average(diffusion, weights=mice) if mice.any() else diffusion.mean())
